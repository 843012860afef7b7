"""The paper's proposed method 2, and the H2 program of Yuan et al."""

from dataclasses import dataclass

from sparsyn.engine.proposal import Proposal, Run
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.method import LmiMethod
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.options import UserCliques, node_cliques
from sparsyn.lmi.relaxed import Restricted
from sparsyn.model.cover import clique_cover
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout

_ADVICE = "Try method 'clique', which keeps the term that this one sets to zero."


class Closure(Restricted):
    """``M He(F) M = 0``, so ``He(F) <= 0`` forces ``F M = 0``; and likewise ``H M = 0``."""

    def form(self, plant: Plant) -> ParametrisedLoop:
        lifted, M = Lifted.form(self, plant), self.program.constant(self.cover.M)
        self.program.require_zero(self.average @ lifted.F @ M)
        objective = self.problem.objective
        if objective == "hinf" or (objective == "h2" and not self.controllability):
            self.program.require_zero(lifted.H @ M)
        return super().form(plant)


def _solve(layout: Layout, cliques: UserCliques, controllability: bool, run: Run) -> Proposal:
    cover = clique_cover(layout, node_cliques(layout, cliques))
    # In discrete time Q itself keeps the inequality strict off Im E.
    strict = layout.problem.first.discrete or not cover.overlaps
    parametrisation = (Lifted if strict else Closure)(layout, cover, controllability)
    return parametrisation.proposal(run, "The LMI with rho = 0", _ADVICE)


@dataclass(frozen=True, kw_only=True)
class Relaxation2(LmiMethod):
    """``He(F) < 0``: the exact condition with rho = 0 (Corollaries 1 and 2).

    In continuous time that has no strict solution once cliques overlap. Its closure is solved:
    ``F M = 0`` as an equality and the strict inequality on Im E. It guarantees its bound.
    """

    name = "relaxation2"
    cliques: UserCliques = None

    def solve(self, layout: Layout, run: Run) -> Proposal:
        return _solve(layout, self.cliques, False, run)


@dataclass(frozen=True, kw_only=True)
class Yuan(LmiMethod):
    """Minimise ``tr(H Q^-1 H')`` subject to ``He(F) + W W' <= 0``, for H2 only.

    This is `Relaxation2` in the controllability form, after Yuan et al. It guarantees its bound.
    """

    name = "yuan"
    cliques: UserCliques = None

    def solve(self, layout: Layout, run: Run) -> Proposal:
        if layout.problem.objective != "h2":
            raise UnsuitableMethodError(
                f"method 'yuan' is an H2 program, not one for {layout.problem.objective!r}; "
                "expected objective 'h2', or method 'relaxation2'."
            )
        return _solve(layout, self.cliques, True, run)
