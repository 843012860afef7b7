"""Solve ``E x+ = A x + B u`` for x+, losing no more than the rounding of the result.

With V near the inverse of E, ``X + V (M - E X)`` converges to ``E^-1 M``. The residual is formed
from products that are exact in doubles, so the error does not grow with E's condition number.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Array,
    Matrix,
    as_matrix,
    as_pattern,
    dense,
    identity,
    require_shape,
    rescaled,
    stored,
    stored_as,
)
from sparsyn.model.memory import require_memory

# Beyond it, E's own rounding leaves under four digits of the plant.
_WORST_CONDITION = 1e12
_EPSILON = 2.0**-52
_SLICES = 3
_MOST_STEPS = 60
_WORKING_COPIES = 16


def descriptor_of(system: object) -> Any:
    """A state-space object's E. None or, as in MATLAB, an empty matrix stands for the identity."""
    for E in (getattr(system, name, None) for name in "Ee"):
        is_empty = not E if isinstance(E, list | tuple) else 0 in getattr(E, "shape", ())
        if E is not None and not is_empty:
            return E
    return None


def explicit(E: object, A: Matrix, *inputs: Matrix, name: str = "E") -> list[Matrix]:
    """``E^-1 A``, and likewise the inputs' matrices.

    They are sparse if A is, unless one block of E joins more than half of the states.
    """
    matrices, n = [A, *inputs], A.shape[0]
    if E is None:
        return matrices
    left = as_matrix(name, E)
    require_shape(name, left, (n, n), "the size of A")
    blocks = connected_components(as_pattern(left), directed=False)[1]
    sizes = np.bincount(blocks)
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            if sizes.max() == 1:
                solutions = [_divided(matrix, left.diagonal()) for matrix in matrices]
            else:
                solutions = _solved(left, blocks, matrices)
        if not all(np.isfinite(stored(each)).all() for each in solutions):
            raise FloatingPointError
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{name} is {error}; expected an invertible matrix. Eliminate the algebraic states."
        ) from None
    except FloatingPointError:
        raise InputError(
            f"dividing by {name} leaves the range of floating point; expected other units."
        ) from None
    keep_sparse = sparse.issparse(A) and sizes.max() <= max(n // 2, 1)
    return [stored_as(each, keep_sparse) for each in solutions]


def _divided(matrix: Matrix, diagonal: Array) -> Matrix:
    if not diagonal.all():
        raise np.linalg.LinAlgError("singular")
    if not sparse.issparse(matrix):
        return matrix / diagonal[:, None]
    entries = matrix.tocoo()
    return _with_entries(entries, entries.data / diagonal[entries.row])


def _solved(E: Matrix, blocks: Array, matrices: Sequence[Matrix]) -> list[Matrix]:
    n, sizes = len(blocks), np.bincount(blocks).astype(float)
    as_sparse = sparse.issparse(matrices[0]) and sizes @ sizes < n * n / 20
    if as_sparse:  # Each entry of a matrix may spread over its block.
        spread = (sizes[blocks[matrix.nonzero()[0]]].sum() for matrix in matrices)
        entries = 2 * max(sizes @ sizes, *spread)
    else:
        entries = n * max(matrix.shape[1] for matrix in matrices)
    require_memory(
        8 * _WORKING_COPIES * entries,
        f"Inverting an E that joins {int(sizes.max()):,} states",
        "A diagonal E, such as a lumped mass matrix, keeps the plant sparse.",
    )
    rows = _normalising(E, axis=1)
    columns = _normalising(rescaled(E, rows, 1), axis=0)
    E = rescaled(rescaled(E, rows, 1), 1, columns)
    V = _block_inverse(E, blocks) if as_sparse else _inverse(dense(E))
    terms = int(np.diff(as_pattern(E).indptr).max())
    magnification = abs(V) @ abs(E)
    condition = magnification.sum(axis=1).max()
    # A bound on |I - V E|. If it contracts, E is invertible.
    contraction = abs(V @ E - identity(n, as_sparse)) + (terms + 2) * _EPSILON * magnification
    if not (condition <= _WORST_CONDITION and contraction.sum(axis=1).max() < 0.5):
        raise np.linalg.LinAlgError(f"singular or nearly so (condition number {condition:.0e})")
    solutions = []
    for matrix in matrices:
        M = rescaled(stored_as(matrix, as_sparse), rows, 1)
        scales = _normalising(V @ M, axis=0)
        X = _refined(E, V, rescaled(M, 1, scales), contraction, terms)
        solutions.append(rescaled(X, columns, 1 / scales))
    return solutions


def _normalising(matrix: Matrix, axis: int) -> Array:
    """Powers of two that bring the largest entry of each row or column to between 1/2 and 1."""
    return np.ldexp(1.0, -np.frexp(_largest(matrix, axis))[1])


def _largest(matrix: Matrix, axis: int) -> Array:
    return dense(abs(matrix).max(axis=axis)).ravel()


def _inverse(matrices: Array) -> Array:
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        raise np.linalg.LinAlgError("singular") from None


def _block_inverse(E: Matrix, blocks: Array) -> Matrix:
    """Blocks of one size are inverted together."""
    E, sizes = sparse.csr_array(E), np.bincount(blocks)
    order = np.argsort(blocks, kind="stable")
    inverse = sparse.csr_array(E.shape)
    for size in np.unique(sizes):
        states = order[sizes[blocks[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(states, size, axis=1).ravel(), np.tile(states, size).ravel()
        values = _inverse(dense(E[rows, columns]).reshape(-1, size, size)).ravel()
        inverse = inverse + sparse.csr_array((values, (rows, columns)), shape=E.shape)
    return inverse


def _refined(E: Matrix, V: Matrix, M: Matrix, contraction: Matrix, terms: int) -> Matrix:
    bits = (51 - math.ceil(math.log2(terms))) // 2
    X, slices = V @ M, _slices(E, bits)
    for _ in range(_MOST_STEPS):
        step = V @ _residual(M, slices, _slices(X, bits))
        X = X + step
        if (_largest(step, 0) <= _EPSILON * _largest(X, 0)).all():
            # Zeros carry the plant's structure, and what is within the step's error may be one.
            return X * (abs(X) > 2 * (contraction @ abs(step)))
    raise np.linalg.LinAlgError("singular or nearly so")


def _slices(matrix: Matrix, bits: int) -> list[Matrix]:
    """Multiples of 2^-bits, of 2^-2bits and so on, and then the rest. Their sum is the matrix."""
    slices = []
    for place in range(1, _SLICES + 1):
        unit = 2.0 ** (-place * bits)
        if sparse.issparse(matrix):
            entries = matrix.tocoo()
            slices.append(_with_entries(entries, np.rint(entries.data / unit) * unit))
        else:
            slices.append(np.rint(matrix / unit) * unit)
        matrix = matrix - slices[-1]
    return [*slices, matrix]


def _residual(M: Matrix, E: list[Matrix], X: list[Matrix]) -> Matrix:
    """``M - E X``, from slices. Only the smallest products round, and Knuth's two-sum adds them."""
    total, lost = M, 0 * M
    for index, left in enumerate(E):
        exact = _SLICES - index
        for right in (*X[:exact], sum(X[exact + 1 :], X[exact])):
            term = -(left @ right)
            rounded = total + term
            taken = rounded - total
            total, lost = rounded, lost + ((total - (rounded - taken)) + (term - taken))
    return total + lost


def _with_entries(entries: sparse.coo_array, values: Array) -> Matrix:
    return sparse.csr_array((values, entries.coords), shape=entries.shape)
