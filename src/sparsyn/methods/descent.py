"""Descent on the gain itself, with no Lyapunov matrix to restrict it."""

from dataclasses import dataclass
from typing import ClassVar

from sparsyn.descent.propose import propose_by_descent
from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.model.cases import Tuning
from sparsyn.model.problem import Problem


@dataclass(frozen=True)
class Descent(Method):
    """Minimise the closed loop's true norm over the free entries of K.

    No Lyapunov matrix restricts the gain, so this reaches gains that no LMI can, for any Cy and
    Dyw. It finds a local minimum, from several starts, and a failure proves nothing. On a polytope
    it minimises the worst vertex. Where the optimum needs an unbounded gain or a pole on the
    stability boundary, it stops once a factor of ten buys less than 0.1%.
    """

    name: ClassVar[str] = "descent"
    in_any_coordinates = takes_any_specification = True

    def propose(self, problem: Problem, run: Run) -> Proposal:
        return self.propose_for(Tuning.of(problem), run)

    def propose_for(self, tuning: Tuning, run: Run) -> Proposal:
        return propose_by_descent(tuning, run)
