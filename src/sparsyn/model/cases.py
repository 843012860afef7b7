"""One gain against a list of cases: what every form and goal comes to for the searches."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from sparsyn.model.forms.chart import Chart
from sparsyn.model.matrices import Array, Matrix, stored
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

    @property
    def searched(self) -> bool:
        """Stability under the true dead time is left to the check. The search sees approximants."""
        return self.problem.objective != "dead_time"

    def changed(self, change: Callable[..., Problem], *arguments: Any) -> "Case":
        return replace(self, problem=change(self.problem, *arguments))


@dataclass(frozen=True, eq=False)
class Tuning:
    """The cases share one gain, whose structure, limits and starts are the `first` one's.

    With a `chart`, the gain is the one that its parameters give, and `values` are theirs at each
    start. `guesses` are free entries that may be good starts. The search aims inside each limit by
    the share `margin`, which leaves a certificate its slack, and keeps the poles below `fastest`.
    """

    cases: tuple[Case, ...]
    chart: Chart | None = None
    values: tuple[Array, ...] = ()
    guesses: tuple[Array, ...] = ()
    margin: float = 2e-4
    fastest: float = math.inf

    @classmethod
    def of(cls, problem: Problem) -> "Tuning":
        return cls((Case(problem),)).unlimited() if problem.gamma is None else cls((Case(problem),))

    def unlimited(self) -> "Tuning":
        """Its one case is made as good as it can be, whatever its limit."""
        (case,) = self.cases
        measured = case.problem.objective != "stabilize"
        return self.with_cases(
            [replace(case, problem=replace(case.problem, gamma=None), minimised=measured)]
        )

    @property
    def first(self) -> Problem:
        return self.cases[0].problem

    @property
    def alone(self) -> Problem | None:
        """The problem, if there is only the one case. LMIs and Riccati equations take no more."""
        return self.first if len(self.cases) == 1 and self.fastest == math.inf else None

    @property
    def minimises(self) -> bool:
        """Otherwise any gain will do that meets the limits."""
        return any(case.minimised for case in self.cases)

    @property
    def limited(self) -> bool:
        return any(case.problem.gamma is not None for case in self.cases)

    @property
    def poles_alone(self) -> bool:
        """Whether damping is asked for, and no norm."""
        return {case.problem.objective for case in self.cases} - {"stabilize"} == {"damping"}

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
        own: dict[tuple[object, ...], Scaling] = {}
        by_loop: dict[bytes, Array] = {}
        for case in self.cases:
            key = case.goal, case.controller_alone, case.problem.first.n_states
            if key not in own:
                scaling = balance(case.problem).with_gain_units_of(shared) if own else shared
                # Goals on one loop share its states' units, and so can share its factorisation.
                states = by_loop.setdefault(stored(case.problem.first.A).tobytes(), scaling.states)
                own[key] = scaling if states is scaling.states else replace(scaling, states=states)
            unit = own[key].norm_unit(case.problem) / shared.norm_unit(self.first)
            cases.append(replace(case.changed(own[key].problem), unit=unit))
        units = shared.per_entry(self.first.structure)
        chart, guesses = self.chart and self.chart.scaled(units), (units * K for K in self.guesses)
        fastest = self.fastest / shared.rate
        return replace(
            self, cases=tuple(cases), chart=chart, guesses=tuple(guesses), fastest=fastest
        ), shared
