"""A design's controller: whose states are whose, and the loop that it closes."""

import numpy as np

from sparsyn.model.controllers import Realization
from sparsyn.model.delays import approximated, unfolded
from sparsyn.model.forms.template import enlarged, state_owners
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.specification import Specification
from sparsyn.model.structure import Structure


def owners_of(structure: Structure, controller: Realization) -> Array:
    """The agent of each state, as the check sees it, for a controller that has the structure."""
    owners = state_owners(structure, controller)
    assert not isinstance(owners, str)
    return owners


def as_static(
    specification: Specification, controller: Realization, plant: Plant, delayed: bool = False
) -> tuple[Plant, Matrix]:
    """The states are the plant's, those of any delays, then the controller's. Nothing is lost.

    The inputs begin with the plant's. Dead time gives way to the design's approximants, unless the
    plant is to stay `delayed`.
    """
    late = np.any(specification.argument("link_delay"))
    if not (controller.n_states or late or plant._is_delayed):
        return plant, controller.D
    gain, owners = controller._gain, owners_of(specification.problem.structure, controller)
    plant = unfolded(plant._stored_as(False))
    for variation in specification.variations if late else ():
        gain = variation.spread(gain, owners)
        plant = variation.applied(plant, variation.variants[0])
    plant = plant if delayed else approximated(plant, specification.order_of)
    return enlarged(plant, controller.n_states), gain
