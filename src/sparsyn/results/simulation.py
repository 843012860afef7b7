"""The closed loop's response to an initial state, a disturbance and set-points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sparsyn.analysis.loop import Loop, close_loop, solved_gain
from sparsyn.model.delays import approximated, lags_of, unfolded
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, as_number, dense, stored_as
from sparsyn.model.memory import require_memory
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES
from sparsyn.results.design import Design, as_design
from sparsyn.results.labels import given_names, labels
from sparsyn.results.loops import as_static
from sparsyn.results.motion import Clipping, Motion
from sparsyn.results.nominal import plant_to_close
from sparsyn.results.steps import Steps, step_of
from sparsyn.results.windup import Limits, as_limits, conditioning

_DEFAULT_STEPS, _DEFAULT_SPARSE_STEPS = 1000, 200
# A step must be seen to stay settled, so it gets more.
_TIME_CONSTANTS, _TIME_CONSTANTS_OF_A_STEP = 6, 10
_MOST_DEFAULT_SAMPLES = 5000
# A function is sampled at least this often, however few the times at which states are wanted.
_LEAST_FUNCTION_SAMPLES = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """Each signal has a row for each time in `t`, so ``plot(response.t, response.x)`` works.

    `x` holds the plant's states, and `y` what is measured, before any link delays it. `u` is
    within any limits, and not yet delayed. `steps` has the figures of each set-point's step.
    """

    t: Array
    x: Array
    u: Array
    y: Array
    z: Array
    w: Array
    discrete: bool
    controller_states: Array = field(default_factory=lambda: np.zeros((0, 0)))
    _names: Names = field(default_factory=Names)
    r: Array = field(default_factory=lambda: np.zeros((0, 0)))
    steps: Steps = field(default_factory=Steps)

    def __repr__(self) -> str:
        span = f"{len(self.t)} times from {self.t[0]:.4g} to {self.t[-1]:.4g}"
        return f"Response({span}, {self.x.shape[1]} states, {self.u.shape[1]} inputs)"


def simulate(
    design: Design,
    t: Any = None,
    *,
    x0: Any = None,
    w: Any = None,
    r: Any = None,
    limits: Any = None,
    plant: Plant | None = None,
) -> Response:
    """Run ``u = K (y - r)`` from the state `x0` under the disturbance `w`. Give any of the three.

    t: a duration, or increasing times, which in discrete time are `dt` apart. By default, long
        enough for the slowest mode to settle.
    x0: one number for all the plant's states, or one for each. The controller's states, and
        whatever is on its way through a delay, start at zero.
    w: one number for all channels, or one for each; a function of time that returns such; or an
        array with a row for each time. In continuous time it is linear between its samples.
    r: set-points, in the same ways, with a channel for each measurement. One number is for those
        that a `Tracking` goal picks, or else for all.
    limits: ``(low, high)`` for u, each None, a number or one for each input. The controller then
        has the anti-windup of the exported C.
    plant: close the loop on this plant. A polytope's default is the mean of its vertices.

    Dead time is simulated as it is, with no approximant.
    """
    controller = as_design(design).realization
    plant = plant_to_close(design.plant, plant)
    if x0 is None and w is None and r is None:
        raise InputError("x0, w and r are all None, so nothing moves; expected one or more.")
    n, m, p = plant.n_states, plant.n_inputs, plant.n_measurements
    bounds = None if limits is None else as_limits(limits, m)
    opened = unfolded(plant)
    fed = _with_ports(opened, r is not None, bounds is not None)
    whole, K = as_static(design._specification, controller, fed, delayed=True)
    motion = _motion(design, whole, K, bounds, n <= MOST_DENSE_STATES)
    if t is None:
        rational = motion.loop
        if motion.lags.any():
            rational = close_loop(approximated(whole, design._specification.order_of), K)
        t = _duration(rational, whole, _TIME_CONSTANTS if r is None else _TIME_CONSTANTS_OF_A_STEP)
    times, between = _times(t, whole, motion.loop), 1
    if (callable(w) or callable(r)) and not plant.discrete:
        between = math.ceil(_LEAST_FUNCTION_SAMPLES / (len(times) - 1))
    fine = np.interp(np.arange((len(times) - 1) * between + 1) / between, range(len(times)), times)
    _require_room(len(fine), whole)
    pushes = _signal("w", 0 if w is None else w, times, fine, plant.Bw.shape[1])
    wanted = _signal("r", 0 if r is None else r, times, fine, p, tracked(design))
    given = pushes if r is None else np.hstack([pushes, wanted])
    start = np.pad(_vector("x0", 0 if x0 is None else x0, n, "state"), (0, whole.n_states - n))
    with np.errstate(all="ignore"):
        x = motion.states(fine, start, given)[::between]
        u, own = _inputs(motion, x, given[::between]), x[:, : opened.n_states]
        y = own @ opened.Cy.T + pushes[::between] @ opened.Dyw.T + u @ opened.Dyu.T
        z = own @ opened.Cz.T + pushes[::between] @ opened.Dzw.T + u @ opened.Dzu.T
        before, names = plant.Cy @ start[:n], labels(plant, "measurements")
        stepped = (wanted == wanted[0]).all(axis=0) & (wanted[0] != 0) & (wanted[0] != before)
        steps = Steps(
            step_of(names[k], times, y[:, k], before[k], float(wanted[0, k]), plant.discrete)
            for k in np.flatnonzero(stepped)
        )
    states = x[:, whole.n_states - controller.n_states :]
    signals = times, x[:, :n], u, y, z, pushes[::between]
    return Response(*signals, plant.discrete, states, given_names(plant), wanted[::between], steps)


def tracked(design: Design) -> list[int]:
    """The measurements that a goal says have set-points."""
    goals, plant = design._specification.goals, design._problem.first
    return sorted({k for goal in goals for k in goal._set_points(plant)})


def _with_ports(plant: Plant, set_points: bool, clipped: bool) -> Plant:
    """After w come r, which is taken off y before any link, and what clipping adds to u."""
    if not (set_points or clipped):
        return plant
    p, m = plant.n_measurements * set_points, plant.n_inputs * clipped

    def widened(on_w: Matrix, on_u: Matrix, sign: int = 0) -> Matrix:
        on_r = sparse.csr_array(sign * sparse.eye_array(on_w.shape[0], p))
        parts = [sparse.csr_array(on_w), on_r, sparse.csr_array(on_u)[:, :m]]
        return stored_as(sparse.hstack(parts, format="csr"), plant.sparse)

    return plant.replace(
        Bw=widened(plant.Bw, plant.B),
        Dzw=widened(plant.Dzw, plant.Dzu),
        Dyw=widened(plant.Dyw, plant.Dyu, -1),
    )


def _motion(design: Design, whole: Plant, K: Matrix, limits: Limits | None, small: bool) -> Motion:
    m, command = design.structure.shape[0], stored_as(solved_gain(whole, K), whole.sparse)
    loop = replace(close_loop(whole, K), C=command[:m] @ whole.Cy, D=command[:m] @ whole.Dyw)
    loop = loop.densified() if small else loop
    lags = np.zeros(whole.n_states) if whole._lags is None else whole._lags
    if limits is None:
        return Motion(loop, lags, None)
    B, D = loop.B[:, -m:], loop.D[:, -m:]
    if len(L := conditioning(design).tracking):
        B = dense(B) + np.pad(L, ((whole.n_states - len(L), 0), (0, 0)))
    clipping = Clipping(limits, B, dense(D) if whole._feeds_through else None)
    return Motion(replace(loop, B=loop.B[:, :-m], D=loop.D[:, :-m]), lags, clipping)


def _inputs(motion: Motion, x: Array, w: Array) -> Array:
    v = x @ motion.loop.C.T + w @ motion.loop.D.T
    if (clipping := motion.clipping) is None:
        return v
    if clipping.D is not None:
        v = v + np.array(list(map(clipping.excess, v))) @ clipping.D.T
    return np.clip(v, *clipping.limits)


def _vector(name: str, value: object, size: int, signal: str) -> Array:
    matrix = dense(as_matrix(name, value))
    if matrix.size not in (1, size) or 1 not in matrix.shape:
        raise InputError(
            f"{name} has {matrix.size} entries; expected one number, or a vector of {size}, "
            f"one for each {signal}."
        )
    return np.broadcast_to(matrix.ravel(), size)


def _require_room(count: float, plant: Plant) -> None:
    signals = 2 * (plant.n_states + plant.Cz.shape[0] + plant.Bw.shape[1] + plant.n_measurements)
    require_memory(8.0 * count * signals, f"A response at {count:.3g} times", "Shorten t.")


def _times(t: object, plant: Plant, loop: Loop) -> Array:
    period = float(plant.dt)
    matrix = dense(as_matrix("t", t))
    times = matrix.ravel()
    if times.size == 1:
        duration = as_number("t", times)
        if not loop.discrete:
            steps = _DEFAULT_SPARSE_STEPS if sparse.issparse(loop.A) else _DEFAULT_STEPS
            return np.linspace(0, duration, steps + 1)
        _require_room(duration / period, plant)
        return period * np.arange(max(1, math.floor(duration / period + 1e-9)) + 1)
    if 1 not in matrix.shape or not times.size or (np.diff(times) <= 0).any():
        raise InputError("t does not increase; expected a duration, or a vector of rising times.")
    if loop.discrete and not np.allclose(np.diff(times), period, rtol=1e-6, atol=0):
        raise InputError(f"t has other steps than {period:g}; expected the sampling period.")
    return times


def _duration(loop: Loop, plant: Plant, time_constants: int) -> float:
    """A sparse loop's slowest mode is taken to be its pole nearest to standstill."""
    if sparse.issparse(loop.A):
        rate = slowest_rate(loop)
    else:
        poles = np.linalg.eigvals(loop.A)
        rate = abs(1 - np.abs(poles).max() if loop.discrete else poles.real.max())
    length = time_constants / (rate or 1.0)
    if loop.discrete:
        return float(plant.dt) * min(max(length, 10), _MOST_DEFAULT_SAMPLES)
    lags = lags_of(plant)
    return min(length + 2 * lags.max(initial=0), _MOST_DEFAULT_SAMPLES * lags.min(initial=np.inf))


def slowest_rate(loop: Loop) -> float:
    """About the least |s|, or |z - 1|, among a sparse loop's poles, by inverse iteration."""
    n = loop.A.shape[0]
    try:
        factors = splu((loop.A - loop.discrete * sparse.eye_array(n)).tocsc())
    except RuntimeError:
        return 0.0
    vector, growths = np.random.default_rng(0).standard_normal(n), []
    for _ in range(20):
        vector = factors.solve(vector / np.linalg.norm(vector))
        growths.append(np.log(np.linalg.norm(vector)))
    return float(np.exp(-np.mean(growths[10:])))


def _signal(
    name: str, given: Any, times: Array, fine: Array, channels: int, picked: Sequence[int] = ()
) -> Array:
    """A row for each of the `fine` times. One number goes to the `picked` channels, or to all."""
    shares = np.isin(range(channels), picked) if picked else np.ones(channels)
    if callable(given):
        rows = []
        for t in fine.tolist():
            value = given(t)
            row = _vector(f"{name}({t:g})", value, channels, "channel")
            rows.append(row * shares if np.size(value) == 1 else row)
        return np.array(rows)
    matrix, count = dense(as_matrix(name, given)), len(times)
    if np.ndim(given) == 1 and len(matrix) == count == channels:
        raise InputError(
            f"{name} has {count} entries, which could be its channels or its times; "
            "expected a row for a constant, or a column for a signal."
        )
    if matrix.shape == (channels, 1) and channels != count:
        matrix = matrix.T
    if matrix.shape[0] not in (1, count) or matrix.shape[1] not in (1, channels):
        each = "column of Bw" if name == "w" else "measurement"
        raise InputError(
            f"{name} is {matrix.shape[0]} by {matrix.shape[1]}; expected {count} by {channels} (a "
            f"row for each time in t, a column for each {each}), a constant, or a function."
        )
    matrix = matrix * shares if matrix.shape[1] == 1 else matrix
    if len(matrix) in (1, len(fine)):
        return np.broadcast_to(matrix, (len(fine), channels)).copy()
    return np.column_stack([np.interp(fine, times, column) for column in matrix.T])
