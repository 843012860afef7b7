"""The relaxed LMI for stability in continuous time, with Y taken out by Finsler's lemma.

For N a basis of the states that no input moves, ``He(A X + B Y) < 0`` has a solution Y exactly when
``N' He(A X) N < 0``, and then ``Y = -rho B'`` is one. That Y is in the structure whenever each
input acts only on states that it may read. The cone is then of N's width, which is often tiny.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.relaxed import Relaxed
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.cover import Cover
from sparsyn.model.matrices import Array, dense
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout
from sparsyn.sdp.expression import Expression


class _Projected(Relaxed):
    @cached_property
    def unmoved(self) -> Array:
        return linalg.null_space(self.problem.first.B.T)

    def form(self, plant: Plant) -> ParametrisedLoop:
        N = self.unmoved
        XN = self.average @ self.Q @ (self.average.T @ N)
        W, H = Expression(N.T @ plant.Bw), Expression(plant.Cz @ N)
        return ParametrisedLoop(
            Q=N.T @ XN, F=(N.T @ plant.A) @ XN, W=W, H=H, D=Expression(plant.Dzw)
        )

    def summed_at(self, point: Array) -> Array:
        plant, N = self.problem.shifted(self.problem.first), self.unmoved
        moved = plant.A @ self.average @ self.Q.at(point) @ self.average.T
        M, inverse = moved + moved.T, np.linalg.pinv(plant.B)
        complement = M - M @ N @ np.linalg.solve(N.T @ M @ N, N.T @ M)
        least = np.abs(np.linalg.eigvalsh(inverse @ complement @ inverse.T)).max() / 2
        return -SETTINGS.rho_margin * least * plant.B.T


def by_projection(layout: Layout, cover: Cover, run: Run) -> Iterator[Candidate]:
    """Nothing where it does not apply. Nor does a failure prove anything of the whole LMI."""
    problem, plant = layout.problem, layout.problem.first
    if problem.objective != "stabilize" or problem.uncertain or plant.discrete or plant.sparse:
        return
    if cover.overlaps and dense(cover.readable @ cover.E)[plant.B.T != 0].all():
        projected = _Projected(layout, cover)
        if 2 * projected.unmoved.shape[1] <= plant.n_states:
            yield from projected.candidates(projected.solve(run).points)
