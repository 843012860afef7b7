"""Algebraic Riccati equations.

Each belongs to a system ``x+ = A x + B v``, ``z = C x + D v``, held in a `Loop`, and to the cost
``z'z - level^2 w'w``, where w is the first `opposed` entries of v. Along the system,

    change in x'Px + cost = x' residual x + (v - F x)' R (v - F x),

and the equation is ``residual = 0``. With nothing opposed that is the regulator's equation, with
everything opposed the bounded real lemma's, and in between that of H-infinity state feedback.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sparsyn.analysis.balancing import balancing_units
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.schur import Schur, change
from sparsyn.model.matrices import Array


@dataclass(frozen=True, eq=False)
class RiccatiTerms:
    """The terms of the identity above at one P."""

    P: Array
    F: Array
    R: Array
    residual: Array


@dataclass(frozen=True, eq=False)
class Riccati:
    system: Loop
    opposed: int = 0
    level: float = 0.0

    @cached_property
    def _weights(self) -> tuple[Array, Array, Array]:
        """Q, S and R of the cost ``x'Qx + 2 v'Sx + v'Rv``."""
        C, D = self.system.C, self.system.D
        price = self.level**2 * (np.arange(D.shape[1]) < self.opposed)
        return C.T @ C, D.T @ C, D.T @ D - np.diag(price)

    def at(self, P: Array) -> RiccatiTerms:
        A, B = self.system.A, self.system.B
        Q, S, R = self._weights
        BP, discrete = B.T @ P, self.system.discrete
        S, R = (S + BP @ A, R + BP @ B) if discrete else (S + BP, R)
        F = -np.linalg.solve(R, S)
        return RiccatiTerms(P, F, R, change(A, P, discrete) + Q + S.T @ F)

    def newton(self, P: Array) -> Iterator[RiccatiTerms]:
        """Newton's iterates from P on, for as long as ``A + B F`` is stable."""
        while True:
            try:
                iterate = self.at(P)
            except np.linalg.LinAlgError:
                return
            schur = Schur(self.system.A + self.system.B @ iterate.F, self.system.discrete)
            if not schur.stable:
                return
            yield iterate
            step = schur.observability(iterate.residual)
            P = P + (step + step.T) / 2

    def solve(self) -> RiccatiTerms | None:
        """The stabilizing solution, or None if there is none to be found."""
        try:
            P = self._from_invariant_subspace()
        except (np.linalg.LinAlgError, ValueError):
            return None
        best, least = None, np.inf
        for _, iterate in zip(range(8), self.newton((P + P.T) / 2), strict=False):
            size = np.abs(iterate.residual).max()
            if not size < least / 2:
                break
            best, least = iterate, size
        return best if best is not None and least <= 1e-7 * self._terms(best) else None

    def _terms(self, iterate: RiccatiTerms) -> float:
        """The size of what should cancel in the residual. It does not, if roots lie on the axis."""
        size, A, F = np.abs(iterate.P).max(), np.abs(self.system.A).max(), np.abs(iterate.F)
        moved = size * (1 + A**2 if self.system.discrete else A)
        return float(moved + self._weights[0].max() + (F.T @ np.abs(iterate.R) @ F).max())

    def _from_invariant_subspace(self) -> Array:
        (Q, S, R), B, n = self._weights, self.system.B, len(self.system.A)
        if self.system.discrete:
            return linalg.solve_discrete_are(self.system.A, B, Q, R, s=S.T)
        from_state, from_costate = np.hsplit(np.linalg.solve(R, np.hstack([S, B.T])), 2)
        A = self.system.A - B @ from_state
        hamiltonian = np.block([[A, -B @ from_costate], [S.T @ from_state - Q, -A.T]])
        units = balancing_units(np.asarray_chkfinite(hamiltonian))[:, None]
        T, U, stable = linalg.schur(hamiltonian * (units.T / units), sort="lhp")
        left, right = np.linalg.eigvals(T[:n, :n]), np.linalg.eigvals(T[n:, n:])
        # A root that only rounding moved off the axis has no mirror image on the other side.
        if stable != n or (np.abs(left[:, None] + right).min(axis=1) > -left.real).any():
            raise np.linalg.LinAlgError
        basis = units * U[:, :n]
        return np.linalg.solve(basis[:n].T, basis[n:].T)
