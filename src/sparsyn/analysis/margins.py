"""A loop's gain, phase, delay and disk margins, as doubles find them: estimates, never evidence.

One input is multiplied by a factor f while the other loops stay closed. With T the closed loop's
response from a signal added to that input back to the controller's command for it, a pole lies on
the stability boundary exactly where ``f = 1 + 1 / T``. The loop is stable at f = 1, so each margin
is the distance to the nearest such f. T is stable, whatever the open loop is.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import linalg
from scipy.optimize import brentq, minimize_scalar

from sparsyn.analysis.balancing import balanced
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.response import continuous_equivalent
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant

Response: TypeAlias = Callable[[Array], Array]

# T changes little over this share of the distance to its nearest pole.
_STEP = 0.12
# A factor beyond this, or below its inverse, cannot be told from rounding.
_WIDEST_GAIN = 1e9


@dataclass(frozen=True)
class Margins:
    """Each is for a change of its kind alone, and is infinite (`least_gain` 0) if none will do."""

    least_gain: float
    most_gain: float
    """The loop is stable for every factor between the two."""
    phase: float
    """In degrees, of lead or lag."""
    delay: float
    """In the plant's time. Sampled, every shorter delay of whole samples is withstood."""
    disk: float
    """The loop is stable for every ``f = (2 + d) / (2 - d)`` with complex ``|d| < disk``."""


def input_margins(plant: Plant, K: Matrix, count: int) -> Iterator[Margins]:
    """For each of the first `count` inputs. LinAlgError if doubles find the loop unstable."""
    B, C = dense(plant.B)[:, :count], dense(K @ plant.Cy)[:count]
    A = dense(close_loop(plant, K).A)
    loop = continuous_equivalent(balanced(Loop(A, B, C, np.zeros((count, count)), plant.discrete)))
    U, Z = linalg.schur(loop.A, output="complex")
    if not (U.diagonal().real < 0).all():
        raise np.linalg.LinAlgError("rounding hides that the loop is stable")
    grid = _frequencies(U.diagonal())
    for b, c, d in zip(loop.B.T @ Z.conj(), loop.C @ Z, loop.D.diagonal(), strict=True):
        yield _margins(partial(_response, U, b, c, d), grid, d, float(plant.dt))


def _frequencies(poles: Array) -> Array:
    """From zero to far past the poles, and closer together near each resonance."""
    points, end = [0.0], 1e3 * np.abs(poles).max()
    while (last := points[-1]) < end:
        points.append(last + max(_STEP * np.abs(1j * last - poles).min(), 1e-14 * last))
    return np.union1d(points, [*points[1] * np.logspace(-4, 0, 9), *end * np.logspace(0, 6, 25)])


def _response(U: Array, b: Array, c: Array, d: float, frequencies: Array) -> Array:
    s = 1j * frequencies
    if not s.ndim:
        return c @ linalg.solve_triangular(s * np.eye(len(U)) - U, b, check_finite=False) + d
    X = np.zeros((len(U), len(s)), complex)
    for k in reversed(range(len(U))):
        X[k] = (b[k] + U[k, k + 1 :] @ X[k + 1 :]) / (s - U[k, k])
    return c @ X + d


def _margins(T: Response, grid: Array, at_end: float, dt: float) -> Margins:
    """`at_end` is T at infinity, which in discrete time stands for half the sampling rate."""
    values = T(grid)

    def at(frequency: float) -> complex:
        return complex(T(np.array(frequency)))

    felt = np.abs(values[1:]) * _WIDEST_GAIN > 0.1
    real = _roots(lambda w: at(w).imag, grid[1:], values[1:].imag, felt)
    on_axis = [values[0].real, at_end, *(at(w).real for w in real)]
    factors = [1 + 1 / float(t) for t in on_axis if abs(t) * _WIDEST_GAIN > 1]
    least = max((f for f in factors if 1 / _WIDEST_GAIN < f < 1), default=0.0)
    most = min((f for f in factors if f > 1), default=math.inf)

    phase = delay = math.inf
    # |f| = 1 where the real part of T is -1/2.
    for w in _roots(lambda w: at(w).real + 0.5, grid, values.real + 0.5, np.ones(len(grid), bool)):
        lag = -float(np.angle(1 + 1 / at(w)))
        phase = min(phase, math.degrees(abs(lag)))
        if w > 0:
            delay = min(delay, lag % math.tau / (2 * math.atan(w) / dt if dt else w))
    if dt and at_end <= -0.5:
        # The loop gain is 1 or more at half the sampling rate, where one sample turns its sign.
        delay = min(delay, dt)

    sizes = np.abs(values + 0.5)
    peak = max(sizes.max(), abs(at_end + 0.5))
    summits = _dips(-sizes)
    for k in summits[np.argsort(-sizes[summits])][:4]:
        peak = max(peak, -_least(lambda w: -abs(at(w) + 0.5), grid[k - 1], grid[k + 1])[1])
    return Margins(least, most, phase, delay, 1 / float(peak))


def _roots(f: Callable[[float], float], grid: Array, values: Array, wanted: Array) -> list[float]:
    """Where f changes sign between points of the grid, or does so twice within a dip."""
    signs, sizes = values > 0, np.abs(values)
    changes = np.flatnonzero((signs[1:] != signs[:-1]) & (wanted[1:] | wanted[:-1]))
    brackets = [(grid[k], grid[k + 1]) for k in changes]
    for k in _dips(sizes):
        deep = 2 * sizes[k] < max(sizes[k - 1], sizes[k + 1])
        if deep and wanted[k] and signs[k - 1] == signs[k] == signs[k + 1]:
            toward_zero = f if signs[k] else lambda w: -f(w)
            middle, value = _least(toward_zero, grid[k - 1], grid[k + 1])
            if value < 0:
                brackets += [(grid[k - 1], middle), (middle, grid[k + 1])]
    return [_root(f, low, high) for low, high in brackets]


def _root(f: Callable[[float], float], low: float, high: float) -> float:
    if f(low) * f(high) >= 0:  # It is at an end, to rounding.
        return float(min(low, high, key=lambda w: abs(f(w))))
    return float(brentq(f, low, high, xtol=1e-14 * high, disp=False))


def _dips(values: Array) -> Array:
    return 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))


def _least(f: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    found = minimize_scalar(lambda share: f(low + share * (high - low)), bounds=(0, 1))
    return low + found.x * (high - low), found.fun
