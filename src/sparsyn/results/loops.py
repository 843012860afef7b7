"""A design's controller: whose states are whose, and the loop that it closes."""

from sparsyn.check.controller import state_owners
from sparsyn.check.verdict import Rejected
from sparsyn.model.controllers import PI, PID, Realization
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant
from sparsyn.model.specification import Specification
from sparsyn.model.template import enlarged


def owners_of(specification: Specification, controller: Realization) -> Array:
    """The agent of each state, as the check sees it, for a controller that has the structure."""
    if isinstance(specification.form, PI | PID):
        return specification.template().owners
    owners = state_owners(specification.problem.structure, controller)
    assert not isinstance(owners, Rejected)
    return owners


def as_static(
    specification: Specification, controller: Realization, plant: Plant
) -> tuple[Plant, Matrix]:
    """The states are the plant's, the late readings, then the controller's. No link is lost.

    The inputs begin with the plant's.
    """
    if not (controller.n_states or specification.link_delay):
        return plant, controller.D
    plant = plant.replace(A=dense(plant.A))
    if specification.link_delay and (links := specification.communication) is not None:
        controller = links.spread(controller, owners_of(specification, controller))
        plant = links.wired(plant)
    return enlarged(plant, controller.n_states), controller._gain


def pid_formula(specification: Specification) -> str:
    formula = (
        "Kp + Ki dt / (z - 1)"
        if (sampled := specification.problem.first.discrete)
        else "Kp + Ki / s"
    )
    if isinstance(specification.form, PID):
        formula += (
            " + Kd (z - 1) / ((filter + dt) z - filter)" if sampled else " + Kd s / (1 + filter s)"
        )
    return f"u = ({formula}) y"
