"""What is asked beyond one norm and a static gain, and the static problems that it comes to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsyn.model.communication import Communication, Link
from sparsyn.model.controllers import PI, PID, Dynamic, Form, Realization
from sparsyn.model.goals import H2, Goal, Hinf
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Case, Problem
from sparsyn.model.structure import Structure
from sparsyn.model.template import (
    Template,
    agent_count,
    closed_in_part,
    dynamic_template,
    enlarged,
    most_states,
    pid_template,
)


@dataclass(frozen=True, eq=False)
class Specification:
    """`problem` holds the user's plant and structure, and `gamma`, `decay` and the gain's limits.

    Its objective is that of the first of the `objectives`, whose worst is minimised. `form` is None
    for a static gain, and for a controller that the user gave.
    """

    problem: Problem
    form: Form | None = None
    objectives: tuple[Goal, ...] = ()
    requirements: tuple[Goal, ...] = ()
    link_failures: int = 0
    link_delay: int = 0
    named_objective: bool = True
    """Whether the objective was given by its name, and not as goals."""

    @property
    def goals(self) -> tuple[Goal, ...]:
        return self.objectives + self.requirements

    @property
    def plain(self) -> bool:
        """Whether `problem` says it all."""
        return self.form is None and self.one_norm

    @property
    def one_norm(self) -> bool:
        """Whether the objective alone is asked for, on the plant as it is."""
        return self.named_objective and not self.requirements and self.communication is None

    @cached_property
    def communication(self) -> Communication | None:
        if not (self.link_failures or self.link_delay):
            return None
        return Communication(self.problem.structure, self.link_failures, self.link_delay)

    @property
    def searched_structure(self) -> Structure:
        """The structure of a gain on the plants of the `cases`."""
        return self.problem.structure if self.communication is None else self.communication.private

    @cached_property
    def most_states(self) -> Array:
        """For each agent. Zeros unless the form is `Dynamic`."""
        if isinstance(self.form, Dynamic):
            return most_states(self.form, self.problem.structure)
        return np.zeros(agent_count(self.problem.structure), int)

    def template(self, orders: Sequence[int] | Array | None = None) -> Template:
        """The form as a static gain. `Dynamic` takes fewer states than its most, if asked."""
        structure, form = self.searched_structure, self.form
        if isinstance(form, PI | PID):
            return pid_template(
                structure, self.problem.first.dt, form if isinstance(form, PID) else None
            )
        template = dynamic_template(structure, self.most_states if orders is None else orders)
        return template if len(template.owners) else replace(template, free=structure)

    def limit_of(self, goal: int) -> float | None:
        limits = self.goals[goal].limit, self.problem.gamma if goal < len(self.objectives) else None
        return min((each for each in limits if each is not None), default=None)

    @cached_property
    def _plant_cases(self) -> list[Case]:
        """The cases of a static gain."""
        problem, links, cases = self.problem.densified(), self.communication, []
        own = self.named_objective and bool(self.objectives)
        for index, goal in enumerate(self.goals):
            plant = mapped(
                problem.plant if goal.plant is None else _densified(goal.plant), goal._posed_on
            )
            minimised, decay = index < len(self.objectives), problem.decay * (own and index == 0)
            cases.append(Case(plant, goal.measure, self.limit_of(index), minimised, decay, index))
        # A weight's slow poles are no concern of `decay`, so that has a case of its own.
        if not own and (problem.decay or all(goal.plant is not None for goal in self.objectives)):
            stability = Case(problem.plant, "stabilize", decay=problem.decay)
            cases.insert(len(cases) if self.objectives else 0, stability)
        if links is None:
            return cases

        def wired(case: Case, lost: tuple[Link, ...]) -> Case:
            return replace(
                case, plant=mapped(case.plant, lambda each: links.wired(each, lost)), lost=lost
            )

        return [wired(case, lost) for lost in links.losses for case in cases]

    def cases(self, k: int) -> list[Case]:
        """All that ``[D C; B A]`` must meet, for k states. The first case loses no link."""
        cases = [
            replace(case, plant=mapped(case.plant, lambda each: enlarged(each, k)))
            for case in self._plant_cases
        ]
        tuned = isinstance(self.form, PID) and self.form.filter is None
        if k and (tuned or (isinstance(self.form, Dynamic) and self.form.stable)):
            cases.append(Case(self._own_poles(k, tuned), "stabilize", controller_alone=True))
        return cases

    def _own_poles(self, k: int, filter_only: bool) -> Plant:
        """A plant whose closed loop is the controller's A, or says that its filter is positive."""
        (m, p), dt, count = (
            self.searched_structure.shape,
            self.problem.first.dt,
            1 if filter_only else k,
        )
        B, Cy = np.eye(m + k)[-count:], np.eye(p + k)[:, -count:]
        if filter_only and dt:  # The pole lies between 0 and 1.
            return Plant(-1, 2 * B, Cy=Cy, dt=dt)
        return Plant(np.zeros((count, count)), B, Cy=Cy, dt=dt)

    def static(self, template: Template) -> Problem:
        """The problem in a template's free entries, as the engines take it."""
        cases, limits = self.cases(len(template.owners)), None
        if template.fixed.any():
            cases = [
                replace(
                    case,
                    plant=mapped(case.plant, lambda each: closed_in_part(each, template.fixed)),
                )
                for case in cases
            ]
        if self.problem.gain_limits is not None:
            limits = self._limits(template)[template.free.entries]
        first = cases[0]
        if self.one_norm and len(cases) == 1:
            return replace(
                self.problem,
                plant=first.plant,
                structure=template.free,
                gain_limits=limits,
                starts=(),
            )
        objective: Any = first.measure
        return Problem(
            first.plant,
            template.free,
            objective,
            self.problem.gamma,
            first.decay,
            limits,
            cases=tuple(cases),
        )

    @property
    def max_gain(self) -> float:
        limits = self.problem.gain_limits
        return np.inf if limits is None else float(limits.max(initial=0.0))

    def _limits(self, template: Template) -> Array:
        """A sampled integrator's entries are Ki dt."""
        (m, p), limits = template.shape, np.where(template.limited, self.max_gain, np.inf)
        period = float(self.problem.first.dt or 1.0)
        limits[m:], limits[:m, p:] = period * limits[m:], period * limits[:m, p:]
        return limits

    def realization(self, template: Template, K: Array) -> Realization:
        """The user's controller, from a gain of the `static` problem."""
        found, links = template.realization(K), self.communication
        return found if links is None else links.gathered(found)


def plain_specification(problem: Problem) -> Specification:
    objectives: dict[str, tuple[Goal, ...]] = {"h2": (H2(),), "hinf": (Hinf(),), "stabilize": ()}
    return Specification(problem, None, objectives[problem.objective])


def mapped(plant: Plant | Polytope, change: Callable[[Plant], Plant]) -> Plant | Polytope:
    return Polytope(map(change, plant.vertices)) if isinstance(plant, Polytope) else change(plant)


def _densified(plant: Plant | Polytope) -> Plant | Polytope:
    return mapped(plant, lambda each: each.replace(A=each.A.toarray()) if each.sparse else each)
