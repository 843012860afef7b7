"""What the user asked for, and the cases that it comes to."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

from sparsyn.model.cases import Case, Tuning
from sparsyn.model.forms.form import Form, Static
from sparsyn.model.forms.template import Template, closed_in_part, enlarged
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem, full_structure, require_finite_h2
from sparsyn.model.variations.variation import Variation


@dataclass(frozen=True, eq=False)
class Specification:
    """A `form` of controller, and the goals that it must serve in every variant of the plant.

    `problem` holds the user's plant and structure, `gamma`, `decay` and the gain's limits, and the
    measure of the first of the `objectives`, whose worst is minimised.
    """

    problem: Problem
    objectives: tuple[Goal, ...] = ()
    requirements: tuple[Goal, ...] = ()
    form: Form = field(default_factory=Static)
    variations: tuple[Variation, ...] = ()

    @property
    def goals(self) -> tuple[Goal, ...]:
        return self.objectives + self.requirements

    @property
    def minimises(self) -> bool:
        """Otherwise any controller will do that meets the limits."""
        return bool(self.objectives) and self.problem.gamma is None

    def limit_of(self, goal: int) -> float | None:
        limits = self.goals[goal].limit, self.problem.gamma if goal < len(self.objectives) else None
        return min((each for each in limits if each is not None), default=None)

    @property
    def variant_count(self) -> int:
        return math.prod(each.count for each in self.variations)

    @cached_property
    def variants(self) -> list[tuple[Any, ...]]:
        """Each has a variant of every variation. The nominal one comes first."""
        return list(product(*(each.variants for each in self.variations)))

    def cases(self, states: int = 0) -> list[Case]:
        """All that ``[D C; B A]`` must meet, for a controller with this many states."""
        cases = self._open_cases
        if states:
            cases = [case.changed(partial(_rebuilt, enlarged, states)) for case in cases]
        shape, dt = self._open_cases[0].problem.structure.shape, self.problem.first.dt
        if (own := self.form._own_loop(shape, states, dt)) is None:
            return cases
        alone = Problem(own, full_structure(own))
        return [*cases, Case(alone, variant=self.variants[0], controller_alone=True)]

    @cached_property
    def _open_cases(self) -> list[Case]:
        """Those of a static gain: each goal's, variant by variant."""
        cases, nominal = [], list(self._goal_cases())
        for variant in self.variants:
            for case in nominal:
                for variation, own in zip(self.variations, variant, strict=True):
                    case = case.changed(partial(_rebuilt, variation.applied, own))
                cases.append(replace(case, variant=variant))
        return cases

    def _goal_cases(self) -> Iterator[Case]:
        problem, objectives = self.problem, self.objectives
        # A weight's slow poles are no concern of `decay`. So that has a case of its own, unless
        # the one objective is about the plant as it is.
        joint = len(objectives) == 1 and objectives[0]._is_whole
        if not objectives:
            yield Case(problem)
        for index, goal in enumerate(self.goals):
            posed = replace(problem, plant=problem.plant if goal.plant is None else goal.plant)
            if not goal._is_whole:
                posed = _rebuilt(lambda plant, goal: goal._posed_on(plant), goal, posed)
            decay = problem.decay if joint and index == 0 else 0.0
            asked = goal.measure, self.limit_of(index), decay
            if goal._is_whole and asked == (problem.objective, problem.gamma, problem.decay):
                posed = problem  # It remembers what has been worked out about it.
            else:
                posed = replace(posed, objective=asked[0], gamma=asked[1], decay=decay)
            require_finite_h2(posed)
            yield Case(posed, index < len(objectives) and self.minimises, index)
        elsewhere = all(goal.plant is not None for goal in objectives)
        if objectives and not joint and (problem.decay or elsewhere):
            yield Case(problem.stabilization())

    def counts(self, case: Case) -> bool:
        """Whether the design's own figures are about it. With no objective, those of stability."""
        if case.goal is None:
            return not (self.objectives or case.controller_alone)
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
        cases, limits = self.cases(len(template.owners)), template.limits(self.problem.max_gain)

        def searched(problem: Problem) -> Problem:
            if problem.structure is template.free:
                return problem
            if template.fixed is not None:
                problem = problem.on_each_plant(partial(closed_in_part, K=template.fixed))
            # A graph numbers the plant's own states, and a goal may have added some.
            own = problem.first.n_states == self.problem.first.n_states
            free = template.free if own else replace(template.free, agents=None)
            return replace(problem, structure=free, gain_limits=limits)

        tuning = Tuning(tuple(cases)).changed(searched)
        if tuning.alone is not None and tuning.minimises and tuning.limited:
            # The least value meets the objective's own limit if any does.
            tuning = Tuning.of(replace(tuning.alone, gamma=None))
        return tuning.starting_from(starts) if starts or tuning.first.starts else tuning

    def whole_gain(self, template: Template, free: Matrix) -> Matrix:
        """``[D C; B A]`` on the user's measurements, from a gain of the `tuning`."""
        gain = free if template.fixed is None else template.fixed + free
        for variation in reversed(self.variations):
            gain = variation.gathered(gain)
        return gain

    @cached_property
    def one_gain(self) -> bool:
        """Whether it comes to a static gain and one case, which is what the LMI methods take."""
        return len(self._open_cases) == 1 and not len(self.template().owners)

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
        return self.objective_name is not None and not more

    @property
    def mixable(self) -> bool:
        """Whether nothing that was asked would change if each agent's measurements were mixed."""
        return self.form._mixable and replace(self, form=Static()).elementary

    @property
    def conditions(self) -> list[str]:
        return [words for variation in self.variations for words in variation.conditions]

    @property
    def caveats(self) -> list[str]:
        """What the conversions of the user's plants left out."""
        plants = (plant for case in self._open_cases for plant in case.problem.vertices)
        return list(dict.fromkeys(words for plant in plants for words in plant._caveats))

    def described(self, variant: tuple[Any, ...]) -> list[str]:
        pairs = zip(self.variations, variant, strict=True)
        return list(filter(None, (variation.described(own) for variation, own in pairs)))

    def lost_links(self, case: Case) -> tuple[tuple[Hashable, Hashable], ...]:
        pairs = zip(self.variations, case.variant, strict=True)
        return tuple(link for variation, own in pairs for link in variation.lost_links(own))

    def argument(self, name: str) -> Any:
        """The value of an argument that asks for a variation, such as "link_delay"; or 0."""
        return next(filter(None, (each.record().get(name) for each in self.variations)), 0)


def _rebuilt(change: Any, argument: Any, problem: Problem) -> Problem:
    """On other plants, any gain goes: the structure is tested on the controller itself."""

    def changed(plant: Plant) -> Plant:
        return change(plant, argument)

    problem = problem.densified().on_each_plant(changed)
    return replace(problem, structure=full_structure(problem.first), gain_limits=None, starts=())
