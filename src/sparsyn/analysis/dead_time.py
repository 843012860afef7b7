"""A loop's figures on the true dead time, as a sweep measures them, and approximants that agree.

Nothing here is proof. The certificates are for the approximants, and for stability on the delay.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.response import damping_ratios, largest_singular_values
from sparsyn.check.dead_time import PEAKS
from sparsyn.model.delays import ORDERS, approximated, lags_of, responses
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

# A figure with a limit must agree to within what the search leaves below the limit.
_AGREEMENT, _WITH_LIMIT = 3e-4, 5e-5
_TO_THE_DECADE, _TO_THE_TURN, _MOST_EVEN = 40, 12, 900
_PEAKS, _ZOOMS = 5, 3


class TrueLoop:
    """One case's loop under a gain, at one vertex. `problem` is unfolded, with its dead time."""

    def __init__(self, problem: Problem, plant: Plant, K: Array) -> None:
        self._problem, self._plant, self._K = problem, plant, K
        self._lags = lags_of(plant)
        self.tolerance = _AGREEMENT if problem.gamma is None else _WITH_LIMIT

    def under(self, orders: Mapping[float, int]) -> float:
        """The figure if these delays are approximants."""
        if self._problem.measure.is_norm:
            return self._norm(self._approximate(orders))
        return self._of_poles(lambda lag: orders.get(lag, self._ample[lag]))

    def gap(self, orders: Mapping[float, int]) -> float:
        """How far that is off, relatively."""
        gap = abs(self.under(orders) - self.figure) / max(abs(self.figure), 1e-300)
        return math.inf if math.isnan(gap) else gap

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
        return float(
            damping_ratios(poles[(low <= abs(poles)) & (abs(poles) <= high)], False).min(initial=1)
        )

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
            return float(largest_singular_values(G).max())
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
            gains = largest_singular_values(parts[0])
            peaks = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]))
            peaks = peaks[np.argsort(-gains[peaks])[:_PEAKS]]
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


def pade(s: Array, order: int) -> Array:
    """The approximant of ``exp(-s)``, by the continued fraction of tanh(s / 2)."""
    half = 0 * s
    for k in range(order, 0, -1):
        half = s / (4 * k - 2 + s * half)
    return (1 - half) / (1 + half)


def true_loops(problem: Problem, K: Array) -> list[TrueLoop]:
    """One for each vertex, or none if the case has no dead time or no figure to compare."""
    if not problem.first._is_delayed or problem.objective == "dead_time":
        return []
    return [TrueLoop(problem, plant, K) for plant in problem.vertices]


def agreeing_orders(
    loops: Sequence[TrueLoop], lags: Sequence[float], least: Mapping[float, int]
) -> dict[float, int]:
    """Low orders, but no lower than `least`, under which every figure is the true one."""

    def agree(orders: Mapping[float, int], share: float) -> bool:
        return all(loop.gap(orders) <= share * loop.tolerance for loop in loops)

    orders = {}
    for lag in lags:
        ladder = (order for order in ORDERS if order >= least.get(lag, 1))
        orders[lag] = next((k for k in ladder if agree({lag: k}, len(lags) ** -0.5)), ORDERS[-1])
    while len(lags) > 1 and not agree(orders, 1.0) and orders != (higher := raised(orders)):
        orders = higher
    return orders


def raised(orders: Mapping[float, int]) -> dict[float, int]:
    return {lag: next((k for k in ORDERS if k > own), own) for lag, own in orders.items()}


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
    """The size of ``s^n / Q(s)``, as the product of the continued fraction's steps."""
    half, size = 0j * w, np.ones(len(w))
    for k in range(order, 0, -1):
        half = 1j * w / (4 * k - 2 + 1j * w * half)
        size = size * abs(half)
    return size / abs(1 + half)


def _balancing(peaks: Array) -> Array:
    """Powers of two that bring the norm of a matrix of gains near its spectral radius (Perron)."""
    peaks = np.nan_to_num(peaks, posinf=1e100) + 1e-6
    right, left = (
        abs(V[:, poles.real.argmax()]) for poles, V in map(np.linalg.eig, (peaks, peaks.T))
    )
    return np.exp2(np.round(np.log2((left + 1e-30) / (right + 1e-30)) / 2))
