"""The vector on which the search moves: the entries of P, the gain's coordinates, and a level t."""

from typing import NamedTuple

import numpy as np

from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant

Entries = tuple[Array, Array]


class Values(NamedTuple):
    P: Array
    K: Array
    t: float


class Derivatives:
    """A gradient and a Hessian, by entries: each of P's on both sides of the diagonal, K's, and t.

    Of the Hessian's blocks, those above its diagonal are kept. If `held`, K's are left out.
    """

    def __init__(self, of_P: Entries, of_K: Entries, held: bool) -> None:
        self.of_P, self.of_K, self.held = of_P, of_K, held
        first, last = len(of_P[0]), len(of_P[0]) + len(of_K[0])
        self.P, self.K = slice(first), slice(first, last)
        self.gradient, self.hessian = np.zeros(last + 1), np.zeros((last + 1, last + 1))


class Unknowns:
    def __init__(self, plant: Plant, pattern: Matrix, space: GainSpace) -> None:
        self.plant, self.space, self.n = plant, space, plant.n_states
        below, diagonal = np.nonzero(np.tril(dense(pattern), -1)), np.arange(self.n)
        self._mirrored, self._count = len(below[0]), len(below[0]) + self.n
        self._entries = (
            np.concatenate([below[1], below[0], diagonal]),
            np.concatenate([below[0], below[1], diagonal]),
        )

    def vector(self, values: Values) -> Array:
        P, K, t = values
        return np.concatenate([P[self._entries][self._mirrored :], self.space.nearest(K), [t]])

    def values(self, vector: Array) -> Values:
        P = np.zeros((self.n, self.n))
        P[self._entries] = np.concatenate([vector[: self._mirrored], vector[: self._count]])
        return Values(P, self.space.gain(vector[self._count : -1]), float(vector[-1]))

    def derivatives(self, held: bool) -> Derivatives:
        count = 0 if held else None
        return Derivatives(
            self._entries, (self.space.rows[:count], self.space.columns[:count]), held
        )

    def gathered(self, found: Derivatives) -> tuple[Array, Array]:
        """The gradient and Hessian in the vector's coordinates, less the gain's if that is held."""
        gradient, hessian, twins = found.gradient, found.hessian, self._mirrored
        hessian[found.K, found.P] = hessian[found.P, found.K].T
        hessian[-1] = hessian[:, -1]
        gradient[twins : 2 * twins] += gradient[:twins]
        hessian[twins : 2 * twins] += hessian[:twins]
        hessian[twins:, twins : 2 * twins] += hessian[twins:, :twins]
        gradient, hessian = gradient[twins:], hessian[twins:, twins:]
        if found.held or self.space.basis is None:
            return gradient, hessian
        return self._in_basis(gradient), self._in_basis(self._in_basis(hessian).T)

    def _in_basis(self, rows: Array) -> Array:
        of_P, of_K, of_t = np.split(rows, [self._count, -1], axis=-1)
        return np.concatenate([of_P, of_K @ self.space.basis, of_t], axis=-1)

    def whole(self, step: Array, held: bool) -> Array:
        """A step from `gathered` derivatives, as one in all the coordinates."""
        return np.insert(step, self._count, np.zeros(self.space.dimension)) if held else step
