"""The gains that Riccati equations give, where nothing restricts the gain."""

import numpy as np

from sparsyn.analysis.optimum import Game
from sparsyn.methods.base import WORTHWHILE, Candidate, Run
from sparsyn.methods.restraint import runaway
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
    note = runaway(problem, *gains[:2]) if len(gains) > 1 else ""
    return [Candidate(K, note=note) for K in gains[bool(note) :]]
