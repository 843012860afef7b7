"""A matrix in the coordinates of its eigenvectors, where resolvents and Gramians are divisions."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from sparsyn.analysis.schur import Schur, motion
from sparsyn.model.matrices import Array


class Modal:
    """``A = V diag(poles) W``. A matrix that cannot be factorised counts as unstable."""

    def __init__(self, A: Array, discrete: bool) -> None:
        self.A, self.discrete = A, discrete
        failed = not np.isfinite(A).all()
        if not failed:
            real, imaginary, _, self._packed, failed = lapack.dgeev(
                motion(A, discrete), 0, 1, 64 * len(A)
            )
            real += discrete
        self.poles: Array = np.full(len(A), complex(math.inf)) if failed else real + 1j * imaginary

    @cached_property
    def vectors(self) -> tuple[Array, Array, float]:
        """V, W, and the largest entry of W, which is near their condition number."""
        first, second, turn, back = _unpacking(np.sign(self.poles.imag).tobytes())
        inverse, singular = lapack.dgesv(self._packed, np.eye(len(turn)))[2:]
        V = self._packed.take(first, 1) + self._packed.take(second, 1) * turn
        W = (inverse.T.take(first, 1) * back[0] + inverse.T.take(second, 1) * back[1]).T
        return V, W, math.inf if singular else float(np.abs(W).max())

    @cached_property
    def schur(self) -> Schur:
        """For what nearly dependent eigenvectors would spoil."""
        return Schur(self.A, self.discrete)


@lru_cache
def _unpacking(sides: bytes) -> tuple[Array, Array, Array, Array]:
    """LAPACK keeps the vectors of a complex pair as their real and imaginary parts.

    From the side of the real axis that each pole is on: the columns of its two parts, the second's
    factor, and both factors for the rows of the inverse.
    """
    side = np.frombuffer(sides)
    own, turn = np.arange(len(side)), 1j * side
    back = np.array([np.ones(len(side)), -turn]) / (1 + side**2)
    return own - (side < 0), own + (side > 0), turn, back


def gramian_kernel(poles: Array, discrete: bool) -> Array:
    """Times the entries of ``V* Q V``, this gives those of ``V* P V`` for Q's Gramian P."""
    conjugates = poles.conj()[:, None]
    return 1 / (1 - conjugates * poles) if discrete else -1 / (conjugates + poles)


def real_times(real: Array, other: Array) -> Array:
    """A real matrix times a complex one, for half the work of two complex ones."""
    return (real @ np.ascontiguousarray(other).view(float)).view(complex)
