"""Limits on u: the anti-windup that the simulation and the C share, and a bumpless start.

With v the unclipped command, an agent's states obey ``c+ = A c + B e + L (clip(v) - v)``. L acts
only on the poles that can wind up: integrators, unstable poles, and any that are much slower than
the closed loop. It is the gain of a Kalman filter that estimates them from u, with the rest of the
controller taken for noise. For a PI or PID that is back-calculation with the tracking time Ti.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sparsyn.analysis.balancing import balanced
from sparsyn.analysis.loop import close_loop
from sparsyn.model.errors import InputError, SparsynError
from sparsyn.model.matrices import Array, dense
from sparsyn.results.design import Design
from sparsyn.results.loops import as_static, owners_of
from sparsyn.results.nominal import plant_to_close

# A pole winds up if it decays at less than this share of the closed loop's slowest rate.
_SLOW = 0.5
# With no proportional part, tracking is this many times faster than the closed loop's fastest pole.
_FASTEST = 10


class Limits(NamedTuple):
    """One of each for every input. Either may be infinite."""

    low: Array
    high: Array


class Conditioning(NamedTuple):
    """`tracking` is L. The state ``from_error e + from_input u`` makes the next command u.

    It does so for the inputs that are `matched`. The others have too few states of their own.
    """

    tracking: Array
    from_error: Array
    from_input: Array
    matched: Array


def as_limits(given: Any, count: int) -> Limits:
    expected = f"expected (low, high), each None, a number or {count}, one for each input"
    try:
        pairs = zip(given, (-np.inf, np.inf), strict=True)
        ends = [np.asarray(free if end is None else end) for end, free in pairs]
        if any(end.dtype.kind not in "iuf" or end.ndim > 1 for end in ends):
            raise TypeError
        low, high = (np.broadcast_to(end.astype(float), count) for end in ends)
    except (TypeError, ValueError):
        raise InputError(f"limits is {given!r:.60}; {expected}.") from None
    if not (ordered := low < high).all():
        k = int(ordered.argmin())
        raise InputError(
            f"limits gives input {k} the range {low[k]:g} to {high[k]:g}; expected low below high."
        )
    return Limits(low, high)


def conditioning(design: Design) -> Conditioning:
    """Each agent uses only its own inputs and readings, so the structure is kept."""
    controller, inputs = design.realization, design.structure.owners
    (m, p), k = design.structure.shape, controller.n_states
    found = Conditioning(np.zeros((k, m)), np.zeros((k, p)), np.zeros((k, m)), np.zeros(m, bool))
    if not k:
        return found
    plant = plant_to_close(design.plant)
    loop = close_loop(*as_static(design._specification, controller, plant)).densified()
    poles, discrete = np.linalg.eigvals(balanced(loop).A), loop.discrete
    edge = 1 - _SLOW * (1 - abs(poles).max()) if discrete else _SLOW * poles.real.max()
    fastest = discrete + _FASTEST * abs(poles - discrete).max()
    owners, D = owners_of(design.structure, controller), dense(controller.D)
    for agent in np.unique(owners):
        own, rows = np.flatnonzero(owners == agent), np.flatnonzero(inputs == agent)
        A, B, C = controller.A[own][:, own], controller.B[own], controller.C[rows][:, own]
        try:
            slow, L, at_rest = _tracking(A, B, C, D[rows], edge, fastest, discrete)
        except (np.linalg.LinAlgError, ValueError):  # SciPy raises either if ill-conditioned.
            raise SparsynError(
                "The controller's slow states are too ill-conditioned for an anti-windup gain. "
                "Leave out limits, or design with fewer states."
            ) from None
        # The slow states hold an offset for good, so they take as much of it as they can.
        spread = slow @ np.linalg.pinv(C @ slow)
        if not np.allclose(C @ spread, eye := np.eye(len(rows)), rtol=0, atol=1e-9):
            spread = spread + np.linalg.pinv(C) @ (eye - C @ spread)
        found.tracking[np.ix_(own, rows)], found.from_input[np.ix_(own, rows)] = L, spread
        found.from_error[own] = at_rest - spread @ (D[rows] + C @ at_rest)
        found.matched[rows] = (abs(C @ spread - eye) <= 1e-9).all(axis=1)
    return found


def _tracking(
    A: Array, B: Array, C: Array, D: Array, edge: float, fastest: float, discrete: bool
) -> tuple[Array, Array, Array]:
    """A basis of the slow states; L; and where the other states come to rest under a constant e."""

    def is_slow(real: float, imaginary: float) -> bool:
        return bool((np.hypot(real, imaginary) if discrete else real) > edge)

    T, Z, count = linalg.schur(A, sort=is_slow)
    (slow, fast), As, Af = np.hsplit(Z, [count]), T[:count, :count], T[count:, count:]
    coupling = np.zeros((count, len(Af)))
    if coupling.size:
        coupling = linalg.solve_sylvester(As, -Af, -T[:count, count:])
    Bs, Cs = (slow.T - coupling @ fast.T) @ B, C @ slow
    settled = np.linalg.solve(discrete * np.eye(len(Af)) - Af, fast.T @ B)
    at_rest = (fast + slow @ coupling) @ settled
    L = np.zeros(C.T.shape)
    if not count:
        return slow, L, at_rest
    floor = Cs @ np.linalg.solve(1j * fastest * np.eye(count) - As, Bs)
    noise = np.maximum(*(np.linalg.norm(M, axis=1) for M in (D + C @ at_rest, floor)))
    # The noises are uncorrelated, so each integrator of a PID follows its own input alone.
    used, drive = np.flatnonzero(noise), np.linalg.norm(Bs, axis=1)
    drive = np.maximum(drive, 1e-6 * drive.max())
    H, F = Cs[used] / noise[used, None] * drive, As * drive / drive[:, None]
    R, Q = np.eye(len(used)), np.eye(count)
    if discrete:
        P = linalg.solve_discrete_are(F.T, H.T, Q, R)
        gain = F @ P @ H.T @ np.linalg.inv(R + H @ P @ H.T)
    else:
        gain = linalg.solve_continuous_are(F.T, H.T, Q, R) @ H.T
    gain[abs(gain) < 1e-9 * abs(gain).max(axis=1, keepdims=True)] = 0
    L[:, used] = slow @ (drive[:, None] * gain / noise[used])
    return slow, L, at_rest
