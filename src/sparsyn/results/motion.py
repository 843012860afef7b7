"""The states of a closed loop over time: sampled, by exponentials, or integrated.

What clipping takes off the command v is a further input d, so that ``u = v + d``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import Radau

from sparsyn.analysis.loop import Loop
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.model.matrices import Array, Matrix, dense, largest_entry
from sparsyn.results.windup import Limits

MOST_DELAYS_IN_A_RUN = 50_000
"""No step is longer than the shortest dead time, and this many steps take about a minute."""
_MOST_COUPLED, _MOST_BREAKS = 12, 300
# A step's past is a cubic through these shares of it. They avoid its ends, where it may jump.
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True, eq=False)
class Clipping:
    """d moves the states through `B`, and the command through `D`, which Dyu brings about."""

    limits: Limits
    B: Matrix
    D: Array | None

    def __post_init__(self) -> None:
        if self.D is None:
            return
        # One solution exists for every command if and only if all principal minors are positive.
        M, fed = np.eye(len(self.D)) + self.D, np.flatnonzero(self.D.any(axis=1))
        subsets = (list(c) for k in range(len(fed)) for c in combinations(fed, k + 1))
        if np.linalg.eigvalsh(M + M.T).min() <= 0 and (
            len(fed) > _MOST_COUPLED or any(np.linalg.det(M[s][:, s]) <= 0 for s in subsets)
        ):
            raise InputError(
                "with limits, the algebraic loop through Dyu may have several solutions for u; "
                "expected a controller with less direct gain, or no limits."
            )

    def excess(self, v: Array) -> Array:
        """d, from the command that there would be with no limits."""
        low, high = self.limits
        d = np.minimum(np.maximum(v, low), high) - v
        if self.D is None or not d.any():
            return d
        M, sides = np.eye(len(v)) + self.D, -np.sign(d)
        for _ in range(100 * len(v)):  # Murty's rule: change the first input that is at fault.
            held, d = sides != 0, np.zeros(len(v))
            d[held] = np.linalg.solve(M[held][:, held], (np.where(sides > 0, high, low) - v)[held])
            u = v + M @ d
            slack = 1e-12 * (abs(u) + abs(v))
            wanted = np.where(
                held, sides * (sides * d <= slack), 1 * (u > high + slack) - (u < low - slack)
            )
            if not (faults := np.flatnonzero(wanted != sides)).size:
                return d
            sides[faults[0]] = wanted[faults[0]]
        raise SparsynError("The algebraic loop through Dyu and the limits could not be solved.")


@dataclass(frozen=True, eq=False)
class Motion:
    """The `loop`'s output is the command. A state with a positive lag is a delayed signal."""

    loop: Loop
    lags: Array
    clipping: Clipping | None

    def excess(self, x: Array, w: Array) -> Array:
        assert self.clipping is not None
        return self.clipping.excess(self.loop.C @ x + self.loop.D @ w)

    def __call__(self, x: Array, w: Array) -> Array:
        """dx/dt, or the next sample. For a delayed signal it is the value that enters the delay."""
        change = self.loop.A @ x + self.loop.B @ w
        return change if self.clipping is None else change + self.clipping.B @ self.excess(x, w)

    def slopes(self, x: Array, w: Array) -> Matrix:
        if self.clipping is None or not (held := np.flatnonzero(self.excess(x, w))).size:
            return self.loop.A
        C = self.loop.C[held]
        if (D := self.clipping.D) is not None:
            C = np.linalg.solve(np.eye(len(held)) + D[held][:, held], C)
        return self.loop.A - self.clipping.B[:, held] @ C

    def states(self, times: Array, start: Array, w: Array) -> Array:
        """A row for each time. In continuous time, w is linear between its rows."""
        if self.loop.discrete:
            return _recursion(start, len(times), lambda k, x: self(x, w[k]))
        if self.clipping is None and not (self.lags.any() or sparse.issparse(self.loop.A)):
            return _exact(self.loop, times, start, w)
        return _Integration(self, times, w).run(start)


def _recursion(start: Array, count: int, step: Callable[[int, Array], Array]) -> Array:
    states = np.empty((count, len(start)))
    states[0] = start
    for k in range(count - 1):
        states[k + 1] = step(k, states[k])
    return states


def _exact(loop: Loop, times: Array, start: Array, w: Array) -> Array:
    """Over one step, w and its change are states too, and one exponential moves them all."""
    n, channels = loop.B.shape

    @lru_cache(maxsize=16)
    def transition(length: float) -> Array:
        generator = np.eye(n + 2 * channels, k=channels)
        generator[:n] = length * np.hstack([loop.A, loop.B, np.zeros_like(loop.B)])
        return linalg.expm(generator)[:n]

    # Steps that differ only by the rounding of the times share an exponential.
    lengths = [float(f"{length:.10e}") for length in np.diff(times)]
    return _recursion(
        start,
        len(times),
        lambda k, x: transition(lengths[k]) @ np.concatenate([x, w[k], w[k + 1] - w[k]]),
    )


class _Past:
    """What has entered each delay, as a cubic for each step. It is zero before the start."""

    def __init__(self, lags: Array) -> None:
        self._lags, self._count, self._signals = lags, 1, np.arange(len(lags))
        self._starts, self._lengths = np.array([-2 * lags.max(initial=0)]), np.ones(1)
        self._cubics = np.zeros((1, len(lags), 4))

    def add(self, start: float, length: float, values: Array) -> None:
        if (k := self._count) == len(self._starts):
            self._starts, self._lengths, self._cubics = (
                np.concatenate([each, each]) for each in (self._starts, self._lengths, self._cubics)
            )
        self._starts[k], self._lengths[k], self._cubics[k] = start, length, (_FIT @ values).T
        self._count += 1

    def leaving(self, time: float) -> Array:
        entered = time - self._lags
        k = self._starts[: self._count].searchsorted(entered, "right") - 1
        share, c = (entered - self._starts[k]) / self._lengths[k], self._cubics[k, self._signals].T
        return c[0] + share * (c[1] + share * (c[2] + share * c[3]))


class _Integration:
    """An implicit method, because gains are stiff and the exponential of a sparse loop is dense.

    In place of each delayed signal the solver holds a smoothed copy of what enters the delay. That
    acts on nothing, but it makes the steps short enough to record the signal.
    """

    def __init__(self, motion: Motion, times: Array, w: Array) -> None:
        self.motion, self.times, self.w = motion, times - times[0], w
        self.late = np.flatnonzero(motion.lags)
        self.lags, self.span = motion.lags[self.late], float(self.times[-1])
        self.past, self.varies = _Past(self.lags), bool(np.diff(w, axis=0).any())
        # A jump belongs to the stretch that it begins, however the times were rounded.
        self.nudge, self.stretch = 1e-12 * self.span, (0.0, self.span)
        if self.span > MOST_DELAYS_IN_A_RUN * self.lags.min(initial=np.inf):
            raise InputError(
                f"t spans {self.span / self.lags.min():,.0f} times the shortest dead time; "
                f"expected at most {MOST_DELAYS_IN_A_RUN:,}. Shorten t."
            )

    def _at(self, time: float, x: Array) -> tuple[Array, Array]:
        """The states with the delayed signals in their places, and w."""
        if self.late.size:
            (first, last), x = self.stretch, x.copy()
            x[self.late] = self.past.leaving(min(max(time, first + self.nudge), last - self.nudge))
        if not self.varies:
            return x, self.w[0]
        k = min(int(self.times.searchsorted(time, "right")), len(self.times) - 1)
        share = (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return x, self.w[k - 1] + share * (self.w[k] - self.w[k - 1])

    def _change(self, time: float, x: Array) -> Array:
        change = self.motion(*self._at(time, x))
        change[self.late] = (change[self.late] - x[self.late]) / self.lags
        return change

    def _slopes(self, time: float, x: Array) -> Matrix:
        slopes = self.motion.slopes(*self._at(time, x))
        if sparse.issparse(slopes):
            return slopes.tocsc()
        slopes = slopes.copy()
        slopes[:, self.late] = -np.eye(len(x))[:, self.late]
        slopes[self.late] /= self.lags[:, None]
        return slopes

    @cached_property
    def _breaks(self) -> list[float]:
        """The times at which the jump at the start comes out of a delay, or out of several."""
        if not self.late.size:
            return [0.0, self.span]
        direct = dense(self.motion.loop.A)[self.late][:, self.late] != 0
        echoes = np.linalg.matrix_power(direct, len(direct)).any()
        found = newest = np.zeros(1)
        # Each pass through the plant smooths the jump, unless a direct path leads all around.
        for _ in range(_MOST_BREAKS if echoes else 3):
            newest = self._distinct((newest[:, None] + self.lags).ravel())[:_MOST_BREAKS]
            if len(found := self._distinct(np.append(found, newest))) > _MOST_BREAKS:
                break
        return [*found, self.span]

    def _distinct(self, times: Array) -> Array:
        times = np.sort(times[times < self.span - 100 * self.nudge])
        return times[np.diff(times, prepend=-np.inf) > 100 * self.nudge]

    def run(self, x: Array) -> Array:
        loop, times, done = self.motion.loop, self.times, 0
        push = largest_entry(loop.B) * largest_entry(self.w)
        size = max(largest_entry(x), push / max(largest_entry(loop.A), 1 / self.span)) or 1.0
        # A longer step could pass over a short pulse, or need a past that is not yet known.
        longest = self.lags.min(initial=np.median(np.diff(times)) if self.varies else np.inf)
        states, options = np.empty((len(times), len(x))), {"rtol": 1e-7, "atol": 1e-9 * size}
        slopes = self._slopes if self.motion.clipping else self._slopes(0.0, x)
        for first, last in pairwise(self._breaks):
            self.stretch = first, last
            solver = Radau(self._change, first, x, last, longest, jac=slopes, **options)
            while solver.status == "running":
                try:
                    message = solver.step()
                except ValueError:  # SciPy raises this on an overflow.
                    message = "The loop diverges."
                if message:
                    raise SparsynError(f"The simulation stopped early: {message} Shorten t.")
                within, reached = solver.dense_output(), times.searchsorted(solver.t, "right")
                states[done:reached], done = within(times[done:reached]).T, reached
                if self.late.size:
                    nodes = solver.t_old + solver.step_size * _NODES
                    pairs = zip(nodes, within(nodes).T, strict=True)
                    entering = [self.motion(*self._at(*pair))[self.late] for pair in pairs]
                    self.past.add(solver.t_old, solver.step_size, np.array(entering))
            x = solver.y
        if self.late.size:
            states[:, self.late] = [self.past.leaving(time + self.nudge) for time in times]
        return states
