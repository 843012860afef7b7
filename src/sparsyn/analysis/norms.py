"""The H2 and H-infinity norms of a dense loop, as doubles find them: estimates, never evidence."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from sparsyn.analysis.balancing import balanced
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.precision.algebra import rounded, symmetrised
from sparsyn.analysis.response import (
    continuous_equivalent,
    continuous_poles,
    gains,
    probes_above,
    resonances,
    summits,
)
from sparsyn.analysis.schur import Schur, change
from sparsyn.model.matrices import Array

_ACCURACY = 1e-9
# The sweep is thinned on large loops, to about this many multiplications.
_SWEEP_WORK = 4e9


class Peak(NamedTuple):
    """A gain that the response attains. The frequency may be infinite."""

    gain: float
    frequency: float


def h2_norm(loop: Loop) -> float:
    """Infinite if the loop is unstable or defeats doubles. In continuous time D is left out."""
    with np.errstate(all="ignore"):
        loop = balanced(loop)
        if not (schur := Schur(loop.A, loop.discrete)).stable:
            return math.inf
        square = h2_cost(loop, observability_gramian(schur, loop.A, loop.C.T @ loop.C))
    return math.sqrt(square) if square >= 0 else math.inf


def h2_cost(loop: Loop, P: Array) -> float:
    """The square of the H2 norm, if P is the observability Gramian."""
    return float(np.vdot(loop.B, P @ loop.B) + loop.discrete * np.vdot(loop.D, loop.D))


def observability_gramian(schur: Schur, A: Any, Q: Any) -> Any:
    """Refined, because the Schur form's error is relative to the fastest pole.

    With an exact A the residuals are exact, and P gains digits as long as doubles get one right.
    """
    P, residual = 0 * A, rounded(Q)
    enough = 1e-20 * np.abs(residual).max()
    for count in range(3 if isinstance(A, np.ndarray) else 8):
        if count:
            before, residual = residual, rounded(change(A, P, schur.discrete) + Q)
            most = np.abs(before).max() / 2 if count > 2 else np.inf
            if not enough < np.abs(residual).max() < most:
                break
        P = P + symmetrised(schur.observability(residual))
    return P


def hinf_norm(loop: Loop, sweep: bool = True) -> float:
    """Infinite if the loop is unstable or defeats doubles."""
    with np.errstate(all="ignore"):
        loop = balanced(loop)
        try:
            stable = Schur(loop.A, loop.discrete).stable
            gain = highest_peak(loop, sweep).gain if stable else math.inf
        except np.linalg.LinAlgError:
            return math.inf
    return gain if math.isfinite(gain) else math.inf


def highest_peak(loop: Loop, sweep: bool = True) -> Peak:
    """Level sets find the peak (Bruinsma and Steinbuch, 1990).

    Rounding can hide a crossing from them when the poles span many decades, so a `sweep` that uses
    no eigenvalue of the Hamiltonian looks for it too.
    """
    peak = Peak(float(np.linalg.norm(continuous_equivalent(loop).D, 2)), math.inf)
    frequencies = _sweep_frequencies(loop)
    if not sweep:
        frequencies = frequencies[:: 1 + len(frequencies) // 8]
    values = gains(loop, frequencies)
    peak = max(peak, _highest(values, frequencies))
    most, last = 8 if len(loop.A) < 100 else 1, len(values) - 1
    highest = summits(np.pad(values, 1))[:most] - 1  # Padded, so that either end can be one.
    for k in highest if sweep else ():
        if values[k] > 0.7 * peak.gain:
            around = frequencies[max(k - 1, 0)], frequencies[min(k + 1, last)]
            peak = max(peak, _summit(loop, *around))
    for _ in range(50):
        level = peak.gain * (1 + _ACCURACY)
        if not (0 < level < math.inf and (probes := probes_above(loop, level)).size):
            break
        if (peak := max(peak, _highest(gains(loop, probes), probes))).gain < level:
            break
    return peak


def _highest(values: Array, frequencies: Array) -> Peak:
    return Peak(float(values.max()), float(frequencies[values.argmax()]))


def _sweep_frequencies(loop: Loop) -> Array:
    """Zero, a logarithmic grid past both ends of the poles, and the sharpest resonances."""
    poles = continuous_poles(np.linalg.eigvals(loop.A), loop.discrete)
    most = max(12, int(_SWEEP_WORK / (len(poles) + max(loop.D.shape)) ** 3))
    high = np.clip(np.abs(poles).max() * 30, 1e-100, 1e100)
    low = max(np.abs(poles).min() / 30, 1e-30 * high)
    grid = np.geomspace(low, high, min(most, int(8 * math.log10(high / low))))
    sharp = resonances(poles, most, (0, -1, 1) if most > 300 else (0,))
    return np.unique(np.concatenate([[0.0], grid, sharp]))


def _summit(loop: Loop, low: float, high: float) -> Peak:
    def depth(share: float) -> float:
        return -gains(loop, np.array([low + share * (high - low)]))[0]

    found = minimize_scalar(depth, bounds=(0, 1), method="bounded", options={"xatol": 1e-6})
    return Peak(float(-found.fun), float(low + found.x * (high - low)))
