"""Proof that a matrix is positive definite, in spite of rounding."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sparsyn.check.dyadic import Dyadic
from sparsyn.model.enclosure import EPSILON, SUMS, Enclosure
from sparsyn.model.matrices import Array, Matrix, rescaled, stored

# The bits that exact elimination keeps. Twice the digits of the longest certificate suffice.
_PRECISIONS = (128, 320, 1280)
_MOST_CONGRUENCES = 24
_MOST_SWEEPS = 100
_SMALL_ENTRIES, _FEW_ENTRIES = (1e-2, 1e-3, 1e-5), 20


def is_positive_definite(matrix: Enclosure, lenient: bool = False) -> bool:
    """Whether every symmetric matrix in the enclosure is positive definite.

    The matrix is brought to a diagonal near one by powers of two, which is exact and makes the
    answer independent of units. A symmetric error is then at most the diagonal matrix of its row
    sums, so that is subtracted before factorising. A `lenient` test of a dense matrix adds it
    instead: that proves nothing, but tells whether exact arithmetic is worth trying.
    """
    diagonal = matrix.value.diagonal() + lenient * matrix.error.diagonal()
    finite = np.isfinite(stored(matrix.value)).all() and np.isfinite(stored(matrix.error)).all()
    if not finite or (units := _unit_scaling(diagonal)) is None:
        return lenient and not (diagonal < 0).any()
    value, error = rescaled(matrix.value, units, units), rescaled(matrix.error, units, units)
    error = (error + error.T) / 2 + EPSILON * abs(value)
    value, shift = (value + value.T) / 2, np.asarray(error.sum(axis=1)).ravel()
    if sparse.issparse(value):
        return _sparse_exceeds(sparse.csr_array(value), shift)
    # Cholesky's backward error is below (n + 1) u tr(A) in norm (Rump, "Verification of
    # positive definiteness", 2006).
    shift = shift + (len(value) + 2) * EPSILON * np.trace(value)
    try:
        factor = np.linalg.cholesky(value + np.diag(shift if lenient else -shift))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(factor).all())


def is_congruent_to_positive(matrix: Dyadic) -> bool:
    """If ``V M V'`` is positive definite then so is M, whatever V is.

    V is the inverse of a rough Cholesky factor, so each exact product gains a dozen digits.
    """
    matrix = matrix.lowered()
    for _ in range(_MOST_CONGRUENCES):
        if is_positive_definite(enclosed := matrix.enclosed()):
            return True
        if (units := _unit_scaling(enclosed.value.diagonal())) is None:
            break
        shift = 4 * len(matrix) * EPSILON * np.eye(len(matrix))
        try:
            nearby = rescaled(enclosed.value, units, units) + shift
            V = Dyadic.exact(np.round(2**40 * np.linalg.inv(np.linalg.cholesky(nearby))) / 2**40)
        except (np.linalg.LinAlgError, ValueError):
            break
        matrix = V @ (matrix * np.outer(units, units)) @ V.T
    return False


def is_exactly_positive_definite(matrix: Dyadic) -> bool:
    """Gaussian elimination on a symmetric matrix, in integers alone.

    Exact quotients would grow without end, so each is rounded. That changes a matrix of order k by
    less than k in norm, and k is taken off its diagonal: what is left lies below the true Schur
    complement, and positive pivots prove the claim.
    """
    matrix = matrix.lowered()
    halves = np.array([entry.bit_length() // 2 for entry in matrix.integers.diagonal()], object)
    for bits in _PRECISIONS:
        rest = (matrix.integers << bits) >> (halves[:, None] + halves)
        while len(rest):
            rest[np.diag_indices(len(rest))] -= len(rest)
            if rest[0, 0] <= 0:
                break
            rest = rest[1:, 1:] - np.outer(rest[0, 1:], rest[0, 1:]) // rest[0, 0]
        else:
            return True
    return False


def symmetric_factors(matrix: Matrix) -> SuperLU:
    """``L D L'`` in a fill-reducing order, with D on U's diagonal. RuntimeError if singular."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def _unit_scaling(diagonal: Array) -> Array | None:
    """None unless the diagonal is positive, and in a range where underflow here does no harm."""
    in_range = ((diagonal > 1e-250) & (diagonal < 1e250)).all()
    return np.exp2(-np.round(np.log2(diagonal) / 2)) if in_range else None


def _sparse_exceeds(value: Matrix, shift: Array) -> bool:
    """The cheapest proof first. Small entries, which would fill the factor, join the error."""
    if _is_dominant(value, shift):
        return True
    for threshold in _SMALL_ENTRIES:
        small = value - value * (abs(value) >= threshold)
        if 2 * small.nnz > value.nnz > _FEW_ENTRIES * len(shift):
            if _factorises(value - small, shift + abs(small).sum(axis=1) * SUMS):
                return True
    return _factorises(value, shift)


def _is_dominant(value: Matrix, shift: Array) -> bool:
    """Gershgorin's test in any positive units, which Jacobi's iteration looks for."""
    others = abs(value - sparse.diags_array(value.diagonal()))
    own, units = value.diagonal() - shift * SUMS, np.ones(len(shift))
    for _ in range(_MOST_SWEEPS if (own > 1e-9).all() else 0):
        if ((needed := others @ units * SUMS / own) < units).all():
            return True
        if needed.max() > 1e12:
            break
        units = 1 + needed
    return False


def _factorises(value: Matrix, shift: Array) -> bool:
    """Factorise a little below the shift, then bound what ``L D L'`` leaves unexplained.

    Elimination misses its matrix by at most ``k u |L| |U|``, for k entries in a row of L (Higham,
    "Accuracy and Stability of Numerical Algorithms", Theorem 9.3).
    """
    ones = np.ones(len(shift))
    for room in (1e-13, 1e-11, 1e-9, 1e-7):
        lowered = value - sparse.diags_array(shift * SUMS + room)
        try:
            factors = symmetric_factors(lowered)
        except RuntimeError:
            return False
        L, U, order = factors.L, factors.U, factors.perm_r
        if not (np.array_equal(order, factors.perm_c) and (U.diagonal() > 0).all()):
            return False
        rounding = (np.bincount(L.indices).max() + 4) * EPSILON
        gap = abs(U - sparse.diags_array(U.diagonal()) @ L.T) + rounding * abs(U)
        # Each sum is over the rows and the columns of |L| gap, which covers its symmetric part.
        unexplained = ((abs(L) @ (gap @ ones) + (ones @ abs(L)) @ gap) / 2)[order]
        if (unexplained * SUMS + 4 * EPSILON < room).all():
            return True
    return False
