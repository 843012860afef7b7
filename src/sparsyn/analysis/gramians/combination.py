"""The cheapest combination of a few sparse matrices that is positive definite.

Kelley's cutting planes: a linear program proposes the weights, and a sparse factorisation either
accepts them or gives vectors along which the matrix is negative, each of which is a new row.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigsh

from sparsyn.check.definiteness import symmetric_factors
from sparsyn.model.matrices import Array, Matrix

_MOST_ROUNDS = 40
_CUTS_IN_A_ROUND = 4
# A slow mode beside stiff ones gives coefficients that the linear program would take for zero, so
# it works in this unit of weight.
_UNIT, _MOST_UNITS = 1e5, 1e6


def cheapest(
    constant: Matrix, terms: Sequence[Matrix], costs: Array, room: Matrix, stop: Callable[[], bool]
) -> Array | None:
    """Weights x with ``constant + sum(x terms) > 0``, in units where `constant` is of order one.

    They cost no more than the best that exceed `room`, which is positive semidefinite.
    """
    basis, terms = _orthonormal(terms)
    if not terms:
        return None
    costs = basis @ costs
    costs = costs / (np.abs(costs).max() or 1.0)
    matrices = [constant - room, *terms]
    diagonals = np.column_stack([matrix.diagonal() for matrix in matrices])
    cuts, shift = [diagonals.mean(axis=0)], 1.0
    for _ in range(_MOST_ROUNDS):
        if stop() or (x := _lowest(costs, cuts, diagonals)) is None:
            return None
        matrix = sum((weight * term for weight, term in zip(x, terms, strict=True)), constant)
        if definite_factors(matrix) is not None:
            return x @ basis
        vectors, shift = _most_negative(matrix, shift)
        if vectors is None:
            return None
        cuts.extend(np.column_stack([(vectors * (M @ vectors)).sum(axis=0) for M in matrices]))
    return None


def definite_factors(matrix: Matrix) -> SuperLU | None:
    """None unless the matrix seems positive definite. This proves nothing."""
    if not (matrix.diagonal() > 0).all():
        return None
    try:
        factors = symmetric_factors(matrix)
    except RuntimeError:
        return None
    unpivoted = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if unpivoted and (factors.U.diagonal() > 0).all() else None


def _orthonormal(terms: Sequence[Matrix]) -> tuple[Array, list[Matrix]]:
    """Independent combinations whose rows have unit length on average, and their weights."""
    weights: list[Array] = []
    found: list[Matrix] = []
    for weight, term in zip(np.eye(len(terms)), terms, strict=True):
        order, before = term.shape[0], np.linalg.norm(term.data)
        for earlier, other in zip(weights, found, strict=True):
            overlap = (term * other).sum() / order
            weight, term = weight - overlap * earlier, term - overlap * other
        if (length := np.linalg.norm(term.data)) > 1e-9 * before:
            weights.append(weight * np.sqrt(order) / length)
            found.append(term * (np.sqrt(order) / length))
    return np.array(weights), found


def _lowest(costs: Array, cuts: list[Array], diagonals: Array) -> Array | None:
    """The linear program. The rows of `diagonals` that it needs are added to `cuts`."""
    lengths = np.linalg.norm(diagonals, axis=1) + np.finfo(float).tiny
    while True:
        rows = np.array(cuts)
        sizes = np.linalg.norm(rows, axis=1)
        rows /= np.maximum(abs(rows[:, 0]), 1e-6 * sizes + np.finfo(float).tiny)[:, None]
        if not np.isfinite(rows).all():
            return None
        result = linprog(
            costs, -_UNIT * rows[:, 1:], rows[:, 0], bounds=(-_MOST_UNITS, _MOST_UNITS)
        )
        if result.status != 0:
            return None
        values = (diagonals[:, 0] + diagonals[:, 1:] @ (x := _UNIT * result.x)) / lengths
        worst = diagonals[values.argmin()]
        if values.min() > -1e-6 or any(np.array_equal(worst, cut) for cut in cuts):
            return x
        cuts.append(worst)


def _most_negative(matrix: Matrix, shift: float) -> tuple[Array | None, float]:
    """Eigenvectors at the low end, and the shift that made the matrix definite."""
    order = matrix.shape[0]
    eye, factors = sparse.eye_array(order), None
    shift = max(shift, -2 * matrix.diagonal().min())
    while shift < 1e20 and (factors := definite_factors(matrix + shift * eye)) is None:
        shift *= 8
    if factors is None:
        return None, shift
    inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(order)
    try:
        values, vectors = eigsh(inverse, _CUTS_IN_A_ROUND, v0=start, tol=1e-2, maxiter=30)
    except ArpackError:
        return None, shift
    lowest = 1 / values.max() - shift
    # A shift far below the spectrum blurs its end, so the next round has a smaller one.
    return vectors, 1.5 * -lowest if lowest < 0 else shift / 16
