"""Tangent steps on the paper's exact condition.

Its term ``T = r Q M Q`` is matrix-convex and enters with the helpful sign, so the tangent

    r (Q0 M Q + Q M Q0 - Q0 M Q0)  <=  r Q M Q

gives an LMI whose every solution meets the exact condition.
"""

from dataclasses import replace

import numpy as np

from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.gathered import Gathered
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.objectives import Form
from sparsyn.lmi.parametrisation import solve_program
from sparsyn.model.cover import Cover
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout
from sparsyn.sdp.program import Goal, Solution

_SHRINK, _GROW = 0.1, 3.0
_FIRST_WEIGHT = 100.0
_MOST_STEPS = 12


class TangentStep(Lifted):
    """Minimise t, with ``t Q0`` added to the tangent, for Q between 0.1 Q0 and 3 Q0."""

    def __init__(self, layout: Layout, cover: Cover, Q0: Matrix, r: float) -> None:
        self.Q0 = Q0
        super().__init__(layout, cover)
        self.shortfall = self.program.scalar()
        pulled = r * (Q0 @ self.program.constant(cover.M))
        self.T = (pulled @ self.Q).he() - pulled @ Q0 + self.shortfall.times(Q0)
        self.impose_objective()
        # A fully actuated plant could buy any margin with an unbounded gain.
        self.program.require_positive(self.shortfall + self.program.eye(1) * (r / _FIRST_WEIGHT))
        self.program.cost = self.shortfall

    def require_definite(self) -> None:
        self.program.require_positive(self.Q - _SHRINK * self.Q0)
        self.program.require_positive(_GROW * self.Q0 - self.Q)

    def form(self, plant: Plant) -> Form:
        return replace(super().form(plant), T=self.T)

    def start(self, Y0: Matrix) -> Array:
        """The point (Q0, Y0), with a t that is sure to be large enough."""
        point = self.program.origin()
        self.Q.assign(point, self.Q0)
        self.Y.assign(point, Y0)
        root = self.cover.blockwise(self.Q0, -0.5)
        plants = map(self.problem.shifted, self.problem.corners)
        size = max(_norm_bound(root @ self.form(plant).F.at(point) @ root) for plant in plants)
        self.shortfall.assign(
            point, 1e-3 + (1.5 * size**2 if self.problem.first.discrete else 3 * size)
        )
        return point

    def solve_from(self, Y0: Matrix, run: Run) -> Solution:
        return solve_program(self.program, Goal(1e-2, target=0.0, start=self.start(Y0)), run)


def _norm_bound(matrix: Matrix) -> float:
    return float(np.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max()))


def by_tangent_steps(layout: Layout, cover: Cover, run: Run) -> tuple[Candidate | None, bool]:
    """Start from relaxation3's Q, or from I where its LMI has no solution."""
    relaxed = Gathered(layout, cover)
    if points := relaxed.solve(run).points:
        return stabilized(layout, cover, relaxed.Q.at(points[0]), relaxed.shares(points[0]), run)
    Q0, Y0 = relaxed.program.eye(cover.states.size), relaxed.program.zeros(*cover.readable.shape)
    return stabilized(layout, cover, Q0, Y0, run)


def stabilized(
    layout: Layout, cover: Cover, Q0: Matrix, Y0: Matrix, run: Run
) -> tuple[Candidate | None, bool]:
    """Step until the exact condition holds. Return the last gain, and whether it does."""
    problem = layout.problem
    rate = max(_norm_bound(problem.shifted(plant).A) for plant in problem.corners) or 1.0
    r, before, reached = _FIRST_WEIGHT * rate, np.inf, None
    for count in range(1, _MOST_STEPS + 1):
        size = _norm_bound(Q0)
        step = TangentStep(layout, cover, Q0 / size, r)
        points = step.solve_from(Y0 / size, run).points
        if not points:
            break
        shortfall = step.shortfall.at(points[-1])[0, 0]
        run.report(f"tangent step {count}: shortfall {shortfall:.3g}")
        reached = step.candidate(points[-1])
        if shortfall < 0:
            return reached, True
        if shortfall > 0.9 * before:
            break
        Q0, Y0, before = step.Q.at(points[-1]), step.Y.at(points[-1]), shortfall
    return reached, False
