"""Linear maps from a point to stacks of symmetric matrices, in three compact forms.

Each has its `value`, its `adjoint`, the same map after a congruence (`scaled`), and its Gram
matrix, which for a scaled map is its share of the Schur complement.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm

from sparsyn.model.matrices import Array
from sparsyn.sdp.settings import DENSE
from sparsyn.sdp.unknown import FIRST_FREE, SHIFT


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
        used = np.flatnonzero(self.slopes.any(axis=0))
        if 4 * used.size < len(gram):
            gram[used[:, None], used] += self.slopes[:, used].T @ self.slopes[:, used]
        else:  # In place, through the transpose that BLAS sees.
            dgemm(1.0, self.slopes.T, self.slopes.T, 1.0, gram.T, trans_b=True, overwrite_c=True)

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

    @cached_property
    def strips(self) -> list[tuple[int, sparse.csc_array]]:
        """Where each strip starts, and the part of `gather` from there on."""
        return [(start, self.spread[start:].T) for start in range(0, self.a.size, DENSE.strip)]

    @cached_property
    def workspace(self) -> Array:
        """Kept between iterations: a fresh array of this size costs more than filling it."""
        return np.empty(self.spread.shape)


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
        LL, RR, LR = 2 * (left.T @ left), right.T @ right, np.sqrt(2) * (left.T @ right)
        halfway = atoms.workspace
        # Only the lower triangle of pairs is formed, with its diagonal blocks halved.
        for start, gather in atoms.strips:
            a, b = atoms.a[start:], atoms.b[start:]
            c, d = a[: DENSE.strip], b[: DENSE.strip]
            pairs, mixed = LL[c].T.take(a, axis=0), LR[:, d].take(a, axis=0)
            pairs *= RR[d].T.take(b, axis=0)
            mixed *= LR[c].T.take(b, axis=0)
            pairs += mixed
            pairs[: DENSE.strip] /= 2
            halfway[start : start + DENSE.strip] = (gather @ pairs).T
        half = atoms.gather @ halfway
        if isinstance(atoms.used, slice):
            gram += half
            gram += half.T
        else:
            gram[np.ix_(atoms.used, atoms.used)] += half + half.T
        for scalar, matrix in zip(self.scalars, self.matrices, strict=True):
            row = self.adjoint(matrix[None])
            gram[scalar] += row
            row[self.scalars] = 0.0
            gram[:, scalar] += row
