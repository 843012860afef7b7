"""The lifted inequality on the subspace Im E, where it is the centralized one.

That alone is the paper's method 3, which also starts the tangent steps and the sparse path.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.engine.proposal import Candidate
from sparsyn.lmi.h2_cost import trace_bound
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, Matrix, as_pattern, rescaled
from sparsyn.model.network import rows_of
from sparsyn.model.plant import Plant
from sparsyn.sdp.expression import Expression


class Restricted(Lifted):
    """The n-by-n LMI in ``X = E^ Q E^'`` and ``Y E^'``. The H2 cost is still that of Q."""

    @cached_property
    def summed_Y(self) -> Expression:
        """``Y E^'``."""
        return self.Y @ self.average.T

    def form(self, plant: Plant) -> ParametrisedLoop:
        X, Y = self.average @ self.Q @ self.average.T, self.summed_Y

        def h2_cost() -> Expression:
            lifted = Lifted.form(self, plant) if self.controllability else None
            signal = Expression(self.E @ plant.Bw) if lifted is None else lifted.H.T
            return trace_bound(self.program, signal, self.Q)

        return ParametrisedLoop(
            Q=X,
            F=plant.A @ X + plant.B @ Y,
            W=Expression(plant.Bw),
            H=plant.Cz @ X + plant.Dzu @ Y,
            D=Expression(plant.Dzw),
            controllability=self.controllability,
            h2_cost=h2_cost,
        )


class Relaxed(Restricted):
    """Only ``Y E^'`` enters the LMI, so that is the unknown, and Y is shared out afterwards."""

    # The first feasible point has the best-conditioned Q, whose gain is the likeliest to stabilize.
    centred = False

    @cached_property
    def summed_Y(self) -> Expression:
        return self.program.matrix(as_pattern(self.cover.readable @ self.cover.E))

    def summed_at(self, point: Array) -> Matrix:
        return self.summed_Y.at(point)

    def shares(self, point: Array) -> Matrix:
        """The Y that gives each clique holding an entry an equal share of it."""
        cover = self.cover
        holders = (cover.readable @ cover.E).power(-1)
        each = rescaled(self.summed_at(point) * self.program.constant(holders), 1.0, cover.copies)
        return (each @ self.E.T) * self.program.constant(cover.readable)

    def gain(self, point: Array) -> Matrix:
        return self.gain_from(self.shares(point), point)

    def fitted_shares(self, point: Array) -> Matrix:
        """The Y whose shares bring the gain nearest to the centralized ``Y E^' X^-1``.

        That gain is the one the LMI stabilizes, and X gives the norm in which its margin counts.
        """
        X = self.average @ self.Q.at(point) @ self.average.T
        root = np.linalg.cholesky(X)
        Y, effect = self.shares(point), self.inverse(point) @ self.E @ root
        missing = np.linalg.solve(root, self.summed_at(point).T).T - Y @ effect
        for row, copies in enumerate(rows_of(self.cover.readable)):
            # Moving a share between two copies of one state leaves the LMI as it is.
            states = self.cover.states[copies]
            moves = (states[:, None] == states) / np.bincount(states)[states] - np.eye(states.size)
            moved = moves @ effect[copies]
            ridge = SETTINGS.ridge * np.sum(effect[copies] ** 2) * np.eye(states.size)
            Y[row, copies] += moves @ np.linalg.solve(moved @ moved.T + ridge, moved @ missing[row])
        return Y

    def candidates(self, points: Sequence[Array]) -> Iterator[Candidate]:
        if not self.cover.overlaps:
            return super().candidates(points)
        gains: Iterable[Matrix] = self._gains(points)
        if self.level is not None and self.problem.gamma is None:
            gains = sorted(gains, key=self._true_norm)
        return map(Candidate, gains)

    def _gains(self, points: Sequence[Array]) -> Iterator[Matrix]:
        for point in points:
            with suppress(np.linalg.LinAlgError):
                yield self.gain(point)
                if not self.program.is_sparse:
                    yield self.gain_from(self.fitted_shares(point), point)

    def _true_norm(self, K: Matrix) -> float:
        problem, norm = self.problem, h2_norm if self.problem.objective == "h2" else hinf_norm
        if problem.large:
            return 0.0
        return max(norm(close_loop(plant, K).densified()) for plant in problem.vertices)
