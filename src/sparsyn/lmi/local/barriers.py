"""Logarithmic barriers of the inequalities in P and K, for all corners of a polytope at once.

With ``[A B; C D]`` the closed loop and ``E = [I 0]``, the inequalities are ``F < 0`` for

    F = He(E'P [A B]) + [C D]'[C D] - t J                  in continuous time,
    F = [A B]'P [A B] - E'P E + [C D]'[C D] - t J          in discrete time.

For H-infinity, ``J = diag(0, I)`` and t is the level's square. H2 has no columns for w, and bounds
``tr(B'P B + D'D)`` by t. Stability has no C either, and ``J = P`` while a first point is sought.

These are the Schur complements of the usual LMIs, and half their order. Every first derivative of
F is ``He(L' dX R)``, so the barrier's Hessian is gathered from a few products ``L Z R'``, where Z
is the inverse of -F.
"""

import math
from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np
from scipy.linalg import lapack

from sparsyn.lmi.local.unknowns import Derivatives, Entries, Values
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# A matrix product does this many multiplications in the time that one entry is gathered.
_GATHERING = 40


class Barrier(Protocol):
    order: int
    """The number of logarithms. Times the barrier's weight, it bounds the gap to the optimum."""

    def value(self, at: Values) -> float:
        """Infinite outside the feasible set."""

    def add_derivatives(self, at: Values, total: Derivatives) -> None: ...


class _Loops:
    """Some columns of the closed loop of each plant, in a stack."""

    def __init__(self, plants: Sequence[Plant], columns: slice, with_output: bool) -> None:
        def stack(*names: str) -> Array:
            return np.array([np.hstack([getattr(each, name) for name in names]) for each in plants])

        rows = None if with_output else 0
        self._dynamics, self.B = stack("A", "Bw")[:, :, columns], stack("B")
        self._output, self.Dzu = stack("Cz", "Dzw")[:, :rows, columns], stack("Dzu")[:, :rows]
        self.measured = stack("Cy", "Dyw")[:, :, columns]
        self._input_weight = self.Dzu.mT @ self.Dzu

    def closed(self, K: Array) -> tuple[Array, Array]:
        inputs = K @ self.measured
        return self._dynamics + self.B @ inputs, self._output + self.Dzu @ inputs

    def input_weight(self, P: Array | None) -> Array:
        return self._input_weight if P is None else self._input_weight + self.B.mT @ P @ self.B


class Dissipation:
    """``F < 0``. `level` says what J is."""

    def __init__(
        self, plants: Sequence[Plant], norm: str | None, level: Literal["w", "P"] | None = None
    ) -> None:
        n, self._discrete, self._level = plants[0].n_states, plants[0].discrete, level
        self._loops = _Loops(plants, slice(None if norm == "hinf" else n), norm is not None)
        self.order = len(plants) * (columns := self._loops.measured.shape[2])
        self._on_w = np.diag((np.arange(columns) >= n) * float(level == "w"))

    def _J(self, P: Array) -> Array:
        return P if self._level == "P" else self._on_w

    def slacks(self, at: Values) -> Array:
        """-F at each corner."""
        return self._slacks(at, *self._loops.closed(at.K))

    def _slacks(self, at: Values, A: Array, C: Array) -> Array:
        n, PA = len(at.P), at.P @ A
        S = at.t * self._J(at.P) - C.mT @ C
        if self._discrete:
            S -= A.mT @ PA
            S[:, :n, :n] += at.P
        else:
            S[:, :n] -= PA
            S[:, :, :n] -= PA.mT
        return S

    def value(self, at: Values) -> float:
        return _negative_log_determinant(self.slacks(at))

    def room(self, at: Values) -> Array:
        """For each corner, a share that is negative where its inequality fails."""
        S = self.slacks(at)
        sizes = np.sqrt(np.abs(np.einsum("kii->ki", S)).max(axis=0))
        return np.linalg.eigvalsh(S / np.outer(sizes, sizes))[:, 0]

    def add_derivatives(self, at: Values, total: Derivatives) -> None:
        loops, P, rate = self._loops, at.P, at.t * (self._level == "P")
        A, C = loops.closed(at.K)
        root = _inverse_roots(self._slacks(at, A, C))
        E, moved = root[:, : len(P)], A @ root
        if self._discrete:
            pull = math.sqrt(1 + rate) * E
            L, R, following = (moved + pull) / math.sqrt(2), (moved - pull) / math.sqrt(2), moved
        else:
            L, R, following = E, moved - rate / 2 * E, E
        of_P, of_K, H = total.of_P, total.of_K, total.hessian
        LR = L @ R.mT
        total.gradient[total.P] += 2 * LR.sum(axis=0)[of_P]
        H[total.P, total.P] += paired(2 * L @ L.mT, R @ R.mT, of_P, of_P)
        H[total.P, total.P] += paired(2 * LR, LR.mT, of_P, of_P[::-1])
        if self._level is not None:
            J = root.mT @ self._J(P) @ root
            total.gradient[-1] -= np.einsum("kii->", J)
            H[-1, -1] += np.vdot(J, J)
            H[total.P, -1] -= 2 * (L @ J @ R.mT).sum(axis=0)[of_P]
            if self._level == "P":
                H[total.P, -1] -= (E @ E.mT).sum(axis=0)[of_P]
        if total.held:
            return
        N, Y = loops.B.mT @ P @ following + loops.Dzu.mT @ C @ root, loops.measured @ root
        NY, weight = N @ Y.mT, loops.input_weight(P if self._discrete else None)
        total.gradient[total.K] += 2 * NY.sum(axis=0)[of_K]
        H[total.K, total.K] += paired(2 * (N @ N.mT + weight), Y @ Y.mT, of_K, of_K)
        H[total.K, total.K] += paired(2 * NY, NY.mT, of_K, of_K[::-1])
        H[total.P, total.K] += paired(2 * L @ N.mT, R @ Y.mT, of_P, of_K)
        if self._discrete:
            H[total.P, total.K] += paired(2 * following @ Y.mT, loops.B, of_P, of_K[::-1])
        bent = R @ N.mT if self._discrete else R @ N.mT + loops.B
        H[total.P, total.K] += paired(2 * L @ Y.mT, bent, of_P, of_K[::-1])
        if self._level is not None:
            H[total.K, -1] -= 2 * (N @ J @ Y.mT).sum(axis=0)[of_K]


class H2Cost:
    """``tr(B'P B + D'D) < t`` at each corner."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self._loops, self.order = _Loops(plants, slice(plants[0].n_states, None), True), len(plants)

    def costs(self, at: Values) -> Array:
        B, D = self._loops.closed(at.K)
        return (B * (at.P @ B)).sum(axis=(1, 2)) + (D * D).sum(axis=(1, 2))

    def value(self, at: Values) -> float:
        return _negative_logarithms(at.t - self.costs(at))

    def room(self, at: Values) -> Array:
        return 1 - self.costs(at) / at.t

    def add_derivatives(self, at: Values, total: Derivatives) -> None:
        loops, of_P, of_K = self._loops, total.of_P, total.of_K
        (B, D), Y, inverses = loops.closed(at.K), loops.measured, 1 / (at.t - self.costs(at))
        in_K = 2 * (loops.B.mT @ at.P @ B + loops.Dzu.mT @ D) @ Y.mT
        slopes = np.hstack([(B @ B.mT)[:, *of_P], in_K[:, *of_K], -np.ones((len(B), 1))])
        slopes *= inverses[:, None]
        total.gradient += slopes.sum(axis=0)
        total.hessian += slopes.T @ slopes
        if Y.any() and not total.held:
            H, weighted = total.hessian, 2 * inverses[:, None, None] * Y.mT
            H[total.P, total.K] += paired(B @ weighted, loops.B, of_P, of_K[::-1])
            H[total.K, total.K] += paired(loops.input_weight(at.P), Y @ weighted, of_K, of_K)


class Region:
    """P is definite, with a diagonal below `sizes` on average, and K's entries within `limits`."""

    def __init__(self, sizes: Array, entries: Entries, limits: Array) -> None:
        self._weights, self._entries, self._limits = 1 / (len(sizes) * sizes), entries, limits
        self.order = len(sizes)  # Few of the limits ever bind, so they are left out.

    def _slacks(self, at: Values) -> tuple[float, Array]:
        return 1 - self._weights @ at.P.diagonal(), at.K[self._entries] / self._limits

    def value(self, at: Values) -> float:
        room, shares = self._slacks(at)
        linear = _negative_logarithms(np.concatenate([[room], 1 - shares, 1 + shares]))
        return linear + _negative_log_determinant(at.P[None])

    def add_derivatives(self, at: Values, total: Derivatives) -> None:
        (room, shares), root = self._slacks(at), _inverse_roots(at.P[None])
        inverse, of_P, H = root @ root.mT, total.of_P, total.hessian
        slope = np.diag(self._weights / room)[of_P]
        total.gradient[total.P] += slope - inverse[0][of_P]
        H[total.P, total.P] += paired(inverse, inverse, of_P, of_P) + np.outer(slope, slope)
        if not total.held:
            above, below = 1 / (self._limits * (1 - shares)), 1 / (self._limits * (1 + shares))
            total.gradient[total.K] += above - below
            np.einsum("ii->i", H[total.K, total.K])[:] += above**2 + below**2


def paired(X: Array, Y: Array, rows: Entries, columns: Entries) -> Array:
    """The sum over a stack of ``X[a, c] Y[b, d]``, for each row (a, b) and column (c, d)."""
    (a, b), (c, d) = rows, columns
    if X[0].size * Y[0].size * (len(X) + _GATHERING) < _GATHERING * len(X) * len(a) * len(c):
        every = X.reshape(len(X), -1).T @ Y.reshape(len(Y), -1)
        width, rest = X.shape[2] * Y[0].size, Y.shape[2]
        return every.take((a * width + b * rest)[:, None] + (c * Y[0].size + d))
    return np.einsum("kij,kij->ij", X.take(c, 2).take(a, 1), Y.take(d, 2).take(b, 1))


def _inverse_roots(stack: Array) -> Array:
    """For each definite matrix, a U with ``U U'`` its inverse."""
    return np.array([lapack.dtrtri(factor.T)[0] for factor in np.linalg.cholesky(stack)])


def _negative_log_determinant(stack: Array) -> float:
    try:
        return 2 * _negative_logarithms(np.einsum("kii->ki", np.linalg.cholesky(stack)))
    except np.linalg.LinAlgError:
        return math.inf


def _negative_logarithms(slacks: Array) -> float:
    return -float(np.log(slacks).sum()) if 0 < slacks.min() <= slacks.max() < math.inf else math.inf
