"""Expressions written out entry by entry."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from sparsyn.sdp.expression import Expression, Term
from sparsyn.sdp.program import Program
from sparsyn.sdp.unknown import CONSTANT, Array, Matrix


class Coefficients(NamedTuple):
    """Entry (rows[k], columns[k]) gains ``values[k] * point[scalars[k]]``. Listings may repeat."""

    rows: Array
    columns: Array
    scalars: Array
    values: Array

    def where(self, keep: Array) -> "Coefficients":
        return Coefficients(*(part[keep] for part in self))


def joined(parts: list[Coefficients]) -> Coefficients:
    return Coefficients(*map(np.concatenate, zip(*parts, strict=True)))


def coefficients_of(expression: Expression) -> Coefficients:
    parts = list(map(_of_term, expression.terms))
    for scalar, matrix in ((CONSTANT, expression.constant), *expression.multiples):
        rows, columns, values = _by_column(matrix)
        parts.append(Coefficients(rows, columns, np.full(rows.size, scalar), values))
    return joined(parts)


def slopes_of(cost: Expression, size: int) -> Array:
    """The gradient of a 1-by-1 expression."""
    listed = coefficients_of(cost)
    return np.bincount(listed.scalars, listed.values, size).astype(float)


def equality_matrix(program: Program) -> sparse.csr_array:
    """A matrix that annihilates exactly the points that meet the program's equalities."""
    parts = []
    for equality in program.equalities:
        listed = coefficients_of(equality)
        flat, rows = np.unique(
            listed.rows * equality.shape[1] + listed.columns, return_inverse=True
        )
        places, shape = (rows, listed.scalars), (flat.size, program.size)
        sums = sparse.csr_array((listed.values, places), shape)
        sizes = sparse.csr_array((np.abs(listed.values), places), shape)
        # What is left of a sum that cancels is rounding, and must not become a constraint.
        parts.append(sums * (abs(sums) > 1e-13 * sizes))
    matrix = sparse.vstack(parts, format="csr") if parts else sparse.csr_array((0, program.size))
    lengths = np.sqrt((matrix * matrix).sum(axis=1))
    kept = np.flatnonzero(lengths)
    return sparse.diags_array(1 / lengths[kept]) @ matrix[kept]


def diagonal_blocks(rows: Array, columns: Array, size: int) -> Array:
    """For each row of a symmetric pattern, the diagonal block that it belongs to."""
    pattern = sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=(size, size))
    return connected_components(pattern, directed=False)[1]


def ranks_within(groups: Array) -> Array:
    """For each item, how many earlier items are in its group."""
    order = np.argsort(groups, kind="stable")
    counts = np.bincount(groups)
    ranks = np.empty(groups.size, dtype=np.int64)
    ranks[order] = np.arange(groups.size) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def _by_column(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the nonzero entries, sorted by column."""
    if isinstance(matrix, np.ndarray):
        columns, rows = np.nonzero(matrix.T)
        return rows, columns, matrix[rows, columns]
    entries = sparse.csc_array(matrix).tocoo()
    kept = entries.data != 0
    return (
        entries.row[kept].astype(np.int64),
        entries.col[kept].astype(np.int64),
        entries.data[kept],
    )


def _of_term(term: Term) -> Coefficients:
    """Entry (a, b) of X contributes the outer product of column a of L and column b of R."""
    X = term.unknown
    sides = []
    for factor, used in ((term.left, X.rows), (term.right, X.columns)):
        rows, columns, values = _by_column(factor)
        counts = np.bincount(columns, minlength=factor.shape[1])
        sides.append((rows, values, (np.cumsum(counts) - counts)[used], counts[used]))
    (left_rows, left, left_starts, heights), (right_rows, right, right_starts, widths) = sides
    sizes = heights * widths
    entry = np.repeat(np.arange(sizes.size), sizes)
    down, across = np.divmod(
        np.arange(entry.size) - (np.cumsum(sizes) - sizes)[entry], widths[entry]
    )
    i, j = left_starts[entry] + down, right_starts[entry] + across
    values = term.weight * X.weights[entry] * left[i] * right[j]
    return Coefficients(left_rows[i], right_rows[j], X.scalars[entry], values)


def unpivoted_factors(matrix: Matrix) -> SuperLU:
    """``L D L'`` of a whole inequality, with D on U's diagonal. RuntimeError if it is singular."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
