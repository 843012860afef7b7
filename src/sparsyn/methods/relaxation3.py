"""The paper's proposed method 3."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from sparsyn.engine.proposal import Candidate, Proposal, Run
from sparsyn.lmi.method import LmiMethod
from sparsyn.lmi.options import UserCliques, node_cliques
from sparsyn.lmi.parametrisation import solve_program
from sparsyn.lmi.projected import by_projection
from sparsyn.lmi.relaxed import Relaxed
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.cover import Cover, clique_cover
from sparsyn.model.sensing import Layout
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Stopping

_ADVICE = "This method guarantees nothing; try 'clique' or 'auto'."


@dataclass(frozen=True, kw_only=True)
class Relaxation3(LmiMethod):
    """``He(F) + rho M < 0`` (Remarks 3 and 4).

    By Finsler's lemma rho drops out, leaving the centralized LMI in ``E^ Q E^'`` and ``Y E^'``.
    It guarantees nothing: its level is not a bound, and its gain counts only if it passes the
    check. So several solutions and shares of Y are tried, the least true norm first.
    """

    name = "relaxation3"
    cliques: UserCliques = None

    def solve(self, layout: Layout, run: Run) -> Proposal:
        cover = clique_cover(layout, node_cliques(layout, self.cliques))
        whole = partial(_from_whole_lmi, layout, cover, run)
        return Proposal.first_of(by_projection(layout, cover, run), whole, _ADVICE)


def _from_whole_lmi(layout: Layout, cover: Cover, run: Run) -> Proposal:
    proposal = Relaxed(layout, cover).proposal(run, "The LMI of relaxation3", _ADVICE)
    if proposal.proved_infeasible or not cover.overlaps:
        return proposal
    return replace(
        proposal, candidates=chain(proposal.candidates, _near_diagonal(layout, cover, run))
    )


def _near_diagonal(layout: Layout, cover: Cover, run: Run) -> Iterator[Candidate]:
    """More solutions of the LMI, with Q ever nearer a diagonal matrix, where it would be exact."""
    if layout.problem.gamma is None:
        layout = replace(layout, problem=layout.problem.stabilization())
    for weights in (np.ones(cover.states.size), cover.copies[cover.states]):
        relaxed = Relaxed(layout, cover)
        relaxed.formulate()
        program = relaxed.program
        diagonal = program.constant(sparse.diags_array(weights, dtype=float))
        most = program.scalar()
        # Without a level the inequality is homogeneous, and Q needs a size.
        least = Expression(program.eye(1)) if relaxed.level is None else program.scalar()
        program.require_positive(relaxed.Q - least.times(diagonal))
        program.require_positive(most.times(diagonal) - relaxed.Q)
        program.cost = most - least
        solution = solve_program(program, Stopping(SETTINGS.rough_gap), run)
        yield from relaxed.candidates(solution.points)
