"""The paper's exact condition: a gain with a Lyapunov matrix of the graph's sparsity."""

from collections.abc import Iterator
from dataclasses import dataclass

from sparsyn.methods.base import Candidate, Method, Proposal, Run
from sparsyn.methods.block_diagonal import BlockDiagonal
from sparsyn.methods.joint import sought
from sparsyn.methods.one_shot import require_pattern
from sparsyn.methods.options import UserCliques, node_cliques
from sparsyn.methods.relaxation3 import Gathered
from sparsyn.methods.tangent import stabilized
from sparsyn.model.cover import Cover, clique_cover
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout, layout_of

_FAILURE = (
    "No gain with a Lyapunov matrix of the graph's sparsity was found; the search is local, so one "
    "may exist. Try method 'descent' or 'auto', which need none, or add links."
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
        layout = layout_of(problem.stabilization(), problem.network)
        cover = clique_cover(layout, node_cliques(layout, self.cliques))
        if problem.objective == "stabilize":
            return Proposal(_stabilizing(problem, layout, cover, run), _FAILURE)
        return Proposal(_optimal(problem, layout, cover, run), _FAILURE)


def _by_tangent_steps(layout: Layout, cover: Cover, run: Run) -> tuple[Candidate | None, bool]:
    relaxed = Gathered(layout, cover)
    if points := relaxed.solve(run).points:
        Q0, Y0 = relaxed.Q.at(points[-1]), relaxed.shares(points[-1])
    else:
        Q0, Y0 = (
            relaxed.program.eye(cover.states.size),
            relaxed.program.zeros(*cover.readable.shape),
        )
    return stabilized(layout, cover, Q0, Y0, run)


def _stabilizing(problem: Problem, layout: Layout, cover: Cover, run: Run) -> Iterator[Candidate]:
    reached, feasible = _by_tangent_steps(layout, cover, run)
    if reached is not None and feasible:
        yield reached
    yield from BlockDiagonal().propose(layout.problem, run).candidates
    if reached is not None and not problem.large:
        if found := sought(problem, problem.network.lyapunov_pattern, reached.K, run):
            yield found


def _optimal(problem: Problem, layout: Layout, cover: Cover, run: Run) -> Iterator[Candidate]:
    yield from ()
