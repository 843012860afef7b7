"""A plant closed by a controller with states."""

import math
from dataclasses import replace

import numpy as np

from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


def closed_loop(plant: Plant, controller: Loop) -> Loop:
    """From w to z. The plant's states come first."""
    direct, K = close_loop(plant, controller.D), controller
    return Loop(
        np.block([[direct.A, plant.B @ K.C], [K.B @ plant.Cy, K.A]]),
        np.vstack([direct.B, K.B @ plant.Dyw]),
        np.hstack([direct.C, plant.Dzu @ K.C]),
        direct.D,
        plant.discrete,
    )


def closed_norm(plant: Plant, controller: Loop, objective: str) -> float:
    """Infinite if the loop is unstable. The continuous H2 norm leaves the feedthrough out."""
    loop = closed_loop(plant, controller)
    if not all(np.isfinite(matrix).all() for matrix in loop.matrices):
        return math.inf
    return h2_norm(loop) if objective == "h2" else hinf_norm(loop)


def cancelling_gain(plant: Plant) -> Array | None:
    """A D with ``Dzw + Dzu D Dyw = 0``, as a continuous H2 norm needs, or None if there is none.

    The sum is exactly zero if some rounding of D makes it so, and a rounding error otherwise.
    """
    D = -np.linalg.pinv(plant.Dzu) @ plant.Dzw @ np.linalg.pinv(plant.Dyw)
    D[np.abs(D) <= 1e-14 * np.abs(D).max()] = 0.0
    short = np.array([[float(f"{entry:.13g}") for entry in row] for row in D])
    options = (short, D, np.nextafter(D, 2 * D), np.nextafter(D, 0))
    left = [np.abs(close_loop(plant, option).D).max() for option in options]
    return options[np.argmin(left)] if min(left) <= 1e-12 * np.abs(plant.Dzw).max() else None


def keeping_feedthrough(plant: Plant, changed: Loop, original: Loop, objective: str) -> Loop:
    """For continuous H2, put back the entries of D that pass w straight to z."""
    if objective != "h2" or plant.discrete:
        return changed
    passing = np.outer(plant.Dzu.any(axis=0), plant.Dyw.any(axis=1))
    return replace(changed, D=np.where(passing, original.D, changed.D))
