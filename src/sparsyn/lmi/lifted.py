"""The paper's parametrisation: one block of Q and Z for each clique.

    F = E (A E^ Q + B Y)      H = Cz E^ Q + Dzu Y      W = E Bw      Y = Eu^ Z
    K = Y Q^-1 E              P = E' Q^-1 E

K and P have the graph's sparsity by construction. Where no cliques overlap, E is a permutation
and this is the usual change of variables with a block-diagonal Q.
"""

from functools import cached_property

from sparsyn.engine.proposal import Candidate, Run
from sparsyn.engine.regulator import riccati_candidates
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.parametrisation import Parametrisation
from sparsyn.model.cover import Cover
from sparsyn.model.enclosure import EPSILON
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout
from sparsyn.sdp.expression import Expression


class Lifted(Parametrisation):
    """The inequality with ``T = 0``; subclasses add their own term."""

    def __init__(self, layout: Layout, cover: Cover, controllability: bool = False) -> None:
        super().__init__(layout.problem, layout.cancellation)
        self.layout, self.cover, self.controllability = layout, cover, controllability
        self.E, self.average = map(self.program.constant, (cover.E, cover.average))
        # An average over copies is rounded once for each.
        self.program.rounding += EPSILON * float(cover.copies.max())
        self.Q = self.program.symmetric(cover.block_pattern)
        self.require_definite()

    def require_definite(self) -> None:
        self.program.require_positive(self.Q)

    def coupled_states(self) -> Matrix:
        return self.cover.E.T @ self.cover.block_pattern @ self.cover.E

    def known_optimum(self, run: Run) -> list[Candidate]:
        """With one block the H2 optimum is Riccati's, however thin the LMI's feasible set."""
        one_block = not self.cover.blocks.any() and self.layout.rotation is None
        if one_block and self.problem.objective == "h2" and not self.program.is_sparse:
            return riccati_candidates(self.problem, run)
        return []

    @cached_property
    def Y(self) -> Expression:
        return self.program.matrix(self.cover.readable)

    def form(self, plant: Plant) -> ParametrisedLoop:
        E, X = self.E, self.average @ self.Q
        return ParametrisedLoop(
            Q=self.Q,
            F=(E @ plant.A) @ X + (E @ plant.B) @ self.Y,
            W=Expression(E @ plant.Bw),
            H=plant.Cz @ X + plant.Dzu @ self.Y,
            D=Expression(plant.Dzw),
            controllability=self.controllability,
        )

    def inverse(self, point: Array) -> Matrix:
        return self.cover.blockwise(self.Q.at(point), -1)

    def gain_from(self, Y: Matrix, point: Array) -> Matrix:
        return Y @ self.inverse(point) @ self.E @ self.layout.from_measurements

    def gain(self, point: Array) -> Matrix:
        return self.gain_from(self.Y.at(point), point)

    def lyapunov(self, point: Array) -> Matrix | None:
        if self.controllability and self.problem.objective == "h2":
            return None
        return self.layout.unrotated(self.E.T @ self.inverse(point) @ self.E)
