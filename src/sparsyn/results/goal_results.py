"""How a controller fares against each goal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sparsyn.check.certificate import Certificate
from sparsyn.model.goals import Goal
from sparsyn.model.problem import Case
from sparsyn.model.specification import Specification
from sparsyn.results.tables import ceiling, floor, text_table


@dataclass(frozen=True, eq=False)
class CaseResult:
    """One goal without the links in `lost`. Its certificate has passed the check at its bound."""

    lost: tuple[tuple[Hashable, Hashable], ...]
    achieved: float | None
    certificate: Certificate | None
    met: bool

    @property
    def bound(self) -> float | None:
        return None if self.certificate is None else self.certificate.bound


@dataclass(frozen=True, eq=False)
class GoalResult:
    """The figures are those of the worst of `cases`, which has one for each loss of links.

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
    rounded = floor if row.goal.measure == "damping" else ceiling
    return None if row.bound is None else rounded(row.bound)


def worst(values: Sequence[float | None], least: bool = False) -> float | None:
    """None unless all are known."""
    known = [value for value in values if value is not None]
    return (min if least else max)(known) if known and len(known) == len(values) else None


def results_of(
    specification: Specification, cases: Sequence[Case], found: Sequence[CaseResult]
) -> Results:
    rows = []
    for index, goal in enumerate(specification.goals):
        own = tuple(each for case, each in zip(cases, found, strict=False) if case.goal == index)
        least = goal.measure == "damping"
        achieved = worst([each.achieved for each in own], least)
        bound = worst([each.bound for each in own], least)
        certificate = next((each.certificate for each in own if each.bound == bound), None)
        met = bool(own) and all(each.met for each in own)
        rows.append(GoalResult(goal, achieved, bound, met, certificate, own))
    return Results(rows)


def worst_case(row: GoalResult) -> CaseResult:
    """One that has no certificate, or else the one that proves least."""
    return max(row.cases, key=lambda case: severity(case, row.goal.measure))


def severity(case: CaseResult, measure: str) -> tuple[bool, float, int]:
    """Orders a goal's cases by their printed bounds. A loss that changes nothing is not blamed."""
    if case.bound is None:
        return True, 0.0, -len(case.lost)
    printed = -float(floor(case.bound)) if measure == "damping" else float(ceiling(case.bound))
    return False, printed, -len(case.lost)
