"""The inequalities in P for a given gain: the paper's analysis lemmas."""

from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.parametrisation import Parametrisation
from sparsyn.model.matrices import Array, Matrix, is_zero
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.expression import Expression


class Analysis(Parametrisation):
    """A Lyapunov matrix with the given pattern, for a given gain."""

    def __init__(self, problem: Problem, pattern: Matrix, K: Matrix) -> None:
        super().__init__(problem)
        self.P = self.program.symmetric(pattern)
        self.K = Expression(self.program.constant(K))
        self.program.require_positive(self.P)

    def form(self, plant: Plant) -> ParametrisedLoop:
        P = self.P
        A, C = self._closed(plant, plant.A, plant.Cz, plant.Cy)
        B, D = self._closed(plant, plant.Bw, plant.Dzw, plant.Dyw)
        h2_cost = (lambda: (B.constant.T @ (P @ B)).trace()) if B.is_constant else None
        return ParametrisedLoop(Q=P, F=P @ A, W=P @ B, H=C, D=D, h2_cost=h2_cost)

    def _closed(
        self, plant: Plant, into_x: Matrix, into_z: Matrix, into_y: Matrix
    ) -> tuple[Expression, Expression]:
        if is_zero(into_y):
            return Expression(into_x), Expression(into_z)
        u = self.K @ into_y
        return plant.B @ u + into_x, plant.Dzu @ u + into_z

    def gain(self, point: Array) -> Matrix:
        return self.K.at(point)

    def lyapunov(self, point: Array) -> Matrix:
        return self.P.at(point)
