"""What is certain of a closed loop's response: its gain at one frequency, or that it is 0."""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sparsyn.analysis.balancing import in_units
from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.precision.algebra import MOST_STATES, PRECISIONS, solved
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.enclosure import EPSILON
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

_ACCURACY = 1e-7
# Exact powers of A grow by 53 bits in each step.
_MOST_STATES_FOR_MARKOV = 60


def true_gain(plant: Plant, K: Array, units: Array, frequency: float) -> float:
    """The largest singular value at a frequency of `response`. LinAlgError if digits run out."""
    # s, or z, is top / bottom exactly, so the point is exactly on the stability boundary.
    top, bottom = (1 + 0j, 0j) if frequency == math.inf else (1j * frequency, 1 + 0j)
    if plant.discrete:
        top, bottom = bottom + top, bottom - top
    gain, error = _in_doubles(plant, K, units, top, bottom)
    if error <= _ACCURACY * gain * (1 if plant.n_states <= MOST_STATES else 300):
        return gain
    if plant.n_states > MOST_STATES:
        raise np.linalg.LinAlgError("The gain is lost in rounding.")
    loop, eye = in_units(close_loop(plant, K, Dyadic.exact), units), np.eye(plant.n_states)
    real, imaginary = top.real * eye - bottom.real * loop.A, top.imag * eye - bottom.imag * loop.A
    pencil = Dyadic.from_blocks([[real, -imaginary], [imaginary, real]])
    entering = Dyadic.from_blocks([[bottom.real * loop.B], [bottom.imag * loop.B]])
    X = solved(pencil, entering, PRECISIONS[-1])
    response = (loop.C @ X[: len(eye)] + loop.D).rounded() + 1j * (loop.C @ X[len(eye) :]).rounded()
    return float(np.linalg.norm(response, 2))


def _in_doubles(
    plant: Plant, K: Array, units: Array, top: complex, bottom: complex
) -> tuple[float, float]:
    """The gain, and a first-order bound on its error."""
    loop, sizes = in_units(close_loop(plant, K), units), in_units(close_loop(plant, K, abs), units)
    pencil = top * np.eye(len(units)) - bottom * loop.A
    try:
        inverse = np.linalg.inv(pencil)
        X, Y = bottom * inverse @ loop.B, loop.C @ inverse
        gain = float(np.linalg.norm(loop.C @ X + loop.D, 2))
    except np.linalg.LinAlgError:
        return 0.0, math.inf
    rounding = EPSILON * (abs(bottom) * (sizes.A @ abs(X) + sizes.B) + abs(top) * abs(X))
    residual = abs(pencil @ X - bottom * loop.B) + rounding
    # The inverse is itself to be trusted only while the pencil is far from singular.
    if not EPSILON * (abs(inverse) @ (abs(bottom) * sizes.A)).sum(axis=1).max() < 1e-2:
        return gain, math.inf
    error = abs(Y) @ residual + EPSILON * (sizes.C @ abs(X) + sizes.D)
    return gain, 4 * float(np.linalg.norm(error))


def has_no_response(plant: Plant, K: Array, count_feedthrough: bool) -> bool:
    """Whether w provably never reaches z."""
    loop = close_loop(plant, K, Dyadic.exact)
    if count_feedthrough and loop.D.any():
        return False
    entered = np.flatnonzero((loop.B.integers != 0).any(axis=1))
    if not entered.size:
        return True
    reached = dijkstra((loop.A.integers != 0).T, indices=entered, min_only=True) < math.inf
    if not loop.C[:, reached].any():
        return True
    X = loop.B
    for _ in range(plant.n_states):
        if plant.n_states > _MOST_STATES_FOR_MARKOV or (loop.C @ X).any():
            return False
        X = loop.A @ X
    return True
