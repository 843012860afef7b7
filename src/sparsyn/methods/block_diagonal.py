"""The classical restriction: a Lyapunov matrix with one block for each node."""

from dataclasses import dataclass

from sparsyn.engine.proposal import Proposal, Run
from sparsyn.lmi.completed_square import by_completed_square
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.method import LmiMethod
from sparsyn.lmi.options import Gramian, is_controllability
from sparsyn.model.cover import node_cover
from sparsyn.model.sensing import Layout

ADVICE = "Try method 'clique' or 'auto', which ask less of the Lyapunov matrix."


@dataclass(frozen=True, kw_only=True)
class BlockDiagonal(LmiMethod):
    """``He(A Q + B Z) < 0`` with Q block-diagonal by node and Z in the structure; ``K = Z Q^-1``.

    It guarantees its bound, with ``P = Q^-1``. `gramian` picks the form of the H2 inequality.
    """

    name = "block-diagonal"
    gramian: Gramian = "observability"

    def __post_init__(self) -> None:
        is_controllability(self.gramian)

    def solve(self, layout: Layout, run: Run) -> Proposal:
        cover, dual = node_cover(layout), is_controllability(self.gramian)

        def whole() -> Proposal:
            return Lifted(layout, cover, dual).proposal(run, "The block-diagonal LMI", ADVICE)

        return (
            whole()
            if dual
            else Proposal.first_of(by_completed_square(layout, cover, run), whole, ADVICE)
        )
