"""Exact matrices. Every double is an integer times a power of two, as are sums and products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from sparsyn.model.enclosure import EPSILON, SUMS, UNDERFLOW, Enclosure, size_of
from sparsyn.model.matrices import Array, dense, is_zero

# From this size on, a product is quicker digit by digit than entry by entry.
_LEAST_SIDE_FOR_DIGITS = 41


@dataclass(frozen=True, eq=False)
class Dyadic:
    """The matrix ``integers * 2**exponent``. Arrays and numbers that meet one are taken exactly.

    An `Enclosure` brings its `error` along, which then bounds how far each result may be off.
    """

    integers: Array
    exponent: int = 0
    error: Array | None = None

    __array_ufunc__ = None  # So that `array @ dyadic` comes here.

    @classmethod
    def exact(cls, matrix: Any) -> "Dyadic":
        if isinstance(matrix, Dyadic):
            return matrix
        if isinstance(matrix, Enclosure):
            error = None if is_zero(matrix.error) else dense(matrix.error)
            return replace(cls.exact(matrix.value), error=error)
        fractions, powers = np.frexp(np.asarray_chkfinite(np.atleast_2d(dense(matrix)), float))
        digits = np.ldexp(fractions, 53).astype(np.int64)
        zeros = np.maximum(np.frexp(digits & -digits)[1] - 1, 0)
        digits, powers = digits >> zeros, powers + zeros - 53
        least = int(powers[digits != 0].min()) if digits.any() else 0
        shifts = np.maximum(powers - least, 0)
        return cls(digits.astype(object) << shifts.astype(object), least)

    @classmethod
    def from_blocks(cls, rows: Sequence[Sequence[Any]]) -> "Dyadic":
        blocks = [list(map(cls.exact, row)) for row in rows]
        least = min(block.exponent for row in blocks for block in row)
        integers = np.block([[block.over(least) for block in row] for row in blocks])
        if all(block.error is None for row in blocks for block in row):
            return cls(integers, least)
        return cls(integers, least, np.block([[block._doubt for block in row] for row in blocks]))

    @property
    def _doubt(self) -> Array:
        return np.zeros(self.shape) if self.error is None else self.error

    def _product_error(self, other: "Dyadic", product: Callable[..., Array]) -> Array | None:
        if self.error is None and other.error is None:
            return None
        with np.errstate(all="ignore"):
            left, right = (
                size_of(abs(each.enclosed().value) + UNDERFLOW * (each.integers != 0))
                for each in (self, other)
            )
            mine, theirs = size_of(self._doubt), size_of(other._doubt)
            return SUMS * (product(left, theirs) + product(mine, right + theirs))

    def over(self, exponent: int) -> Array:
        """The integers for another exponent. Under a larger one they are rounded down."""
        shift = self.exponent - exponent
        return self.integers << shift if shift >= 0 else self.integers >> -shift

    @property
    def shape(self) -> tuple[int, ...]:
        return self.integers.shape

    @property
    def T(self) -> "Dyadic":
        return Dyadic(self.integers.T, self.exponent, None if self.error is None else self.error.T)

    def __len__(self) -> int:
        return len(self.integers)

    def __getitem__(self, index: Any) -> "Dyadic":
        error = None if self.error is None else self.error[index]
        return Dyadic(self.integers[index], self.exponent, error)

    def __neg__(self) -> "Dyadic":
        return Dyadic(-self.integers, self.exponent, self.error)

    def __add__(self, other: Any) -> "Dyadic":
        other = Dyadic.exact(other)
        least = min(self.exponent, other.exponent)
        exact = self.error is None and other.error is None
        error = None if exact else SUMS * (self._doubt + other._doubt)
        return Dyadic(self.over(least) + other.over(least), least, error)

    def __sub__(self, other: Any) -> "Dyadic":
        return self + -other

    def __rsub__(self, other: Any) -> "Dyadic":
        return -self + other

    def __mul__(self, other: Any) -> "Dyadic":
        """Entry by entry."""
        other = Dyadic.exact(other)
        error = self._product_error(other, np.multiply)
        return Dyadic(self.integers * other.integers, self.exponent + other.exponent, error)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "Dyadic":
        other = Dyadic.exact(other)
        integers, error = (
            _product(self.integers, other.integers),
            self._product_error(other, np.matmul),
        )
        return Dyadic(integers, self.exponent + other.exponent, error)

    def __rmatmul__(self, other: Any) -> "Dyadic":
        return Dyadic.exact(other) @ self

    def he(self) -> "Dyadic":
        return self + self.T

    def any(self) -> bool:
        """Whether an entry may be nonzero."""
        return bool(np.count_nonzero(self.integers) or self._doubt.any())

    def sum(self, side: int = 0) -> Fraction:
        """That of the entries, with their errors if `side` is 1 and less them if it is -1."""
        doubt = SUMS * self._doubt.sum() if side else 0.0
        total = int(self.integers.sum()) * Fraction(2) ** self.exponent
        return total + side * (Fraction(doubt) if np.isfinite(doubt) else Fraction(2) ** 9999)

    @property
    def midpoint(self) -> "Dyadic":
        return replace(self, error=None)

    def lowered(self) -> "Dyadic":
        """An exact matrix below every symmetric one within the error, by Gershgorin's theorem."""
        if self.error is None:
            return self
        with np.errstate(all="ignore"):
            units = _room_in_each_row(self.enclosed().value)
            error = size_of(np.maximum(self.error, self.error.T))
            shift = SUMS * units * (error @ (1 / units))
        return self.midpoint - np.diag(shift) if np.isfinite(shift).all() else 0 * self.midpoint

    def rounded(self) -> Array:
        """The nearest doubles. OverflowError if there are none."""
        least = min(self.exponent, 0)
        return (self.over(least) / (1 << -least)).astype(float)

    def enclosed(self) -> Enclosure:
        try:
            value = self.rounded()
        except OverflowError:
            value = np.full(self.shape, np.nan)
        return Enclosure(value, EPSILON * abs(value) + UNDERFLOW + SUMS * self._doubt)


def _room_in_each_row(M: Array) -> Array:
    """The roots of what each diagonal entry has to spare. Any positive units are valid."""
    units = np.sqrt(np.clip(np.nan_to_num(M.diagonal()), 1e-200, 1e200))
    try:
        inverse = np.linalg.inv(M / np.outer(units, units) + 1e-14 * np.eye(len(M)))
    except np.linalg.LinAlgError:
        return units
    return units / np.sqrt(np.clip(np.nan_to_num(abs(inverse.diagonal())), 1.0, 1e14))


def bit_length(integers: Array) -> int:
    return max(map(int.bit_length, integers.flat), default=0)


def _product(left: Array, right: Array) -> Array:
    """Long multiplication in base 2**16, whose sums stay below 2**53 and are exact in doubles."""
    if min(*left.shape, *right.shape) < _LEAST_SIDE_FOR_DIGITS:
        return left @ right
    if 32 * np.count_nonzero(left) < left.size:
        return np.array([row[at] @ right[at] for row in left for at in [np.flatnonzero(row)]])
    if 32 * np.count_nonzero(right) < right.size:
        return _product(right.T, left.T).T
    lefts, rights = _digits(left), _digits(right)
    assert len(right) * len(rights) < 2**20
    sums = np.zeros((len(lefts) + len(rights) + 2, len(left), right.shape[1]), np.int64)
    for place, digit in enumerate(lefts):
        sums[place : place + len(rights)] += (digit @ rights).astype(np.int64)
    for place in range(len(sums) - 1):
        sums[place + 1] += sums[place] >> 16
    entries = np.ascontiguousarray(sums.reshape(len(sums), -1).T.astype("<u2"))
    integers = [int.from_bytes(entry, "little", signed=True) for entry in entries]
    return np.array(integers, dtype=object).reshape(sums.shape[1:])


def _digits(integers: Array) -> Array:
    """A matrix for each place, the lowest first. The highest carries the sign."""
    count = bit_length(integers) // 16 + 1
    data = b"".join(each.to_bytes(2 * count, "little", signed=True) for each in integers.flat)
    digits = np.frombuffer(data, "<u2").reshape(-1, count).T.astype(float, order="C")
    digits[-1] -= 2**16 * (digits[-1] >= 2**15)
    return digits.reshape(count, *integers.shape)
