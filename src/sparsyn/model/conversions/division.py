"""Solve ``E X = M``, losing no more than the rounding of the result, and bound what is lost.

With V near the inverse of E, ``X + V (M - E X)`` converges to the solution. The residual is formed
from products that are exact in doubles, so the error does not grow with E's condition number.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from sparsyn.model.enclosure import EPSILON, SUMS, Enclosure, size_of
from sparsyn.model.matrices import (
    Array,
    Matrix,
    dense,
    identity,
    is_zero,
    rescaled,
    stored,
    stored_as,
)
from sparsyn.model.memory import require_memory

# Beyond it, E's own rounding leaves under four digits of the solution.
_WORST_CONDITION = 1e12
_SLICES = 3
_MOST_STEPS = 60
_WORKING_COPIES = 16
# From this size on, an E with few entries is worth keeping sparse.
_LEAST_FOR_SPARSE = 200


def divided(E: Enclosure, *matrices: Enclosure) -> list[Enclosure]:
    """``E^-1 M`` for each M. Every E within the enclosure is proved invertible, or LinAlgError.

    They are sparse if the first is, unless one block of E joins more than half of the unknowns.
    """
    blocks = connected_components(E.pattern, directed=False)[1]
    largest = np.bincount(blocks).max()
    if largest == 1 and is_zero(E.error):
        solutions = [_by_diagonal(matrix, E.value.diagonal()) for matrix in matrices]
    else:
        solutions = _solved(E, blocks, matrices)
    if not all(np.isfinite(stored(each.value + each.error)).all() for each in solutions):
        raise FloatingPointError
    keep_sparse = sparse.issparse(matrices[0].value) and largest <= max(len(blocks) // 2, 1)
    return [each.rearranged(lambda M: stored_as(M, keep_sparse)) for each in solutions]


def _by_diagonal(matrix: Enclosure, diagonal: Array) -> Enclosure:
    if not diagonal.all():
        raise np.linalg.LinAlgError("singular")
    entries = sparse.coo_array(matrix.value)
    divisors = diagonal[entries.row]
    values = entries.data / divisors
    # Two short mantissas multiply exactly, so their product shows whether the quotient is exact.
    exact = _is_short(values) & _is_short(divisors) & (values * divisors == entries.data)
    exact |= (np.frexp(abs(divisors))[0] == 0.5) & (values * divisors == entries.data)
    rounding = _with_entries(entries, np.where(exact, 0, EPSILON * np.maximum(abs(values), 1e-290)))
    carried = rescaled(size_of(sparse.csr_array(matrix.error)), SUMS / abs(diagonal), 1)
    return Enclosure(_with_entries(entries, values), rounding + carried)


def _is_short(numbers: Array) -> Array:
    return np.frexp(numbers)[0] * 2**26 % 1 == 0


def _solved(E: Enclosure, blocks: Array, matrices: Sequence[Enclosure]) -> list[Enclosure]:
    n, sizes = len(blocks), np.bincount(blocks).astype(float)
    as_sparse = sparse.issparse(matrices[0].value) and sizes @ sizes < n * n / 20
    if as_sparse:  # Each entry of a matrix may spread over its block.
        spread = (sizes[blocks[matrix.value.nonzero()[0]]].sum() for matrix in matrices)
        entries = 2 * max(sizes @ sizes, *spread)
    else:
        entries = n * max(n / 3, *(matrix.shape[1] for matrix in matrices))
    require_memory(
        8 * _WORKING_COPIES * entries,
        f"Solving equations that join {int(sizes.max()):,} variables",
        "A diagonal E, such as a lumped mass matrix, keeps the plant sparse.",
    )
    pattern = E.pattern
    if not ((matched := maximum_bipartite_matching(pattern)) >= 0).all():
        raise np.linalg.LinAlgError("singular")
    few = as_sparse or (n >= _LEAST_FOR_SPARSE and 20 * pattern.nnz < n * n)
    rows = _normalising(E.value, axis=1)
    columns = _normalising(rescaled(E.value, rows, 1), axis=0)
    E = E.rearranged(lambda M: stored_as(rescaled(rescaled(M, rows, 1), 1, columns), few))
    V = _block_inverse(E.value, blocks) if as_sparse else _inverse(E.value)
    terms, magnification = int(np.diff(pattern.indptr).max()), abs(V) @ abs(E.value)
    condition = magnification.sum(axis=1).max()
    # A bound on |I - V E|. If it contracts, E is invertible.
    contraction = abs(V @ E.value - identity(n, as_sparse)) + (terms + 2) * EPSILON * magnification
    contraction = contraction if is_zero(E.error) else contraction + SUMS * abs(V) @ E.error
    if not (condition <= _WORST_CONDITION and contraction.sum(axis=1).max() < 0.4):
        raise np.linalg.LinAlgError(f"singular or nearly so (condition number {condition:.0e})")
    solutions = []
    for matrix in matrices:
        reached = stored_as(_reached(pattern[matched], matrix.pattern[matched]), as_sparse)
        M = matrix.rearranged(lambda each: rescaled(stored_as(each, as_sparse), rows, 1))
        scales = _normalising(V @ M.value, axis=0)
        X = _refined(E, V, M.rescaled(1, scales), contraction, terms)
        solutions.append(X.rearranged(reached.__mul__).rescaled(columns, 1 / scales))
    return solutions


def _reached(E: Matrix, M: Matrix) -> Matrix:
    """Where ``E^-1 M`` can be nonzero, from the patterns. E has no zero on its diagonal."""
    count, labels = connected_components(E, connection="strong")
    groups = sparse.csr_array((np.ones(len(labels), bool), (labels, np.arange(len(labels)))))
    flow, reached = groups @ E @ groups.T, groups @ M
    for _ in range(count):
        if (further := flow @ reached).nnz == reached.nnz:
            break
        reached = further
    return reached[labels]


def _normalising(matrix: Matrix, axis: int) -> Array:
    """Powers of two that bring the largest entry of each row or column to between 1/2 and 1."""
    return np.ldexp(1.0, -np.frexp(_largest(matrix, axis))[1])


def _largest(matrix: Matrix, axis: int) -> Array:
    return dense(abs(matrix).max(axis=axis)).ravel()


def _inverse(matrices: Matrix) -> Array:
    try:
        if sparse.issparse(matrices):
            return splu(matrices.tocsc()).solve(np.eye(matrices.shape[0]))
        return np.linalg.inv(matrices)
    except (np.linalg.LinAlgError, RuntimeError):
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


def _refined(E: Enclosure, V: Matrix, M: Enclosure, contraction: Matrix, terms: int) -> Enclosure:
    bits = (51 - math.ceil(math.log2(terms))) // 2
    X, slices = V @ M.value, _slices(E.value, bits)
    for _ in range(_MOST_STEPS):
        step = V @ _residual(M.value, slices, _slices(X, bits), terms).value
        X = X + step
        if (_largest(step, 0) <= EPSILON * _largest(X, 0)).all():
            # Zeros carry the plant's structure, and what is within the step's error may be one.
            X = X * (abs(X) > 2 * (contraction @ abs(step)))
            residual = _residual(M.value, slices, _slices(X, bits), terms)
            doubt = residual.error + M.error + size_of(E.error) @ size_of(X)
            doubt = doubt + V.shape[0] * EPSILON * size_of(residual.value)
            return Enclosure(X, _amplified(abs(V @ residual.value) + abs(V) @ doubt, contraction))
    raise np.linalg.LinAlgError("singular or nearly so")


def _amplified(step: Matrix, contraction: Matrix) -> Matrix:
    """The error is at most ``step + contraction @ error``, so any such fixed point bounds it."""
    bound = 2 * step
    for _ in range(_MOST_STEPS):
        needed = SUMS * (step + contraction @ bound)
        if not (needed > bound).sum():
            return needed
        bound = 2 * needed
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


def _residual(M: Matrix, E: list[Matrix], X: list[Matrix], terms: int) -> Enclosure:
    """``M - E X``, from slices. Only the smallest products round, and Knuth's two-sum adds them."""
    total, lost, rounding = M, 0 * M, 0 * M
    for index, left in enumerate(E):
        exact = _SLICES - index
        rest = sum(reversed(X[exact:-1]), X[-1])  # From the smallest up, the sum is exact.
        for right in (*X[:exact], rest):
            term = -(left @ right)
            rounded = total + term
            taken = rounded - total
            total, lost = rounded, lost + ((total - (rounded - taken)) + (term - taken))
            rounding = rounding + 2 * abs(lost)
        rounding = rounding + (terms + 1) * (size_of(left) @ size_of(rest))
    return Enclosure(total + lost, EPSILON * (abs(total + lost) + rounding))


def _with_entries(entries: sparse.coo_array, values: Array) -> Matrix:
    return sparse.csr_array((values, entries.coords), shape=entries.shape)
