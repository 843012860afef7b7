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

_MOST_ROUNDS, _MOST_CHEAP_ROUNDS = 40, 15
_CUTS_IN_A_ROUND, _REMEMBERED = 4, 32
# A slow mode beside stiff ones gives coefficients that the linear program would take for zero, so
# it tries a large unit of weight if the plain one fails.
_UNITS = (1.0, 1e5)


class CuttingPlanes:
    """It remembers the vectors that it has met, since the next problem is usually much the same."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self.stop = stop
        self._seen: dict[int, Array] = {}

    def cheapest(
        self, constant: Matrix, terms: Sequence[Matrix], costs: Array, room: Matrix
    ) -> Array | None:
        """Weights x with ``constant + sum(x terms) > 0``, where `constant` is of order one.

        They cost no more than the best that exceed `room`, which is positive semidefinite.
        """
        basis, terms = _orthonormal(terms)
        if not terms:
            return None
        costs, order = basis @ costs, constant.shape[0]
        costs = costs / (np.abs(costs).max() or 1.0)
        matrices = [constant - room, *terms]
        diagonals = np.column_stack([matrix.diagonal() for matrix in matrices])
        seen = self._seen.get(order, np.zeros((order, 0)))[:, -_REMEMBERED:]
        cuts, shift = [diagonals.mean(axis=0), *_forms(matrices, seen)], 1.0
        for _ in range(_MOST_ROUNDS):
            V = np.linalg.qr(seen[:, -2 * _REMEMBERED :])[0]
            restricted = np.array([V.T @ (M @ V) for M in matrices])
            if self.stop() or (x := _lowest(costs, cuts, diagonals, restricted)) is None:
                return None
            matrix = sum((weight * term for weight, term in zip(x, terms, strict=True)), constant)
            if definite_factors(matrix) is not None:
                return x @ basis
            vectors, shift = _most_negative(matrix, shift)
            if vectors is None:
                return None
            cuts.extend(_forms(matrices, vectors))
            seen = self._seen[order] = np.hstack([seen, vectors])
        return None


def _forms(matrices: Sequence[Matrix], vectors: Array) -> Array:
    """A row for each vector v, holding each ``v'M v``."""
    return np.column_stack([(vectors * (M @ vectors)).sum(axis=0) for M in matrices])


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


def _lowest(costs: Array, cuts: list[Array], diagonals: Array, restricted: Array) -> Array | None:
    """The linear program, with the `cuts` that need no factorisation added as they are missed.

    Those come from the diagonal, and from the matrices' restriction to the vectors seen so far.
    """
    lengths, x = np.linalg.norm(diagonals, axis=1) + np.finfo(float).tiny, None
    for _ in range(_MOST_CHEAP_ROUNDS):
        if (x := _linear_program(costs, np.array(cuts))) is None:
            break
        weights = np.append(1.0, x)
        values, vectors = np.linalg.eigh(np.tensordot(weights, restricted, 1))
        vectors = vectors[:, values < -1e-5][:, :_CUTS_IN_A_ROUND]
        missed = list((vectors * (restricted @ vectors)).sum(axis=1).T)
        if (entries := diagonals @ weights / lengths).min() < -1e-6:
            missed.append(diagonals[entries.argmin()])
        if not missed:
            break
        cuts.extend(missed)
    return x


def _linear_program(costs: Array, rows: Array) -> Array | None:
    floors = 1e-6 * np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    rows = rows / np.maximum(abs(rows[:, 0]), floors)[:, None]
    for unit in _UNITS if np.isfinite(rows).all() else ():
        result = linprog(costs, -unit * rows[:, 1:], rows[:, 0], bounds=(-1e6, 1e6))
        if result.status == 0:
            return unit * result.x
    return None


def _most_negative(matrix: Matrix, shift: float) -> tuple[Array | None, float]:
    """Eigenvectors at the low end, and the shift that made the matrix definite."""
    order = matrix.shape[0]
    eye, factors = sparse.eye_array(order), None
    shift = max(shift, -2 * matrix.diagonal().min())
    while shift < 1e20 and (factors := definite_factors(matrix + shift * eye)) is None:
        shift *= 30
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
