"""Algebraic Riccati equations.

Each belongs to a system ``x+ = A x + B v``, ``z = C x + D v``, held in a `Loop`, and to the cost
``z'z - level^2 w'w``, where w is the first `opposed` entries of v. Along the system,

    change in x'Px + cost = x' residual x + (v - F x)' R (v - F x),

and the equation is ``residual = 0``. With nothing opposed that is the regulator's equation, with
everything opposed the bounded real lemma's, and in between that of H-infinity state feedback.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise
from typing import Any
from warnings import catch_warnings

import numpy as np
from scipy import linalg

from sparsyn.analysis.balancing import balancing_units
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.precision import doubling
from sparsyn.analysis.precision.algebra import symmetrised
from sparsyn.analysis.precision.arithmetic import DOUBLES, Doubles, ExtendedPrecision
from sparsyn.analysis.schur import change
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Array


@dataclass(frozen=True, eq=False)
class RiccatiTerms:
    """The terms of the identity above at one P. `motion` is ``A + B F``."""

    P: Any
    F: Any
    R: Any
    motion: Any
    residual: Any


@dataclass(frozen=True, eq=False)
class Riccati:
    """The system and P may be exact. The residual then is too, in any `arithmetic`."""

    system: Loop
    opposed: int = 0
    level: float = 0.0
    arithmetic: Doubles = DOUBLES

    @cached_property
    def _prices(self) -> Array:
        return self.level * (np.arange(self.system.D.shape[1]) < self.opposed)[:, None]

    @cached_property
    def _weights(self) -> tuple[Any, Any]:
        """S and R of the cost's terms ``2 v'Sx + v'Rv``."""
        C, D = self.system.C, self.system.D
        R = D.T @ D
        if self.opposed:
            R = R - (0 * R + np.diagflat(self._prices)) * self._prices
        return D.T @ C, R

    def form(self, P: Any) -> tuple[Any, Any]:
        """The same, with the change in x'Px added."""
        (S, R), BP = self._weights, self.system.B.T @ P
        if self.system.discrete:
            return S + BP @ self.system.A, R + BP @ self.system.B
        return S + BP, R

    def at(self, P: Any) -> RiccatiTerms:
        (A, B, C, D), (S, R) = self.system.matrices, self.form(P)
        F = -self.arithmetic.solve(R, S)
        # The cost is stationary in F, so in this form the rounding of F counts only squared.
        motion, z = A + B @ F, C + D @ F
        residual = change(motion, P, self.system.discrete) + z.T @ z
        if self.opposed:
            w = ((0 * S + F) * self._prices)[: self.opposed]
            residual = residual - w.T @ w
        return RiccatiTerms(P, F, R, motion, residual)

    def newton(self, P: Any, weight: Any = 0) -> Iterator[RiccatiTerms]:
        """Newton's iterates from P on, with ``x' weight x`` added to the cost.

        The first whose motion is not stable is the last.
        """
        with suppress(np.linalg.LinAlgError):
            while True:
                now = self.at(P)
                yield (now := replace(now, residual=now.residual + weight))
                step = self.arithmetic.lyapunov(now.motion, self.system.discrete)(now.residual)
                P = P + symmetrised(step)

    def solve(self) -> RiccatiTerms | None:
        """The stabilizing solution, or None if there is none to be found."""
        try:
            if isinstance(self.arithmetic, ExtendedPrecision):
                return self.at(self._by_doubling())
            P = symmetrised(self._from_invariant_subspace())
        except (np.linalg.LinAlgError, ValueError):
            return None
        best, least = None, np.inf
        for stable, _ in islice(pairwise(self.newton(P)), 8):
            size = np.abs(stable.residual).max()
            if not size < least / 2:
                break
            best, least = stable, size
        return best if best is not None and least <= 1e-7 * self._terms(best) else None

    def _terms(self, iterate: RiccatiTerms) -> float:
        """The size of what should cancel in the residual. It does not, if roots lie on the axis."""
        size, A, F = np.abs(iterate.P).max(), np.abs(self.system.A).max(), np.abs(iterate.F)
        moved = size * (1 + A**2 if self.system.discrete else A)
        weighed = np.square(self.system.C).sum(axis=0).max()
        return float(moved + weighed + (F.T @ np.abs(iterate.R) @ F).max())

    def _by_doubling(self) -> Dyadic:
        """Doubling needs a cost on every state and input, so each is given a negligible one."""
        system, opposed, (n, m) = self.system, self.opposed, self.system.B.shape
        both = Dyadic.from_blocks([[system.C, system.D[:, opposed:]]])
        weight = self.arithmetic.noise * np.abs(both.rounded()).max()
        extra = weight * np.delete(np.eye(n + m), np.s_[n : n + opposed], axis=0)
        C = Dyadic.from_blocks([[system.C], [extra[:, :n]]])
        D = Dyadic.from_blocks([[system.D], [extra[:, n:]]])
        regular = replace(system, C=C, D=D)
        return doubling.riccati(regular, self.arithmetic.bits, 0, opposed, self.level)

    def _from_invariant_subspace(self) -> Array:
        (S, R), B, n = self._weights, self.system.B, len(self.system.A)
        Q = self.system.C.T @ self.system.C
        if self.system.discrete:
            # The residual shows whether the QZ iteration succeeded, so SciPy need not warn of it.
            with catch_warnings(action="ignore", category=linalg.LinAlgWarning):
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
