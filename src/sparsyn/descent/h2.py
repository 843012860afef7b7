"""The H2 norm of one closed loop, with its derivatives in the gain."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.norms import h2_cost
from sparsyn.analysis.schur import Schur
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


@dataclass(frozen=True, eq=False)
class H2:
    """P and X are the observability and controllability Gramians. `given_P` replaces the first."""

    plant: Plant
    loop: Loop
    schur: Schur
    given_P: Array | None = None

    @cached_property
    def P(self) -> Array:
        C = self.loop.C
        return self.schur.observability(C.T @ C) if self.given_P is None else self.given_P

    @cached_property
    def X(self) -> Array:
        return self.schur.controllability(self.loop.B @ self.loop.B.T)

    @cached_property
    def norm(self) -> float:
        square = h2_cost(self.loop, self.P)
        # Clearly negative means that the equation was too ill-conditioned to solve.
        return math.sqrt(max(square, 0.0)) if square > -1e-14 else math.inf

    def pieces(self, space: GainSpace, least: float) -> tuple[Array, Array]:
        """The norm, and the gradient of its logarithm in the gain's entries."""
        gradient = self.gradient()[space.rows, space.columns]
        return np.array([self.norm]), gradient[None] / self.norm**2

    def gradient(self) -> Array:
        """That of half the squared norm, in K."""
        plant, loop = self.plant, self.loop
        BP = plant.B.T @ self.P
        on_state = (BP @ loop.A if loop.discrete else BP) + plant.Dzu.T @ loop.C
        on_noise = BP @ loop.B + plant.Dzu.T @ loop.D
        return on_state @ self.X @ plant.Cy.T + on_noise @ plant.Dyw.T

    def curvature(self) -> tuple[Array, Array]:
        """R and Y for which ``dK -> R dK Y`` is near the Hessian of half the squared norm.

        Steps by it are Anderson and Moore's, and with no structure they are Newton's.
        """
        plant = self.plant
        # Exact in discrete time. In continuous time it keeps R invertible where inputs are free.
        step = 1.0 if plant.discrete else 0.1 / np.abs(self.schur.poles).max()
        R = plant.Dzu.T @ plant.Dzu + step * plant.B.T @ self.P @ plant.B
        Y = plant.Cy @ self.X @ plant.Cy.T + plant.Dyw @ plant.Dyw.T / step
        return R, Y
