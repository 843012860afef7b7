"""Smaller stand-ins for large plants, on which a search for damping is several times as fast.

A stand-in is made for the loop under one gain. That loop's poorly damped and slow modes are kept as
they are, and the rest is cut by balanced truncation (Moore, 1981). It only guides the search: the
gain that is found is then measured on the plant itself.
"""

import math

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sparsyn.analysis.loop import close_loop, ports_of
from sparsyn.analysis.schur import Schur
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.descent.terms import cost_of
from sparsyn.engine.crew import Crew, spread
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# A real part above minus this is kept, in scaled units. A controller's own states rest at zero.
_AT_REST = 1e-6


def may_be_reduced(tuning: Tuning) -> list[Plant]:
    """The large plants, if only their poles count."""
    problems = [case.problem for case in tuning.cases]
    if not tuning.poles_alone or any(each.uncertain or each.first.discrete for each in problems):
        return []
    plants = dict.fromkeys(each.first for each in problems)
    return [plant for plant in plants if plant.n_states >= SETTINGS.least_states_to_reduce]


def reduced(tuning: Tuning, K: Array, crew: Crew | None) -> Tuning | None:
    """None unless some plant can be made much smaller."""
    large = may_be_reduced(tuning)
    found = spread(crew, _stand_in, [(plant, K, tuning.decay) for plant in large])
    smaller = {plant: each for plant, each in zip(large, found, strict=True) if each is not None}
    if not smaller:
        return None
    return tuning.changed(lambda problem: problem.on_each_plant(lambda x: smaller.get(x, x)))


def carries_over(
    tuning: Tuning, stand_in: Tuning, space: GainSpace, x: Array, crew: Crew | None
) -> bool:
    """Whether a gain is stable, within the limits and about as good on the plants themselves."""
    true, seeming = (cost_of(each, space, crew).at(x) for each in (tuning, stand_in))
    if true is None or seeming is None:
        return False
    if not tuning.minimises:
        return true.norm <= max(1.0, seeming.norm)
    loss = math.log(true.norm / seeming.norm)
    return true.violation <= tuning.margin / 2 and loss < SETTINGS.most_loss_by_reduction


@np.errstate(all="ignore")
def _stand_in(plant: Plant, K: Array, decay: float) -> Plant | None:
    try:
        return _truncated(plant, K, decay)
    except (np.linalg.LinAlgError, ValueError):  # The second is for numbers that overflow.
        return None


def _truncated(plant: Plant, K: Array, decay: float) -> Plant | None:
    def is_kept(real: float, imaginary: float) -> bool:
        return -real <= max(
            SETTINGS.kept_damping * math.hypot(real, imaginary), 2 * decay, _AT_REST
        )

    T, Z, k = linalg.schur(close_loop(plant, K).A, sort=is_kept)
    if k > SETTINGS.most_share_kept * plant.n_states:
        return None
    # In these coordinates A is block diagonal, with the kept modes first.
    left, right = Z.T.copy(), Z
    if k:
        coupling, scale, _ = lapack.dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
        left[:k] -= coupling / scale @ left[k:]
        right[:, k:] += right[:, :k] @ coupling / scale
    ports = ports_of(plant, K)
    B, C, rest = left[k:] @ ports.B, ports.Cy @ right[:, k:], Schur(T[k:, k:], False)
    reached, seen = _root(rest.controllability(B @ B.T)), _root(rest.observability(C.T @ C))
    U, hankel, Vt = np.linalg.svd(seen.T @ reached)
    order = np.count_nonzero(hankel > SETTINGS.least_hankel_value * min(hankel[0], 10))
    if not 0 < k + order <= SETTINGS.most_share_kept * plant.n_states:
        return None
    units = hankel[:order] ** -0.5
    left = np.vstack([left[:k], (seen @ U[:, :order] * units).T @ left[k:]])
    right = np.hstack([right[:, :k], right[:, k:] @ reached @ Vt[:order].T * units])
    return Plant(
        left @ plant.A @ right,
        left @ plant.B,
        Bw=left @ plant.Bw,
        Cz=plant.Cz @ right,
        Cy=plant.Cy @ right,
        **{name: getattr(plant, name) for name in ("Dzu", "Dzw", "Dyw", "Dyu")},
    )


def _root(gramian: Array) -> Array:
    values, vectors = linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values, 0))
