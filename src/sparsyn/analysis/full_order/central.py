"""The H2 controller and the central H-infinity controller of a regular plant.

Both take two steps, which read the same in either time domain and for any Dzw (Zhou, Doyle and
Glover, "Robust and Optimal Control", chapters 14 and 17; Stoorvogel, "The H-infinity Control
Problem", chapter 10). The first finds the best input ``u = F x + G w`` for someone who knows x and
w. The second, its dual, estimates that input from y.
"""

from dataclasses import replace

import numpy as np

from sparsyn.analysis.full_order.feedback import cancelling_gain
from sparsyn.analysis.game import Game
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.riccati import Riccati
from sparsyn.analysis.schur import Schur
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# Its square must fit in a double, and a controller that meets it meets every higher level.
_HIGHEST_LEVEL = 1e100


def regularised(plant: Plant, size: float) -> Plant:
    """The plant with ``size * [x; u]`` added to z, and noise of that size on x and on y.

    It has no zeros, its Dzu and Dyw have full rank, and no controller has a smaller norm on it.
    """
    if not size:
        return plant
    n, m, p = plant.n_states, plant.n_inputs, plant.n_measurements
    return Plant(
        plant.A,
        plant.B,
        Bw=np.hstack([plant.Bw, size * np.eye(n, n + p)]),
        Cz=np.vstack([plant.Cz, size * np.eye(n + m, n)]),
        Dzu=np.vstack([plant.Dzu, size * np.eye(n + m, m, k=-n)]),
        Dzw=np.pad(plant.Dzw, ((0, n + m), (0, n + p))),
        Cy=plant.Cy,
        Dyw=np.hstack([plant.Dyw, size * np.eye(p, n + p, k=n)]),
        dt=plant.dt,
    )


def h2_controller(plant: Plant, regularisation: float = 0.0) -> Loop | None:
    """None unless the regularised plant is regular. In discrete time u uses the current y."""
    D = np.zeros_like(plant.B.T @ plant.Cy.T) if plant.discrete else cancelling_gain(plant)
    if D is None:
        return None
    # D comes first, or it would pass the added noise straight to the added cost.
    loop = close_loop(plant, D)
    shifted = plant.replace(A=loop.A, Bw=loop.B, Cz=loop.C, Dzw=loop.D)
    plant = regularised(shifted, regularisation)
    loop = close_loop(plant, np.zeros_like(D))
    control = Riccati(replace(loop, B=plant.B, D=plant.Dzu)).solve()
    dual = Riccati(Loop(loop.A.T, plant.Cy.T, loop.B.T, plant.Dyw.T, plant.discrete)).solve()
    if control is None or dual is None:
        return None
    update = np.zeros_like(D)
    if plant.discrete:
        G = -np.linalg.solve(control.R, plant.B.T @ control.P @ loop.B + plant.Dzu.T @ loop.D)
        update = np.linalg.solve(dual.R, plant.Cy @ dual.P @ control.F.T + plant.Dyw @ G.T).T
    observer = _observer(replace(loop, B=plant.B, C=plant.Cy), control.F, dual.F.T, update)
    return replace(observer, D=D + update)


def hinf_controller(plant: Plant, level: float) -> Loop | None:
    """None if the level cannot be met, or the plant is not regular.

    With w* the worst disturbance and u* the best input, completing the square gives

        |z|^2 - level^2 |w|^2 = |V (u - u*)|^2 - level^2 |W^-1 (w - w*)|^2.

    So it is enough to estimate ``V u*`` at that level, in the plant that w* drives.
    """
    game = Game.of(plant)
    nw = game.nw
    level = min(level, _HIGHEST_LEVEL)
    if (control := Riccati(game.system, nw, level).solve()) is None:
        return None
    R, worst, F = control.R, control.F[:nw], control.F[nw:]
    try:
        V = np.linalg.cholesky(R[nw:, nw:]).T
        G = -np.linalg.solve(R[nw:, nw:], R[nw:, :nw])
        W = level * np.linalg.inv(np.linalg.cholesky(-R[:nw, :nw] - R[:nw, nw:] @ G)).T
    except np.linalg.LinAlgError:
        return None
    # That the gain alone stabilizes is the test of P >= 0 that rounding disturbs least.
    if not Schur(plant.A + plant.B @ (F - G @ worst), plant.discrete).stable:
        return None
    A, Cy = plant.A + plant.Bw @ worst, plant.Cy + plant.Dyw @ worst
    C, D = np.vstack([-V @ F, Cy]), np.vstack([-V @ G, plant.Dyw]) @ W
    dual = Game(Loop(A.T, C.T, (plant.Bw @ W).T, D.T, plant.discrete), len(V), sees_w=True)
    if (gains := dual.hinf_gains(level)) is None:
        return None
    update = np.linalg.solve(V, gains[1].T)
    return _observer(replace(game.controlled, A=A, C=Cy), F, gains[0].T, update)


def _observer(model: Loop, F: Array, L: Array, update: Array) -> Loop:
    """``x+ = A x + B u - L e`` and ``u = F x + update e``, for the innovation ``e = y - C x``."""
    C = F - update @ model.C
    A = model.A + model.B @ C + L @ model.C
    return Loop(A, model.B @ update - L, C, update, model.discrete)
