"""A closed loop's Lyapunov and bounded real equations, at three levels of accuracy and cost.

Each solution is a storage function x'Px in the loop's balanced units. A margin ``x'Wx``, with W
diagonal, is added to the cost, so that the inequality holds by W.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from sparsyn.analysis.balancing import in_units, loop_units
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.norms import observability_gramian
from sparsyn.analysis.precision import doubling
from sparsyn.analysis.precision.algebra import (
    MOST_STATES,
    PRECISIONS,
    cholesky,
    rounded,
    rounded_loop,
    solved,
    symmetrised,
)
from sparsyn.analysis.schur import Schur, change
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES


class Doubles:
    """Schur forms and Newton's method. LinAlgError if the loop seems unstable."""

    def __init__(self, loop: Loop, units: Array) -> None:
        self.loop, self.units, self.doubles = loop, units, rounded_loop(loop)
        self.schur = Schur(self.doubles.A, loop.discrete)
        if not self.schur.stable:
            raise np.linalg.LinAlgError("The loop is not stable.")

    @cached_property
    def margins(self) -> list[Array]:
        """Diagonals for W. A state that w hardly moves can be given a wide margin at no cost."""
        variances = np.abs(np.diag(self.schur.controllability(self.doubles.B @ self.doubles.B.T)))
        if not 0 < variances.max() < math.inf:
            return [np.ones(len(variances))]
        shares = variances / variances.max()
        return [1 / (shares + 1e-6), np.ones(len(shares)), 1 / (shares + 1e-14)]

    @property
    def well_conditioned(self) -> Loop:
        """A loop in doubles with the same frequency response."""
        return self.doubles

    def lyapunov(self, Q: Any) -> Any:
        return observability_gramian(self.schur, Q)

    def bounded_real(self, margin: Array, level: float) -> Any:
        """Newton's method rises to the solution from zero."""
        return _newton(self.doubles, margin, level, np.zeros((len(margin),) * 2))


class Refined(Doubles):
    """The same, with exact residuals: P gains digits for as long as doubles get one right."""

    @cached_property
    def margins(self) -> list[Array]:
        return super().margins[:1]

    def lyapunov(self, Q: Any) -> Any:
        P, residual = 0 * self.loop.A, rounded(Q)
        enough = 1e-20 * np.abs(residual).max()
        for _ in range(8):
            P = P + symmetrised(self.schur.observability(residual))
            before, residual = residual, rounded(change(self.loop.A, P, self.loop.discrete) + Q)
            if not enough < np.abs(residual).max() < np.abs(before).max() / 2:
                break
        return P

    def bounded_real(self, margin: Array, level: float) -> Any:
        start = 0 * self.loop.A + super().bounded_real(margin, level)
        return _newton(self.loop, margin, level, start)


class Extended(Doubles):
    """Doubling in extended precision, which no conditioning defeats."""

    def __init__(self, loop: Loop, units: Array, bits: int) -> None:
        self.loop, self.units, self.doubles, self.bits = loop, units, rounded_loop(loop), bits
        self._equation = doubling.Lyapunov(loop.A, loop.discrete, bits)
        self.margins = [np.ones(len(units))]

    @cached_property
    def well_conditioned(self) -> Loop:
        """In states of unit observability Gramian, and in continuous time."""
        (A, B, C, D), eye = self.loop.matrices, np.eye(len(self.units))
        P, extra = self.lyapunov(C.T @ C), self.lyapunov(eye)
        cost, price = (float((B * (each @ B)).sum()) for each in (P, extra))
        R = cholesky(P + (1e-6 * cost / price if cost > 0 else 1.0) * extra, self.bits)
        if self.loop.discrete:
            inverse = solved(A + eye, eye, self.bits)
            A, B, C, D = (A - eye) @ inverse, 2 * inverse @ B, C @ inverse, D - C @ inverse @ B
        T = solved(R, eye, 2 * self.bits)
        return rounded_loop(Loop(R @ A @ T, R @ B, C @ T, D, False))

    def lyapunov(self, Q: Any) -> Any:
        return self._equation.observability(Q)

    def bounded_real(self, margin: Array, level: float) -> Any:
        return doubling.riccati(self.loop, self.bits, np.diag(margin), self.loop.B.shape[1], level)


def solvers(plant: Plant, K: Array) -> Iterator[Doubles]:
    """Those that find the loop stable and can be afforded, the cheapest first."""
    units = loop_units(loop := close_loop(plant, K))
    with suppress(np.linalg.LinAlgError):
        yield Doubles(in_units(loop, units), units)
    if plant.n_states <= MOST_DENSE_STATES:
        yield from precise_solvers(close_loop(plant, K, Dyadic.exact), units)


def precise_solvers(exact: Loop, units: Array) -> Iterator[Doubles]:
    exact = in_units(exact, units)
    with suppress(np.linalg.LinAlgError):
        yield Refined(exact, units)
    for bits in PRECISIONS if len(units) <= MOST_STATES else ():
        with suppress(np.linalg.LinAlgError):
            yield Extended(exact, units, bits)


def _newton(loop: Loop, margin: Array, level: float, P: Any) -> Any:
    """The iterate whose residual is least beside the margin. The loop and P may be exact."""
    (A, B, C, D), discrete = loop.matrices, loop.discrete
    sizes, best, least, idle = np.sqrt(np.outer(margin, margin)), P, math.inf, 0
    for _ in range(50):
        BP = B.T @ P
        R = level**2 * np.eye(B.shape[1]) - rounded(D.T @ D + BP @ B if discrete else D.T @ D)
        F = np.linalg.solve(R, rounded(D.T @ C + (BP @ A if discrete else BP)))
        if not np.isfinite(F).all():
            break
        # The worst disturbance F x is stationary, so its own rounding counts only squared.
        worst, z, w = A + B @ F, C + D @ F, (0 * BP + F) * level
        residual = rounded(change(worst, P, discrete) + z.T @ z - w.T @ w + np.diag(margin))
        error = float(np.linalg.norm(residual / sizes))
        best, least, idle = (P, error, 0) if error < least else (best, least, idle + 1)
        if error < 0.1 or idle > 3 or not (schur := Schur(rounded(worst), discrete)).stable:
            break
        P = P + symmetrised(schur.observability(residual))
    return best
