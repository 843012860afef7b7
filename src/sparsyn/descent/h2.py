"""The H2 norm of one closed loop, with its derivatives in the gain."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsyn.analysis.loop import Loop, Ports
from sparsyn.analysis.modal import Modal
from sparsyn.analysis.norms import h2_cost
from sparsyn.analysis.schur import Schur
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array


@dataclass(frozen=True, eq=False)
class H2Norm:
    """It works in the coordinates of the Schur form. `given_P` replaces the first Gramian."""

    ports: Ports
    loop: Loop
    form: Schur | Modal
    given_P: Array | None = None

    @cached_property
    def _schur(self) -> Schur:
        return self.form.schur if isinstance(self.form, Modal) else self.form

    @cached_property
    def _triangular(self) -> Loop:
        loop, T, U = self.loop, self._schur.T, self._schur.U
        return Loop(T, U.T @ loop.B, loop.C @ U, loop.D, loop.discrete)

    @cached_property
    def _observability(self) -> Array:
        C, U = self._triangular.C, self._schur.U
        if self.given_P is not None:
            return U.T @ self.given_P @ U
        return self._schur.triangular_observability(C.T @ C)

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array, Array]:
        """B and B'P, and Cy and X Cy', for the Gramians P and X."""
        schur, Bw = self._schur, self._triangular.B
        B, Cy = schur.U.T @ self.ports.B, self.ports.Cy @ schur.U
        return B, B.T @ self._observability, Cy, schur.triangular_controllability(Bw @ Bw.T) @ Cy.T

    @cached_property
    def norm(self) -> float:
        square = h2_cost(self._triangular, self._observability)
        # Clearly negative means that the equation was too ill-conditioned to solve.
        return math.sqrt(max(square, 0.0)) if square > -1e-14 else math.inf

    def pieces(self, space: GainSpace, least: float) -> tuple[Array, Array]:
        """The norm, and the gradient of its logarithm in the gain's entries."""
        gradient = self.gradient()[space.rows, space.columns]
        return np.array([self.norm]), gradient[None] / self.norm**2

    def gradient(self) -> Array:
        """That of half the squared norm, in K."""
        ports, loop, (_, BP, _, XC) = self.ports, self._triangular, self._factors
        on_state = (BP @ loop.A if loop.discrete else BP) + ports.Dzu.T @ loop.C
        on_noise = BP @ loop.B + ports.Dzu.T @ loop.D
        return on_state @ XC + on_noise @ ports.Dyw.T

    def curvature(self) -> tuple[Array, Array]:
        """R and Y for which ``dK -> R dK Y`` is near the Hessian of half the squared norm.

        Steps by it are Anderson and Moore's, and with no structure they are Newton's.
        """
        ports, (B, BP, Cy, XC) = self.ports, self._factors
        # Exact in discrete time. In continuous time it keeps R invertible where inputs are free.
        step = 1.0 if self.loop.discrete else 0.1 / np.abs(self.form.poles).max()
        R = ports.Dzu.T @ ports.Dzu + step * BP @ B
        Y = Cy @ XC + ports.Dyw @ ports.Dyw.T / step
        return R, Y
