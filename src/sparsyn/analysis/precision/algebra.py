"""Linear algebra in hundreds of bits, for plants on which doubles fail.

A matrix keeps `bits` binary digits of its largest entry, so it should be balanced first.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.check.dyadic import Dyadic, bit_length
from sparsyn.model.matrices import Array

# The second is for filters of high order, whose Gramians span over fifty decades.
PRECISIONS = (256, 768)
# Past this many states, an equation in extended precision takes minutes.
MOST_STATES = 160
# A sum of this many doubles holds all the bits of the higher precision.
MOST_TERMS = 15
# Each says that a solver has run out of digits or of range, so that the next one should take over.
FAILURES = (np.linalg.LinAlgError, ArithmeticError, ValueError)

_deadline = ContextVar("deadline", default=math.inf)


@contextmanager
def extended_precision_until(deadline: float) -> Iterator[None]:
    """Past this time of `time.monotonic`, each operation raises LinAlgError.

    Every caller already goes on without a result that it could not get in more digits.
    """
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def out_of_time() -> bool:
    return seconds_left() < 0


def _require_time() -> None:
    if out_of_time():
        raise np.linalg.LinAlgError("The time limit ran out.")


def rounded(matrix: Any) -> Array:
    return matrix.rounded() if isinstance(matrix, Dyadic) else matrix


def rounded_loop(loop: Loop) -> Loop:
    return Loop(rounded(loop.A), rounded(loop.B), rounded(loop.C), rounded(loop.D), loop.discrete)


def magnitude(matrix: Dyadic) -> float:
    """The binary logarithm of the largest entry, rounded up."""
    length = bit_length(matrix.integers)
    return length + matrix.exponent if length else -math.inf


def truncated(matrix: Dyadic, bits: int) -> Dyadic:
    _require_time()
    excess = max(bit_length(matrix.integers) - bits, 0)
    return Dyadic(matrix.integers >> excess, matrix.exponent + excess)


def symmetrised(matrix: Any) -> Any:
    return 0.5 * (matrix + matrix.T)


def _widened(matrix: Dyadic, bits: int) -> Dyadic:
    """The same matrix, with exactly `bits` digits in its largest entry."""
    exponent = matrix.exponent + bit_length(matrix.integers) - bits
    return Dyadic(matrix.over(exponent), exponent)


def solved(A: Any, B: Any, bits: int) -> Dyadic:
    """``A^-1 B``, by Gauss and Jordan's elimination. LinAlgError if A is singular."""
    A, B = _widened(Dyadic.exact(A), bits), _widened(Dyadic.exact(B), bits)
    both, n = np.hstack([A.integers, B.integers]), len(A)
    for k in range(n):
        _require_time()
        pivot = k + int(np.abs(both[k:, k]).argmax())
        both[[k, pivot]] = both[[pivot, k]]
        if not both[k, k]:
            raise np.linalg.LinAlgError("Singular matrix")
        row, others = (both[k, k + 1 :] << bits) // both[k, k], np.flatnonzero(both[:, k])
        both[others, k + 1 :] -= np.outer(both[others, k], row) >> bits
        both[k, k + 1 :] = row
    return truncated(Dyadic(both[:, n:], B.exponent - A.exponent - bits), bits)


def cholesky(P: Dyadic, bits: int) -> Dyadic:
    """The upper triangular R with ``R'R = P``. LinAlgError if P is not positive definite."""
    P = _widened(P, 2 * bits)
    rest, R = P.over(P.exponent - P.exponent % 2).copy(), np.zeros(P.shape, dtype=object)
    for k in range(len(P)):
        if rest[k, k] <= 0:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        R[k, k:] = rest[k, k:] // math.isqrt(rest[k, k])
        rest[k:, k:] -= np.outer(R[k, k:], R[k, k:])
    return Dyadic(R, P.exponent // 2)


def expansions(matrix: Dyadic, longest: int = MOST_TERMS) -> Iterator[list[Array]]:
    """Ever longer lists of doubles, the largest first, whose sums come ever nearer to a matrix."""
    terms: list[Array] = []
    while len(terms) < longest and (matrix.any() or not terms):
        terms.append(matrix.rounded())
        matrix = matrix - terms[-1]
        if len(terms) in (1, 2, 3, 5, 8, longest) or not matrix.any():
            yield terms[:]
