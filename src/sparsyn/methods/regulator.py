"""The gains that Riccati equations give, where nothing restricts the gain."""

import numpy as np

from sparsyn.analysis.optimum import Game
from sparsyn.methods.base import WORTHWHILE, Candidate, Run
from sparsyn.methods.restraint import SLOW_POLE, UNBOUNDED_GAIN
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

# How far above the least level each H-infinity design is made.
_SLACKS = (1e-6, WORTHWHILE / 2, 1e-2, 1e-1, 1.0)


def riccati_candidates(problem: Problem, run: Run) -> list[Candidate]:
    """Empty unless this is regular, unstructured state feedback for one plant."""
    plant, stabilize = problem.first, problem.objective == "stabilize"
    if problem.uncertain or not plant.state_feedback or not problem.structure.unrestricted:
        return []
    if problem.decay and not stabilize:
        return []
    with np.errstate(all="ignore"):
        if problem.objective == "hinf":
            candidates = _hinf_candidates(problem, run)
        else:
            design = Game.of(unit_weights(problem, plant) if stabilize else plant).h2_design()
            candidates = [] if design is None else [Candidate(design[0])]
    return candidates if all(problem.allows(each.K) for each in candidates[:1]) else []


def unit_weights(problem: Problem, plant: Plant) -> Plant:
    """A plant whose H2 norm is finite exactly under the gains that meet `decay`."""
    shifted = problem.shifted(plant)
    return Plant(shifted.A, shifted.B, Cy=plant.Cy, dt=plant.dt)


def _hinf_candidates(problem: Problem, run: Run) -> list[Candidate]:
    game, gamma = Game.of(problem.first), problem.gamma
    if (levels := game.hinf_levels(lambda: run.expired)) is None:
        return []
    least = levels[1]
    if gamma is not None:
        wanted = [max(least, min((least + gamma) / 2, 2 * least))]
    else:
        wanted = [least * (1 + slack) for slack in _SLACKS[: 1 if run.expired else None]]
    gains = [pair[0] for level in wanted if (pair := game.hinf_gains(level)) is not None]
    note = _runaway(problem.first, *gains[:2]) if len(gains) > 1 else ""
    return [Candidate(K, note=note) for K in gains[bool(note) :]]


def _runaway(plant: Plant, optimal: Array, near: Array) -> str:
    """Why the last of the norm is not worth having, if it is not."""

    def room(K: Array) -> float:
        poles = np.linalg.eigvals(plant.A + plant.B @ K)
        return float((1 - np.abs(poles) if plant.discrete else -poles.real).min())

    if np.abs(optimal).max() > 10 * np.abs(near).max():
        return UNBOUNDED_GAIN
    return SLOW_POLE if room(optimal) < room(near) / 10 else ""
