"""A plant's dead time as states of its own, and Pade's approximants in their place.

In an unfolded plant each delayed signal is a state, whose "motion" is the signal before the delay.
So goals and variations join it like any other plant, and its response is ``C (L(s) - A)^-1 B + D``,
where the diagonal L holds ``exp(lag s)`` for those states and s for the others.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from sparsyn.model.enclosure import Enclosure
from sparsyn.model.equations import Equations
from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.matrices import Array, dense
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Signal, Source, silence, stacked

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48)
"""Those that an approximant may have."""
FIRST_ORDER = 3
"""The search starts with this one, and raises it as far as the controller that it finds needs."""


def unfolded(plant: Plant) -> Plant:
    """Its own states come first. Sampled, the others are lines of past values, and nothing lags."""
    if not plant._is_delayed or plant._lags is not None:
        return plant
    whole, lags = plant._as_delayed().unfolded(plant.discrete)
    matrices = Equations.split(whole, plant.Cz.shape[0], plant.Bw.shape[1], len(lags))
    own = None if plant.discrete else lags
    return Plant(**matrices, dt=plant.dt)._with(_caveats=plant._caveats, _lags=own)


def lags_of(plant: Plant) -> Array:
    """Those of an unfolded plant, one for each delayed signal."""
    return np.zeros(0) if plant._lags is None else plant._lags[plant._lags > 0]


def approximated(plant: Plant, order_of: Callable[[float], int]) -> Plant:
    """An unfolded plant with no dead time left. The approximants' states come last."""
    if not len(lags := lags_of(plant)):
        return plant
    _, w, u = sources(plant)
    motions, z, y, _ = with_approximants(plant, list(map(order_of, lags)), w, silence(len(lags)))
    return assembled(plant, motions, w=w, u=u, z=z, y=y)


def with_approximants(
    plant: Plant, orders: Sequence[int], w: Signal, added: Signal
) -> tuple[dict[Source, Signal], Signal, Signal, Signal]:
    """The motions, z and y, when each delay is an approximant with an entry of `added` after it.

    Last comes each delay's input through ``s^n / Q(s)``, where Q is the approximant's denominator.
    """
    assert plant._lags is not None
    late, u = plant._lags > 0, sources(plant)[2]
    x, own = Source("x", int((~late).sum())), Source("pade", sum(orders))
    places = np.argsort(np.argsort(late, kind="stable"))
    A, B, C, D, on_state, direct = _approximants(orders, lags_of(plant))
    delayed = known = own.through(C) + added
    # A delayed signal may feed another delay at once, but never itself.
    chained = reach = dense(plant._enclosed("A").pattern)[np.ix_(late, late)]
    while True:
        motion = respond(plant, stacked(x, delayed)[places], w, u).motion
        delayed = known + motion[late].through(D)
        if not reach.any():
            break
        reach = reach @ chained
    motion, z, y = respond(plant, stacked(x, delayed)[places], w, u)
    motions = {x: motion[~late], own: own.through(A) + motion[late].through(B)}
    return motions, z, y, own.through(on_state) + motion[late].through(direct)


def _approximants(orders: Sequence[int], lags: Array) -> list[Enclosure]:
    parts = [_approximant(order, float(lag)) for order, lag in zip(orders, lags, strict=True)]

    return [
        Enclosure(block_diag(*(M.value for M in blocks)), block_diag(*(M.error for M in blocks)))
        for blocks in zip(*parts, strict=True)
    ]


@cache
def _approximant(n: int, lag: float) -> tuple[Enclosure, ...]:
    """A, B, C and D of ``Q(-s) / Q(s)``, then C and D of ``s^n / Q(s)``, for s times the lag.

    It is the continued fraction of tanh(s / 2) as a ladder, whose rungs ``v = lag dx/dt`` obey
    ``M v = 2 q e1 - diag(2, 6, 10, ...) x`` for the input q. The output is q less the first rung,
    and the last rung is ``2 s^n / Q``. M's inverse holds only zeros and ones of either sign.
    """
    M = np.eye(n, k=1) - np.eye(n, k=-1) + np.eye(n, 1) @ np.eye(1, n)
    inverse = np.rint(np.linalg.inv(M))
    assert (inverse @ M == np.eye(n)).all()
    on_x, on_q = -inverse * (4 * np.arange(n) + 2), 2 * inverse[:, :1]
    A, B = (
        Enclosure.of_fractions(each.astype(int).astype(object) / Fraction(lag))
        for each in (on_x, on_q)
    )
    return A, B, *map(Enclosure.exact, (-on_x[:1], 1 - on_q[:1], on_x[-1:] / 2, on_q[-1:] / 2))


def responses(plant: Plant, A: Array, B: Array, points: Array) -> Array:
    """``(L(s) - A)^-1 B`` at each point, for matrices on the states of an unfolded plant."""
    lags = np.zeros(len(A)) if plant._lags is None else plant._lags
    batches = np.array_split(points[:, None], 1 + len(points) * A.size // 1_000_000)
    diagonals = (np.where(lags > 0, np.exp(each * lags), each) for each in batches)
    pencils = (L[:, None] * np.eye(len(A)) - A for L in diagonals)
    return np.concatenate([np.linalg.solve(pencil, B[None]) for pencil in pencils])
