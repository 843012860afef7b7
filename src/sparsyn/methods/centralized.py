"""The yardstick: the best gain with no structure."""

from dataclasses import dataclass, replace
from typing import ClassVar

from sparsyn.engine.proposal import Method, Proposal, Run, refuse_large
from sparsyn.engine.regulator import riccati_candidates
from sparsyn.methods.block_diagonal import BlockDiagonal
from sparsyn.methods.descent import Descent
from sparsyn.model.problem import Problem, full_structure

_IGNORED_STRUCTURE = (
    "The method 'centralized' ignores the structure. For the yardstick pass structure=None, or no "
    "--graph; or use 'auto' for a gain in the structure."
)


@dataclass(frozen=True)
class Centralized(Method):
    """The optimum with every entry of K free, whatever the structure.

    Regular state-feedback problems are solved by Riccati equations, other state-feedback problems
    by the LMI with a full Lyapunov matrix, and output feedback by `Descent`.
    """

    name: ClassVar[str] = "centralized"
    in_any_coordinates = True

    def propose(self, problem: Problem, run: Run) -> Proposal:
        refuse_large(problem, self.name)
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
    if candidates := riccati_candidates(problem, run):
        return Proposal(candidates, "" if problem.gamma is None else "Try a larger gamma.")
    return BlockDiagonal().propose(problem, run)
