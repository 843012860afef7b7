"""One inequality that holds products of two unknowns: its value, its tangent and its curvature."""

from dataclasses import dataclass, field

import numpy as np

from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import Coefficients, joined
from sparsyn.sdp.dense.compile import atoms_of, merged
from sparsyn.sdp.dense.cones import LowRank
from sparsyn.sdp.expression import Expression, Term
from sparsyn.sdp.unknown import Unknown


@dataclass(eq=False)
class _Slope:
    """The derivative in one unknown X is ``left @ dX @ right.T``, and only `left` moves.

    Each of `products` ends in ``X @ right.T`` and adds its other factors to `left`.
    """

    left: Array
    unknown: Unknown
    right: Array
    products: list[Term] = field(default_factory=list)

    def left_at(self, point: Array, share: float) -> Array:
        left = self.left
        for weight, outer, first, _, middle, _ in self.products:
            left = left + outer @ (share * weight * first.at(point) @ middle)
        return left


class Bilinear:
    """The atoms are laid out once; only their left factor changes from point to point."""

    def __init__(self, inequality: Expression, point_size: int) -> None:
        inequality = merged(inequality)
        self._constant = inequality.constant
        self._scalars = np.array([scalar for scalar, _ in inequality.multiples], dtype=int)
        self._matrices = np.reshape([m for _, m in inequality.multiples], (-1, *inequality.shape))
        self._products = [term for term in inequality.terms if term.second is not None]
        self._slopes: list[_Slope] = []
        for product in (each for term in self._products for each in (term, term.T)):
            assert product.second is not None
            self._slope(product.second, product.right).products.append(product)
        for term in inequality.terms:
            if term.second is None:
                term = term.T if self._known(term.unknown.T, term.left) else term
                self._slope(term.unknown, term.right).left += term.weight * term.left

        listings, rows, columns = [], 0, 0
        for X in (slope.unknown for slope in self._slopes):
            listings.append(Coefficients(X.rows + rows, X.columns + columns, X.scalars, X.weights))
            rows, columns = rows + X.shape[0], columns + X.shape[1]
        self._atoms = atoms_of(joined(listings), point_size)
        self._right = np.hstack([slope.right for slope in self._slopes])

    def _known(self, unknown: Unknown, right: Array) -> _Slope | None:
        alike = (s for s in self._slopes if s.unknown is unknown and np.array_equal(s.right, right))
        return next(alike, None)

    def _slope(self, unknown: Unknown, right: Array) -> _Slope:
        if (slope := self._known(unknown, right)) is None:
            slope = _Slope(np.zeros((len(right), unknown.shape[0])), unknown, right)
            self._slopes.append(slope)
        return slope

    def tangent(self, point: Array, share: float = 1.0) -> LowRank:
        left = np.hstack([slope.left_at(point, share) for slope in self._slopes])
        return LowRank(left / 2, self._right, self._atoms, self._matrices, self._scalars)

    def value(self, point: Array) -> Array:
        # Each product is in two slopes, so each carries half of it.
        return self.tangent(point, 0.5).value(point) + self._constant

    def add_curvature(self, dual: Array, half: Array) -> None:
        """Add a matrix whose sum with its transpose is the Hessian of ``-<dual, value>``."""
        for weight, left, X, right, middle, Y in self._products:
            assert Y is not None and middle is not None
            products = middle[X.columns][:, Y.rows] * np.outer(X.weights, Y.weights)
            products *= (-weight * left.T @ dual @ right)[X.rows][:, Y.columns]
            places = X.scalars[:, None] * len(half) + Y.scalars
            np.add.at(half.reshape(-1), places.ravel(), products.ravel())
