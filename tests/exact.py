"""Matrices in fractions and in many digits, to hold enclosures against."""

from fractions import Fraction

import mpmath
import numpy as np

from sparsyn.model.matrices import dense

DIGITS = 120


def fractions(matrix):
    return np.vectorize(Fraction, otypes=[object])(np.atleast_2d(dense(matrix)).astype(object))


def precise(matrix):
    """For use within `mpmath.workdps`."""
    return mpmath.matrix(np.atleast_2d(dense(matrix)).astype(float).tolist())


def encloses(enclosure, true, width=1e-9):
    """Whether it holds the matrix, with errors below this share of the largest entry."""
    value, error = dense(enclosure.value), dense(enclosure.error)
    if isinstance(true, mpmath.matrix):
        gaps = np.array((precise(value) - true).apply(abs).tolist())
        within = gaps <= error + mpmath.mpf(10) ** (40 - DIGITS)
    else:
        within = abs(fractions(value) - true) <= fractions(error)
    return bool(within.all() and error.max() <= width * abs(value).max())


def response(plant, point, output="Cy", direct="Dyu"):
    """From u, in doubles."""
    A, B, C, D = (dense(getattr(plant, name)) for name in ("A", "B", output, direct))
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D
