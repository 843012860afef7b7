"""Linear maps from a point to stacks of symmetric matrices, in three compact forms.

Each has its `value`, its `adjoint`, the same map after a congruence (`scaled`), and its Gram
matrix, which for a scaled map is its share of the Schur complement.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from sparsyn.sdp.unknown import FIRST_FREE, SHIFT, Array

# Atoms are paired a strip at a time, so that the work stays in the cache.
_STRIP = 64


class Cone(Protocol):
    def value(self, point: Array) -> Array: ...

    def adjoint(self, stack: Array) -> Array: ...

    def scaled(self, R: Array) -> "Cone":
        """The map ``R' value(point) R``."""

    def add_gram(self, gram: Array) -> None: ...

    def reset_shift(self) -> None:
        """Make the coefficient of the reserved shift the identity again, after a congruence."""


@dataclass(slots=True)
class Scalars:
    """Cones of size one: a row of `slopes` for each."""

    slopes: Array

    def value(self, point: Array) -> Array:
        return (self.slopes @ point)[:, None, None]

    def adjoint(self, stack: Array) -> Array:
        return stack.ravel() @ self.slopes

    def scaled(self, R: Array) -> "Scalars":
        return Scalars(self.slopes * R[:, 0] ** 2)

    def add_gram(self, gram: Array) -> None:
        gram += self.slopes.T @ self.slopes

    def reset_shift(self) -> None:
        self.slopes[:, SHIFT] = 1.0


@dataclass(slots=True)
class Batch:
    """Small cones of one size. Cone k is the sum of ``matrices[k, j] * point[scalars[k, j]]``.

    `places` holds the flat positions of each cone's Gram matrix within the whole.
    """

    matrices: Array
    scalars: Array
    places: Array
    point_size: int

    @property
    def _flat(self) -> Array:
        return self.matrices.reshape(*self.scalars.shape, -1)

    def value(self, point: Array) -> Array:
        return (point[self.scalars][:, None] @ self._flat).reshape(-1, *self.matrices.shape[2:])

    def adjoint(self, stack: Array) -> Array:
        products = self._flat @ stack.reshape(len(stack), -1, 1)
        return np.bincount(self.scalars.ravel(), products.ravel(), self.point_size)

    def scaled(self, R: Array) -> "Batch":
        count, _, size, _ = shape = self.matrices.shape
        # Two tall products for each cone, in place of two tiny ones for each matrix.
        half = (self.matrices.reshape(count, -1, size) @ R).reshape(shape).swapaxes(2, 3)
        matrices = (half.reshape(count, -1, size) @ R).reshape(shape)
        return Batch(matrices, self.scalars, self.places, self.point_size)

    def add_gram(self, gram: Array) -> None:
        flat = self._flat
        np.add.at(gram.reshape(-1), self.places, (flat @ flat.swapaxes(1, 2)).ravel())

    def reset_shift(self) -> None:
        self.matrices[self.scalars == SHIFT] = np.eye(self.matrices.shape[2])


@dataclass(frozen=True, eq=False)
class Atoms:
    """Atom k is ``He(l r')``, for column ``a[k]`` of a left factor and ``b[k]`` of a right one.

    `spread` gives the atoms' weights from the scalars that `used` picks out of a point.
    """

    a: Array
    b: Array
    spread: sparse.csr_array
    gather: sparse.csr_array
    used: Array | slice
    point_size: int


@dataclass(slots=True)
class LowRank:
    """One large cone: a sum of atoms, and of a few full matrices that `scalars` multiply."""

    left: Array
    right: Array
    atoms: Atoms
    matrices: Array
    scalars: Array

    @property
    def _flat(self) -> Array:
        return self.matrices.reshape(len(self.scalars), len(self.left) ** 2)

    def value(self, point: Array) -> Array:
        atoms = self.atoms
        X = np.zeros((self.left.shape[1], self.right.shape[1]))
        X[atoms.a, atoms.b] = atoms.spread @ point[atoms.used]
        half = self.left @ X @ self.right.T
        return (half + half.T + (point[self.scalars] @ self._flat).reshape(half.shape))[None]

    def adjoint(self, stack: Array) -> Array:
        atoms = self.atoms
        result = np.zeros(atoms.point_size)
        result[atoms.used] = atoms.gather @ (
            2 * (self.left.T @ stack[0] @ self.right)[atoms.a, atoms.b]
        )
        result[self.scalars] += self._flat @ stack.ravel()
        return result

    def reset_shift(self) -> None:
        self.matrices[self.scalars == SHIFT] = np.eye(len(self.left))

    def moving_part(self) -> "LowRank":
        """Without the reserved scalars' full matrices, which are costly to scale for nothing."""
        return replace(self, matrices=self.matrices[FIRST_FREE:], scalars=self.scalars[FIRST_FREE:])

    def scaled(self, R: Array) -> "LowRank":
        Rt = R[0].T
        matrices = Rt @ self.matrices @ R[0]
        return LowRank(Rt @ self.left, Rt @ self.right, self.atoms, matrices, self.scalars)

    def add_gram(self, gram: Array) -> None:
        """Atoms (a, b) and (c, d) meet in ``2 (LL[a,c] RR[b,d] + LR[a,d] LR[c,b])``."""
        atoms, left, right = self.atoms, self.left, self.right
        a, b = atoms.a, atoms.b
        cross = np.sqrt(2) * (left.T @ right)
        # Columns are picked first, while the matrices are small; whole rows then copy quickly.
        LL, RR = (2 * (left.T @ left)).take(a, axis=1), (right.T @ right).take(b, axis=1)
        LR, RL = cross.take(b, axis=1), cross.T.take(a, axis=1)
        halfway = np.empty((atoms.gather.shape[0], a.size))
        for start in range(0, a.size, _STRIP):
            c, d = a[start : start + _STRIP], b[start : start + _STRIP]
            pairs, mixed = LL[c], LR[c]
            pairs *= RR[d]
            mixed *= RL[d]
            pairs += mixed
            halfway[:, start : start + _STRIP] = atoms.gather @ pairs.T
        summed = atoms.gather @ halfway.T
        if isinstance(atoms.used, slice):
            gram += summed
        else:
            gram[np.ix_(atoms.used, atoms.used)] += summed
        for scalar, matrix in zip(self.scalars, self.matrices, strict=True):
            row = self.adjoint(matrix[None])
            gram[scalar] += row
            row[self.scalars] = 0.0
            gram[:, scalar] += row
