"""The closed loop's response to an initial state and a disturbance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import splu

from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.model.matrices import Array, as_matrix, as_number, dense, largest_entry
from sparsyn.model.memory import require_memory
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES
from sparsyn.results.design import Design, as_design
from sparsyn.results.labels import given_names
from sparsyn.results.loops import as_static
from sparsyn.results.nominal import plant_to_close

_DEFAULT_STEPS, _DEFAULT_SPARSE_STEPS = 1000, 200
_TIME_CONSTANTS = 6
_MOST_DEFAULT_SAMPLES = 5000
# A function is sampled at least this often, however few the times at which states are wanted.
_LEAST_FUNCTION_SAMPLES = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """Each signal has a row for each time in `t`, so ``plot(response.t, response.x)`` works.

    `x` holds the plant's states, and `y` what is measured, before any link delays it.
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

    def __repr__(self) -> str:
        span = f"{len(self.t)} times from {self.t[0]:.4g} to {self.t[-1]:.4g}"
        return f"Response({span}, {self.x.shape[1]} states, {self.u.shape[1]} inputs)"


def simulate(
    design: Design, t: Any = None, *, x0: Any = None, w: Any = None, plant: Plant | None = None
) -> Response:
    """Run ``u = K y`` from the state `x0` under the disturbance `w`. Give either, or both.

    t: a duration, or increasing times, which in discrete time are `dt` apart. By default, long
        enough for the slowest mode to settle.
    x0: one number for all the plant's states, or one for each. The controller's states, and
        readings that are late, start at zero.
    w: one number for all channels, or one for each; a function of time that returns such; or an
        array with a row for each time. In continuous time it is linear between its samples.
    plant: close the loop on this plant. A polytope's default is the mean of its vertices.
    """
    controller = as_design(design).realization
    plant = plant_to_close(design.plant, plant)
    if x0 is None and w is None:
        raise InputError("x0 and w are both None, so nothing moves; expected either, or both.")
    whole, K = as_static(design._specification, controller, plant)
    loop, n = close_loop(whole, K), plant.n_states
    if plant.n_states <= MOST_DENSE_STATES:
        loop = loop.densified()
    start = np.pad(_vector("x0", 0 if x0 is None else x0, n, "state"), (0, whole.n_states - n))
    times = _times(t, whole, loop)
    between = 1
    if callable(w) and not loop.discrete:
        between = math.ceil(_LEAST_FUNCTION_SAMPLES / (len(times) - 1))
    steps = np.arange((len(times) - 1) * between + 1) / between
    fine = np.interp(steps, np.arange(len(times)), times)
    _require_room(len(fine), whole)
    samples = _disturbance(0 if w is None else w, fine, loop.B.shape[1])
    run = _sampled if loop.discrete else _integrated if sparse.issparse(loop.A) else _exact
    with np.errstate(all="ignore"):
        x, applied = run(loop, fine, start, samples)[::between], samples[::between]
        y = x[:, :n] @ plant.Cy.T + applied @ plant.Dyw.T
        read = y if whole is plant else x @ whole.Cy.T + applied @ whole.Dyw.T
        u, z = (read @ K.T)[:, : plant.n_inputs], x @ loop.C.T + applied @ loop.D.T
    own = x[:, whole.n_states - controller.n_states :]
    return Response(times, x[:, :n], u, y, z, applied, loop.discrete, own, given_names(plant))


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
    if t is None:
        t = _settling_time(loop)
        if loop.discrete:
            t = period * min(max(t, 10), _MOST_DEFAULT_SAMPLES)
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


def _settling_time(loop: Loop) -> float:
    """In samples for discrete time. A sparse loop's is judged by its pole nearest to standstill."""
    if sparse.issparse(loop.A):
        rate = slowest_rate(loop)
    else:
        poles = np.linalg.eigvals(loop.A)
        rate = abs(1 - np.abs(poles).max() if loop.discrete else poles.real.max())
    return _TIME_CONSTANTS / (rate or 1.0)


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


def _disturbance(w: Any, times: Array, channels: int) -> Array:
    if callable(w):
        return np.array([_vector(f"w({t:g})", w(t), channels, "channel") for t in times.tolist()])
    matrix, count = dense(as_matrix("w", w)), len(times)
    if np.ndim(w) == 1 and len(matrix) == count == channels:
        raise InputError(
            f"w has {count} entries, which could be its channels or its times; "
            "expected a row for a constant, or a column for a signal."
        )
    if matrix.shape == (channels, 1) and channels != count:
        matrix = matrix.T
    if matrix.shape[0] not in (1, count) or matrix.shape[1] not in (1, channels):
        raise InputError(
            f"w is {matrix.shape[0]} by {matrix.shape[1]}; expected {count} by {channels} (a row "
            "for each time in t, a column for each column of Bw), a constant, or a function."
        )
    return np.broadcast_to(matrix, (count, channels)).copy()


def _recursion(start: Array, count: int, step: Callable[[int, Array], Array]) -> Array:
    states = np.empty((count, len(start)))
    states[0] = start
    for k in range(count - 1):
        states[k + 1] = step(k, states[k])
    return states


def _sampled(loop: Loop, times: Array, start: Array, w: Array) -> Array:
    return _recursion(start, len(times), lambda k, x: loop.A @ x + loop.B @ w[k])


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


def _integrated(loop: Loop, times: Array, start: Array, w: Array) -> Array:
    """An implicit method, because the exponential of a sparse loop is dense and gains are stiff."""
    disturbance, span = make_interp_spline(times, w, k=1), times[-1] - times[0]
    push = largest_entry(loop.B) * largest_entry(w) / max(largest_entry(loop.A), 1 / span)
    result = solve_ivp(
        lambda time, x: loop.A @ x + loop.B @ disturbance(time),
        (times[0], times[-1]),
        start,
        method="Radau",
        t_eval=times,
        jac=loop.A.tocsc(),
        rtol=1e-7,
        atol=1e-9 * (max(largest_entry(start), push) or 1.0),
        # A longer step could pass over a short pulse.
        max_step=np.median(np.diff(times)) if np.diff(w, axis=0).any() else np.inf,
    )
    if not result.success:
        raise SparsynError(f"The simulation stopped early: {result.message} Shorten t.")
    return result.y.T
