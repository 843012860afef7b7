"""Keep gains usable where the optimum is not attained.

Descent minimises ``log(norm) + weight * (log(size of K) + log(slowness))``. At a minimum, a
tenfold larger gain or a tenfold slower pole would buy about ``weight * log(10)`` of the norm.
Slowness is the trace of a Gramian, which is smooth and grows without bound as a pole nears the
limit, so it is also the barrier that enforces `decay`.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sparsyn.analysis.schur import Schur
from sparsyn.engine.proposal import WORTHWHILE
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

WEIGHT = 0.4 * WORTHWHILE / math.log(10)
# In scaled units, a size or slowness below this is ordinary, and costs next to nothing.
_ORDINARY = 10.0
# Where the norm falls to zero, every larger gain is worthwhile. Past this, none can be certified.
LARGEST_GAIN = 1e7
# Likewise every slower pole may be worthwhile. None is moved nearer to the limit than this.
LEAST_ROOM = 1e-9


def size_penalty(entries: Array, weight: float) -> tuple[float, Array]:
    """The penalty on the gain's size, and its gradient in the entries."""
    square = _ORDINARY**2 + float(entries @ entries)
    penalty = weight * math.log(square / _ORDINARY**2) / 2 + square / LARGEST_GAIN**2
    return penalty, (weight / square + 2 / LARGEST_GAIN**2) * entries


def slowness_penalty(
    plants: Sequence[Plant], schurs: Sequence[Schur], limit: float, weight: float
) -> tuple[float, Array]:
    """The penalty on the closed loops' slowness, and its gradient in K."""
    energies, gradients = zip(*map(partial(_slowness, limit), plants, schurs), strict=True)
    # An energy that is not positive comes from a pole within rounding of the limit.
    total = _ORDINARY + sum(energies) / len(plants) if min(energies) > 0 else math.inf
    return weight * math.log(total / _ORDINARY), weight / total * np.mean(gradients, axis=0)


def _slowness(limit: float, plant: Plant, schur: Schur) -> tuple[float, Array]:
    """The mean energy of the free responses, measured against `limit`, and its gradient in K."""
    schur, eye = schur.relative_to(limit), np.eye(plant.n_states)
    P, X = schur.observability(eye), schur.controllability(eye / len(eye))
    BP = plant.B.T @ P
    gradient = 2 * (BP @ schur.A / limit if plant.discrete else BP) @ X @ plant.Cy.T
    return float(X.trace()), gradient
