"""The description of a semidefinite program, and of what a solver says about it."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from scipy import sparse

from sparsyn.check.infeasible import Infeasible
from sparsyn.model.matrices import Array, Matrix, identity, zeros
from sparsyn.sdp.expression import Expression, LowRankTerm
from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE, Unknown

# Scaling a plant and forming a coefficient from it take a dozen roundings; this allows for 64.
ROUNDING = 2.0**-47
# The least margin that a solver looks for.
SHARP = 1e-12


class Program:
    """Minimise `cost` subject to strict inequalities; with no cost, find a well-centred point.

    Every constant that enters it must be sparse if `is_sparse`, and dense otherwise. `rounding`
    bounds the relative error of each coefficient, or of `magnitudes` where sums have cancelled; a
    proof that there is no solution holds for every program within it.
    """

    def __init__(self, is_sparse: bool = False) -> None:
        self.is_sparse = is_sparse
        self.size = FIRST_FREE
        self.inequalities: list[Expression] = []
        self.equalities: list[Expression] = []
        self.cost: Expression | None = None
        self.rounding = ROUNDING
        self.magnitudes: list[Expression] | None = None

    def constant(self, matrix: Matrix) -> Matrix:
        """`matrix`, stored as this program's constants are."""
        if self.is_sparse:
            return sparse.csr_array(matrix, dtype=float)
        return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)

    def eye(self, size: int) -> Matrix:
        return identity(size, self.is_sparse)

    def zeros(self, rows: int, columns: int) -> Matrix:
        return zeros((rows, columns), self.is_sparse)

    def scalar(self) -> Expression:
        return Expression(self.zeros(1, 1), (), ((self._reserve(1), self.eye(1)),))

    def matrix(self, pattern: Matrix, basis: Array | None = None) -> Expression:
        """An unknown with this pattern, whose entries, row by row, lie in the span of `basis`."""
        rows, columns = _entries(pattern)
        if basis is None:
            scalars, weights = self._reserve(rows.size) + np.arange(rows.size), np.ones(rows.size)
        else:
            entry, column = np.nonzero(basis)
            rows, columns = rows[entry], columns[entry]
            scalars, weights = self._reserve(basis.shape[1]) + column, basis[entry, column]
        return self.expression(Unknown(pattern.shape, rows, columns, scalars, weights))

    def symmetric(self, pattern: Matrix) -> Expression:
        """A symmetric unknown with this symmetric pattern."""
        rows, columns = _entries(pattern)
        pairs = pair_numbers(rows, columns, pattern.shape[0])
        distinct, which = np.unique(pairs, return_inverse=True)
        scalars = self._reserve(distinct.size) + which
        weights = np.ones(rows.size)
        return self.expression(Unknown(pattern.shape, rows, columns, scalars, weights, True))

    def diagonal_of_entries(self, matrix: Expression) -> Expression:
        """The entries of a bare unknown, row by row, along the diagonal of a matrix."""
        X = matrix.terms[0].unknown
        count, which = X.entries[0].size, X.entries[2]
        return self.expression(Unknown((count, count), which, which, X.scalars, X.weights, True))

    def expression(self, unknown: Unknown) -> Expression:
        rows, columns = unknown.shape
        term = LowRankTerm(1.0, self.eye(rows), unknown, self.eye(columns))
        return Expression(self.zeros(rows, columns), (term,))

    def require_positive(self, matrix: Expression) -> None:
        """The symmetric `matrix` must be positive definite. Each diagonal block becomes a cone."""
        if matrix.shape[0]:
            self.inequalities.append(matrix)

    def require_zero(self, matrix: Expression) -> None:
        """`matrix`, which has no constant part, must vanish."""
        self.equalities.append(matrix)

    def origin(self) -> Array:
        """The point at which every unknown is zero."""
        point = np.zeros(self.size)
        point[CONSTANT] = 1.0
        return point

    def _reserve(self, count: int) -> int:
        self.size += count
        return self.size - count


def pair_numbers(rows: Array, columns: Array, order: int) -> Array:
    """A number for each entry of a symmetric matrix, which only its mirror image shares."""
    return np.maximum(rows, columns).astype(np.int64) * order + np.minimum(rows, columns)


def _entries(pattern: Matrix) -> tuple[Array, Array]:
    rows, columns = (index.astype(np.int64) for index in pattern.nonzero())
    order = np.lexsort((columns, rows))
    return rows[order], columns[order]


class SolverOutcome(Enum):
    """Why a solver stopped."""

    OPTIMAL = "reached the optimum"
    FEASIBLE = "reached a point that is good enough"
    INFEASIBLE = "proved that there is no solution"
    STALLED = "stalled"
    OUT_OF_TIME = "ran out of time"


@dataclass(frozen=True, eq=False)
class Solution:
    """`points` are strictly feasible in the solver's arithmetic, from central to near optimal.

    The last is best by cost and worst by margin, so a caller can back off along the list.
    `proof` comes with the outcome INFEASIBLE.
    """

    outcome: SolverOutcome
    points: list[Array] = field(default_factory=list)
    iterations: int = 0
    proof: Infeasible | None = None


@dataclass(frozen=True, eq=False)
class Stopping:
    """When to stop: at a relative `tolerance`, at a cost well below `target`, or at the `deadline`.

    Our solver begins at `start` if that is strictly feasible. Otherwise it seeks a first point,
    and rescales that search up to `rescalings` times; unless `centred`, any point will do.
    A run that does not converge is the last, unless the solver may `retry`.
    """

    tolerance: float = 1e-8
    target: float = -np.inf
    deadline: float = np.inf
    start: Array | None = None
    rescalings: int = 1
    centred: bool = True
    retry: bool = True
