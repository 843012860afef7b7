"""The gains that Riccati equations give, where nothing restricts the gain."""

from dataclasses import replace

import numpy as np

from sparsyn.analysis.balancing import in_units
from sparsyn.analysis.game import Game
from sparsyn.engine.proposal import WORTHWHILE, Candidate, Run
from sparsyn.engine.runaway import runaway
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
    game = Game.of(unit_weights(problem, plant) if stabilize else plant)
    with np.errstate(all="ignore"):
        gains = _gains(game, problem, run)
        # Our scaling can leave a stiff plant further from normal than the user's units do.
        if not gains and (units := problem.units) is not None and not run.expired:
            game = replace(game, system=in_units(game.system, 1 / units))
            gains = [K * units for K in _gains(game, problem, run)]
        note = runaway(problem, *gains[:2]) if len(gains) > 1 else ""
    candidates = [Candidate(K, note=note) for K in gains[bool(note) :]]
    return candidates if all(problem.allows(each.K) for each in candidates[:1]) else []


def unit_weights(problem: Problem, plant: Plant) -> Plant:
    """A plant whose H2 norm is finite exactly under the gains that meet `decay`."""
    shifted = problem.shifted(plant)
    return Plant(shifted.A, shifted.B, Cy=plant.Cy, Dyu=plant.Dyu, dt=plant.dt)


def _gains(game: Game, problem: Problem, run: Run) -> list[Array]:
    if problem.objective != "hinf":
        return [] if (design := game.h2_design()) is None else [design[0]]
    gamma = problem.gamma
    if (least := game.least_level(lambda: run.expired)) is None:
        return []
    if gamma is not None:
        wanted = [max(least, min((least + gamma) / 2, 2 * least))]
    else:
        wanted = [least * (1 + slack) for slack in _SLACKS[: 1 if run.expired else None]]
    return [pair[0] for level in wanted if (pair := game.hinf_gains(level)) is not None]
