"""The yardstick: the best gain with no structure."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sparsyn.analysis.optimum import Game, least_norm
from sparsyn.methods.base import WORTHWHILE, Candidate, Method, Proposal, Run
from sparsyn.methods.descent import Descent
from sparsyn.methods.descent.restraint import SLOW_POLE, UNBOUNDED_GAIN
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem, full_structure
from sparsyn.model.scaling import balance

_IGNORED_STRUCTURE = (
    "The method 'centralized' ignores the structure. Pass structure=None for the yardstick, "
    "or use 'auto' for a gain in the structure."
)


def centralized_optimum(problem: Problem) -> float | None:
    """A norm that no gain can beat: the optimum when every input reads every state.

    Where the measurements carry noise, inputs may read w too. For a polytope it is that of the
    worst vertex. None for "stabilize", and where it cannot be computed.
    """
    if problem.objective == "stabilize" or problem.large:
        return None
    problem = replace(problem.densified(), decay=0.0)
    scaling = balance(problem)
    with np.errstate(all="ignore"):
        norms = [
            least_norm(plant, problem.objective) for plant in scaling.problem(problem).vertices
        ]
    known = [norm for norm in norms if norm is not None]
    return max(known) * scaling.norm_unit(problem) if known else None


@dataclass(frozen=True)
class Centralized(Method):
    """The optimum with every entry of K free, whatever the structure.

    Regular state-feedback problems are solved by Riccati equations, other state-feedback problems
    by the LMI with a full Lyapunov matrix, and output feedback by `Descent`.
    """

    name: ClassVar[str] = "centralized"

    def propose(self, problem: Problem, run: Run) -> Proposal:
        if problem.large:
            raise UnsuitableMethodError(
                f"method 'centralized' needs dense matrices, and the plant has "
                f"{problem.first.n_states} states; use 'clique' or 'auto'."
            )
        proposal = _propose(_freed(problem), run)
        if problem.structure.unrestricted:
            return proposal
        return replace(proposal, failure=f"{proposal.failure} {_IGNORED_STRUCTURE}".strip())


def _freed(problem: Problem) -> Problem:
    """A structure gives no limits for the entries outside it, so they go with it."""
    limits = problem.gain_limits if problem.structure.unrestricted else None
    return replace(problem, structure=full_structure(problem.first), gain_limits=limits)


def _propose(problem: Problem, run: Run) -> Proposal:
    if not all(plant.state_feedback for plant in problem.vertices):
        return Descent().propose(problem, run)
    constrained = problem.gain_limits is not None or (
        problem.decay and problem.objective != "stabilize"
    )
    if not problem.uncertain and not constrained:
        with np.errstate(all="ignore"):
            if (proposal := _by_riccati(problem)) is not None:
                return proposal
    from sparsyn.methods.block_diagonal import BlockDiagonal

    return BlockDiagonal().propose(problem, run)


def _by_riccati(problem: Problem) -> Proposal | None:
    plant = problem.first
    if problem.objective == "stabilize":
        shifted = problem.shifted(plant)
        plant = Plant(shifted.A, shifted.B, dt=plant.dt)
    game = Game.of(plant)
    advice = "" if problem.gamma is None else "No gain at all meets gamma; raise it."
    if problem.objective != "hinf":
        design = game.h2_design()
        return None if design is None else Proposal([Candidate(design[0])], advice)
    if (levels := game.hinf_levels()) is None:
        return None
    least = levels[1]
    if problem.gamma is not None:
        middle = min((least + problem.gamma) / 2, 2 * least)
        gains = [game.hinf_gain(level) for level in (middle, least)]
        return Proposal([Candidate(K) for K in gains if K is not None], advice)
    slacks = (1e-6, WORTHWHILE / 2, 1e-2, 1e-1, 1.0)
    found = [K for slack in slacks if (K := game.hinf_gain(least * (1 + slack))) is not None]
    if len(found) > 1 and (note := _runaway(plant, found[0], found[1])):
        return Proposal([Candidate(K, note=note) for K in found[1:]])
    return Proposal([Candidate(K) for K in found])


def _runaway(plant: Plant, optimal: Array, near: Array) -> str:
    """Why the last of the norm is not worth having, if it is not."""

    def room(K: Array) -> float:
        poles = np.linalg.eigvals(plant.A + plant.B @ K)
        return float((1 - np.abs(poles) if plant.discrete else -poles.real).min())

    if np.abs(optimal).max() > 10 * np.abs(near).max():
        return UNBOUNDED_GAIN
    return SLOW_POLE if room(optimal) < room(near) / 10 else ""
