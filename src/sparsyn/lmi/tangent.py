"""Tangent steps on the paper's exact condition.

Its term ``T = r Q M Q`` is matrix-convex and enters with the helpful sign, so the tangent

    r (Q0 M Q + Q M Q0 - Q0 M Q0)  <=  r Q M Q

gives an LMI whose every solution meets the exact condition.
"""

from dataclasses import replace

import numpy as np

from sparsyn.check.refutation import norm_bound
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.parametrisation import solve_program
from sparsyn.lmi.relaxed import Relaxed
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.cover import Cover
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout
from sparsyn.sdp.program import Stopping


class TangentStep(Lifted):
    """Minimise t, with ``t Q0`` added to the tangent, for Q in a trust region about Q0."""

    def __init__(self, layout: Layout, cover: Cover, Q0: Matrix, r: float) -> None:
        self.Q0 = Q0
        super().__init__(layout, cover)
        self.violation = self.program.scalar()
        pulled = r * (Q0 @ self.program.constant(cover.M))
        self.T = (pulled @ self.Q).he() - pulled @ Q0 + self.violation.times(Q0)
        self.impose_objective()
        # A fully actuated plant could buy any margin with an unbounded gain.
        rate = r / SETTINGS.tangent_weight
        self.program.require_positive(self.violation + self.program.eye(1) * rate)
        self.program.cost = self.violation

    def require_definite(self) -> None:
        shrink, grow = SETTINGS.trust_region
        self.program.require_positive(self.Q - shrink * self.Q0)
        self.program.require_positive(grow * self.Q0 - self.Q)

    def form(self, plant: Plant) -> ParametrisedLoop:
        return replace(super().form(plant), T=self.T)

    def start(self, Y0: Matrix) -> Array:
        """The point (Q0, Y0), with a t that is sure to be large enough."""
        point = self.program.origin()
        self.Q.assign(point, self.Q0)
        self.Y.assign(point, Y0)
        root = self.cover.blockwise(self.Q0, -0.5)
        plants = map(self.problem.shifted, self.problem.corners)
        size = max(norm_bound(root @ self.form(plant).F.at(point) @ root) for plant in plants)
        self.violation.assign(
            point, 1e-3 + (1.5 * size**2 if self.problem.first.discrete else 3 * size)
        )
        return point


def by_tangent_steps(layout: Layout, cover: Cover, run: Run) -> tuple[Candidate | None, bool]:
    """Step until the exact condition holds. Return the last gain, and whether it does.

    The start is relaxation3's Q, or I where its LMI has no solution.
    """
    relaxed = Relaxed(layout, cover)
    Q0, Y0 = relaxed.program.eye(cover.states.size), relaxed.program.zeros(*cover.readable.shape)
    if points := relaxed.solve(run).points:
        Q0, Y0 = relaxed.Q.at(points[0]), relaxed.shares(points[0])
    problem = layout.problem
    rate = max(norm_bound(problem.shifted(plant).A) for plant in problem.corners) or 1.0
    r, before, reached = SETTINGS.tangent_weight * rate, np.inf, None
    for count in range(1, SETTINGS.most_tangent_steps + 1):
        size = norm_bound(Q0)
        step = TangentStep(layout, cover, Q0 / size, r)
        stop = Stopping(SETTINGS.rough_gap, target=0.0, start=step.start(Y0 / size))
        if not (points := solve_program(step.program, stop, run).points):
            break
        violation = step.violation.at(points[-1])[0, 0]
        run.report(f"tangent step {count}: violation {violation:.3g}")
        reached = step.candidate(points[-1])
        if violation < 0:
            return reached, True
        if violation > SETTINGS.tangent_progress * before:
            break
        Q0, Y0, before = step.Q.at(points[-1]), step.Y.at(points[-1]), violation
    return reached, False
