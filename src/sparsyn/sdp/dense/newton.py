"""The linear algebra of one primal-dual step, in Nesterov-Todd's scaled coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from sparsyn.model.matrices import Array
from sparsyn.sdp.dense.cones import Cone
from sparsyn.sdp.settings import DENSE


@dataclass(slots=True)
class Pair:
    """A stack of slack matrices S and their duals Z, with ``R'S R = diag(roots) = R^-1 Z R^-T``."""

    R: Array
    roots: Array

    @classmethod
    def centred(cls, slack: Array, product: float) -> "Pair":
        """The pair with ``S Z = product * I``."""
        root = np.sqrt(product)
        R = np.linalg.inv(np.linalg.cholesky(slack)).swapaxes(1, 2) * np.sqrt(root)
        return cls(R, np.full(slack.shape[:2], root))

    @property
    def dual(self) -> Array:
        return (self.R * self.roots[:, None]) @ self.R.swapaxes(1, 2)

    def plus_roots(self, stack: Array, weight: float = 1.0) -> Array:
        """Add ``weight * diag(roots)`` to a stack, in place."""
        diagonals(stack)[:] += weight * self.roots
        return stack

    def relative_eigenvalues(self, change: Array) -> Array:
        """A step of length -1/e along `change` reaches the boundary, for each negative e."""
        scale = self.roots**-0.5
        relative = change * scale[:, :, None] * scale[:, None, :]
        return relative.ravel() if relative.shape[1] == 1 else np.linalg.eigvalsh(relative)

    def moved(self, slack: Array, dual: Array) -> "Pair":
        """The pair at a new slack and dual, both given in the present scaled coordinates."""
        if slack.shape[1] == 1:
            return Pair(self.R * (dual / slack) ** 0.25, np.sqrt(slack * dual)[:, 0])
        factor = np.linalg.cholesky(dual)
        squares, vectors = np.linalg.eigh(factor.swapaxes(1, 2) @ slack @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("The slack has left the cone.")
        return Pair(self.R @ (factor @ (vectors * squares[:, None] ** -0.25)), np.sqrt(squares))


def diagonals(stack: Array) -> Array:
    """A writable view of each matrix's diagonal."""
    return np.einsum("kii->ki", stack)


def step_to_boundary(least_eigenvalue: float) -> float:
    return -1 / least_eigenvalue if least_eigenvalue < -1e-12 else np.inf


@dataclass(frozen=True, eq=False)
class Subspace:
    """The directions in which a point may move: its scalars from `first` on, within `basis`."""

    first: int
    basis: Array | None = None

    def reduced(self, vector: Array) -> Array:
        return vector[self.first :] if self.basis is None else vector @ self.basis

    def reduced_matrix(self, matrix: Array) -> Array:
        if self.basis is None:
            return matrix[self.first :, self.first :]
        return self.basis.T @ matrix @ self.basis

    def expanded(self, vector: Array) -> Array:
        if self.basis is None:
            return np.concatenate([np.zeros(self.first), vector])
        return self.basis @ vector


class NewtonSystem:
    """Solves with the cones' Gram matrix, which may be singular, as when two inputs act alike.

    Its arrays serve every iteration: fresh ones of this size cost more than the factorisation.
    """

    def __init__(self, subspace: Subspace, size: int) -> None:
        self._subspace = subspace
        self._gram = np.empty((size, size))
        self._factor = np.empty((subspace.reduced(np.zeros(size)).size,) * 2, order="F")

    def factorise(self, cones: Sequence[Cone]) -> None:
        self._gram.fill(0.0)
        for cone in cones:
            cone.add_gram(self._gram)
        self._matrix = self._subspace.reduced_matrix(self._gram)
        diagonal = self._matrix.diagonal()
        if not np.isfinite(diagonal).all():
            raise np.linalg.LinAlgError("The Schur complement overflowed.")
        for self._shift in DENSE.shifts:
            self._factor.T[:] = self._matrix
            np.fill_diagonal(self._factor, np.where(diagonal > 0, diagonal * (1 + self._shift), 1))
            self._factor, failed = dpotrf(self._factor, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("The Schur complement is not positive definite.")

    def solve(self, right: Array) -> Array:
        right = self._subspace.reduced(right)
        solution = self._substituted(right)
        if self._shift > DENSE.shifts[0]:
            solution += self._substituted(right - self._matrix @ solution)
        return self._subspace.expanded(solution)

    def _substituted(self, right: Array) -> Array:
        if not right.size:
            return right
        return dtrsv(self._factor, dtrsv(self._factor, right, lower=1), lower=1, trans=1)
