"""Take out of a plant the modes at rest that no controller can move.

If ``A v = 0`` and no measurement sees v, the states are taken relative to one that v moves: the
others' angles to one generator's. If no input reaches the mode, the same is done to the transposed
plant, which holds the conserved total at zero and so makes one state follow from the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from sparsyn.model.conversions.division import divided
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array
from sparsyn.model.memory import require_memory
from sparsyn.model.names import Names, listed_states

# A sum is zero if it is this small beside its terms. A slow pole that is no cancellation stays.
_CANCELLED = 1e-10
# A pole counts as at rest if its rate is below this, and below this share of the next pole's.
_DRIFT, _DRIFT_SHARE = 1e-5, 1e-4


def without_neutral_modes(plant: Any) -> tuple[dict[str, Any], str] | None:
    """The changes that take some out of a `Plant`, and a sentence; or None if it has none."""
    n = plant.n_states
    require_memory(
        80.0 * n * n, f"Finding the neutral modes of {n:,} states", "Remove them by hand."
    )
    if (found := _neutral_modes(plant)) is None:
        return None
    (kept, gone, V), unseen, pole = found
    A, B, Bw, Cz, Cy = (plant._enclosed(name).densified() for name in ("A", "B", "Bw", "Cz", "Cy"))
    rest = Enclosure.exact(pole * np.eye(n))
    flow = A.plus(-rest)
    if unseen:
        _require_unseen(plant, "Cz", Cz, V, "no measurement sees, but z does", "weigh differences")
        entering = [M[kept] - V[kept] @ M[gone] for M in (flow[:, kept], B, Bw)]
        changes = dict(zip(("A", "B", "Bw"), entering, strict=True))
        changes |= {"Cz": Cz[:, kept], "Cy": Cy[:, kept]}
        kind = "no measurement sees"
    else:
        _require_unseen(
            plant, "Bw", Bw.T, V, "no input reaches, but w does", "have w keep the total"
        )
        leaving = [M[:, kept] - M[:, gone] @ V[kept].T for M in (flow[kept], Cz, Cy)]
        changes = dict(zip(("A", "Cz", "Cy"), leaving, strict=True))
        changes |= {"B": B[kept], "Bw": Bw[kept]}
        kind = "no input reaches"
    if not len(kept):
        raise InputError("every mode of the plant is neutral; expected some that a gain can move.")
    changes["A"] = changes["A"].plus(rest[kept][:, kept])
    names = plant.names or Names()
    return _with_defaults(plant, changes, kept), (
        f"The claim is about the plant without {len(gone)} mode{'s' * (len(gone) > 1)} at rest, in "
        f"{listed_states(names, _home(V.value))}, that {kind}."
        + f" Its pole, at {pole:.9g}, was taken to be at rest."
        * (pole != plant.discrete)
    )


def neutral_states(plant: Any, drifting: bool = True) -> Array | None:
    """Those that take part in a neutral mode, if there is one. A `drifting` one is only slow."""
    if (found := _neutral_modes(plant)) is None:
        return None
    (_, _, V), _, pole = found
    return _home(V.value) if drifting or pole == plant.discrete else None


def _neutral_modes(plant: Any) -> tuple[tuple[Array, Array, Enclosure], bool, float] | None:
    """Their `_null_space`, whether they are unseen rather than unreached, and their pole."""
    A, B, Cy = (plant._enclosed(name).densified() for name in ("A", "B", "Cy"))
    for pole in _poles_at_rest(A.value, float(plant.dt)):
        flow = A.plus(Enclosure.exact(-pole * np.eye(plant.n_states)))
        for unseen, sides in ((True, (flow, Cy)), (False, (flow.T, B.T))):
            if found := _null_space(*sides):
                return found, unseen, pole
    return None


def _poles_at_rest(A: Array, dt: float) -> Iterator[float]:
    """Rest itself; then a pole that the noise of a numerical linearisation has moved off it."""
    yield (rest := float(bool(dt)))
    poles = linalg.eigvals(A)
    rates = abs(poles - rest) / (dt or 1.0)
    slowest, others = poles[rates.argmin()], rates[rates > _DRIFT]
    if slowest != rest and not slowest.imag and len(others):
        if rates.min() <= min(_DRIFT, _DRIFT_SHARE * others.min()):
            # If an entry of the diagonal is that pole, only the entry itself cancels it exactly.
            entry = A.diagonal()[abs(A.diagonal() - slowest).argmin()]
            yield float(
                entry if abs(entry - slowest) <= 1e-6 * abs(slowest - rest) else slowest.real
            )


def _home(V: Array) -> Array:
    return np.flatnonzero((abs(V) > 1e-6).any(axis=1))


def _with_defaults(plant: Any, changes: dict[str, Any], kept: Array) -> dict[str, Any]:
    """A default w or z is that of the states that remain."""
    names = plant.names or Names()
    if "Cz" in plant._defaults:
        gone = np.setdiff1d(np.arange(plant.n_states), kept)
        changes["Cz"], rows = None, np.setdiff1d(np.arange(plant.Cz.shape[0]), gone)
        for name in ("Dzu", "Dzw"):  # These may be the user's own.
            if not (direct := plant._enclosed(name).densified())[gone].is_zero:
                raise InputError(
                    f"{name} enters z beside {listed_states(names, gone)}, which a mode at rest "
                    "takes with it; expected a Cz too, that weighs only what remains."
                )
            changes[name] = 0 if direct.is_zero else direct[rows]
    if "Bw" in plant._defaults and all(plant._enclosed(name).is_zero for name in ("Dyw", "Dzw")):
        changes["Bw"] = changes["Bw"][:, kept]
    states = names.states and tuple(names.states[k] for k in kept)
    own = {"disturbances": "Bw", "outputs": "Cz"}
    stale = {signal: None for signal, matrix in own.items() if matrix in plant._defaults}
    return changes | {"names": replace(names, states=states, **stale)}


def _require_unseen(plant: Any, name: str, M: Enclosure, V: Enclosure, how: str, cure: str) -> None:
    if name not in plant._defaults and not _vanishes(M.value, V.value).all():
        where = listed_states(plant.names or Names(), _home(V.value))
        raise InputError(
            f"the plant has a mode at rest, in {where}, that {how}, through {name}; so no "
            f"controller gives a finite norm. Change {name} to {cure}."
        )


def _vanishes(M: Array, V: Array) -> Any:
    """For each column of V."""
    return (abs(M @ V) <= _CANCELLED * (abs(M) @ abs(V))).all(axis=0)


def _null_space(flow: Enclosure, seen: Enclosure) -> tuple[Array, Array, Enclosure] | None:
    """The states that stay, those that go, and a null vector of both for each that goes.

    Each vector is one at its own state, and solves as many of the equations as there are others.
    """
    M = Enclosure.from_blocks([[flow], [seen]])
    scaled, units = _equilibrated(M.value)
    sizes, vectors = linalg.svd(scaled, full_matrices=False)[1:]
    for count in range(int((sizes <= 1e-8 * sizes[0]).sum()), 0, -1):
        null = vectors[-count:] * units
        # The last of the largest entries, so that states keep their places where they can.
        order = linalg.qr(null * (1 + 1e-6 * np.arange(len(units))), pivoting=True, mode="r")[1]
        gone, kept = np.sort(order[:count]), np.sort(order[count:])
        V = Enclosure.exact(np.eye(len(units))[:, gone])
        if len(kept):
            rows = linalg.qr(scaled[:, kept].T, pivoting=True, mode="r")[1][: len(kept)]
            try:
                (solved,) = divided(M[rows][:, kept], -M[rows][:, gone])
            except np.linalg.LinAlgError:
                continue
            V.value[kept], V.error[kept] = solved.value, solved.error
        # Rounding fills the entries that should be zero.
        balanced = abs(V.value) / units[:, None]
        neutral = _vanishes(M.value, V.value * (balanced > 1e-9 * balanced.max(axis=0)))
        if neutral.any():
            return np.setdiff1d(np.arange(len(units)), gone[neutral]), gone[neutral], V[:, neutral]
    return None


def _equilibrated(M: Array) -> tuple[Array, Array]:
    """With rows and columns whose largest entries are near one, and the factors on the columns."""
    units = np.ones(M.shape[1])
    for _ in range(8):
        rows, columns = (np.sqrt(abs(M).max(axis=axis)) for axis in (1, 0))
        rows, columns = np.where(rows > 0, rows, 1.0), np.where(columns > 0, columns, 1.0)
        M, units = M / rows[:, None] / columns, units / columns
    return M, units
