"""The continuous plants behind those that were sampled fast."""

from dataclasses import replace

import numpy as np

from sparsyn.descent.settings import SETTINGS
from sparsyn.model.cases import Tuning
from sparsyn.model.plant import Plant

# The terms that are left out lie below rounding, even after a chain of integrators has died out.
_EXTRA_TERMS = 8
_CANCELLED = 1e-9


def unsampled(tuning: Tuning) -> Tuning | None:
    """The zero-order hold undone, with one sample as the unit of time. None if a pole is fast."""
    cases = []
    for case in tuning.cases:
        problem = case.problem
        plants = [plant for each in problem.vertices if (plant := _unsampled(each)) is not None]
        if len(plants) < len(problem.vertices):
            return None
        dt = float(problem.first.dt)
        band = problem.band and (dt * problem.band[0], dt * problem.band[1])
        twin = replace(problem.with_vertices(plants), decay=1 - problem.stability_limit, band=band)
        cases.append(replace(case, problem=twin))
    return tuning.with_cases(cases)


def _unsampled(plant: Plant) -> Plant | None:
    n, m = plant.B.shape
    step = plant.A - np.eye(n)
    if abs(np.linalg.eigvals(step)).max() > SETTINGS.fast_sampling:
        return None
    logarithm = term = moved = np.hstack([step, plant.B, plant.Bw])
    for k in range(2, n + _EXTRA_TERMS):
        term = -step @ term
        logarithm = logarithm + term / k
    # Entries that only the hold made must go whole, since even a trace would mislead the scaling.
    logarithm[(abs(logarithm) <= _CANCELLED * abs(moved)) | (moved == 0)] = 0.0
    if not np.isfinite(logarithm).all():
        return None
    A, B, Bw = np.hsplit(logarithm, [n, n + m])
    return plant.replace(A=A, B=B, Bw=Bw, dt=0)
