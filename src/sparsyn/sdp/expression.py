"""Matrices that depend on unknowns, kept as sums of low-rank terms ``L X R'``.

The constants of one expression are all dense or all sparse.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array, Matrix
from sparsyn.sdp.unknown import Unknown


class LowRankTerm(NamedTuple):
    """``weight * left @ X @ right.T``, where X is `unknown`, or ``unknown @ middle @ second``."""

    weight: float
    left: Matrix
    unknown: Unknown
    right: Matrix
    middle: Matrix | None = None
    second: Unknown | None = None

    @property
    def T(self) -> "LowRankTerm":
        if self.second is None or self.middle is None:
            return LowRankTerm(self.weight, self.right, self.unknown.T, self.left)
        return LowRankTerm(
            self.weight, self.right, self.second.T, self.left, self.middle.T, self.unknown.T
        )


@dataclass(frozen=True, eq=False)
class Expression:
    """`multiples` pairs the index of a scalar unknown with the matrix that it multiplies."""

    constant: Matrix
    terms: tuple[LowRankTerm, ...] = ()
    multiples: tuple[tuple[int, Matrix], ...] = ()

    __array_ufunc__ = None  # So that `array @ expression` comes here.

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.constant, np.ndarray)

    @property
    def is_constant(self) -> bool:
        return not (self.terms or self.multiples)

    @property
    def is_affine(self) -> bool:
        return all(term.second is None for term in self.terms)

    def _mapped(
        self, whole: Callable[[Matrix], Matrix], each: Callable[[LowRankTerm], LowRankTerm]
    ) -> Any:
        multiples = tuple((scalar, whole(matrix)) for scalar, matrix in self.multiples)
        return Expression(whole(self.constant), tuple(map(each, self.terms)), multiples)

    @property
    def T(self) -> "Expression":
        return self._mapped(lambda matrix: matrix.T, lambda term: term.T)

    def he(self) -> "Expression":
        return self + self.T

    def __add__(self, other: Any) -> "Expression":
        other = as_expression(other)
        return Expression(
            self.constant + other.constant,
            self.terms + other.terms,
            self.multiples + other.multiples,
        )

    __radd__ = __add__

    def __rmul__(self, factor: float) -> "Expression":
        return self._mapped(lambda m: factor * m, lambda t: t._replace(weight=factor * t.weight))

    def __neg__(self) -> "Expression":
        return -1.0 * self

    def __abs__(self) -> "Expression":
        """This affine expression with every factor made positive, so that nothing cancels."""

        def positive(term: LowRankTerm) -> LowRankTerm:
            weight, left, X, right, _, _ = term
            return LowRankTerm(
                abs(weight), abs(left), replace(X, weights=abs(X.weights)), abs(right)
            )

        return self._mapped(abs, positive)

    def __sub__(self, other: Any) -> "Expression":
        return self + -other

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __rmatmul__(self, matrix: Matrix) -> "Expression":
        return self._mapped(lambda m: matrix @ m, lambda t: t._replace(left=matrix @ t.left))

    def __matmul__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return self._mapped(lambda m: m @ other, lambda t: t._replace(right=other.T @ t.right))
        if other.is_constant:
            return self @ other.constant
        if self.multiples or other.multiples or not (self.is_affine and other.is_affine):
            raise TypeError("Only sums of terms L X R' can be multiplied by each other.")
        products = tuple(
            LowRankTerm(
                a.weight * b.weight, a.left, a.unknown, b.right, a.right.T @ b.left, b.unknown
            )
            for a in self.terms
            for b in other.terms
        )
        product = self @ other.constant
        through_constant = (self.constant @ other).terms if abs(self.constant).sum() else ()
        return Expression(product.constant, product.terms + through_constant + products)

    def times(self, matrix: Matrix) -> "Expression":
        """This 1-by-1 sum of scalar unknowns, times a matrix."""
        multiples = tuple((scalar, size[0, 0] * matrix) for scalar, size in self.multiples)
        return Expression(self.constant[0, 0] * matrix, (), multiples)

    def placed(self, shape: tuple[int, int], row: int, column: int) -> "Expression":
        """This matrix as a block of a larger one that is zero elsewhere."""
        return self._mapped(
            lambda matrix: _padded(matrix, shape, row, column),
            lambda term: term._replace(
                left=_padded(term.left, (shape[0], term.left.shape[1]), row, 0),
                right=_padded(term.right, (shape[1], term.right.shape[1]), column, 0),
            ),
        )

    def trace(self) -> "Expression":
        """The trace of an affine expression, 1 by 1."""
        one = sparse.csr_array([[1.0]]) if self.is_sparse else np.ones((1, 1))
        terms = []
        for weight, left, X, right, _, _ in self.terms:
            if self.is_sparse:  # The whole product is dense if one signal reaches every row.
                slopes = X.weights * (left.T.tocsr()[X.rows] * right.T.tocsr()[X.columns]).sum(1)
            else:
                slopes = X.weights * (left.T @ right)[X.rows, X.columns]
            corner = np.zeros_like(X.rows)
            terms.append(
                LowRankTerm(weight, one, Unknown((1, 1), corner, corner, X.scalars, slopes), one)
            )
        multiples = tuple((scalar, matrix.trace() * one) for scalar, matrix in self.multiples)
        return Expression(self.constant.trace() * one, tuple(terms), multiples)

    def at(self, point: Array) -> Matrix:
        total = self.constant
        for term in self.terms:
            inner = term.unknown.at(point, self.is_sparse)
            if term.second is not None:
                inner = inner @ term.middle @ term.second.at(point, self.is_sparse)
            total = total + term.weight * (term.left @ inner @ term.right.T)
        for scalar, matrix in self.multiples:
            total = total + point[scalar] * matrix
        return total

    def assign(self, point: Array, value: Any) -> None:
        """Set this bare unknown's scalars in `point` so that it takes the given value."""
        if self.multiples:
            point[self.multiples[0][0]] = value
        else:
            self.terms[0].unknown.assign(point, value)


def as_expression(value: Any) -> Expression:
    return value if isinstance(value, Expression) else Expression(value)


def from_blocks(rows: Sequence[Sequence[Any]]) -> Expression:
    """Join blocks, None standing for zero. Each row and column needs one block that is not None."""
    given = [(i, j, x) for i, row in enumerate(rows) for j, x in enumerate(row) if x is not None]
    heights = {i: block.shape[0] for i, _, block in given}
    widths = {j: block.shape[1] for _, j, block in given}
    tops = np.cumsum([0, *(heights[i] for i in sorted(heights))]).tolist()
    lefts = np.cumsum([0, *(widths[j] for j in sorted(widths))]).tolist()
    first, *others = (
        as_expression(block).placed((tops[-1], lefts[-1]), tops[i], lefts[j])
        for i, j, block in given
    )
    return sum(others, first)


def symmetric_blocks(lower: Sequence[Sequence[Any]]) -> Expression:
    """The symmetric matrix with this lower triangle of blocks."""
    count = len(lower)

    def block(i: int, j: int) -> Any:
        if j <= i:
            return lower[i][j]
        return None if lower[j][i] is None else lower[j][i].T

    return from_blocks([[block(i, j) for j in range(count)] for i in range(count)])


def _padded(matrix: Matrix, shape: tuple[int, int], row: int, column: int) -> Matrix:
    if matrix.shape == shape:
        return matrix
    if not isinstance(matrix, np.ndarray):
        entries = matrix.tocoo()
        return sparse.csr_array((entries.data, (entries.row + row, entries.col + column)), shape)
    padded = np.zeros(shape)
    padded[row : row + matrix.shape[0], column : column + matrix.shape[1]] = matrix
    return padded
