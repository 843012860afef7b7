"""The H2 and H-infinity norms of a dense loop, as the check measures them."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from sparsyn.analysis.balancing import balanced
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.response import (
    continuous_equivalent,
    continuous_poles,
    gains,
    probes_above,
)
from sparsyn.analysis.schur import Schur
from sparsyn.model.matrices import Array

_ACCURACY = 1e-9
# The sweep is thinned on large loops, to about this many multiplications.
_SWEEP_WORK = 4e9


def h2_norm(loop: Loop) -> float:
    """Infinite if the loop is unstable. In continuous time D is left out."""
    with np.errstate(all="ignore"):
        loop = balanced(loop)
        schur = Schur(loop.A, loop.discrete)
        if not schur.stable:
            return math.inf
        P = observability_gramian(schur, loop.C.T @ loop.C)
        square = h2_cost(loop, P)
    return math.sqrt(max(square, 0.0)) if math.isfinite(square) else math.inf


def h2_cost(loop: Loop, P: Array) -> float:
    """The square of the H2 norm, if P is the observability Gramian."""
    return float(np.vdot(loop.B, P @ loop.B) + loop.discrete * np.vdot(loop.D, loop.D))


def observability_gramian(schur: Schur, Q: Array) -> Array:
    """Refined, because the Schur form's error is relative to the fastest pole."""
    P = np.zeros_like(Q)
    for _ in range(3):
        step = schur.observability(schur.change(P) + Q)
        P = P + (step + step.T) / 2
    return P


def hinf_norm(loop: Loop) -> float:
    """Infinite if the loop is unstable.

    Level sets find the peak. Rounding can hide a crossing from them when the poles span many
    decades, so a sweep that uses no eigenvalue of the Hamiltonian looks for it too.
    """
    with np.errstate(all="ignore"):
        loop = balanced(loop)
        schur = Schur(loop.A, loop.discrete)
        if not schur.stable:
            return math.inf
        try:
            peak = _level_set_peak(loop, _swept_peak(loop, schur.poles))
        except np.linalg.LinAlgError:
            return math.inf
    return peak if math.isfinite(peak) else math.inf


def sweep_frequencies(loop: Loop, poles: Array) -> Array:
    """Zero, a logarithmic grid past both ends of the poles, and the sharpest resonances."""
    poles = continuous_poles(poles, loop.discrete)
    most = max(12, int(_SWEEP_WORK / (len(poles) + max(loop.D.shape)) ** 3))
    low, high = np.abs(poles).min() / 30, np.abs(poles).max() * 30
    grid = np.geomspace(low, high, min(most, int(8 * math.log10(high / low))))
    ringing = poles[poles.imag > -poles.real]
    ringing = ringing[np.argsort(-ringing.real / ringing.imag)[:most]]
    flanks = [ringing.imag + side * ringing.real for side in ((0, -1, 1) if most > 300 else (0,))]
    return np.unique(np.concatenate([[0.0], grid, *flanks]))


def _swept_peak(loop: Loop, poles: Array) -> float:
    at_infinity = np.linalg.norm(continuous_equivalent(loop).D, 2)
    return max(float(at_infinity), _polished(loop, sweep_frequencies(loop, poles)))


def _polished(loop: Loop, frequencies: Array) -> float:
    """The highest gain found by climbing from the best of some sorted frequencies."""
    values = gains(loop, frequencies)
    best, last = float(values.max()), len(values) - 1
    padded = np.concatenate([[0.0], values, [0.0]])
    summits = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    for k in summits[np.argsort(-values[summits])][: 8 if len(loop.A) < 100 else 1]:
        if values[k] > 0.7 * best:
            best = max(
                best, _summit(loop, frequencies[max(k - 1, 0)], frequencies[min(k + 1, last)])
            )
    return best


def _summit(loop: Loop, low: float, high: float) -> float:
    def depth(share: float) -> float:
        return -gains(loop, np.array([low + share * (high - low)]))[0]

    found = minimize_scalar(depth, bounds=(0, 1), method="bounded", options={"xatol": 1e-6})
    return float(-found.fun)


def _level_set_peak(loop: Loop, peak: float) -> float:
    """Raise a gain that is attained until no band lies above it (Bruinsma and Steinbuch, 1990)."""
    for _ in range(50):
        if not 0 < peak < math.inf:
            break
        level = peak * (1 + _ACCURACY)
        higher = float(gains(loop, probes_above(loop, level)).max(initial=0.0))
        peak = max(peak, higher)
        if higher < level:
            break
    return peak
