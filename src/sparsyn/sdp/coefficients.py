"""Expressions written out entry by entry."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.matrices import Array, Matrix
from sparsyn.sdp.expression import Expression, LowRankTerm
from sparsyn.sdp.program import Program
from sparsyn.sdp.unknown import CONSTANT


class Coefficients(NamedTuple):
    """Entry (rows[k], columns[k]) gains ``values[k] * point[scalars[k]]``. Listings may repeat."""

    rows: Array
    columns: Array
    scalars: Array
    values: Array

    def where(self, keep: Array) -> "Coefficients":
        return Coefficients(*(part[keep] for part in self))


def joined(parts: list[Coefficients]) -> Coefficients:
    none = np.zeros(0, dtype=np.int64)
    empty = Coefficients(none, none, none, np.zeros(0))
    return Coefficients(*map(np.concatenate, zip(empty, *parts, strict=True)))


def coefficients_of(expression: Expression) -> Coefficients:
    parts = list(map(_of_term, expression.terms))
    for scalar, matrix in ((CONSTANT, expression.constant), *expression.multiples):
        rows, columns, values = _by_column(matrix)
        parts.append(Coefficients(rows, columns, np.full(rows.size, scalar), values))
    return joined(parts)


def along_diagonal(matrices: list[Expression]) -> Coefficients:
    """The coefficients of the block-diagonal matrix that these make up."""
    parts, offset = [], 0
    for matrix in matrices:
        rows, columns, *rest = coefficients_of(matrix)
        parts.append(Coefficients(rows + offset, columns + offset, *rest))
        offset += matrix.shape[0]
    return joined(parts)


def slopes_of(cost: Expression, size: int) -> Array:
    """The gradient of a 1-by-1 expression."""
    listed = coefficients_of(cost)
    return np.bincount(listed.scalars, listed.values, size).astype(float)


def entry_slopes(matrix: Expression, size: int) -> sparse.csr_array:
    """A row for each entry that is listed, with its slope in each scalar."""
    rows, columns, scalars, values = coefficients_of(matrix)
    flat, at = np.unique(rows * matrix.shape[1] + columns, return_inverse=True)
    return sparse.csr_array((values, (at, scalars)), (flat.size, size))


def equality_matrix(program: Program) -> sparse.csr_array:
    """A matrix that annihilates exactly the points that meet the program's equalities."""
    parts = []
    for equality in program.equalities:
        sums, sizes = (entry_slopes(each, program.size) for each in (equality, abs(equality)))
        # What is left of a sum that cancels is rounding, and must not become a constraint.
        parts.append(sums * (abs(sums) > 1e-13 * sizes))
    matrix = sparse.vstack(parts, format="csr") if parts else sparse.csr_array((0, program.size))
    lengths = np.sqrt((matrix * matrix).sum(axis=1))
    kept = np.flatnonzero(lengths)
    return sparse.diags_array(1 / lengths[kept]) @ matrix[kept]


def pattern_of(matrix: Expression) -> sparse.csr_array:
    """The entries that can be nonzero."""
    total = abs(matrix.constant) + sum(abs(each) for _, each in matrix.multiples)
    for _, left, X, right, _, second in matrix.terms:
        inner = sparse.csr_array((np.ones(X.rows.size), (X.rows, X.columns)), X.shape)
        if second is not None:
            inner = sparse.csr_array(np.ones((X.shape[0], second.shape[1])))
        total = total + abs(left) @ inner @ abs(right).T
    return sparse.csr_array(total != 0)


def diagonal_blocks(pattern: Matrix) -> Array:
    """For each row of a square pattern, the diagonal block that it belongs to."""
    return connected_components(sparse.csr_array(pattern), directed=False)[1]


def laid_out(lengths: Array) -> tuple[Array, Array]:
    """For runs of these lengths laid end to end: each item's run, and its place within it."""
    runs = np.repeat(np.arange(lengths.size), lengths)
    return runs, np.arange(runs.size) - (np.cumsum(lengths) - lengths)[runs]


def ranks_within(groups: Array) -> Array:
    """For each item, how many earlier items are in its group."""
    ranks = np.empty(groups.size, dtype=np.int64)
    ranks[np.argsort(groups, kind="stable")] = laid_out(np.bincount(groups))[1]
    return ranks


def _by_column(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the nonzero entries, sorted by column."""
    if isinstance(matrix, np.ndarray):
        columns, rows = np.nonzero(matrix.T)
        return rows, columns, matrix[rows, columns]
    entries = sparse.csc_array(matrix).tocoo()
    kept = entries.data != 0
    rows, columns = (axis[kept].astype(np.int64) for axis in entries.coords)
    return rows, columns, entries.data[kept]


def _of_term(term: LowRankTerm) -> Coefficients:
    """Entry (a, b) of X contributes the outer product of column a of L and column b of R."""
    X = term.unknown
    sides = []
    for factor, used in ((term.left, X.rows), (term.right, X.columns)):
        rows, columns, values = _by_column(factor)
        counts = np.bincount(columns, minlength=factor.shape[1])
        sides.append((rows, values, (np.cumsum(counts) - counts)[used], counts[used]))
    (left_rows, left, left_starts, heights), (right_rows, right, right_starts, widths) = sides
    entry, within = laid_out(heights * widths)
    i = left_starts[entry] + within // widths[entry]
    j = right_starts[entry] + within % widths[entry]
    values = term.weight * X.weights[entry] * left[i] * right[j]
    return Coefficients(left_rows[i], right_rows[j], X.scalars[entry], values)
