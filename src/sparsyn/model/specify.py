"""A user's arguments, checked and gathered into a `Specification`."""

from collections.abc import Iterable
from dataclasses import replace

from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError, TooLargeError
from sparsyn.model.forms.form import Form, Static
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import as_number
from sparsyn.model.measures import MEASURES
from sparsyn.model.memory import require_memory
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import MOST_DENSE_STATES, Problem, pose
from sparsyn.model.specification import Specification
from sparsyn.model.variations.communication import Communication
from sparsyn.model.variations.variation import Variation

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
    """Check a user's arguments and gather them. An objective's name becomes a goal here."""
    if isinstance(objective, Goal | list | tuple):
        objectives = _goals("objective", objective)
        if not objectives or not all(MEASURES[goal.measure].is_norm for goal in objectives):
            raise InputError(
                f"objective is {objective!r}; expected one norm or more. "
                "A damping ratio goes in require."
            )
        problem = replace(
            pose(plant, structure, "stabilize", None, decay, max_gain),
            objective=objectives[0].measure,
            gamma=None if gamma is None else as_number("gamma", gamma),
        )
    else:
        problem = pose(plant, structure, objective, gamma, decay, max_gain)
        objectives = (Goal._kinds[problem.objective](),) if problem.measure.is_norm else ()
    if not (controller is None or isinstance(controller, Form)):
        raise InputError(
            f"controller is {controller!r}; expected sparsyn.Dynamic(order), sparsyn.PI(), "
            "sparsyn.PID(), or None for a static gain."
        )
    requirements = _goals("require", require)
    variations = _communication(problem, link_failures, link_delay)
    specification = Specification(
        problem, objectives, requirements, controller or Static(), variations
    )
    if not specification.elementary:
        require_dense(problem)
        _require_fitting_plants(specification)
        _require_affordable(specification)
    specification.cases()  # A goal that does not fit its plant is refused before any search.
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


def _communication(problem: Problem, failures: object, delay: object) -> tuple[Variation, ...]:
    links = Communication(
        problem.structure,
        as_count("link_failures", failures, least=0),
        as_count("link_delay", delay, least=0),
    )
    if not (links.failures or links.delay):
        return ()
    require_dense(problem)
    if links.delay and not problem.first.discrete:
        raise InputError(
            "link_delay counts samples, and the plant is in continuous time; expected a sampled "
            "plant, such as plant.sampled(dt)."
        )
    if problem.structure.agents is None:
        raise InputError(
            "link_failures and link_delay concern the links of a graph, and there is none; "
            "expected a structure from Structure.from_graph."
        )
    if links.count > MOST_LOSSES:
        raise TooLargeError(
            f"link_failures={links.failures} on {len(links.links)} links makes "
            f"{links.count:,} cases; expected at most {MOST_LOSSES:,}."
        )
    return (links,)


def require_dense(problem: Problem) -> None:
    if problem.large:
        raise TooLargeError(
            "Controllers with states, goals and lost or late links need dense matrices, and the "
            f"plant has {problem.first.n_states} states; expected at most {MOST_DENSE_STATES}."
        )


def _require_fitting_plants(specification: Specification) -> None:
    first = specification.problem.first
    wanted = (first.n_inputs, first.n_measurements, first.dt)
    for plant in (goal.plant for goal in specification.goals if goal.plant is not None):
        other = plant.vertices[0] if isinstance(plant, Polytope) else plant
        if (other.n_inputs, other.n_measurements, other.dt) != wanted:
            raise InputError(
                f"a goal's plant is {other!r}; "
                f"expected the inputs, measurements and dt of {first!r}."
            )


def _require_affordable(specification: Specification) -> None:
    problem, first = specification.problem, specification.problem.first
    late = specification.argument("link_delay") * first.n_measurements
    order = first.n_states + late + float(specification.most_states.sum(dtype=float))
    count = (1 + len(specification.goals)) * specification.variant_count * len(problem.vertices)
    require_memory(
        200.0 * count * order**2,
        f"A design with {count:,} closed loop{'s' * (count > 1)} of {order:,.0f} states",
        "Ask for fewer states or cases.",
    )
