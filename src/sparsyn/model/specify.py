"""A user's arguments, checked and gathered into a `Specification`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sparsyn.model.controllers import PI, PID, Dynamic
from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError, TooLargeError
from sparsyn.model.goals import Damping, Goal
from sparsyn.model.matrices import as_number
from sparsyn.model.memory import require_memory
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import MOST_DENSE_STATES, pose
from sparsyn.model.specification import Specification, plain_specification

# Each case of lost links needs a certificate for each goal.
MOST_LOSSES = 1000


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
) -> Specification:
    """Check a user's arguments and gather them."""
    if named := not isinstance(objective, Goal | list | tuple):
        problem = pose(plant, structure, objective, gamma, decay, max_gain)
        objectives = plain_specification(problem).objectives
    else:
        objectives = _goals("objective", objective)
        if not objectives or any(isinstance(goal, Damping) for goal in objectives):
            raise InputError(
                f"objective is {objective!r}; expected one norm or more. "
                "A damping ratio goes in require."
            )
        measure: Any = objectives[0].measure
        problem = replace(
            pose(plant, structure, "stabilize", None, decay, max_gain),
            objective=measure,
            gamma=None if gamma is None else as_number("gamma", gamma),
        )
    if not (controller is None or isinstance(controller, Dynamic | PI | PID)):
        raise InputError(
            f"controller is {controller!r}; expected sparsyn.Dynamic(order), sparsyn.PI(), "
            "sparsyn.PID(), or None for a static gain."
        )
    specification = Specification(
        problem,
        controller,
        objectives,
        _goals("require", require),
        as_count("link_failures", link_failures, least=0),
        as_count("link_delay", link_delay, least=0),
        named,
    )
    if not specification.plain:
        require_workable(specification)
    return specification


def _goals(name: str, value: object) -> tuple[Goal, ...]:
    listed = (
        ()
        if value is None
        else tuple(value)
        if isinstance(value, Iterable) and not isinstance(value, str)
        else (value,)
    )
    for goal in listed:
        if not isinstance(goal, Goal):
            raise InputError(
                f"{name} holds {goal!r}; expected goals, such as sparsyn.goals.Hinf(below=2)."
            )
        if name == "require" and goal.limit is None:
            raise InputError(
                f"require holds {goal!r}, which has no limit; expected one, as in below=2."
            )
    return listed


def require_workable(specification: Specification) -> None:
    """Raise, before any search, for what cannot be posed."""
    problem, first = specification.problem, specification.problem.first
    if problem.large:
        raise TooLargeError(
            "Controllers with states, goals and lost or late links need dense matrices, and the "
            f"plant has {first.n_states} states; expected at most {MOST_DENSE_STATES}."
        )
    if specification.link_delay and not first.discrete:
        raise InputError(
            "link_delay counts samples, and the plant is in continuous time; expected a sampled "
            "plant, such as plant.sampled(dt)."
        )
    if (links := specification.communication) is not None:
        if problem.structure.agents is None:
            raise InputError(
                "link_failures and link_delay concern the links of a graph, and there is none; "
                "expected a structure from Structure.from_graph."
            )
        if links.loss_count > MOST_LOSSES:
            raise TooLargeError(
                f"link_failures={links.failures} on {len(links.links)} links makes "
                f"{links.loss_count:,} cases; expected at most {MOST_LOSSES:,}."
            )
    for goal in specification.goals:
        if goal.plant is not None:
            other = goal.plant.vertices[0] if isinstance(goal.plant, Polytope) else goal.plant
            if (other.n_inputs, other.n_measurements, other.dt) != (
                *problem.structure.shape,
                first.dt,
            ):
                raise InputError(
                    f"a goal's plant is {other!r}; "
                    f"expected the inputs, measurements and dt of {first!r}."
                )
    order = (
        first.n_states
        + specification.link_delay * first.n_measurements
        + float(specification.most_states.sum(dtype=float))
    )
    count = (
        (1 + len(specification.goals))
        * (1 if links is None else links.loss_count)
        * len(problem.vertices)
    )
    require_memory(
        200.0 * count * order**2,
        f"A design with {count:,} closed loop{'s' * (count > 1)} of {order:,.0f} states",
        "Ask for fewer states or cases.",
    )
    for case in specification.cases(0):
        case.problem()
