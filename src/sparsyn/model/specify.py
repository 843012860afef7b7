"""A user's arguments, checked and gathered into a `Specification`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsyn.model.conversions.dead_time import as_delays
from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError, TooLargeError
from sparsyn.model.forms.form import Form, Static
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import as_number
from sparsyn.model.measures import MEASURES
from sparsyn.model.memory import require_memory
from sparsyn.model.problem import Problem, may_be_dense, pose
from sparsyn.model.specification import Specification
from sparsyn.model.variations.agent_failures import AgentFailures
from sparsyn.model.variations.communication import Communication
from sparsyn.model.variations.operating_points import OperatingPoints, require_same_ports
from sparsyn.model.variations.variation import Variation

# Each step of the search factorises a dense matrix of this many states, which takes seconds.
MOST_STATES_WITH_GOALS = 2000


def specify(
    plant: object,
    structure: object = None,
    objective: object = "stabilize",
    gamma: object = None,
    decay: object = 0,
    max_gain: object = None,
    controller: object = None,
    require: object = (),
    link_failures: object = 0,
    link_delay: object = 0,
    agent_failures: object = 0,
) -> Specification:
    """Check a user's arguments and gather them. An objective's name becomes a goal here."""
    points: tuple[Any, ...] = tuple(plant) if isinstance(plant, list | tuple) else (plant,)
    if not points:
        raise InputError("plant is an empty list; expected a Plant for each operating point.")
    problem, objectives = _objectives(points[0], structure, objective, gamma, decay, max_gain)
    if not (controller is None or isinstance(controller, Form)):
        raise InputError(
            f"controller is {controller!r:.80}; expected sparsyn.Dynamic(order), sparsyn.PI(), "
            "sparsyn.PID(), sparsyn.Tunable(...), blocks from sparsyn.blocks, or None for a gain."
        )
    problem, links = _communication(problem, link_failures, link_delay)
    variations: list[Variation] = [OperatingPoints(points)] if len(points) > 1 else []
    if failures := as_count("agent_failures", agent_failures, least=0):
        inputs = getattr(problem.first.names, "inputs", None)
        variations.append(agents := AgentFailures(problem.structure, failures, inputs))
        agents.require_few()
    objectives, requirements = (
        tuple(goal._in_variable_of(problem.first) for goal in goals)
        for goals in (objectives, _goals("require", require))
    )
    form = controller or Static()
    specification = Specification(problem, objectives, requirements, form, (*variations, *links))
    if not specification.elementary or problem.first._feeds_through:
        specification = replace(specification, problem=made_dense(problem))
        for goal in (goal for goal in specification.goals if goal.plant is not None):
            require_same_ports("a goal's plant", goal.plant, problem.plant)
        _require_affordable(specification)
    specification.cases()  # A goal that does not fit its plant is refused before any search.
    return specification


def _objectives(
    plant: object, structure: object, objective: object, gamma: object, *limits: object
) -> tuple[Problem, tuple[Goal, ...]]:
    if not isinstance(objective, Goal | list | tuple):
        problem = pose(plant, structure, objective, gamma, *limits)
        return problem, (Goal._kinds[problem.objective](),) if problem.measure.is_norm else ()
    goals = _goals("objective", objective)
    if len({MEASURES[goal.measure].is_norm for goal in goals}) != 1:
        raise InputError(
            f"objective is {objective!r}; expected one norm or more, or damping ratios alone. "
            "Beside a norm, a damping ratio goes in require."
        )
    level = None if gamma is None else as_number("gamma", gamma)
    problem = pose(plant, structure, "stabilize", None, *limits)
    return replace(problem, objective=goals[0].measure, gamma=level), goals


def _goals(name: str, value: object) -> tuple[Goal, ...]:
    if value is None:
        return ()
    listed = (
        tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    )
    for goal in listed:
        if not isinstance(goal, Goal):
            raise InputError(
                f"{name} holds {goal!r}; expected goals, such as sparsyn.goals.Hinf(below=2)."
            )
        if name == "require" and goal.limit is None:
            raise InputError(
                f"require holds {goal!r}, which has no limit; expected one, "
                "as in Hinf(below=2) or Damping(0.1)."
            )
    return listed


def _communication(
    problem: Problem, failures: object, given: Any
) -> tuple[Problem, tuple[Variation, ...]]:
    """In a mask, rows that read at different ages become different agents."""
    structure, discrete = problem.structure, problem.first.discrete
    count = as_count("link_failures", failures, least=0)
    delay: Any
    if isinstance(given, list | tuple) or np.ndim(given):
        delay = as_delays("link_delay", given, structure.shape, discrete, "K's shape")
        delay = delay.astype(int) if discrete else delay
    elif discrete:
        delay = as_count("link_delay", given, least=0)
    else:
        delay = as_number("link_delay", given, zero_allowed=True)
    if not (count or np.any(delay)):
        return problem, ()
    if structure.agents is None and (count or not np.ndim(delay)):
        raise InputError(
            "link_failures, and one number for link_delay, concern the links of a graph, and there "
            "is none; expected a structure from Structure.from_graph, or link_delay in K's shape."
        )
    problem = made_dense(problem)
    if np.ndim(delay):
        ages = np.column_stack([structure.owners, delay * structure.mask])
        first, groups = np.unique(ages, axis=0, return_index=True, return_inverse=True)[1:]
        if len(first) > len(np.unique(structure.owners)):
            if structure.agents is not None:
                raise InputError(
                    "link_delay differs between the inputs of one node, which share its readings; "
                    "expected equal rows for them."
                )
            structure = replace(structure, _groups=np.argsort(np.argsort(first))[groups.ravel()])
    links = Communication(structure, count, delay, discrete)
    links.require_few()
    return replace(problem, structure=structure), (links,)


def made_dense(problem: Problem) -> Problem:
    """The problem, marked for the dense methods, which alone take more than a gain and a norm."""
    if not problem.large:
        return problem
    if problem.first.n_states > MOST_STATES_WITH_GOALS or not may_be_dense(problem.first):
        raise TooLargeError(
            "Controllers with states, goals, Dyu, delays and losses need dense matrices, and the "
            f"plant has {problem.first.n_states:,} states; expected at most "
            f"{MOST_STATES_WITH_GOALS:,}, and memory for them."
        )
    return replace(problem, as_dense=True)


def _require_affordable(specification: Specification) -> None:
    problem, first = specification.problem, specification.problem.first
    late = first.discrete * np.max(specification.argument("link_delay")) * first.n_measurements
    order = first.n_states + late + float(specification.most_states.sum(dtype=float))
    count = (1 + len(specification.goals)) * specification.variant_count * len(problem.vertices)
    require_memory(
        200.0 * count * order**2,
        f"A design with {count:,} closed loop{'s' * (count > 1)} of {order:,.0f} states",
        "Ask for fewer states or cases.",
    )
