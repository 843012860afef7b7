"""The same few operations in doubles and in extended precision, so that a search is written once.

Each takes matrices of doubles or exact ones, and raises LinAlgError where it fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsyn.analysis.balancing import balancing_units
from sparsyn.analysis.precision import doubling
from sparsyn.analysis.precision.algebra import cholesky, rounded, solved, truncated
from sparsyn.analysis.schur import Schur
from sparsyn.check.dyadic import Dyadic


@dataclass(frozen=True)
class Doubles:
    bits = 53
    newton_steps = 3

    @property
    def noise(self) -> float:
        """The relative size below which a solution's digits mean nothing."""
        return 3e-13

    def cut(self, matrix: Any) -> Any:
        """Entries far below the rounding of their row and column only slow exact arithmetic."""
        size = np.abs(matrix := rounded(matrix))
        rows, columns = (size.max(axis, initial=0.0, keepdims=True) for axis in (1, 0))
        return matrix * (size > 2.0**-80 * np.minimum(rows, columns))

    def blocks(self, rows: list[list[Any]]) -> Any:
        return np.block(rows)

    def solve(self, A: Any, B: Any) -> Any:
        return np.linalg.solve(rounded(A), rounded(B))

    def cholesky(self, P: Any) -> Any:
        return np.linalg.cholesky(P).T

    def lyapunov(self, A: Any, discrete: bool) -> Callable[[Any], Any]:
        """The map from Q to the P with ``A'P + P A + Q = 0``, or ``A'P A - P + Q = 0``."""
        if not np.isfinite(A := rounded(A)).all():
            raise np.linalg.LinAlgError("The matrix is not finite.")
        units = balancing_units(A - discrete * np.eye(len(A)))
        if not (schur := Schur(A * units / units[:, None], discrete)).stable:
            raise np.linalg.LinAlgError("The matrix is not stable.")
        both = np.outer(units, units)
        return lambda Q: schur.observability(rounded(Q) * both) / both


DOUBLES = Doubles()


@dataclass(frozen=True)
class ExtendedPrecision(Doubles):
    bits: int
    newton_steps = 1

    @property
    def noise(self) -> float:
        return 2.0 ** -(self.bits // 4)

    def cut(self, matrix: Any) -> Any:
        return truncated(Dyadic.exact(matrix), self.bits)

    def blocks(self, rows: list[list[Any]]) -> Any:
        return self.cut(Dyadic.from_blocks(rows))

    def solve(self, A: Any, B: Any) -> Any:
        return solved(A, B, self.bits) if min(B.shape) else B

    def cholesky(self, P: Any) -> Any:
        return cholesky(P, self.bits)

    def lyapunov(self, A: Any, discrete: bool) -> Callable[[Any], Any]:
        return doubling.Lyapunov(self.cut(A), discrete, self.bits).observability
