"""First guesses for a PI or PID, made from the frequency response as an engineer would.

For each frequency at which the loop could cross over, the gain is the one that puts it there, and
the integral and derivative terms turn its phase by a little or by much.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparsyn.model.delays import lags_of, responses, unfolded
from sparsyn.model.matrices import Array, dense
from sparsyn.model.problem import Problem

_TO_THE_DECADE, _MOST_CROSSOVERS = 2.5, 24
# The integral and derivative terms at the crossover, as shares of the proportional one.
_SHAPES = ((0.15, 0.0), (2.5, 0.0), (0.25, 1.2))


def guesses(problem: Problem, has_derivative: bool) -> Iterator[tuple[Array, Array, Array, float]]:
    """Kp, Ki, Kd and a time constant for the filter."""
    plant, mask = unfolded(problem.densified().first), problem.structure.mask
    frequencies = _crossovers(problem)
    points = np.exp(1j * frequencies * plant.dt) if plant.discrete else 1j * frequencies
    try:
        G = responses(plant, plant.A, plant.B, points)
    except np.linalg.LinAlgError:
        return
    for w, response in zip(frequencies, dense(plant.Cy) @ G + dense(plant.Dyu), strict=True):
        if (unit := _unit_loop(response, mask)) is None:
            continue
        for integral, derivative in _SHAPES[: 2 + has_derivative]:
            for K in np.multiply.outer([1, -1], unit / math.hypot(1, derivative - integral)):
                yield K, integral * w * K, derivative / w * K, 0.1 / w


def _crossovers(problem: Problem) -> Array:
    """From well below the plant's slowest pole to above its fastest."""
    plant, dt = problem.densified().first, float(problem.first.dt)
    rates = abs(np.linalg.eigvals(plant.A) - plant.discrete) / (dt or 1.0)
    lags = np.concatenate(
        [lags_of(unfolded(plant)), dt * plant.input_delay, dt * plant.output_delay]
    )
    known = [*rates[rates > 1e-10 * rates.max()], *(1 / lags[lags > 0]), 3 * problem.decay]
    known = [each for each in known if each > 0] or [0.1 / (dt or 0.1)]
    high = min(10 * max(known), 2 / (dt or 1e-300), 10 / lags.max(initial=1e-300))
    low = min(*known, high) / 30
    count = min(math.ceil(_TO_THE_DECADE * math.log10(high / low)), _MOST_CROSSOVERS)
    return np.geomspace(1.013 * low, 1.013 * high, count + 1)


def _unit_loop(G: Array, mask: Array) -> Array | None:
    """A real gain in the mask under which the loop's size is about one, in every direction."""
    if not (np.isfinite(G).all() and (G.T * mask).any()):
        return None
    if mask.all():
        # Each output is turned onto the real axis, so that the inverse can be real.
        turned = G * np.exp(-0.5j * np.angle((G * G).sum(axis=1, keepdims=True)))
        lagging = np.sign((G * turned.real * (1 + 1j)).real.sum(axis=1, keepdims=True) + 1e-300)
        return -np.linalg.pinv(lagging * turned.real)
    # Each entry closes its own loop, with the sign that suits a lag of up to 135 degrees.
    sizes, signs = abs(G.T) * mask, np.sign((G.T * (1 + 1j)).real)
    K = -signs * sizes / np.maximum((sizes**2).sum(axis=1, keepdims=True), 1e-300)
    return K / max(abs(np.linalg.eigvals(K @ G)).max(), 1e-9)
