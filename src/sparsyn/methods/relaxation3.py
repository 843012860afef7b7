"""The paper's proposed method 3."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsyn.analysis.check import Measured, measure
from sparsyn.methods.base import Candidate, Proposal, Run
from sparsyn.methods.one_shot import LmiMethod
from sparsyn.methods.options import UserCliques, node_cliques
from sparsyn.methods.restricted import Restricted
from sparsyn.model.cover import clique_cover
from sparsyn.model.matrices import Array, Matrix, as_pattern, rescaled
from sparsyn.model.sensing import Layout
from sparsyn.sdp.expression import Expression


class Gathered(Restricted):
    """Only ``Y E^'`` enters the LMI, so that is the unknown, and Y is shared out afterwards."""

    @cached_property
    def _total(self) -> Expression:
        return self.program.matrix(as_pattern(self.cover.readable @ self.cover.E))

    def gathered(self) -> Expression:
        return self._total

    def shares(self, point: Array) -> Matrix:
        """The Y that gives each clique holding an entry an equal share of it."""
        cover = self.cover
        holders = (cover.readable @ cover.E).power(-1)
        each = rescaled(self._total.at(point) * self.program.constant(holders), 1.0, cover.copies)
        return (each @ self.E.T) * self.program.constant(cover.readable)

    def gain(self, point: Array) -> Matrix:
        return self.gain_from(self.shares(point), point)

    def candidates(self, points: Sequence[Array]) -> Iterator[Candidate]:
        if not self.cover.overlaps:
            return super().candidates(points)
        gains = [self.gain(point) for point in points]
        if len(gains) > 1:
            gains.sort(key=self._true_norm)
        return map(Candidate, gains)

    def _true_norm(self, K: Matrix) -> float:
        measured = measure(self.problem, K)
        return (measured.achieved or 0.0) if isinstance(measured, Measured) else np.inf


@dataclass(frozen=True, kw_only=True)
class Relaxation3(LmiMethod):
    """``He(F) + rho M < 0`` (Remarks 3 and 4).

    By Finsler's lemma rho drops out, leaving the centralized LMI in ``E^ Q E^'`` and ``Y E^'``.
    It guarantees nothing: its level is not a bound, and its gain counts only if it passes the
    check. Of the solver's iterates, the one with the least true norm is offered first.
    """

    name = "relaxation3"
    cliques: UserCliques = None

    def solve(self, layout: Layout, run: Run) -> Proposal:
        gathered = Gathered(layout, clique_cover(layout, node_cliques(layout, self.cliques)))
        advice = "This method guarantees nothing; try 'clique' or 'auto'."
        return gathered.proposal(run, "The LMI of relaxation3", advice)
