"""An experiment's trials as rows, with the paper's printed figures beside ours."""

from collections.abc import Callable, Sequence
from itertools import product
from statistics import median
from typing import Any, NamedTuple, TypeAlias

from sparsyn.paper.experiments import PAPER_NAMES, PRINTED_OPTIMA, Experiment
from sparsyn.paper.trials import Trial
from sparsyn.results.design import Status

Row: TypeAlias = dict[str, Any]


class Summary(NamedTuple):
    rows: list[Row]
    legend: str


def summary(experiment: Experiment, trials: Sequence[Trial]) -> Summary:
    """A row for each graph or model, and each method."""
    columns, legend = _LAYOUTS.get(experiment.name, (_counts, _COUNTS_LEGEND))
    groups = dict.fromkeys(trial.group for trial in trials)
    rows = []
    for group, method in product(groups, experiment.methods):
        own = [trial for trial in trials if (trial.group, trial.method) == (group, method)]
        row: Row = {"graph" if experiment.family else "model": group, "method": method}
        row["in_paper"] = PAPER_NAMES.get(method)
        seconds = round(median(trial.seconds for trial in own), 2)
        rows.append(row | columns(experiment, own) | {"seconds": seconds})
    return Summary(rows, legend)


def gap(trial: Trial) -> float | None:
    """What Figure 4 plots."""
    if trial.level is None or trial.optimum is None:
        return None
    return abs(trial.level - trial.optimum)


def _tally(trials: list[Trial]) -> Row:
    statuses = [trial.status for trial in trials]
    return {
        "solved": f"{statuses.count(Status.SOLVED)}/{len(trials)}",
        "infeasible": statuses.count(Status.INFEASIBLE) + statuses.count(Status.IMPOSSIBLE),
        "not_found": statuses.count(Status.NOT_FOUND),
    }


def _counts(experiment: Experiment, trials: list[Trial]) -> Row:
    printed = experiment.printed(trials[0].group, trials[0].method)
    total = experiment.family and experiment.family.size
    return {"printed": printed and f"{printed}/{total}"} | _tally(trials)


def _ratios(experiment: Experiment, trials: list[Trial]) -> Row:
    (trial,) = trials

    def ratio(value: float | None) -> float | None:
        return value / trial.optimum if value is not None and trial.optimum else None

    return {
        "printed": experiment.printed(trial.group, trial.method),
        "ours": ratio(trial.level),
        "true_norm": ratio(trial.achieved),
        "status": trial.status,
        "printed_optimum": PRINTED_OPTIMA[trial.group],
        "optimum": trial.optimum,
    }


def _swings(experiment: Experiment, trials: list[Trial]) -> Row:
    (trial,) = trials
    largest = None if trial.states is None else float(abs(trial.states).max())
    return {"status": trial.status, "true_norm": trial.achieved, "largest_state": largest}


def _gaps(experiment: Experiment, trials: list[Trial]) -> Row:
    gaps = [value for value in map(gap, trials) if value is not None]
    return _tally(trials) | {"median_gap": median(gaps) if gaps else None}


_COUNTS_LEGEND = (
    "printed: the paper's count, on the authors' plants. solved: designs that passed the check.\n"
    "infeasible: proved to have no solution. seconds: the median for one plant.\n"
    "Exact counts are often below the printed ones; docs/paper.md gives the proofs."
)
_LEVELS = "the certified bound, or for relaxation3 and auto the true norm"
_LAYOUTS: dict[str, tuple[Callable[[Experiment, list[Trial]], Row], str]] = {
    "table2": (
        _ratios,
        f"printed: the paper's ratio. ours: {_LEVELS},\nover the optimum. true_norm: the closed "
        "loop's own norm over the optimum.",
    ),
    "figure2": (_swings, "largest_state: from x = 0. The paper gives a plot, and no figures."),
    "figure4": (
        _gaps,
        f"gap: {_LEVELS}, less the optimum.\nThe paper gives a plot, and no figures.",
    ),
}
