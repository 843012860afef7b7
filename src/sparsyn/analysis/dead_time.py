"""A loop's figures on the true dead time, as a sweep measures them, and approximants that agree.

Nothing here is proof. The certificates are for the approximants, and for stability on the delay.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.response import damping_ratios, largest_singular_values, summits
from sparsyn.check.dead_time import PEAKS
from sparsyn.model.delays import ORDERS, approximated, lags_of, responses
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

_TO_THE_DECADE, _TO_THE_TURN, _MOST_EVEN = 40, 12, 900
_PEAKS, _ZOOMS = 5, 2
_MOST_STEPS = 8


class TrueLoop:
    """One case's loop under a gain, at one vertex. `problem` is unfolded, with its dead time."""

    def __init__(self, problem: Problem, plant: Plant, K: Array) -> None:
        self._problem, self._plant, self._K = problem, plant, K
        self._lags = lags_of(plant)

    def under(self, orders: Mapping[float, int]) -> float:
        """The figure if these delays are approximants."""
        if self._problem.measure.is_norm:
            return self._norm(self._approximate(orders))
        return self._of_poles(lambda lag: orders.get(lag, self._ample[lag]))

    def misfit(self, orders: Mapping[float, int], tolerance: float, faithful: bool) -> float:
        """Above one if that is off by more than `tolerance`, or if `faithful` and near a limit."""
        found, limit, measure = self.under(orders), self._problem.gamma, self._problem.measure
        gap = abs(found - self.figure) / max(abs(self.figure), 1e-300)
        if faithful and limit is not None and found * self.figure > 0:
            room, taken = (1 - measure.share(each, limit) for each in (self.figure, found))
            if room > 0 and taken < room / 2:
                return max(gap / tolerance, 1 + (room / 2 - taken) / tolerance)
        return math.inf if math.isnan(gap) else gap / tolerance

    @cached_property
    def figure(self) -> float:
        if self._problem.measure.is_norm:
            return self._norm(self._sweep[1][0])
        return self._of_poles(self._ample.__getitem__)

    def _poles(self, order_of: Callable[[float], int]) -> Array:
        return np.linalg.eigvals(close_loop(approximated(self._plant, order_of), self._K).A)

    def _of_poles(self, order_of: Callable[[float], int]) -> float:
        poles, (low, high) = self._poles(order_of), self._problem.band or (0, math.inf)
        if self._problem.objective == "stabilize":
            return float(poles.real.max())
        in_band = poles[(low <= abs(poles)) & (abs(poles) <= high)]
        return float(damping_ratios(in_band, False).min(initial=1))

    @cached_property
    def _ample(self) -> dict[float, int]:
        """Orders that are exact, to many digits, as far out as the poles that count."""
        fastest = (self._problem.band or (0, 0))[1]
        if not fastest:
            poles = self._poles(lambda lag: 8)
            fastest = 2 * abs(poles[poles.real.argmax()])
        return {
            float(lag): min(math.ceil(0.7 * lag * fastest) + 6, ORDERS[-1]) for lag in self._lags
        }

    def _norm(self, G: Array) -> float:
        if self._problem.objective == "hinf":
            return _highest(self._sweep[0], largest_singular_values(G))
        power = np.square(abs(G)).sum(axis=(1, 2))
        return math.sqrt(np.trapezoid(power, self._sweep[0]) / math.pi)

    def _approximate(self, orders: Mapping[float, int]) -> Array:
        """The response when each approximant's error is fed back around its delay."""
        w, (G, from_error, to_delay, around) = self._sweep
        errors = np.zeros((len(w), 1, len(self._lags)), complex)
        for k, lag in enumerate(self._lags):
            if lag in orders:
                errors[:, 0, k] = pade(1j * w * lag, orders[lag]) * np.exp(1j * w * lag) - 1
        closed = np.linalg.solve(np.eye(len(self._lags)) - around * errors, to_delay)
        return G + (from_error * errors) @ closed

    @cached_property
    def _sweep(self) -> tuple[Array, list[Array]]:
        w = self._frequencies()
        parts = self._responses(w)
        for _ in range(_ZOOMS * (self._problem.objective == "hinf")):
            peaks = summits(largest_singular_values(parts[0]))[:_PEAKS]
            finer = np.linspace(w[peaks - 1], w[peaks + 1], 14)[1:-1].ravel()
            w, order = np.unique(np.append(w, finer), return_index=True)
            parts = [
                np.concatenate(each)[order]
                for each in zip(parts, self._responses(finer), strict=True)
            ]
        return w, parts

    def _responses(self, w: Array) -> list[Array]:
        """To z and to each delay's output, from w and from an error that is added to those."""
        assert self._plant._lags is not None
        loop, late = close_loop(self._plant, self._K), self._plant._lags > 0
        X = responses(self._plant, loop.A, np.hstack([loop.B, loop.A[:, late]]), 1j * w)
        (on_w, on_error), C = np.split(X, [loop.B.shape[1]], axis=2), loop.C
        return [C @ on_w + loop.D, C @ on_error + C[:, late], on_w[:, late], on_error[:, late]]

    def _frequencies(self) -> Array:
        """Over the poles and at each resonance, with a dozen for each turn of the longest delay."""
        poles, longest = self._poles(lambda lag: 8), self._lags.max()
        low, high = np.log10([max(abs(poles).min(), 1e-12 / longest) / 30, 100 * abs(poles).max()])
        ringing = poles[poles.imag > -3 * poles.real]
        near = ringing.imag + np.tan(np.linspace(-1.5, 1.5, 25))[:, None] * ringing.real
        even = 2 * math.pi / (_TO_THE_TURN * longest) * np.arange(_MOST_EVEN)
        spread = np.logspace(low, high, math.ceil(_TO_THE_DECADE * (high - low)))
        return np.unique(abs(np.concatenate([spread, near.ravel(), even])))


def _highest(w: Array, gains: Array) -> float:
    """The highest gain, refined by a parabola through each peak and its two neighbours."""
    k = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] > gains[2:]))
    rising, falling = ((gains[k + step] - gains[k]) / (w[k + step] - w[k]) for step in (-1, 1))
    bend = (rising - falling) / (w[k + 1] - w[k - 1])
    slope = rising - bend * (w[k] - w[k - 1])
    # On even steps it adds no more than this. On uneven ones it could overshoot.
    most = (gains[k] - np.minimum(gains[k - 1], gains[k + 1])) / 8
    tops = gains[k] + np.minimum(slope**2 / (4 * bend), most)
    return float(max(gains.max(), tops.max(initial=0)))


def _ladder(s: Array, order: int) -> tuple[Array, Array, Array]:
    """The odd and even parts of Q, and ``s^n``, over one factor that keeps them in range.

    The ratio of the first two is the continued fraction of tanh(s / 2).
    """
    odd, even, power = 0 * s, 1 + 0 * s, 1 + 0 * s
    for k in range(order, 0, -1):
        size = 4 * k + abs(s)
        odd, even, power = s * even / size, ((4 * k - 2) * even + s * odd) / size, s * power / size
    return odd, even, power


def pade(s: Array, order: int) -> Array:
    """The approximant of ``exp(-s)``."""
    odd, even, _ = _ladder(s, order)
    return (even - odd) / (even + odd)


def true_loops(problem: Problem, K: Array) -> list[TrueLoop]:
    """One for each vertex, or none if the case has no dead time or no figure to compare."""
    if not problem.first._is_delayed or problem.objective == "dead_time":
        return []
    return [TrueLoop(problem, plant, K) for plant in problem.vertices]


def agreeing_orders(
    loops: Sequence[TrueLoop], least: Mapping[float, int], tolerance: float, faithful: bool = False
) -> dict[float, int]:
    """Low orders, from `least` up, under which every figure is the true one within `tolerance`.

    If `faithful`, a figure within its limit also keeps half of its room.
    """

    def misfit(orders: Mapping[float, int], share: float = 1.0) -> float:
        worst = 0.0
        for loop in loops:
            if (worst := max(worst, loop.misfit(orders, tolerance, faithful and share == 1))) > 100:
                break
        return worst / share

    # First each delay alone, roughly. Then whichever step up helps most.
    orders = dict(least)
    for lag, own in least.items() if len(least) > 1 else ():
        ladder = (order for order in ORDERS if order >= own)
        orders[lag] = next((k for k in ladder if misfit({lag: k}, 4.0) <= 1), ORDERS[-1])
    current = misfit(orders)
    while current > 1:
        higher = {lag: next((k for k in ORDERS if k > own), own) for lag, own in orders.items()}
        if higher == orders:
            break
        steps = [orders | {lag: k} for lag, k in higher.items() if k != orders[lag]]
        best = min(((misfit(each), each) for each in steps[:_MOST_STEPS]), key=lambda each: each[0])
        current, orders = best if best[0] < current or len(steps) == 1 else (misfit(higher), higher)
    return orders


def error_scalings(problem: Problem, K: Array) -> Iterator[Array]:
    """Values of a certificate's `pade` to try, each of which passes a rough sweep."""
    plant, lags = problem.first, lags_of(problem.first)
    assert plant._lags is not None
    late, loop = plant._lags > 0, TrueLoop(problem, plant, K)
    w, A = loop._frequencies(), close_loop(plant, K).A
    s = 1j * w - problem.decay
    # From what is added to each delay's output, to each delay's input.
    around = responses(plant, A, A[:, late], s)[:, late] * np.exp(s[:, None] * lags)[:, :, None]
    for order in ORDERS:
        orders = np.array(
            [min(k for k in ORDERS if k >= order * (lag / lags.max()) ** 0.5) for lag in lags]
        )
        weights = np.array(
            [PEAKS[k] * _error_shape(w * lag, k) for k, lag in zip(orders, lags, strict=True)]
        )
        M = (weights.T * np.exp(problem.decay * lags))[:, :, None] * around
        scales = _balancing(abs(M).max(axis=0))
        if largest_singular_values(scales[:, None] * M / scales).max() < 1.2 or order == ORDERS[-1]:
            yield np.array([orders, scales])


def _error_shape(w: Array, order: int) -> Array:
    """The size of ``s^n / Q(s)``."""
    odd, even, power = _ladder(1j * w, order)
    return abs(power / (even + odd))


def _balancing(peaks: Array) -> Array:
    """Powers of two that bring the norm of a matrix of gains near its spectral radius (Perron)."""
    peaks = np.nan_to_num(peaks, posinf=1e100) + 1e-6
    right, left = (
        abs(V[:, poles.real.argmax()]) for poles, V in map(np.linalg.eig, (peaks, peaks.T))
    )
    return np.exp2(np.round(np.log2((left + 1e-30) / (right + 1e-30)) / 2))
