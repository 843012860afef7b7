"""Sparsity invariance, after Furieri, Zheng, Papachristodoulou and Kamgarpour."""

from dataclasses import dataclass
from typing import Any

from sparsyn.engine.proposal import Proposal, Run
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.method import LmiMethod
from sparsyn.lmi.options import Gramian, is_controllability, pattern_network, readers
from sparsyn.methods.block_diagonal import ADVICE
from sparsyn.model.cover import grouped_cover
from sparsyn.model.network import Network
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout


@dataclass(frozen=True, kw_only=True, eq=False)
class SparsityInvariance(LmiMethod):
    """``He(A Q + B Z) < 0`` with Z in a pattern `T` and Q in ``R and R'``; ``K = Z Q^-1``.

    ``R = (T'(1 - T) == 0)``, so Q couples the states whose columns of T are equal. T defaults to
    the structure and may be sparser. It guarantees its bound. `gramian` picks the H2 form.
    """

    name = "sparsity-invariance"
    T: Any = None
    gramian: Gramian = "observability"

    def __post_init__(self) -> None:
        is_controllability(self.gramian)

    def network(self, problem: Problem) -> Network:
        return pattern_network(problem, self.T)

    def solve(self, layout: Layout, run: Run) -> Proposal:
        lifted = Lifted(
            layout, grouped_cover(layout, readers(layout, self.T)), is_controllability(self.gramian)
        )
        return lifted.proposal(run, "The sparsity-invariance LMI", ADVICE)
