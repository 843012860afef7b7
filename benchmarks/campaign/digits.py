"""Matrices and polynomials of `Decimal`, in exact arithmetic or to a stated number of digits.

A polynomial is a sequence of coefficients, highest power first. They may be matrices.
"""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np


def digits(count):
    return decimal.localcontext(prec=count, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


def exactly():
    """Sums and products are not rounded here. Do not divide."""
    return digits(decimal.MAX_PREC)


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def exact(matrix):
    return np.frompyfunc(Decimal, 1, 1)(dense(matrix).astype(object))


def eye(n):
    return exact(np.eye(n))


def times(left, right):
    """A product that skips the zeros of `left`, so that a long chain can be afforded."""
    product = np.full((len(left), right.shape[1]), Decimal(0))
    for row, out in zip(left, product, strict=True):
        if (used := np.flatnonzero(row)).size:
            out[:] = row[used] @ right[used]
    return product


def solve(matrix, right):
    """The determinant, and the solution (None if there is none)."""
    n, table, determinant = len(matrix), np.hstack([matrix, right]), Decimal(1)
    for k in range(n):
        if (pivot := k + np.abs(table[k:, k]).argmax()) != k:
            table[[k, pivot]] = table[[pivot, k]]
            determinant = -determinant
        if not table[k, k]:
            return Decimal(0), None
        determinant *= table[k, k]
        table[k, k:] /= table[k, k]
        table[k + 1 :, k:] -= np.outer(table[k + 1 :, k], table[k, k:])
    for k in reversed(range(n)):
        table[:k, n:] -= np.outer(table[:k, k], table[k, n:])
    return determinant, table[:, n:]


def is_positive(matrix):
    """Whether a symmetric matrix is positive definite. The answer is exact.

    Elimination errs by far less than `doubt`, so fractions are needed only within it.
    """
    with digits(90):
        doubt = np.diag(np.abs(matrix.diagonal()) * Decimal("1e-75"))
        if _has_positive_pivots(matrix - doubt):
            return True
        if not _has_positive_pivots(matrix + doubt):
            return False
    return _has_positive_pivots(np.frompyfunc(Fraction, 1, 1)(matrix))


def _has_positive_pivots(matrix):
    for k, row in enumerate(matrix):
        if not row[k] > 0:
            return False
        used = k + 1 + np.flatnonzero(row[k + 1 :])
        matrix[np.ix_(used, used)] -= np.outer(row[used], row[used] / row[k])
    return True


def characteristic(A):
    """det(sI - A), by Berkowitz's recurrence, which does not divide."""
    polynomial = exact([1])
    for k in range(len(A)):
        factor, column = [Decimal(1), -A[k, k]], A[:k, k]
        for _ in range(k):
            factor.append(-A[k, :k] @ column)
            column = A[:k, :k] @ column
        polynomial = np.convolve(factor, polynomial)[: k + 2]
    return polynomial


def value(polynomial, x):
    total = 0
    for coefficient in polynomial:
        total = total * x + coefficient
    return total


def shifted(polynomial, by):
    """p(x + by)."""
    result = list(polynomial)
    for end in range(len(result), 1, -1):
        for k in range(1, end):
            result[k] = result[k] + result[k - 1] * by
    return result


def stretched(polynomial, by):
    """p(by x)."""
    result, power = [], 1
    for coefficient in polynomial[::-1]:
        result.append(coefficient * power)
        power *= by
    return result[::-1]


def bilinear(polynomial):
    """(s - 1)^n p((s + 1) / (s - 1)), which takes the unit disc to the left half-plane."""
    return shifted(stretched(shifted(polynomial, 1), 2)[::-1], -1)
