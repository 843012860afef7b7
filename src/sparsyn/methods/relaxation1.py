"""The paper's proposed method 1."""

from dataclasses import dataclass

from sparsyn.engine.proposal import Proposal, Run
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.method import LmiMethod
from sparsyn.lmi.options import UserCliques, node_cliques
from sparsyn.methods.block_diagonal import ADVICE
from sparsyn.model.cover import grouped_cover, with_readers
from sparsyn.model.sensing import Layout


@dataclass(frozen=True, kw_only=True)
class Relaxation1(LmiMethod):
    """``He(F) + rho M < 0`` with ``Q M + M Q >= eta M`` (Theorems 2 and 4).

    The second inequality is zero on Im E, so it forces ``M Q E = 0``: then ``Q E = E X (E'E)`` for
    an X that couples only nodes in exactly the same cliques, and rho and eta drop out. What is
    solved is the block-diagonal LMI over those groups of nodes. It guarantees its bound.
    """

    name = "relaxation1"
    cliques: UserCliques = None

    def solve(self, layout: Layout, run: Run) -> Proposal:
        members, _ = with_readers(layout.network, node_cliques(layout, self.cliques))
        cover = grouped_cover(layout, members)
        return Lifted(layout, cover).proposal(run, "The LMI of relaxation1", ADVICE)
