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


def motion(A: Array, discrete: bool) -> Array:
    """Sampled, ``A - I``. Beside a diagonal of ones, LAPACK's balancing overlooks slow states."""
    return A - np.eye(len(A)) if discrete else A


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
        return self.U @ self.triangular_observability(self.U.T @ Q @ self.U) @ self.U.T

    def controllability(self, Q: Array) -> Array:
        """The same for the transpose of A."""
        return self.U @ self.triangular_controllability(self.U.T @ Q @ self.U) @ self.U.T

    def triangular_observability(self, Q: Array) -> Array:
        """The equation of T itself, for a caller who stays in its coordinates."""
        T, V = self._continuous
        # Reversing the order of the states makes the transpose upper triangular again.
        flipped = -(Q if V is None else V.T @ Q @ V)[::-1, ::-1]
        _lyapunov(T.T[::-1, ::-1].copy(), flipped)
        return flipped[::-1, ::-1].copy()

    def triangular_controllability(self, Q: Array) -> Array:
        T, V = self._continuous
        _lyapunov(T, X := -(Q if V is None else V @ Q @ V.T))
        return X

    @cached_property
    def _continuous(self) -> tuple[Array, Array | None]:
        """Cayley's transform of T, and a factor on Q that gives its equation the same solution."""
        if not self.discrete:
            return self.T, None
        eye = np.eye(len(self.A))
        inverse = lapack.dgesv(self.T + eye, eye)[2]
        return (self.T - eye) @ inverse, math.sqrt(2) * inverse


def _lyapunov(T: Array, C: Array) -> None:
    """Overwrite a symmetric C with the X of ``T X + X T' = C``, for a quasi-triangular T."""
    if len(T) <= _BLOCK:
        return _sylvester(T, T, C)
    k = _middle(T)
    first, corner, last = C[:k, :k], C[:k, k:], C[k:, k:]
    _lyapunov(T[k:, k:], last)
    corner -= T[:k, k:] @ last
    _sylvester(T[:k, :k], T[k:, k:], corner)
    known = T[:k, k:] @ corner.T
    first -= known + known.T
    _lyapunov(T[:k, :k], first)
    C[k:, :k] = corner.T


def _sylvester(S: Array, T: Array, C: Array) -> None:
    """Overwrite C with the X of ``S X + X T' = C``, for quasi-triangular S and T."""
    if max(C.shape) <= _BLOCK:
        X, scale, _ = lapack.dtrsyl(S, T, C, tranb="T")
        np.divide(X, scale, out=C)
    elif len(S) < len(T):
        _sylvester(T, S, C.T)
    else:
        k = _middle(S)
        _sylvester(S[k:, k:], T, C[k:])
        C[:k] -= S[:k, k:] @ C[k:]
        _sylvester(S[:k, :k], T, C[:k])


def _middle(T: Array) -> int:
    """A place to split that leaves each complex pair whole."""
    k = len(T) // 2
    return k + bool(T[k, k - 1])


def stability_measure(loop: Loop) -> float:
    """The spectral abscissa, or in discrete time the spectral radius, as doubles find it."""
    try:
        poles = np.linalg.eigvals(motion(loop.A, loop.discrete)) + loop.discrete
        return outermost(poles, loop.discrete)
    except np.linalg.LinAlgError:
        return np.inf
