"""The block-diagonal LMI for a norm, with the best Y put in beforehand.

In continuous time, with ``R = Dzu'Dzu`` and ``Dzu'Cz = 0``, completing the square shows

    He(B Y) + Y'R Y / t  >=  -t B R^-1 B',      with equality at  Y = -t R^-1 B',

where t is the level's square for H-infinity and 1 for H2. That Y is in the structure whenever each
input acts only on states that it may read. Then Q is the only unknown matrix, and the cone loses a
row for each input.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.model.cover import Cover
from sparsyn.model.matrices import dense
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import SolverOutcome


class _CompletedSquare(Lifted):
    """For H-infinity, Y's factor is an unknown below t, which is enough."""

    @cached_property
    def factor(self) -> Expression:
        return self.program.scalar() if self.problem.objective == "hinf" else Expression(np.eye(1))

    @cached_property
    def Y(self) -> Expression:
        plant = self.problem.first
        return self.factor.times(-(self.E @ plant.B / np.square(plant.Dzu).sum(axis=0)).T)

    def form(self, plant: Plant) -> ParametrisedLoop:
        X, weighted = self.average @ self.Q, plant.Cz.any(axis=1)
        return ParametrisedLoop(
            Q=self.Q,
            F=(self.E @ plant.A) @ X + (self.E @ plant.B / 2) @ self.Y,
            W=Expression(self.E @ plant.Bw),
            H=plant.Cz[weighted] @ X,
            D=Expression(plant.Dzw[weighted]),
        )

    def impose_objective(self) -> None:
        super().impose_objective()
        if self.level is not None and not self.factor.is_constant:
            self.program.require_positive(self.factor)
            self.program.require_positive(self.level.cost - self.factor)


def by_completed_square(layout: Layout, cover: Cover, run: Run) -> Iterator[Candidate]:
    """Nothing where it does not apply. Nor does a failure prove anything of the whole LMI."""
    if _applies(layout, cover) and not (lifted := _CompletedSquare(layout, cover)).local_failure():
        solution = lifted.solve(run)
        if solution.outcome is not SolverOutcome.STALLED:
            yield from lifted.candidates(solution.points)


def _applies(layout: Layout, cover: Cover) -> bool:
    problem, plant = layout.problem, layout.problem.first
    if problem.objective == "stabilize" or problem.uncertain or problem.decay:
        return False
    if plant.discrete or plant.sparse or plant.Dzw.any() or not plant.Cz.any():
        return False
    # Each output weighs states alone or one input alone, so R is diagonal.
    weighs = plant.Dzu != 0
    apart = (weighs.sum(axis=1) + plant.Cz.any(axis=1)).max() <= 1 and weighs.any(axis=0).all()
    return bool(apart and dense(cover.readable)[(cover.E @ plant.B).T != 0].all())
