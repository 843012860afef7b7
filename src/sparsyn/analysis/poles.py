"""Where a closed loop's poles are, and whether rounding could put them elsewhere."""

import numpy as np
from scipy import linalg

from sparsyn.analysis.balancing import balancing_units
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.schur import outermost
from sparsyn.check.enclosure import EPSILON, Enclosure
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant


def stability_measure(loop: Loop) -> float:
    """The spectral abscissa, or in discrete time the spectral radius."""
    try:
        return outermost(np.linalg.eigvals(loop.A), loop.discrete)
    except np.linalg.LinAlgError:
        return np.inf


def is_surely_within(plant: Plant, K: Matrix, limit: float) -> bool:
    """Whether the exact closed loop's `stability_measure` is proven to be below `limit`.

    Eigenvectors give the sharper proof, and Schur vectors one that survives repeated poles.
    """
    A, B, Cy, gain = (Enclosure.exact(dense(part)) for part in (plant.A, plant.B, plant.Cy, K))
    with np.errstate(all="ignore"):
        closed = A + B @ (gain @ Cy)
        if not np.isfinite(closed.error).all():
            return False
        units = balancing_units(closed.value)
        factors = units / units[:, None]
        closed = Enclosure(closed.value * factors, closed.error * factors)
        try:
            poles, vectors = np.linalg.eig(closed.value)
            forms = [(np.diag(poles), vectors), linalg.schur(closed.value, "complex")]
        except np.linalg.LinAlgError:
            return False
        return any(_confines(closed, T, V, limit, plant.discrete) for T, V in forms)


def _confines(A: Enclosure, T: Array, V: Array, limit: float, discrete: bool) -> bool:
    """Gershgorin's theorem for ``V^-1 A V``, which is nearly the triangular T, in the best units.

    If F bounds all but T's diagonal, and ``F x < room * x`` for a positive x, then no disc
    reaches the limit.
    """
    eye, poles = np.eye(len(T)), np.diag(T)
    rounding = 2 * (len(T) + 2) * EPSILON
    reach = np.abs(poles) if discrete else poles.real
    room = limit - reach - 4 * EPSILON * (abs(limit) + np.abs(reach))
    residual = np.abs(A.value @ V - V @ T) + A.error @ np.abs(V)
    residual += rounding * (np.abs(A.value) @ np.abs(V) + np.abs(V) @ np.abs(T))
    try:
        W = np.linalg.inv(V)
        # W is not exactly the inverse: V^-1 = (I - E)^-1 W, and `slip` holds E's row sums.
        slip = (np.abs(eye - W @ V) + rounding * np.abs(W) @ np.abs(V)).sum(axis=1)
        F = np.abs(W) @ residual
        F += np.outer(2 * slip, F.max(axis=0)) + np.abs(np.triu(T, 1))
        x = np.linalg.solve(np.diag(room) - 1.01 * F, room)
    except np.linalg.LinAlgError:
        return False
    return bool(slip.max() < 0.5 and (x > 0).all() and (1.001 * F @ x < room * x).all())
