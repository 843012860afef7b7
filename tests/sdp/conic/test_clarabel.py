"""The Clarabel back end, on programs whose answers SciPy knows."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, sparse

from sparsyn.model.matrices import dense
from sparsyn.sdp.conic import call as conic_call
from sparsyn.sdp.program import Program, SolverOutcome, Stopping
from sparsyn.sdp.solve import memory_needed, solve

STABLE = np.array([[-1.0, 2.0, 0.0], [0.0, -1.0, 3.0], [0.1, 0.0, -2.0]])
GRAMIAN = linalg.solve_continuous_lyapunov(STABLE.T, -np.eye(3))
each_storage = pytest.mark.parametrize("is_sparse", [False, True], ids=["dense", "sparse"])


def lyapunov_program(A, is_sparse=True, pattern=None):
    """Minimise tr(P) subject to ``He(P A) + I < 0`` and ``P > 0``."""
    program = Program(is_sparse)
    P = program.symmetric(np.ones(A.shape) if pattern is None else pattern)
    program.require_positive(P)
    program.require_positive(-(P @ program.constant(A)).he() - program.eye(A.shape[0]))
    program.cost = P.trace()
    return program, P


def chain_program(size):
    A = sparse.diags_array([1.0, -3.0, 0.5], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    return lyapunov_program(A, pattern=A)[0]


def is_strictly_feasible(program, point):
    return all(np.linalg.eigvalsh(dense(each.at(point)))[0] > 0 for each in program.inequalities)


@each_storage
@pytest.mark.parametrize(("tolerance", "accuracy"), [(1e-8, 1e-6), (1e-3, 1e-3)])
def test_the_optimum_is_approached_from_inside(is_sparse, tolerance, accuracy):
    program, P = lyapunov_program(STABLE, is_sparse)
    solution = solve(program, Stopping(tolerance), "clarabel")
    assert solution.outcome is SolverOutcome.OPTIMAL
    assert all(is_strictly_feasible(program, point) for point in solution.points)
    costs = [P.at(point).trace() for point in solution.points]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] == pytest.approx(GRAMIAN.trace(), rel=accuracy)


def test_a_target_stops_well_short_of_the_optimum():
    program, P = lyapunov_program(STABLE)
    solution = solve(program, Stopping(target=2 * GRAMIAN.trace()))
    assert solution.outcome is SolverOutcome.FEASIBLE
    assert 1.01 < P.at(solution.points[-1]).trace() / GRAMIAN.trace() < 2


@each_storage
@pytest.mark.parametrize("minimised", [False, True])
def test_an_unstable_matrix_is_proved_to_have_no_solution(is_sparse, minimised):
    program, _ = lyapunov_program(-STABLE, is_sparse)
    program.cost = program.cost if minimised else None
    solution = solve(program, Stopping(), "clarabel")
    assert (solution.outcome, solution.points) == (SolverOutcome.INFEASIBLE, [])


def test_equalities_hold():
    program, P = lyapunov_program(STABLE)
    program.require_zero(program.eye(3)[[0]] @ P @ program.eye(3)[:, [2]])
    point = solve(program, Stopping()).points[-1]
    assert abs(P.at(point)[0, 2]) < 1e-8
    assert is_strictly_feasible(program, point)


def test_nan_is_not_called_infeasible():
    program, _ = lyapunov_program(np.where(STABLE == 2, np.nan, STABLE))
    assert solve(program, Stopping()).outcome is SolverOutcome.STALLED


def test_a_panic_is_a_stall(monkeypatch):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})

    monkeypatch.setattr(conic_call.clarabel, "DefaultSolver", panic)
    assert solve(lyapunov_program(STABLE)[0], Stopping()).outcome is SolverOutcome.STALLED


def test_the_deadline_is_kept_between_iterations(monkeypatch):
    ticks = iter(range(1000))
    monkeypatch.setattr(conic_call, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    solution = solve(chain_program(50), Stopping(deadline=2.5))
    assert solution.outcome is SolverOutcome.OUT_OF_TIME
    assert next(ticks) < 8


def test_ctrl_c_stops_the_solver_at_once_and_silently(monkeypatch, capfd):
    readings = []

    def clock():
        readings.append(time.monotonic())
        if len(readings) == 3:
            signal.raise_signal(signal.SIGINT)
        return readings[-1]

    monkeypatch.setattr(conic_call, "time", SimpleNamespace(monotonic=clock))
    # A shell starts its background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(chain_program(50), Stopping())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(readings) == 3
    assert capfd.readouterr() == ("", "")


def test_it_runs_off_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert (
            pool.submit(solve, chain_program(20), Stopping()).result().outcome
            is SolverOutcome.OPTIMAL
        )


def test_memory_is_linear_for_a_chain_and_quartic_for_a_dense_cone():
    chains = [memory_needed(chain_program(size), "auto") for size in (200, 2000)]
    assert chains[1] / chains[0] == pytest.approx(10, rel=0.1)
    full = [lyapunov_program(np.ones((size, size)))[0] for size in (60, 120)]
    small, large = (memory_needed(program, "clarabel") for program in full)
    assert large / small == pytest.approx(16, rel=0.25)
    assert large > 8 * (120 * 121 / 2) ** 2
