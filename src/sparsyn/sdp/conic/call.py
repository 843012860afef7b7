"""One call of Clarabel, which takes ``A x + s = b`` with s in a product of cones."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array
from sparsyn.sdp.conic.form import ConicForm
from sparsyn.sdp.program import SHARP, SolverOutcome
from sparsyn.sdp.settings import CONIC

# Its verdicts of infeasibility are absent: they count only once their dual has been verified.
_OUTCOMES = {
    "Solved": SolverOutcome.OPTIMAL,
    "AlmostSolved": SolverOutcome.OPTIMAL,
    "CallbackTerminated": SolverOutcome.OUT_OF_TIME,
}


class Task(NamedTuple):
    """Minimise `cost` over the `free` scalars of `base`, keeping ``positive @ point >= 0`` too."""

    cost: Array
    base: Array
    free: Array
    positive: Array
    gap: float = 1e-8
    residual: float = 1e-8


@dataclass(frozen=True, eq=False)
class Answer:
    """`dual` is for the equalities, the task's own row and the cones. NaN where there is none."""

    point: Array
    dual: Array
    outcome: SolverOutcome
    iterations: int = 0


def call(form: ConicForm, task: Task, deadline: float) -> Answer:
    rows = sparse.vstack([form.equalities, task.positive[None], form.stacked], format="csc")

    def nothing(outcome: SolverOutcome) -> Answer:
        return Answer(np.full(rows.shape[1], np.nan), np.full(rows.shape[0], np.nan), outcome)

    if time.monotonic() > deadline:
        return nothing(SolverOutcome.OUT_OF_TIME)
    # Clarabel would call NaN infeasible.
    if not (np.isfinite(rows.data).all() and np.isfinite(task.cost).all()):
        return nothing(SolverOutcome.STALLED)
    cones: list[Any] = [
        clarabel.ZeroConeT(form.equalities.shape[0]),
        clarabel.NonnegativeConeT(1 + int(np.sum(form.sizes == 1))),
        *(clarabel.PSDTriangleConeT(size) for size in form.sizes.tolist() if size > 1),
    ]
    free = task.free
    data = (sparse.csc_array((free.size,) * 2), task.cost[free], -rows[:, free], rows @ task.base)
    try:
        solver = clarabel.DefaultSolver(*data, cones, _settings(task))
        with _deferred_interrupt() as interrupted:
            solver.set_termination_callback(
                lambda _: interrupted.is_set() or time.monotonic() > deadline
            )
            result = solver.solve()
    except BaseException as error:
        # Rust's panics are not subclasses of Exception, and their class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return nothing(SolverOutcome.STALLED)
    point = task.base.copy()
    point[free] += result.x
    outcome = _OUTCOMES.get(str(result.status), SolverOutcome.STALLED)
    return Answer(point, np.array(result.z), outcome, result.iterations)


def _settings(task: Task) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = task.gap
    settings.tol_feas = task.residual
    # A rough point needs no refined linear solves, which can take a third of the time.
    settings.iterative_refinement_enable = task.residual < CONIC.rough
    settings.iterative_refinement_reltol = task.residual / 1e4
    settings.tol_infeas_rel = SHARP
    # The cones are split already, and the dual must keep their rows.
    settings.chordal_decomposition_enable = settings.presolve_enable = False
    return settings


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Note a Ctrl-C, and deliver it on leaving: Clarabel would swallow it inside a callback."""
    interrupted = threading.Event()
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not (on_main_thread and callable(signal.getsignal(signal.SIGINT))):
        yield interrupted
        return
    usual = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
        if interrupted.is_set():
            signal.raise_signal(signal.SIGINT)
