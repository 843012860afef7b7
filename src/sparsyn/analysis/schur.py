"""Lyapunov equations of one matrix, all solved from a single real Schur form."""

import math
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array

# LAPACK's triangular solver works entry by entry. Above this size, halving it leaves most of the
# work to matrix products, which is ten times quicker at 500 states.
_BLOCK = 48


def outermost(poles: Array, discrete: bool) -> float:
    """The largest real part, or in discrete time the largest modulus."""
    return float((np.abs(poles) if discrete else poles.real).max())


def change(A: Any, P: Any, discrete: bool) -> Any:
    """``A'P + P A``, or ``A'P A - P``, in doubles or exactly."""
    PA = P @ A
    return A.T @ PA - P if discrete else PA + PA.T


class Schur:
    """``A = U T U'``. A matrix that cannot be factorised counts as unstable."""

    def __init__(self, A: Array, discrete: bool) -> None:
        self.A, self.discrete = A, discrete
        self.T = self.U = A
        self.poles: Array = np.full(len(A), complex(math.inf))
        if np.isfinite(A).all():
            T, _, real, imaginary, U, _, failed = lapack.dgees(lambda *_: 0, A, lwork=64 * len(A))
            if not failed:
                self.T, self.U, self.poles = T, U, real + 1j * imaginary

    @property
    def stable(self) -> bool:
        return outermost(self.poles, self.discrete) < self.discrete

    def relative_to(self, limit: float) -> "Schur":
        """The form of the matrix that is stable exactly when A's poles are within `limit`."""
        if limit == self.discrete:
            return self
        moved = copy(self)
        vars(moved).pop("_continuous", None)
        if self.discrete:
            moved.A, moved.T, moved.poles = self.A / limit, self.T / limit, self.poles / limit
        else:
            shift = limit * np.eye(len(self.A))
            moved.A, moved.T, moved.poles = self.A - shift, self.T - shift, self.poles - limit
        return moved

    def observability(self, Q: Array) -> Array:
        """The P with ``A'P + P A + Q = 0``, or ``A'P A - P + Q = 0``. A must be stable."""
        T, V = self._continuous
        # Reversing the order of the states makes the transpose upper triangular again.
        flipped = _lyapunov(T.T[::-1, ::-1], -(V.T @ Q @ V)[::-1, ::-1])
        return self.U @ np.ascontiguousarray(flipped[::-1, ::-1]) @ self.U.T

    def controllability(self, Q: Array) -> Array:
        """The same for the transpose of A."""
        T, V = self._continuous
        if self.discrete:
            V = self.U @ V.T @ self.U
        return self.U @ _lyapunov(T, -(V.T @ Q @ V)) @ self.U.T

    @cached_property
    def _continuous(self) -> tuple[Array, Array]:
        """T and U of a continuous-time equation with the same solution, by Cayley's transform."""
        if not self.discrete:
            return self.T, self.U
        eye = np.eye(len(self.A))
        inverse = lapack.dgesv(self.T + eye, eye)[2]
        return (self.T - eye) @ inverse, math.sqrt(2) * self.U @ inverse


def _lyapunov(T: Array, C: Array) -> Array:
    """Solve ``T X + X T' = C`` for a quasi-triangular T and a symmetric C."""
    if len(T) <= _BLOCK:
        return _sylvester(T, T, C)
    k = _middle(T)
    last = _lyapunov(T[k:, k:], C[k:, k:])
    corner = _sylvester(T[:k, :k], T[k:, k:], C[:k, k:] - T[:k, k:] @ last)
    known = T[:k, k:] @ corner.T
    return np.block([[_lyapunov(T[:k, :k], C[:k, :k] - known - known.T), corner], [corner.T, last]])


def _sylvester(S: Array, T: Array, C: Array) -> Array:
    """Solve ``S X + X T' = C`` for quasi-triangular S and T."""
    if max(C.shape) <= _BLOCK:
        X, scale, _ = lapack.dtrsyl(S, T, C, tranb="T")
        return X / scale
    if len(S) < len(T):
        return _sylvester(T, S, C.T).T
    k = _middle(S)
    lower = _sylvester(S[k:, k:], T, C[k:])
    return np.vstack([_sylvester(S[:k, :k], T, C[:k] - S[:k, k:] @ lower), lower])


def _middle(T: Array) -> int:
    """A place to split that leaves each complex pair whole."""
    k = len(T) // 2
    return k + bool(T[k, k - 1])


def stability_measure(loop: Loop) -> float:
    """The spectral abscissa, or in discrete time the spectral radius, as doubles find it."""
    try:
        return outermost(np.linalg.eigvals(loop.A), loop.discrete)
    except np.linalg.LinAlgError:
        return np.inf
