"""A Lyapunov matrix that varies along a polytope, for gains that no single one certifies.

With a slack N shared by all corners, ``[0, P; P, 0] + He(N [A, -I]) < 0`` is affine in P and A
together, so it holds between the corners too. Discrete time has ``[-P, 0; 0, P]`` in front.
"""

from dataclasses import replace

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.check.certificate import Certificate
from sparsyn.engine.proposal import Candidate
from sparsyn.lmi.objectives import ParametrisedLoop, impose
from sparsyn.lmi.parametrisation import Parametrisation
from sparsyn.model.matrices import Array, is_zero
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.expression import Expression, symmetric_blocks


class VertexAnalysis(Parametrisation):
    def __init__(self, problem: Problem, K: Array) -> None:
        super().__init__(problem)
        n = problem.first.n_states
        self.K = K
        self.slack = self.program.matrix(np.ones((2 * n, n)))
        self.Ps = {plant: self.program.symmetric(np.ones((n, n))) for plant in problem.corners}
        for P in self.Ps.values():
            self.program.require_positive(P)

    @staticmethod
    def unknown_count(problem: Problem) -> int:
        return problem.first.n_states**2 * (4 + len(problem.corners)) // 2

    def _change(self, plant: Plant, limit: float) -> Expression:
        P, A = self.Ps[plant], close_loop(plant, self.K).A
        lower: list[list[Expression | None]]
        lower = [[-(limit**2) * P], [None, P]] if plant.discrete else [[-2 * limit * P], [P, None]]
        return symmetric_blocks(lower) + (self.slack @ np.hstack([A, -np.eye(len(A))])).he()

    def impose_objective(self) -> None:
        problem = self.problem
        if problem.objective == "stabilize" or problem.decay:
            for plant in problem.corners:
                self.program.require_positive(-self._change(plant, problem.stability_limit))
        if problem.objective != "stabilize":
            self.level = impose(self.program, replace(problem, decay=0.0), self.form)

    def form(self, plant: Plant) -> ParametrisedLoop:
        loop, P = close_loop(plant, self.K), self.Ps[plant]

        def h2_cost() -> Expression:
            # Where B varies too, its cost must be bounded with every corner's P.
            if all(is_zero(close_loop(other, self.K).B - loop.B) for other in self.Ps):
                return (loop.B.T @ P @ loop.B).trace()
            worst = self.program.scalar()
            for each in self.Ps.values():
                self.program.require_positive(worst - (loop.B.T @ each @ loop.B).trace())
            return worst

        phi = self._change(plant, float(plant.discrete))
        H, D = Expression(loop.C), Expression(loop.D)
        return ParametrisedLoop(
            Q=P, F=P @ loop.A, W=self.slack @ loop.B, H=H, D=D, phi=phi, h2_cost=h2_cost
        )

    def gain(self, point: Array) -> Array:
        return self.K

    def lyapunov(self, point: Array) -> Array:
        return np.array([P.at(point) for P in self.Ps.values()])

    def candidate(self, point: Array) -> Candidate:
        bound, scale = self.bound_and_scale(point)
        P, slack = scale * self.lyapunov(point), scale * self.slack.at(point)
        return Candidate(self.K, Certificate(P, bound, slack=slack))
