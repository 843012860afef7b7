"""Remove a free unknown from an inequality, as in Finsler's lemma.

With a term ``He(B Y)`` and Y free, every dual point has ``Z B = 0``. No rounded Z meets that
unless B's columns are coordinates. But ``F > 0`` implies ``V'F V > 0``, and for ``V'B = 0``
that has no Y.
"""

from copy import copy

import numpy as np
from scipy import linalg, sparse

from sparsyn.check.infeasible import MOST_ROUNDING
from sparsyn.model.enclosure import EPSILON
from sparsyn.model.matrices import Array, Matrix
from sparsyn.sdp.coefficients import diagonal_blocks
from sparsyn.sdp.expression import Expression, LowRankTerm
from sparsyn.sdp.infeasibility.dual_system import magnitudes
from sparsyn.sdp.program import Program


def eliminated(program: Program) -> Program | None:
    """A program that every solution of this one solves. None if there is nothing to remove."""
    if program.magnitudes is not None or not program.rounding < MOST_ROUNDING:
        return None
    alone = [{t.unknown.transpose_of or t.unknown for t in e.terms} for e in program.inequalities]
    bounded = {unknown for each in alone if len(each) == 1 for unknown in each}
    reduced = copy(program)
    reduced.inequalities, reduced.magnitudes, reduced.cost = [], [], None
    changed = False
    for matrix, size in zip(program.inequalities, magnitudes(program), strict=True):
        for term in matrix.terms:
            X = term.unknown
            if X.symmetric or X.transpose_of or X in bounded:
                continue
            columns = _free_columns(term)
            B = sparse.csc_array(term.left)[:, np.flatnonzero(columns)]
            if (np.diff(B.indptr) > 1).any() and (null := _null_space(B, program.rounding)):
                V, V_size = map(program.constant, null)
                size = V_size.T @ _without(size, matrix, term, columns) @ V_size
                matrix, changed = V.T @ _without(matrix, matrix, term, columns) @ V, True
                break
        if matrix.shape[0]:
            reduced.inequalities.append(matrix)
            reduced.magnitudes.append(size)
    # The errors of V, of the data, of V again, and of the products.
    order = max(each.shape[0] for each in program.inequalities)
    reduced.rounding = 4 * program.rounding + order * EPSILON
    return reduced if changed and reduced.inequalities else None


def _free_columns(term: LowRankTerm) -> Array:
    """The columns b of the left factor for which the unknown reaches every row of ``b b'``."""
    X = term.unknown
    left, right = (sparse.csr_array(each != 0, dtype=float) for each in (term.left, term.right))
    reached = right @ sparse.csr_array((np.ones(X.rows.size), (X.columns, X.rows)), X.shape[::-1])
    return (left * (reached != 0)).sum(axis=0) == left.sum(axis=0)


def _without(
    matrix: Expression, original: Expression, term: LowRankTerm, columns: Array
) -> Expression:
    """`matrix`, which has the terms of `original`, less these columns of `term` and its mirror."""
    keep = sparse.diags_array(1.0 * ~columns)
    terms = []
    for each, source in zip(matrix.terms, original.terms, strict=True):
        if source is term:
            each = each._replace(left=each.left @ keep)
        elif source.unknown.transpose_of is term.unknown:
            if not abs(source.right - term.left).sum():
                each = each._replace(right=each.right @ keep)
        terms.append(each)
    return Expression(matrix.constant, tuple(terms), matrix.multiples)


def _null_space(B: sparse.csc_array, rounding: float) -> tuple[Matrix, Matrix] | None:
    """V, and a matrix above |V| that times `rounding` bounds its distance from ``V'B = 0``."""
    labels = diagonal_blocks(abs(B) @ abs(B).T)
    order = np.argsort(labels, kind="stable")
    by_row, bases, sizes = B.tocsr(), [], []
    for rows in np.split(order, np.cumsum(np.bincount(labels))[:-1]):
        part = by_row[rows]
        block = part[:, np.unique(part.indices)].toarray()
        count = block.shape[1]
        V = np.eye(rows.size)[:, count:]
        size = V.copy()
        if 0 < count < rows.size:
            pivots = linalg.qr(block.T, mode="r", pivoting=True)[1]
            square, rest = block[pivots[:count]].T, block[pivots[count:]].T
            if not np.linalg.cond(square, np.inf) * rounding < 0.1:
                return None
            inverse = np.linalg.inv(square)
            solved = -inverse @ rest
            # Skeel's bound, from the residual and the data's error.
            spread = np.abs(square) @ np.abs(solved) + np.abs(rest)
            error = np.abs(inverse) @ (np.abs(square @ solved + rest) / rounding + 2 * spread)
            V[:count], size[:count] = solved, 2 * (error + 0.1 * (count > 1) * error.max(axis=0))
            V, size = V[np.argsort(pivots)], size[np.argsort(pivots)]
        bases.append(V)
        sizes.append(size)
    V, size = (sparse.block_diag(each, "csr")[np.argsort(order)] for each in (bases, sizes))
    return V, size
