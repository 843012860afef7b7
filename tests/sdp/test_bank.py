"""One bank of programs with known answers, for every back end."""

import numpy as np
import pytest
from scipy import linalg

from sparsyn.sdp.expression import symmetric_blocks
from sparsyn.sdp.program import Program, SolverOutcome, Stopping
from sparsyn.sdp.solve import BACK_ENDS, solve


def matrix(size, seed=0):
    return np.random.default_rng(seed).normal(size=(size, size))


def largest_eigenvalue(size):
    program, S = Program(), matrix(size) + matrix(size).T
    program.cost = program.scalar()
    program.require_positive(program.cost.times(np.eye(size)) - S)
    return program, np.linalg.eigvalsh(S)[-1]


def lyapunov_trace(size):
    program, A = Program(), matrix(size) - 2 * np.sqrt(size) * np.eye(size)
    P = program.symmetric(np.ones((size, size)))
    program.require_positive(-(P @ A).he() - np.eye(size))
    program.cost = P.trace()
    return program, np.trace(linalg.solve_continuous_lyapunov(A.T, -np.eye(size)))


def riccati_trace(size):
    program, A, B = Program(), matrix(size), matrix(size, 1)
    P = program.symmetric(np.ones((size, size)))
    program.require_positive(
        symmetric_blocks([[(P @ A).he() + np.eye(size)], [B.T @ P, np.eye(size)]])
    )
    program.cost = -P.trace()
    return program, -np.trace(linalg.solve_continuous_are(A, B, np.eye(size), np.eye(size)))


def pentagon_theta(_):
    """Lovasz's number of the five-cycle."""
    program = Program()
    X = program.symmetric(np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0))
    program.cost = program.scalar()
    program.require_positive(program.cost.times(np.eye(5)) - np.ones((5, 5)) + X)
    return program, np.sqrt(5)


def many_small_cones(count):
    """Blocks X_k above S_k and 0, of unequal sizes: the least trace is that of max(S, 0)."""
    blocks = [matrix(1 + k % 3, k) + matrix(1 + k % 3, k).T for k in range(count)]
    program, S = Program(), linalg.block_diag(*blocks)
    X = program.symmetric(S != 0)
    program.require_positive(X - S)
    program.require_positive(X)
    program.cost = X.trace()
    return program, np.maximum(np.linalg.eigvalsh(S), 0).sum()


def with_equalities(size):
    """The least X above a diagonal S that commutes with a shift is a multiple of I."""
    program, S, shift = Program(), np.diag(np.arange(1.0, size + 1)), np.eye(size, k=1)
    X = program.symmetric(np.ones((size, size)))
    program.require_zero(X @ shift - shift @ X)
    program.require_positive(X - S)
    program.cost = X.trace()
    return program, size**2


def tied_and_redundant(size):
    """Two unknowns that act alike, each a multiple of I."""
    program, S = Program(), matrix(size) @ matrix(size).T
    X = sum(program.matrix(np.eye(size), np.ones((size, 1))) for _ in range(2))
    program.require_positive(0.5 * X.he() - S)
    program.cost = X.trace()
    return program, size * np.linalg.eigvalsh(S)[-1]


def lyapunov_feasibility(A, pattern):
    program = Program()
    P = program.symmetric(pattern)
    program.require_positive(P)
    program.require_positive(-(P @ A).he())
    return program


def assert_strictly_feasible(program, solution):
    assert solution.points
    for point in solution.points:
        for inequality in program.inequalities:
            assert np.linalg.eigvalsh(inequality.at(point))[0] > 0


@pytest.fixture(params=list(BACK_ENDS))
def solver(request):
    return request.param


@pytest.mark.parametrize(
    ("build", "size"),
    [
        (largest_eigenvalue, 3),
        (largest_eigenvalue, 20),
        (lyapunov_trace, 4),
        (lyapunov_trace, 18),
        (riccati_trace, 3),
        (riccati_trace, 9),
        (pentagon_theta, 5),
        (many_small_cones, 12),
        (with_equalities, 4),
        (tied_and_redundant, 18),
    ],
)
def test_known_optimum(build, size, solver):
    program, optimum = build(size)
    solution = solve(program, Stopping(), solver)
    assert solution.outcome is SolverOutcome.OPTIMAL
    assert program.cost.at(solution.points[-1])[0, 0] == pytest.approx(optimum, rel=1e-6)
    assert_strictly_feasible(program, solution)


@pytest.mark.parametrize("size", [3, 18])
@pytest.mark.parametrize("abscissa", [-1, -1e-5, 1e-5, 1])
@pytest.mark.thinned
def test_feasible_exactly_when_stable(size, abscissa, solver):
    A = matrix(size)
    A -= (np.linalg.eigvals(A).real.max() - abscissa) * np.eye(size)
    program = lyapunov_feasibility(A, np.ones((size, size)))
    solution = solve(program, Stopping(), solver)
    if abscissa > 0:
        # The only dual points lie exactly on the unstable modes, which doubles cannot hold.
        assert not solution.points
    else:
        assert_strictly_feasible(program, solution)


@pytest.mark.parametrize("size", [3, 18])
@pytest.mark.parametrize("least", [1e-5, 1])
def test_a_matrix_with_no_stable_mode_is_proved_infeasible(size, least, solver):
    A = matrix(size)
    A -= (np.linalg.eigvals(A).real.min() - least) * np.eye(size)
    program = lyapunov_feasibility(A, np.eye(size))
    assert solve(program, Stopping(), solver).outcome is SolverOutcome.INFEASIBLE


def test_a_closure_that_is_not_empty_is_still_infeasible(solver):
    program = lyapunov_feasibility(np.array([[0.0, 1], [-1, -1]]), np.eye(2))
    assert solve(program, Stopping(), solver).outcome is SolverOutcome.INFEASIBLE


def test_a_target_is_met_without_the_optimum(solver):
    program, optimum = lyapunov_trace(4)
    solution = solve(program, Stopping(target=2 * optimum), solver)
    assert optimum < program.cost.at(solution.points[-1])[0, 0] < 2 * optimum
    assert_strictly_feasible(program, solution)


def test_an_unbounded_program_is_a_stall_and_not_an_optimum(solver):
    program = Program()
    x = program.scalar()
    program.require_positive(x)
    program.cost = -x
    assert solve(program, Stopping(), solver).outcome is SolverOutcome.STALLED


def test_a_deadline_is_not_taken_for_infeasibility(solver):
    program = lyapunov_feasibility(matrix(18), np.ones((18, 18)))
    assert solve(program, Stopping(deadline=0.0), solver).outcome is SolverOutcome.OUT_OF_TIME
