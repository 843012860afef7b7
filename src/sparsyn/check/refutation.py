"""The proof that strict inequalities have no solution.

``F0 + sum y_i F_i > 0`` with ``G y = 0`` has no solution if some Z >= 0, not zero, and some
multipliers m have ``<Z, F_i> + (G'm)_i = 0`` for every i, and ``<Z, F0> <= 0``. List the unknown
entries of Z and m as x, and write the equations as ``J x = 0``.

A small residual proves nothing: a feasible program with a small margin has one too. What is proved
here is that an exact solution lies near x, for every J within the rounding of the data. It is
``x + units * u``, where ``|u| <= |residual| / (least singular value)``, and Z stays positive if its
least eigenvalue exceeds that. Rows of Z that are zero stay zero, and an equation with no term left
holds exactly, which is how a margin of exactly zero is proved.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsyn.check.definiteness import is_positive_definite
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.matrices import Array, Matrix

# The square of a product of two numbers in this range neither underflows nor overflows.
_RANGE = 1e70
# The lower bounds that are tried. A smaller one's square is rounding.
_SINGULAR_VALUES = (1e-2, 1e-4, 1e-6)


@dataclass(frozen=True, eq=False)
class DualSystem:
    """J, with F0's row first, and a bound on each entry's error. Its pattern is that of `error`.

    Z is semidefinite if its blocks are. They lie along the diagonal of one symmetric matrix, whose
    entry ``(rows[k], columns[k])`` is ``x[variables[k]]``; both triangles are listed.
    """

    J: sparse.csr_array
    error: sparse.csr_array
    rows: Array
    columns: Array
    variables: Array

    def diagonal(self, x: Array) -> Array:
        on = self.rows == self.columns
        return np.bincount(self.rows[on], x[self.variables[on]])


def is_refutation(system: DualSystem, x: Array, units: Array) -> bool:
    """Whether an exact dual point exists that differs from x only where `units` is positive."""
    numbers = np.abs(np.concatenate([x, units, system.J.data, system.error.data]))
    if not ((numbers == 0) | ((numbers > 1 / _RANGE) & (numbers < _RANGE))).all():
        return False
    J, weights = system.J, sparse.diags_array(units)
    # The data's own error, and that of the sums and scalings below.
    error = system.error + sparse.diags_array((np.diff(J.indptr) + 4) * EPSILON) @ abs(J)
    residual, doubt = J @ x, error @ np.abs(x)
    slopes, slope_error = J @ weights, error @ weights
    lengths = np.sqrt((slopes * slopes).sum(axis=1))

    live = 1 + np.flatnonzero((doubt + slope_error.sum(axis=1))[1:])
    if not lengths[live].all():
        return False
    normalise = sparse.diags_array(1 / lengths[live])
    least = _least_singular_value(normalise @ slopes[live], normalise @ slope_error[live])
    if not least > 0:
        return False
    # Twice the bound, which covers the rounding in the bound itself.
    reach = 2 * float(np.linalg.norm((np.abs(residual) + doubt)[live] / lengths[live])) / least
    constant = residual[0] + 2 * doubt[0] + reach * (lengths[0] + slope_error[[0]].sum())
    return bool(constant <= 0) and _stays_positive(system, x, units, reach)


def _least_singular_value(matrix: Matrix, error: Matrix) -> float:
    """A lower bound, for rows of length one, that holds for every matrix within the error."""
    if not matrix.shape[0]:
        return 1.0
    rounding = (np.diff(matrix.indptr).max() + 2) * EPSILON * norm_bound(matrix) ** 2
    gram = row_products(matrix)
    proved = (each for each in _SINGULAR_VALUES if _exceeds(gram, each**2 + rounding))
    return next(proved, 0.0) - norm_bound(error)


def _stays_positive(system: DualSystem, x: Array, units: Array, reach: float) -> bool:
    """Whether Z is semidefinite and not zero after any change ``units * u`` with |u| <= reach."""
    diagonal = system.diagonal(x)
    kept = diagonal > 0
    values, moves = x[system.variables], units[system.variables]
    inside = kept[system.rows] & kept[system.columns]
    if not kept.any() or values[~inside].any() or moves[~inside].any():
        return False
    rows, columns = system.rows[inside], system.columns[inside]
    sizes = np.sqrt(diagonal[rows]) * np.sqrt(diagonal[columns])
    place = np.cumsum(kept) - 1
    Z = sparse.csr_array((values[inside] / sizes, (place[rows], place[columns])))
    # A variable appears at most twice in a block, which bounds the change's Frobenius norm.
    change = np.sqrt(2) * reach * np.max(moves[inside] / sizes)
    return _exceeds(Z, change + 4 * EPSILON * norm_bound(Z))


def norm_bound(matrix: Matrix) -> float:
    """An upper bound on the spectral norm."""
    sizes = abs(matrix)
    return float(np.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max()))


def _exceeds(matrix: Matrix, level: float) -> bool:
    """Whether every eigenvalue of a symmetric matrix is above `level`."""
    enclosure = Enclosure(matrix, level * sparse.eye_array(matrix.shape[0], format="csr"))
    return is_positive_definite(enclosure.densified() if is_better_dense(matrix) else enclosure)


def row_products(matrix: Matrix) -> Matrix:
    """``matrix matrix'``, sparse, by whichever product is quicker."""
    counts = np.bincount(matrix.indices, minlength=matrix.shape[1]).astype(float)
    if 100 * counts @ counts < matrix.shape[0] ** 2 * np.count_nonzero(counts):
        return matrix @ matrix.T
    used = matrix[:, np.flatnonzero(counts)].toarray()
    return sparse.csr_array(used @ used.T)


def is_better_dense(matrix: Matrix) -> bool:
    return bool(matrix.shape[0] ** 2 < 40_000 + 20 * matrix.nnz)
