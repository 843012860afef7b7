"""Floating-point matrices that carry a bound on their own rounding error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Matrix, dense, zeros

# Twice the unit roundoff. The spare factor covers the rounding of the error bounds themselves.
EPSILON = float(np.finfo(float).eps)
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
    def around(cls, matrix: Dyadic) -> "Enclosure":
        try:
            value = matrix.rounded()
        except OverflowError:
            value = np.full(matrix.shape, np.nan)
        return cls(value, EPSILON * abs(value) + UNDERFLOW)

    @classmethod
    def from_blocks(cls, rows: Sequence[Sequence["Enclosure"]]) -> "Enclosure":
        def joined(blocks: list[list[Matrix]]) -> Matrix:
            if sparse.issparse(blocks[0][0]):
                return sparse.block_array(blocks, format="csr")
            return np.block(blocks)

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

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.value, self.error)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        value = self.value + other.value
        return Enclosure(value, self.error + other.error + EPSILON * abs(value))

    def __sub__(self, other: "Enclosure") -> "Enclosure":
        return self + -other

    def __rmul__(self, factor: float) -> "Enclosure":
        error = _size(factor) * (_size(self.error) + EPSILON * _size(self.value))
        return Enclosure(factor * self.value, error)

    def __matmul__(self, other: "Enclosure") -> "Enclosure":
        left, right, doubt = _size(self.value), _size(other.value), _size(other.error)
        # Only the nonzero products of a sum can be rounded.
        terms = min(_most_nonzeros(left, axis=1), _most_nonzeros(right, axis=0))
        error = left @ (terms * EPSILON * right + doubt) + _size(self.error) @ (right + doubt)
        return Enclosure(self.value @ other.value, error)

    def densified(self) -> "Enclosure":
        return Enclosure(dense(self.value), dense(self.error))

    def he(self) -> "Enclosure":
        return self + self.T


def _size(matrix: Matrix) -> Matrix:
    return abs(matrix) + _LEAST_FACTOR * (matrix != 0)


def _most_nonzeros(matrix: Matrix, axis: int) -> int:
    return int(np.max((matrix != 0).sum(axis=axis), initial=0))
