"""A loop's gain, phase, delay and disk margins, as doubles find them: estimates, never evidence.

One input is multiplied by a factor f while the other loops stay closed. With T the closed loop's
response from a signal added to that input back to the controller's command for it, a pole lies on
the stability boundary exactly where ``f = 1 + 1 / T``. The loop is stable at f = 1, so each margin
is the distance to the nearest such f. T is stable, whatever the open loop is.

When all inputs are multiplied by one factor, the same holds for each eigenvalue of the matrix T.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy import linalg
from scipy.optimize import brentq, linear_sum_assignment, minimize_scalar

from sparsyn.analysis.balancing import balanced
from sparsyn.analysis.loop import Loop, close_loop, ports_of, solved_gain
from sparsyn.analysis.response import continuous_equivalent, largest_singular_values, summits
from sparsyn.model.delays import approximated, lags_of, responses
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant

Response: TypeAlias = Callable[[Array], Array]

# T changes little over this share of the distance to its nearest pole.
_STEP = 0.12
# A factor beyond this, or below its inverse, cannot be told from rounding.
_WIDEST_GAIN = 1e9
# Up to this condition number of the eigenvectors, a sum over the modes keeps ten digits.
_MODAL = 1e6
# The multiplications that a sweep may take, and the most inputs whose eigenvalues are followed.
_WORK, _MOST_LOCI = 2e10, 60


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


def worst_margins(found: list[Margins]) -> Margins:
    least = (min(getattr(each, name) for each in found) for name in list(vars(found[0]))[1:])
    return Margins(max(each.least_gain for each in found), *least)


class BrokenLoop:
    """T at the first `count` inputs, or at as many of them as can be afforded.

    The plant may hold its true dead time, and the loop must then be known to be stable. Otherwise
    LinAlgError says that doubles find it unstable.
    """

    def __init__(self, plant: Plant, K: Matrix, count: int) -> None:
        command, self.dt = dense(solved_gain(plant, K))[:count], float(plant.dt)
        B, D = dense(ports_of(plant, dense(K)).B)[:, :count], command @ plant.Dyu[:, :count]
        loop = Loop(dense(close_loop(plant, K).A), B, command @ plant.Cy, D, plant.discrete)
        if len(lags := lags_of(plant)):
            poles = np.linalg.eigvals(close_loop(approximated(plant, lambda _: 8), K).A)
            turns = math.pi / (12 * lags.max()) * np.arange(1200)
            self.grid = np.union1d(_frequencies(poles), turns)
            if len(self.grid) * len(loop.A) ** 3 > 10 * _WORK:
                raise TooLargeError("With dead time, this loop has too many states for a sweep.")
            self._response: Response = partial(_delayed, plant, loop)
        else:
            loop = continuous_equivalent(balanced(loop))
            poles, V = np.linalg.eig(loop.A)
            if not (poles.real < 0).all():
                raise np.linalg.LinAlgError("rounding hides that the loop is stable")
            self.grid = _frequencies(poles)
            if np.linalg.cond(V) < _MODAL:
                self._response = partial(_modal, poles, linalg.solve(V, loop.B), loop.C @ V, loop.D)
            else:
                count = int(np.clip(_WORK / (len(self.grid) * len(poles) ** 2), 1, count))
                (U, Z), D = linalg.schur(loop.A, output="complex"), loop.D[:count, :count]
                B, C = Z.conj().T @ loop.B[:, :count], loop.C[:count] @ Z
                self._response = partial(_triangular, U, B, C, D)
        self.count, self._at_end = count, loop.D[:count, :count]

    @cached_property
    def values(self) -> Array:
        """T at each frequency of the `grid`."""
        batches = np.array_split(self.grid, 1 + len(self.grid) // 100)
        return np.concatenate([self._response(batch) for batch in batches])

    def _at(self, frequency: float) -> Array:
        return self._response(np.array([frequency]))[0]

    def each(self) -> Iterator[Margins]:
        """With the other loops closed."""
        for k in range(self.count):
            at = partial(lambda k, w: complex(self._at(w)[k, k]), k)
            found = _margins(at, self.grid, self.values[:, k, k], self._at_end[k, k], self.dt)
            yield replace(found, disk=self._disk([k]))

    def together(self) -> Margins:
        """For the same change in every loop. In the disk, each may change in its own way.

        That disk is the one of the goal `Margins`. It allows cross-coupling too, so it errs on the
        safe side. The rest are NaN if there are too many loops.
        """
        disk, found = self._disk(list(range(self.count))), []
        if self.count > _MOST_LOCI:
            return Margins(math.nan, math.nan, math.nan, math.nan, disk)
        loci, ends = np.linalg.eigvals(self.values), np.linalg.eigvals(self._at_end)
        for k in range(1, len(loci)):
            loci[k] = loci[k, linear_sum_assignment(abs(loci[k - 1, :, None] - loci[k]))[1]]
        for locus in loci.T:
            end = ends[abs(ends - locus[-1]).argmin()]
            found.append(_margins(partial(self._along, locus), self.grid, locus, end, self.dt))
        return replace(worst_margins(found), disk=disk)

    def _along(self, locus: Array, frequency: float) -> complex:
        found = np.linalg.eigvals(self._at(frequency))
        return complex(found[abs(found - np.interp(frequency, self.grid, locus)).argmin()])

    def _disk(self, loops: list[int]) -> float:
        """The inverse of the peak of ``S - I/2``, where S is ``I + T``."""

        def size(T: Array) -> Array:
            return largest_singular_values(T[..., loops, :][..., loops] + np.eye(len(loops)) / 2)

        sizes, grid = size(self.values), self.grid
        peak = max(sizes.max(), size(self._at_end))
        for k in summits(sizes)[:4]:
            nearby = _least(lambda w: -float(size(self._at(w))), grid[k - 1], grid[k + 1])
            peak = max(peak, -nearby[1])
        return 1 / float(peak)


def _frequencies(poles: Array) -> Array:
    """From zero to far past the poles, and closer together near each resonance."""
    points, end = [0.0], 1e3 * np.abs(poles).max()
    while (last := points[-1]) < end:
        points.append(last + max(_STEP * np.abs(1j * last - poles).min(), 1e-14 * last))
    return np.union1d(points, [*points[1] * np.logspace(-4, 0, 9), *end * np.logspace(0, 6, 25)])


def _modal(poles: Array, B: Array, C: Array, D: Array, frequencies: Array) -> Array:
    return (C / (1j * frequencies[:, None, None] - poles)) @ B + D


def _triangular(U: Array, B: Array, C: Array, D: Array, frequencies: Array) -> Array:
    shifted = (1j * w * np.eye(len(U)) - U for w in frequencies)
    return np.array([C @ linalg.solve_triangular(M, B, check_finite=False) + D for M in shifted])


def _delayed(plant: Plant, loop: Loop, frequencies: Array) -> Array:
    return loop.C @ responses(plant, loop.A, loop.B, 1j * frequencies) + loop.D


def _margins(
    at: Callable[[float], complex], grid: Array, values: Array, at_end: complex, dt: float
) -> Margins:
    """All but the disk. `at_end` is T at infinity, or sampled, at half the sampling rate."""
    # Dead time crosses the real axis without end, and only the outermost crossings count.
    crossing = np.diff(values[1:].imag > 0)
    outermost = np.minimum(values[1:-1].real, values[2:].real)[crossing].max(initial=0)
    felt = np.abs(values[1:]) > max(0.1 / _WIDEST_GAIN, 0.3 * min(outermost, 1))
    real = _roots(lambda w: at(w).imag, grid[1:], values[1:].imag, felt)
    ends = (t.real for t in (values[0], at_end) if abs(t.imag) <= 1e-6 * abs(t))
    on_axis = [*ends, *(at(w).real for w in real)]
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
    if at_end.real <= -0.5:
        # The loop gain is 1 or more at the highest frequency, where the least delay turns its sign.
        delay = min(delay, dt)
    return Margins(least, most, phase, delay, math.nan)


def _roots(f: Callable[[float], float], grid: Array, values: Array, wanted: Array) -> list[float]:
    """Where f changes sign between points of the grid, or does so twice within a dip."""
    signs, sizes = values > 0, np.abs(values)
    changes = np.flatnonzero((signs[1:] != signs[:-1]) & (wanted[1:] | wanted[:-1]))
    brackets = [(grid[k], grid[k + 1]) for k in changes]
    for k in summits(-sizes):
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


def _least(f: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    found = minimize_scalar(lambda share: f(low + share * (high - low)), bounds=(0, 1))
    return low + found.x * (high - low), found.fun
