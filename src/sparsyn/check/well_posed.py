"""The gain that a plant sees when u reaches y at once, and the proof that there is one."""

import numpy as np

from sparsyn.model.conversions.division import divided
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Matrix
from sparsyn.model.plant import Plant

ILL_POSED = (
    "the loop is not well posed: I - Dyu K is singular, or nearly, so u = K y does not fix u"
)


def effective_gain(plant: Plant, K: Enclosure) -> Enclosure:
    """``K (I - Dyu K)^-1``, the gain on y less ``Dyu u``. LinAlgError if it may not exist."""
    if not plant._feeds_through:
        return K
    Dyu = plant._enclosed("Dyu")
    fed = np.flatnonzero(Dyu.pattern.sum(axis=1))
    gain = K.densified()
    returning = Dyu[fed].densified().times(gain)
    try:
        (solved,) = divided(Enclosure.exact(np.eye(len(fed))).plus(-returning[:, fed]), returning)
    except FloatingPointError:
        raise np.linalg.LinAlgError(ILL_POSED) from None
    return gain.plus(gain[:, fed].times(solved)).stored_like(K)


def is_well_posed(plant: Plant, K: Matrix) -> bool:
    try:
        with np.errstate(all="ignore"):
            effective_gain(plant, Enclosure.exact(K))
    except np.linalg.LinAlgError:
        return False
    return True
