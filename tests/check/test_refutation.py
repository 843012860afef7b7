"""A program is called infeasible only if rounding cannot have made it so."""

import numpy as np
import pytest
from scipy import sparse

from sparsyn.check.refutation import DualSystem, _exceeds, is_refutation
from sparsyn.sdp.infeasibility.dual_system import Blocks, dual_system
from sparsyn.sdp.program import Program, SolverOutcome, Stopping
from sparsyn.sdp.solve import BACK_ENDS, solve

solvers = pytest.mark.parametrize("solver", list(BACK_ENDS))


def diagonal_lyapunov(A, B=None, is_sparse=False):
    program = Program(is_sparse)
    Q = program.symmetric(np.eye(len(A)))
    F = program.constant(A) @ Q
    if B is not None:
        F = F + program.constant(B) @ program.matrix(np.ones(B.T.shape))
    program.require_positive(Q)
    program.require_positive(-F.he())
    return program, Q


def pair(excess):
    """Symmetric, with eigenvalues `excess` and about -2."""
    return np.array([[excess - 1, 1], [1, excess - 1]])


@solvers
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("excess", [-1e-10, -1e-13, -1e-15, 1e-15, 1e-5])
def test_a_cancellation_is_believed_only_well_beyond_rounding(excess, tied, solver):
    program, Q = diagonal_lyapunov(pair(excess))
    if tied:
        program.require_zero(np.array([[1.0, -1]]) @ Q @ np.ones((2, 1)))
    assert (solve(program, Stopping(), solver).outcome is SolverOutcome.INFEASIBLE) == (
        excess > 1e-14
    )


@solvers
def test_the_proof_covers_the_stated_error_of_the_data(solver):
    program, _ = diagonal_lyapunov(pair(1e-5))
    program.rounding = 1e-5
    assert solve(program, Stopping(), solver).outcome is SolverOutcome.STALLED


@pytest.mark.parametrize(
    ("a", "on_Q", "on_flow", "accepted"),
    [(1, 2, 1, True), (1, 2.001, 1, True), (-1, -2, 1, False), (-1e-20, 1e-20, 1, False)],
)
def test_a_small_residual_is_not_enough(a, on_Q, on_flow, accepted):
    """For ``q > 0`` and ``-2 a q > 0`` the dual equation is ``on_Q = 2 a on_flow``."""
    program, _ = diagonal_lyapunov(np.array([[a]]))
    system = dual_system(program, Blocks(np.arange(2), np.ones(2, dtype=int)))
    x = np.array([on_Q, on_flow], dtype=float)
    assert is_refutation(system, x, np.abs(x)) == accepted
    assert not is_refutation(system, 0 * x, 0 * x)


@pytest.mark.parametrize(
    ("solver", "is_sparse"), [("interior-point", False), ("clarabel", False), ("clarabel", True)]
)
@pytest.mark.parametrize("coupling", [0.5, 1.5])
def test_an_input_that_is_not_along_a_coordinate(coupling, solver, is_sparse):
    """With v = (1, -3) across B, ``v'A Q v`` is ``(3 c - 3) q1 + (3 c - 3) q2``."""
    A, B = np.array([[-3, -coupling], [-coupling, -1 / 3]]), np.array([[3.0], [1]])
    outcome = solve(diagonal_lyapunov(A, B, is_sparse)[0], Stopping(), solver).outcome
    assert outcome is (SolverOutcome.INFEASIBLE if coupling > 1 else SolverOutcome.FEASIBLE)


@pytest.mark.parametrize("order", [20, 1000])
def test_the_bound_on_the_least_eigenvalue(order):
    matrix = sparse.diags_array([-0.5, 1, -0.5], offsets=[-1, 0, 1], shape=(order, order)).tocsr()
    least = 1 - np.cos(np.pi / (order + 1))
    assert _exceeds(matrix, 0.4 * least) and not _exceeds(matrix, 1.001 * least)


def test_a_coefficient_whose_error_underflows_still_counts():
    """However weak the input, a large enough gain stabilizes."""
    program, _ = diagonal_lyapunov(np.array([[1.0]]), np.array([[1e-315]]))
    system = dual_system(program, Blocks(np.arange(2), np.ones(2, dtype=int)))
    x = np.array([2.0, 1.0])
    assert not is_refutation(system, x, x)


@pytest.mark.parametrize(
    ("J", "x", "units", "refuted"),
    [
        ([[-1, 0], [1, -1]], [1, 1], [1, 1], True),
        ([[1, 0], [1, -1]], [1, 1], [1, 1], False),
        ([[-1, 0], [1, -2]], [1, 1], [0, 0], False),
        ([[-1, 0], [1, -1], [1, -1 - 1e-9]], [1, 1], [1, 1], False),
        ([[-1, 0], [1, 1]], [1, -1], [1, 0], False),
        ([[-1, 0], [1e-3, 1]], [1, 0], [1, 1], False),
    ],
)
def test_a_diagonal_dual_point(J, x, units, refuted):
    """Only the first system has a solution x >= 0, not zero, on which its first row is negative."""
    J = sparse.csr_array(np.array(J, float))
    system = DualSystem(J, 1e-16 * abs(J), *[np.arange(2)] * 3)
    assert is_refutation(system, np.array(x, float), np.array(units, float)) == refuted
