"""The paper's exact condition: a gain with a Lyapunov matrix of the graph's sparsity."""

from dataclasses import dataclass
from functools import partial

from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.large.propose import propose_large
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.method import require_pattern, within_limits
from sparsyn.lmi.multistart import search
from sparsyn.lmi.options import UserCliques, node_cliques
from sparsyn.lmi.parametrisation import takes_sparse_path
from sparsyn.lmi.rebalancing import with_rebalancing
from sparsyn.model.cover import clique_cover
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import layout_of

_ADVICE = "Try method 'descent' or 'auto', which need no sparse Lyapunov matrix, or add links."
_FAILURE = (
    "No gain with a Lyapunov matrix of the graph's sparsity was found; the search is local, so one "
    f"may exist. {_ADVICE}"
)


@dataclass(frozen=True, kw_only=True)
class Clique(Method):
    """``He(F) - r Q M Q < 0`` (Theorems 1 and 3, and their H2 analogue).

    Tangent steps, from the Q of `Relaxation3`, reach a point that meets it. A norm is then
    minimised locally in P and K together, from that point and from the gains of `BlockDiagonal`
    and `Descent`. It guarantees its bound, with a sparse P, and is never worse than
    `BlockDiagonal`.
    """

    name = "clique"
    cliques: UserCliques = None

    def propose(self, problem: Problem, run: Run) -> Proposal:
        require_pattern(problem, self.name)
        return with_rebalancing(problem, partial(self._in_units_of, run=run), run)

    def _in_units_of(self, problem: Problem, run: Run) -> Proposal:
        if takes_sparse_path(problem, run):
            return propose_large(problem, self.cliques, run)
        layout = layout_of(problem.stabilization(), problem.network)
        cover = clique_cover(layout, node_cliques(layout, self.cliques))
        if not cover.overlaps and all(plant.state_feedback for plant in problem.vertices):
            # M = 0, and the exact condition is itself an LMI.
            lifted = Lifted(layout_of(problem, problem.network), cover)
            return within_limits(problem, lifted.proposal(run, "The clique LMI", _ADVICE), run)
        return Proposal(search(problem, problem.network.lyapunov_pattern, cover, run), _FAILURE)
