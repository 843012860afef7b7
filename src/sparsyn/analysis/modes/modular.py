"""Exact subspaces and factors, guessed modulo a prime, where numbers cannot grow."""

import math

import numpy as np

from sparsyn.check.dyadic import Dyadic
from sparsyn.check.fixed_modes import unreached_block
from sparsyn.check.polynomials import divided
from sparsyn.model.matrices import Array

# Sums of 2,000 products of residues fit in 64 bits.
SMALL_PRIME = 2**26 - 5
_LARGE_PRIMES = [2**power - 1 for power in (521, 1279, 4423, 19937)]
# The most states for each prime. A larger prime recovers longer fractions, and takes longer.
_MOST_STATES = {SMALL_PRIME: 600, _LARGE_PRIMES[0]: 80, _LARGE_PRIMES[2]: 24}


def residues(M: Dyadic, prime: int = SMALL_PRIME) -> Array:
    values = M.integers * pow(2, M.exponent, prime) % prime
    return values.astype(np.int64) if prime == SMALL_PRIME else values


def unreached_part(A: Dyadic, B: Dyadic) -> tuple[Dyadic, int] | None:
    """F and d, where F / d is the part of A that B does not reach. None if none was proved."""
    for prime, most in _MOST_STATES.items():
        if len(A) > most:
            break
        # Only spans matter, so the powers of two can go.
        flow, entering = (residues(Dyadic(each.integers), prime) for each in (A, B))
        rows, pivots = _krylov(flow, entering, prime)
        free = np.setdiff1d(np.arange(len(A)), pivots)
        if not len(free):
            break
        Y = np.eye(len(A), dtype=object)[free]
        Y[:, pivots] = -rows[:, free].T
        if (lifted := _lifted(Y, prime)) is not None and (
            found := unreached_block(A, B, Dyadic(lifted), free)
        ):
            return found
    return None


def _krylov(A: Array, B: Array, prime: int) -> tuple[Array, list[int]]:
    """The span of B, A B, ..., as the rows of a reduced echelon form, and their pivots."""
    rows, block = A[:0], B.T
    pivots: list[int] = []
    while len(block) and len(pivots) < len(A):
        block, new = _echelon((block - _times(block[:, pivots], rows, prime)) % prime, prime)
        rows = np.vstack([(rows - _times(rows[:, new], block, prime)) % prime, block])
        pivots, block = pivots + new, _times(block, A.T, prime)
    return rows, pivots


def _echelon(rows: Array, prime: int) -> tuple[Array, list[int]]:
    """The rows that remain in reduced echelon form, and their pivots. It overwrites `rows`."""
    pivots = {}
    for index, row in enumerate(rows):
        if len(nonzero := np.flatnonzero(row)):
            pivot = pivots[index] = int(nonzero[0])
            unit = row * pow(int(row[pivot]), -1, prime) % prime
            used = np.flatnonzero(rows[:, pivot])
            rows[used] = (rows[used] - np.outer(rows[used, pivot], unit)) % prime
            rows[index] = unit
    return rows[list(pivots)], list(pivots.values())


def _times(left: Array, right: Array, prime: int) -> Array:
    """Split into halves of 13 bits, small residues multiply exactly in doubles, and so by BLAS."""
    if prime != SMALL_PRIME or len(left) < 2:
        return left @ right % prime
    high, low = ((half @ (1.0 * right)).astype(np.int64) for half in np.divmod(left, 2.0**13))
    return ((high << 13) + low) % prime


def _lifted(Y: Array, prime: int) -> Array | None:
    """The short fractions with these residues, times their common denominator (Wang, 1981)."""
    common, bound = 1, math.isqrt(prime // 2)
    for entry in set(Y.flat):
        a, b, s, t = prime, entry * common % prime, 0, 1
        while b > bound:
            a, b, s, t = b, a % b, t, s - a // b * t
        if (common := common * abs(t)) > bound:
            return None
    return _centred(Y * common, prime)


def _centred(integers: Array, prime: int) -> Array:
    return (integers + prime // 2) % prime - prime // 2


def gcd_modulo(monic: list[int], other: list[int], prime: int) -> list[int]:
    rest = np.trim_zeros([each % prime for each in other], "f")
    while rest:
        inverse = pow(rest[0], -1, prime)
        divisor = [each * inverse % prime for each in rest]
        monic, rest = divisor, divided(monic, divisor, prime)[1]
    return monic


def common_factor(monic: list[int], other: list[int]) -> list[int]:
    """The greatest common divisor, or 1 if its coefficients are too long to find."""
    for prime in _LARGE_PRIMES:
        factor = _centred(np.array(gcd_modulo(monic, other, prime), object), prime).tolist()
        if not divided(monic, factor)[1] and not divided(other, factor)[1]:
            return factor
    return [1]
