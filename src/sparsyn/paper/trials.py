"""Run every method of an experiment on every plant, on all cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from sparsyn.engine.proposal import Method
from sparsyn.engine.workers import Workers
from sparsyn.methods import Combined, Extended
from sparsyn.model.matrices import Array
from sparsyn.paper.experiments import Experiment
from sparsyn.paper.plants import PaperCase
from sparsyn.results.design import Status
from sparsyn.results.simulation import simulate
from sparsyn.synthesis.entry import synthesize

RESPONSE_TIMES = np.linspace(0, 50, 1001)
_AS_IN_THE_PAPER: dict[str, Method] = {
    "extended": Extended(alpha=1.0),
    "combined": Combined(alpha=1.0),
}
# The paper compares the levels that its LMIs give, and true norms where a method has no level.
_BY_TRUE_NORM = ("relaxation3", "centralized", "descent", "auto")


@dataclass(frozen=True, eq=False)
class Trial:
    """One method on one case. `states` are its response at `RESPONSE_TIMES`, for Figure 2."""

    group: str
    number: int
    method: str
    status: Status
    achieved: float | None
    bound: float | None
    optimum: float | None
    seconds: float
    states: Array | None

    @property
    def level(self) -> float | None:
        """The value that the paper would report."""
        return self.achieved if self.method in _BY_TRUE_NORM or self.bound is None else self.bound


def run_trials(
    experiment: Experiment,
    cases: Sequence[PaperCase],
    jobs: int,
    time_limit: float | None,
    progress: Callable[[str], object],
) -> list[Trial]:
    """In the order of the cases and then of the methods, however many `jobs` ran them."""
    pairs = product(cases, experiment.methods)
    tasks = [partial(_trial, experiment, case, method, time_limit) for case, method in pairs]
    progress(f"0 of {len(tasks)} designs")
    finished: dict[int, Trial] = {}
    jobs = min(jobs, len(tasks))
    for index, trial in _in_parallel(tasks, jobs) if jobs > 1 else enumerate(f() for f in tasks):
        finished[index] = trial
        progress(f"{len(finished)} of {len(tasks)} designs")
    return [finished[index] for index in range(len(tasks))]


def _trial(experiment: Experiment, case: PaperCase, method: str, time_limit: float | None) -> Trial:
    design = synthesize(
        case.plant,
        None if method == "centralized" else case.structure,
        objective=experiment.objective,
        method=_AS_IN_THE_PAPER.get(method, method),
        gamma=experiment.gamma,
        time_limit=time_limit,
    )
    states = None
    if experiment.name == "figure2" and design.solved:
        states = simulate(design, RESPONSE_TIMES, w=lambda t: 0.1 * np.sin(t)).x
    bound = None if design.certificate is None else design.certificate.bound
    optimum = design.lower_bound if experiment.gamma is None else None
    verdict = design.status, design.achieved, bound, optimum
    return Trial(case.group, case.number, method, *verdict, design.seconds, states)


def _in_parallel(tasks: Sequence[Callable[[], Trial]], jobs: int) -> Iterator[tuple[int, Trial]]:
    with Workers(jobs) as workers:
        indices = {workers.submit(task): index for index, task in enumerate(tasks)}
        for future in as_completed(indices):
            yield indices[future], future.result()
