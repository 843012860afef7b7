"""What the user asked for, and the cases that it comes to."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from sparsyn.model.cases import Case, Tuning
from sparsyn.model.controllers import Realization
from sparsyn.model.delays import FIRST_ORDER, approximated, lags_of, unfolded
from sparsyn.model.forms.form import Form, Static
from sparsyn.model.forms.template import Template, closed_in_part, enlarged
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.measures import MEASURES
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Problem, full_structure, require_finite_h2
from sparsyn.model.variations.variation import Variation


@dataclass(frozen=True, eq=False)
class Specification:
    """A `form` of controller, and the goals that it must serve in every variant of the plant.

    `problem` holds the user's plant and structure, `gamma`, `decay` and the gain's limits, and the
    measure of the first of the `objectives`, whose worst is made as good as can be. `orders` holds
    the order of the approximant for each dead time. `start` is a controller to improve on.
    """

    problem: Problem
    objectives: tuple[Goal, ...] = ()
    requirements: tuple[Goal, ...] = ()
    form: Form = field(default_factory=Static)
    variations: tuple[Variation, ...] = ()
    orders: Mapping[float, int] = field(default_factory=dict)
    start: Realization | None = None
    aims: Mapping[int, float] = field(default_factory=dict)
    """Limits to search under, in place of those of the goals with these numbers."""

    @property
    def goals(self) -> tuple[Goal, ...]:
        return self.objectives + self.requirements

    @property
    def minimises(self) -> bool:
        """Otherwise any controller will do that meets the limits."""
        return bool(self.objectives) and self.problem.gamma is None

    def limit_of(self, goal: int) -> float | None:
        if goal in self.aims:
            return self.aims[goal]
        limits = self.goals[goal].limit, self.problem.gamma if goal < len(self.objectives) else None
        strictest = max if MEASURES[self.goals[goal].measure].more_is_better else min
        return strictest((each for each in limits if each is not None), default=None)

    @property
    def variant_count(self) -> int:
        return math.prod(each.count for each in self.variations)

    @cached_property
    def variants(self) -> list[tuple[Any, ...]]:
        """Each has a variant of every variation. The nominal one comes first."""
        return list(product(*(each.variants for each in self.variations)))

    def cases(self, owners: Sequence[int] | Array = (), delayed: bool = False) -> list[Case]:
        """All that ``[D C; B A]`` must meet, for a controller whose states these agents own.

        Dead time gives way to approximants, unless the cases are to be `delayed` as they truly are.
        """
        key = tuple(np.asarray(owners).tolist()), delayed
        if key not in (known := vars(self).setdefault("_known", {})):
            if len(known) > 3:
                known.clear()
            known[key] = self._enlarged(
                owners, self._open_cases if delayed else self._rational_cases
            )
        return list(known[key])

    def _enlarged(self, owners: Sequence[int] | Array, cases: list[Case]) -> list[Case]:
        states = len(owners)
        if states:
            running = (~np.isin(owners, self._idle(case.variant)) for case in cases)
            pairs = zip(cases, running, strict=True)
            cases = [case.changed(_rebuilt, enlarged, own) for case, own in pairs]
        shape, dt = self._open_cases[0].problem.structure.shape, self.problem.first.dt
        if (own := self.form._own_loop(shape, states, dt)) is None:
            return cases
        alone = Problem(own, full_structure(own))
        return [*cases, Case(alone, variant=self.variants[0], controller_alone=True)]

    def _idle(self, variant: tuple[Any, ...]) -> list[int]:
        return [agent for each, own in self._paired(variant) for agent in each.idle(own)]

    def _paired(self, variant: tuple[Any, ...]) -> Iterator[tuple[Variation, Any]]:
        return zip(self.variations, variant, strict=True)

    def order_of(self, lag: float) -> int:
        return self.orders.get(lag, FIRST_ORDER)

    @cached_property
    def lags(self) -> list[float]:
        """Each length of dead time that there is."""
        return sorted({float(x) for case in self._open_cases for x in lags_of(case.problem.first)})

    @cached_property
    def _rational_cases(self) -> list[Case]:
        return [
            case.changed(_rebuilt, approximated, self.order_of)
            if case.searched and case.problem.first._is_delayed
            else case
            for case in self._open_cases
        ]

    @cached_property
    def _open_cases(self) -> list[Case]:
        """Those of a static gain, variant by variant: each goal's, and then those for dead time."""
        cases, posed = [], dict[int, tuple[Problem, list[Case]]]()
        for variant in self.variants:
            problem = self.problem
            for variation, own in self._paired(variant):
                problem = variation.chosen(problem, own)
            if id(problem.plant) not in posed:
                posed[id(problem.plant)] = problem, list(self._goal_cases(problem))
            for case in posed[id(problem.plant)][1]:
                for variation, own in self._paired(variant):
                    case = case.changed(_rebuilt, variation.applied, own)
                if case.goal is not None:
                    case = case.changed(self.goals[case.goal]._settled)
                if case.searched or case.problem.first._is_delayed:
                    cases.append(replace(case, variant=variant))
        return cases

    def _goal_cases(self, given: Problem) -> Iterator[Case]:
        problem, objectives = _unfolded(given), self.objectives
        # `decay` must not apply to a weight's slow poles. So it gets a case of its own, unless
        # the only objective is an unweighted norm of the user's plant.
        joint = len(objectives) == 1 and objectives[0]._is_whole
        if not objectives:
            yield Case(problem)
        others = {}
        for index, goal in enumerate(self.goals):
            posed = problem
            if goal.plant is not None:
                posed = others[id(goal.plant)] = _unfolded(
                    replace(given, plant=goal.plant, decay=0.0)
                )
            if not goal._is_whole:
                posed = _rebuilt(posed, goal._posed_on)
            decay = problem.decay if joint and index == 0 else 0.0
            asked = goal.measure, self.limit_of(index), decay
            # A problem that is unchanged remembers what has been worked out about it.
            if asked != (posed.objective, posed.gamma, posed.decay):
                posed = replace(posed, objective=asked[0], gamma=asked[1], decay=decay)
            require_finite_h2(posed)
            yield Case(posed, index < len(objectives) and self.minimises, index)
        elsewhere = all(goal.plant is not None for goal in objectives)
        if objectives and not joint and (problem.decay or elsewhere):
            yield Case(problem.stabilization())
        for each in (problem, *others.values()):
            if not each.first.discrete and (
                each.first._is_delayed or np.any(self.argument("link_delay"))
            ):
                yield Case(replace(each, objective="dead_time", gamma=None))

    def counts(self, case: Case) -> bool:
        """Whether the design's figures cover this case: an objective's, or else a stability one."""
        if case.goal is None:
            return case.searched and not (self.objectives or case.controller_alone)
        return case.goal < len(self.objectives)

    @cached_property
    def most_states(self) -> Array:
        """For each agent, the most states whose number the search may choose."""
        return self.form._most_states(self.problem)

    def template(self, orders: Array | None = None) -> Template:
        """The form as a static gain on the plants of the cases, with `most_states` or `orders`."""
        if orders is None:
            return self._full_template
        return self._spread(self.form._template(self.problem, orders))

    @cached_property
    def _full_template(self) -> Template:
        return self._spread(self.form._template(self.problem))

    def _spread(self, template: Template) -> Template:
        for variation in self.variations:
            template = template.rearranged(partial(variation.spread, owners=template.owners))
        return template

    def tuning(self, template: Template, starts: Sequence[Matrix] = ()) -> Tuning:
        """The cases in a template's free entries, as the searches take them."""
        cases = [case for case in self.cases(template.owners) if case.searched]
        limits = template.limits(self.problem.max_gain)

        def searched(problem: Problem) -> Problem:
            if problem.structure is template.free:
                return problem
            if template.fixed is not None:
                problem = problem.on_each_plant(partial(closed_in_part, K=template.fixed))
            # A graph numbers the plant's own states, and a goal may have added some.
            own = problem.first.n_states == self.problem.first.n_states
            free = template.free if own else replace(template.free, agents=None)
            return replace(problem, structure=free, gain_limits=limits)

        tuning = Tuning(tuple(cases), template.chart).changed(searched)
        if tuning.alone is not None and tuning.minimises and tuning.limited:
            # The least value meets the objective's own limit if any does.
            tuning = tuning.unlimited()
        return tuning.starting_from(starts) if starts or tuning.first.starts else tuning

    def free_gain(self, template: Template, controller: Realization) -> Array:
        """The inverse of `whole_gain`, for a controller that has the form."""
        gain = self.form._in_template(self.problem, controller)
        for variation in self.variations:
            gain = variation.spread(gain, template.owners)
        return gain if template.fixed is None else gain - template.fixed

    def whole_gain(self, template: Template, free: Matrix) -> Matrix:
        """``[D C; B A]`` on the user's measurements, from a gain of the `tuning`."""
        gain = free if template.fixed is None else template.fixed + free
        for variation in reversed(self.variations):
            gain = variation.gathered(gain)
        return gain

    @property
    def one_gain(self) -> bool:
        """Whether it comes to a static gain and one case, which is what the LMI methods take."""
        return not self.beyond_one_gain

    @cached_property
    def beyond_one_gain(self) -> str:
        """What keeps it from that, in words."""
        (case, *others), template = self._open_cases, self.template()
        obstacles = {
            "a controller with states or with parameters": len(template.owners) or template.chart,
            "a feedthrough Dyu": case.problem.first._feeds_through,
            "dead time": self.lags,
            "several goals, require, operating points or losses": others,
            "a damping ratio": case.problem.objective == "damping",
        }
        return next((words for words, present in obstacles.items() if present), "")

    @property
    def objective_name(self) -> str | None:
        """The string that stands for the objectives, if there is one."""
        if len(self.objectives) > 1 or not all(goal._has_name for goal in self.objectives):
            return None
        return self.problem.objective

    @property
    def elementary(self) -> bool:
        """Whether `problem` says it all, so that the plant, K and P are the whole of a design."""
        more = self.form._has_states or self.requirements or self.variations
        return self.objective_name is not None and not (more or self.problem.first._is_delayed)

    @property
    def mixable(self) -> bool:
        """Whether nothing that was asked would change if each agent's measurements were mixed."""
        return self.form._mixable and replace(self, form=Static()).elementary

    @property
    def conditions(self) -> list[str]:
        return [words for variation in self.variations for words in variation.conditions]

    @property
    def caveats(self) -> list[str]:
        """What the conversions of the user's plants left out, and what may have been misread."""
        plants = (plant for case in self._open_cases for plant in case.problem.vertices)
        said = [words for plant in plants for words in plant._caveats]
        said += [words for goal in self.goals for words in goal._warnings(self.problem.first)]
        return list(dict.fromkeys(said))

    def described(self, variant: tuple[Any, ...]) -> list[str]:
        return list(filter(None, (each.described(own) for each, own in self._paired(variant))))

    def labels(self, variant: tuple[Any, ...]) -> dict[str, Any]:
        return {k: v for each, own in self._paired(variant) for k, v in each.labels(own).items()}

    def argument(self, name: str) -> Any:
        """The value of an argument that asks for a variation, such as "link_delay"; or 0."""
        records = (each.record() for each in self.variations)
        return next((record[name] for record in records if name in record), 0)

    @property
    def plants(self) -> list[Plant | Polytope]:
        """The operating points."""
        return [self.problem.plant, *(self.argument("also") or ())]


def _unfolded(problem: Problem) -> Problem:
    return _rebuilt(problem, unfolded) if problem.first._is_delayed else problem


def _rebuilt(problem: Problem, change: Callable[..., Plant], *arguments: Any) -> Problem:
    """The problem on changed plants. It has no structure: that is tested on the controller."""
    problem = problem.densified().on_each_plant(lambda plant: change(plant, *arguments))
    return replace(problem, structure=full_structure(problem.first), gain_limits=None, starts=())
