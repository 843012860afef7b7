"""Proof that a matrix is positive definite, in spite of rounding."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sparsyn.analysis.enclosure import EPSILON, Enclosure
from sparsyn.model.matrices import Array, Matrix, rescaled, stored


def is_positive_definite(matrix: Enclosure) -> bool:
    """Whether every symmetric matrix in the enclosure is positive definite.

    The matrix is brought to a diagonal near one by powers of two, which is exact and makes the
    answer independent of units. A symmetric error is then at most the diagonal matrix of its row
    sums, so that is subtracted before factorising.
    """
    diagonal = matrix.value.diagonal()
    finite = np.isfinite(stored(matrix.value)).all() and np.isfinite(stored(matrix.error)).all()
    # The range keeps underflow, which the error bounds ignore, far below them.
    if not finite or not ((diagonal > 1e-250) & (diagonal < 1e250)).all():
        return False
    units = np.exp2(-np.round(np.log2(diagonal) / 2))
    value, error = rescaled(matrix.value, units, units), rescaled(matrix.error, units, units)
    error = (error + error.T) / 2 + EPSILON * abs(value)
    value, shift = (value + value.T) / 2, np.asarray(error.sum(axis=1)).ravel()
    return _sparse_exceeds(value, shift) if sparse.issparse(value) else _exceeds(value, shift)


def _exceeds(value: Array, shift: Array) -> bool:
    # Cholesky's backward error is below (n + 1) u tr(A) in norm (Rump, "Verification of
    # positive definiteness", 2006).
    shift = shift + (len(value) + 2) * EPSILON * np.trace(value)
    try:
        return bool(np.isfinite(np.linalg.cholesky(value - np.diag(shift))).all())
    except np.linalg.LinAlgError:
        return False


def symmetric_factors(matrix: Matrix) -> SuperLU:
    """``L D L'`` in a fill-reducing order, with D on U's diagonal. RuntimeError if singular."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def _sparse_exceeds(value: Matrix, shift: Array) -> bool:
    """Factorise a little below the shift, then bound what the factor leaves unexplained."""
    for room in (1e-13, 1e-11, 1e-9):
        try:
            factors = symmetric_factors(value - sparse.diags_array(shift + room))
        except RuntimeError:
            return False
        pivots = factors.U.diagonal()
        if not (pivots > 0).all():
            return False
        root = Enclosure.exact(rescaled(factors.L.tocsr()[factors.perm_r], 1.0, np.sqrt(pivots)))
        # value = root root' + rest, and rest - shift is diagonally dominant if this passes.
        rest = Enclosure.exact(value) - root @ root.T
        spread = np.asarray((abs(rest.value) + rest.error).sum(axis=1)).ravel()
        if (2 * rest.value.diagonal() > (spread + shift) * (1 + 1e-9)).all():
            return True
    return False
