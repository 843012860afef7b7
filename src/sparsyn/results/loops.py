"""A design's controller: whose states are whose, and the loop that it closes."""

from sparsyn.check.controller import state_owners
from sparsyn.check.verdict import Rejected
from sparsyn.model.controllers import Realization
from sparsyn.model.forms.template import enlarged
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant
from sparsyn.model.specification import Specification
from sparsyn.model.structure import Structure


def owners_of(structure: Structure, controller: Realization) -> Array:
    """The agent of each state, as the check sees it, for a controller that has the structure."""
    owners = state_owners(structure, controller)
    assert not isinstance(owners, Rejected)
    return owners


def as_static(
    specification: Specification, controller: Realization, plant: Plant
) -> tuple[Plant, Matrix]:
    """The states are the plant's, the late readings, then the controller's. No link is lost.

    The inputs begin with the plant's.
    """
    late = specification.argument("link_delay")
    if not (controller.n_states or late):
        return plant, controller.D
    gain, owners = controller._gain, owners_of(specification.problem.structure, controller)
    for variation in specification.variations if late else ():
        gain, plant = (
            variation.spread(gain, owners),
            variation.applied(plant, variation.variants[0]),
        )
    return enlarged(plant.replace(A=dense(plant.A)), controller.n_states), gain
