"""Floating-point matrices that carry a bound on their own error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import (
    Array,
    Matrix,
    as_pattern,
    dense,
    is_zero,
    rescaled,
    stored_as,
    zeros,
)

# Twice the unit roundoff, which covers the higher orders of a sum's rounding too.
EPSILON = float(np.finfo(float).eps)
# This factor covers the rounding of a bound itself: a sum of up to a billion positive terms.
SUMS = 1 + 2.0**-20
# In an error bound a nonzero factor counts as at least this. No product of two then underflows,
# and the bound covers what underflow takes from the value.
_LEAST_FACTOR = 1e-140
UNDERFLOW = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The exact matrix lies within `error` of `value`, entry by entry."""

    value: Matrix
    error: Matrix

    @classmethod
    def exact(cls, matrix: Matrix) -> "Enclosure":
        return cls(matrix, zeros(matrix.shape, sparse.issparse(matrix)))

    @classmethod
    def of(cls, matrix: Any) -> "Enclosure":
        """An enclosure as it is, or an exact matrix."""
        return matrix if isinstance(matrix, Enclosure) else cls.exact(matrix)

    @classmethod
    def of_fractions(cls, fractions: Array) -> "Enclosure":
        """Around the nearest doubles. OverflowError if there are none."""
        value = fractions.astype(float)
        gaps = (abs(a - Fraction(b)) for a, b in zip(fractions.flat, value.flat, strict=True))
        error = [math.nextafter(gap, math.inf) if gap else 0.0 for gap in gaps]
        return cls(value, np.reshape(error, value.shape))

    @classmethod
    def from_blocks(cls, rows: Sequence[Sequence["Enclosure"]]) -> "Enclosure":
        def joined(blocks: list[list[Matrix]]) -> Matrix:
            if sparse.issparse(blocks[0][0]):
                return sparse.block_array(blocks, format="csr")
            return np.concatenate([np.concatenate(row, axis=1) for row in blocks])

        return cls(
            joined([[block.value for block in row] for row in rows]),
            joined([[block.error for block in row] for row in rows]),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def T(self) -> "Enclosure":
        return Enclosure(self.value.T, self.error.T)

    @property
    def is_zero(self) -> bool:
        """Whether it is zero for certain."""
        return is_zero(self.value) and is_zero(self.error)

    @property
    def pattern(self) -> Matrix:
        """The entries that may be nonzero."""
        return as_pattern(abs(self.value) + self.error)

    def stored_like(self, other: "Enclosure") -> "Enclosure":
        return self.rearranged(lambda matrix: stored_as(matrix, sparse.issparse(other.value)))

    def rescaled(self, rows: Array | float, columns: Array | float) -> "Enclosure":
        """By powers of two, which is exact."""
        return self.rearranged(lambda matrix: rescaled(matrix, rows, columns))

    def rearranged(self, move: Callable[[Matrix], Matrix]) -> "Enclosure":
        """`move` may pick, repeat and reorder the entries, and put zeros among them."""
        return Enclosure(move(self.value), move(self.error))

    def __getitem__(self, index: Any) -> "Enclosure":
        return Enclosure(self.value[index], self.error[index])

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.value, self.error)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        value = self.value + other.value
        return Enclosure(value, (self.error + other.error + EPSILON * abs(value)) * SUMS)

    def __sub__(self, other: "Enclosure") -> "Enclosure":
        return self + -other

    def __rmul__(self, factor: float) -> "Enclosure":
        error = size_of(factor) * SUMS * (size_of(self.error) + EPSILON * size_of(self.value))
        return Enclosure(factor * self.value, error)

    def __matmul__(self, other: "Enclosure") -> "Enclosure":
        left, right, doubt = size_of(self.value), size_of(other.value), size_of(other.error)
        # Only the nonzero products of a sum can be rounded.
        terms = min(_most_nonzeros(left, axis=1), _most_nonzeros(right, axis=0))
        error = left @ (terms * EPSILON * right + doubt)
        if not is_zero(self.error):
            error = error + size_of(self.error) @ (right + doubt)
        return Enclosure(self.value @ other.value, error * SUMS)

    def plus(self, other: "Enclosure") -> "Enclosure":
        """The sum, with no error added where it is exact. Knuth's two-sum finds what was lost."""
        value = self.value + other.value
        taken = value - self.value
        lost = (self.value - (value - taken)) + (other.value - taken)
        return Enclosure(value, (self.error + other.error + abs(lost)) * SUMS)

    def times(self, other: "Enclosure") -> "Enclosure":
        """The dense product, with no error added to an entry that only copies another.

        Such an entry has one term, and one of that term's factors is a power of two.
        """
        left, right, doubt = size_of(self.value), size_of(other.value), size_of(other.error)
        terms = (1.0 * (left != 0)) @ (right != 0)
        copied = (terms == 1) & (_rounding(self.value) @ _rounding(other.value) < 4)
        error = np.where(copied, 0.0, terms * EPSILON * (left @ right))
        if doubt.any() or self.error.any():
            error += left @ doubt + size_of(self.error) @ (right + doubt)
        return Enclosure(self.value @ other.value, error * SUMS)

    def densified(self) -> "Enclosure":
        return self.rearranged(dense)

    def he(self) -> "Enclosure":
        return self + self.T


def size_of(matrix: Matrix) -> Matrix:
    """The entries' sizes, as factors of an error bound."""
    return abs(matrix) + _LEAST_FACTOR * (matrix != 0)


def _rounding(matrix: Array) -> Array:
    """Marks whose product is below 4 only if the product of the two entries is exact.

    They are 0 for zero, 1 for a power of two, 2 for other numbers, and 4 where underflow is near.
    """
    size = abs(matrix)
    return np.where(size < _LEAST_FACTOR, 4.0 * (size > 0), 2.0 - (np.frexp(size)[0] == 0.5))


def _most_nonzeros(matrix: Matrix, axis: int) -> int:
    return int(np.max((matrix != 0).sum(axis=axis), initial=0))
