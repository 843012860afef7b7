"""Polynomials in integers, as lists of coefficients with the highest power first."""

import math
from fractions import Fraction
from itertools import zip_longest

import numpy as np

from sparsyn.model.matrices import Array


def reduced(integers: Array, prime: int | None) -> Array:
    return integers if prime is None else integers % prime


def characteristic(M: Array, prime: int | None = None) -> list[int]:
    """``det(s I - M)``, exactly or modulo a prime, with no division (Berkowitz, 1984)."""
    polynomial = np.ones(1, M.dtype)
    for k in range(len(M)):
        series, column = [1, -M[k, k]], M[:k, k]
        for _ in range(k):
            series.append(-reduced(M[k, :k] @ column, prime))
            column = reduced(M[:k, :k] @ column, prime)
        polynomial = reduced(np.convolve(np.array(series, M.dtype), polynomial)[: k + 2], prime)
    return polynomial.tolist()


def divided(f: list[int], monic: list[int], prime: int | None = None) -> tuple[list, list]:
    """The quotient and the remainder. The remainder has no leading zeros, so zero is empty."""
    rest, quotient = np.array(f, object), []
    while len(rest) >= len(monic):
        quotient.append(rest[0])
        rest[: len(monic)] -= rest[0] * np.array(monic, object)
        rest = reduced(rest[1:], prime)
    return quotient, np.trim_zeros(rest.tolist(), "f")


def is_stable(monic: list[int], limit: Fraction, discrete: bool) -> bool:
    """Whether every root is strictly left of `limit`, or in discrete time within that radius."""
    f = [each * limit.denominator**k for k, each in enumerate(monic)]
    if discrete:
        return _schur_cohn([each * limit.numerator**k for k, each in enumerate(f[::-1])][::-1])
    for end in range(len(f), 1, -1):  # Horner's shift of the origin to the limit.
        for k in range(1, end):
            f[k] += limit.numerator * f[k - 1]
    return _routh(f)


def _routh(f: list[int]) -> bool:
    upper, lower = f[::2], f[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, _primitive([lower[0] * a - upper[0] * b for a, b in pairs])
    return True


def _schur_cohn(f: list[int]) -> bool:
    while len(f) > 1:
        if abs(f[-1]) >= abs(f[0]):
            return False
        f = _primitive([f[0] * a - f[-1] * b for a, b in zip(f[:-1], f[:0:-1], strict=True)])
    return True


def _primitive(f: list[int]) -> list[int]:
    content = math.gcd(*f) or 1
    return [each // content for each in f]
