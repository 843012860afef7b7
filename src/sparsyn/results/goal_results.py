"""How a controller fares against each goal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sparsyn.check.certificate import Certificate
from sparsyn.model.goals.goal import Goal
from sparsyn.model.measures import MEASURES, Measure
from sparsyn.model.specification import Specification
from sparsyn.results.tables import proved_text, text_table


@dataclass(frozen=True, eq=False)
class CaseResult:
    """One goal at the operating `point`, without the links in `lost` and the agents in `failed`.

    Its certificate has passed the check at its bound. With dead time, that bound and `achieved` are
    for approximants, and `on_true_delay` is the figure as a sweep measures it on the delay itself.
    """

    lost: tuple[tuple[Hashable, Hashable], ...]
    achieved: float | None
    certificate: Certificate | None
    met: bool
    point: int = 0
    failed: tuple[Hashable, ...] = ()
    on_true_delay: float | None = None

    @property
    def bound(self) -> float | None:
        return None if self.certificate is None else self.certificate.bound


@dataclass(frozen=True, eq=False)
class GoalResult:
    """The figures are those of the worst of `cases`, one for each operating point and loss.

    `bound` is what `certificate` proves: a ceiling on a norm, or a floor on a damping ratio. The
    goal is `met` if that is within its limit in every case.
    """

    goal: Goal
    achieved: float | None
    bound: float | None
    met: bool
    certificate: Certificate | None
    cases: tuple[CaseResult, ...]


class Results(tuple[GoalResult, ...]):
    """A row for each goal, the objective's first. It prints as a table."""

    def __repr__(self) -> str:
        rows = (
            (row.goal, row.achieved, bound_text(row), "yes" if row.met else "no") for row in self
        )
        return text_table([("goal", "achieved", "bound", "met"), *rows])


def bound_text(row: GoalResult) -> str | None:
    return None if row.bound is None else proved_text(row.bound, MEASURES[row.goal.measure])


def results_of(specification: Specification, found: Sequence[CaseResult]) -> Results:
    rows, pairs = [], list(zip(specification.cases(), found, strict=False))
    for index, goal in enumerate(specification.goals):
        own = tuple(each for case, each in pairs if case.goal == index)
        worst = MEASURES[goal.measure].worst
        achieved = worst([each.achieved for each in own])
        bound = worst([each.bound for each in own])
        certificate = next((each.certificate for each in own if each.bound == bound), None)
        met = bool(own) and all(each.met for each in own)
        rows.append(GoalResult(goal, achieved, bound, met, certificate, own))
    return Results(rows)


def worst_case(row: GoalResult) -> CaseResult:
    """One that has no certificate, or else the one that proves least."""
    return max(row.cases, key=lambda case: severity(case, MEASURES[row.goal.measure]))


def severity(case: CaseResult, measure: Measure) -> tuple[bool, float, int]:
    """Orders a goal's cases by their printed bounds. A loss that changes nothing is not blamed."""
    if case.bound is None:
        return True, 0.0, -len(case.lost + case.failed)
    printed = float(proved_text(case.bound, measure))
    return False, -printed if measure.more_is_better else printed, -len(case.lost + case.failed)
