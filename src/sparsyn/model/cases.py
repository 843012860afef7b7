"""One gain against a list of cases: what every form and goal comes to for the searches."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance


@dataclass(frozen=True, eq=False)
class Case:
    """One closed loop that must be proved, and its place in the specification.

    The worst of the `minimised` cases is the cost. `goal` numbers the goal that it serves, and
    `variant` says, for each variation, which of its variants this is. A `controller_alone` case
    has the controller's own poles for its loop.
    """

    problem: Problem
    minimised: bool = False
    goal: int | None = None
    variant: tuple[Any, ...] = ()
    controller_alone: bool = False
    unit: float = 1.0
    """Once it is scaled, its norm times this is in the units of the first case."""

    def changed(self, change: Callable[[Problem], Problem]) -> "Case":
        return replace(self, problem=change(self.problem))


@dataclass(frozen=True, eq=False)
class Tuning:
    """The cases share one gain, whose structure, limits and starts are the `first` one's."""

    cases: tuple[Case, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Tuning":
        """Its norm is minimised, unless it has a gamma to meet."""
        return cls((Case(problem, problem.measure.is_norm and problem.gamma is None),))

    @property
    def first(self) -> Problem:
        return self.cases[0].problem

    @property
    def alone(self) -> Problem | None:
        """The problem, if there is only the one case. LMIs and Riccati equations take no more."""
        return self.first if len(self.cases) == 1 else None

    @property
    def minimises(self) -> bool:
        """Otherwise any gain will do that meets the limits."""
        return any(case.minimised for case in self.cases)

    @property
    def limited(self) -> bool:
        return any(case.problem.gamma is not None for case in self.cases)

    @property
    def decay(self) -> float:
        return max(case.problem.decay for case in self.cases)

    def with_cases(self, cases: Iterable[Case]) -> "Tuning":
        return replace(self, cases=tuple(cases))

    def changed(self, change: Callable[[Problem], Problem]) -> "Tuning":
        return self.with_cases(case.changed(change) for case in self.cases)

    def starting_from(self, starts: Iterable[Matrix]) -> "Tuning":
        first = replace(self.cases[0], problem=replace(self.first, starts=tuple(starts)))
        return self.with_cases([first, *self.cases[1:]])

    def scaled(self, deadline: float) -> tuple["Tuning", Scaling]:
        """The cases share the units of the gain and of time. Each goal has its own for the rest."""
        shared, cases = balance(self.first, deadline), []
        own: dict[tuple[int | None, bool], Scaling] = {}
        for case in self.cases:
            if (key := (case.goal, case.controller_alone)) not in own:
                own[key] = balance(case.problem).with_gain_units_of(shared) if own else shared
            unit = own[key].norm_unit(case.problem) / shared.norm_unit(self.first)
            cases.append(replace(case.changed(own[key].problem), unit=unit))
        return self.with_cases(cases), shared
