"""Dense certificates for one plant under a given gain.

Each solves the objective's equation with a margin ``x'Wx`` added to the cost, so that the
inequality holds by W, and W is as large as the bound leaves room for. These are proposals: only
`proof.flaw` says whether one holds.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from sparsyn.analysis.balancing import balancing_units, in_units, loop_units
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.norms import h2_cost, observability_gramian, sweep_frequencies
from sparsyn.analysis.response import largest_singular_values, state_responses
from sparsyn.analysis.riccati import Riccati
from sparsyn.analysis.schur import Schur
from sparsyn.check.certificate import Certificate
from sparsyn.check.inequalities import flaw
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.problem import Problem

_SLACKS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e3, 1e6)
# A norm that is zero, or lost in rounding, is bounded by a share of what the entries suggest.
_SHARES = (1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)


def dense_certificates(
    problem: Problem, K: Matrix, achieved: float, bound: float | None = None
) -> Iterator[Certificate]:
    """Certificates to try, tightest first. `achieved` is the loop's true norm."""
    proposals = _proposals(problem, K, achieved, bound)
    while True:
        # Not around the yield, which would silence the caller too.
        with np.errstate(all="ignore"):
            certificate = next(proposals, None)
        if certificate is None:
            return
        yield certificate


def _proposals(
    problem: Problem, K: Matrix, achieved: float, bound: float | None
) -> Iterator[Certificate]:
    stability = map(Certificate, _stability_matrices(problem, K))
    if problem.objective == "stabilize":
        yield from stability
        return
    P_decay = None
    if problem.decay:
        proofs = (each.P for each in stability if not flaw(problem.stabilization(), K, each))
        if (P_decay := next(proofs, None)) is None:
            return
    loop = close_loop(problem.first, K).densified()
    units = loop_units(loop)
    loop = in_units(loop, units)
    storage = (_H2Storage if problem.objective == "h2" else _HinfStorage)(loop, achieved)
    if not storage.schur.stable:
        return
    levels = _bounds(loop, achieved, problem.gamma)
    for level in levels if bound is None else [bound, *levels]:
        for shape in range(len(storage.margins)):
            if level > achieved and (P := storage.proving(level, shape)) is not None:
                yield Certificate(_restored(P, units), level, P_decay=P_decay)


def _bounds(loop: Loop, norm: float, gamma: float | None) -> list[float]:
    clock = 1.0 if loop.discrete else np.abs(loop.A).max()
    typical = float(np.abs(loop.B).max() * np.abs(loop.C).max() / clock) or 1.0
    bounds = [share * typical for share in _SHARES if share * typical > 10 * norm]
    bounds = sorted(bounds + [norm * (1 + slack) for slack in _SLACKS])
    return bounds if gamma is None else [*(bound for bound in bounds if bound < gamma), gamma]


def _restored(P: Array, units: Array) -> Array:
    return (P + P.T) / 2 / np.outer(units, units)


def _stability_matrices(problem: Problem, K: Matrix) -> Iterator[Array]:
    loop = close_loop(problem.shifted(problem.first), K).densified()
    units = balancing_units(loop.A - loop.discrete * np.eye(len(loop.A)))
    for _ in range(4):
        A = in_units(loop, units).A
        schur = Schur(A, loop.discrete)
        if not schur.stable:
            return
        P = observability_gramian(schur, np.eye(len(A)))
        yield _restored(P, units)
        # Rounding errs by about |P||A|. Move to units in which that and the variances are even.
        errors = np.abs(P * A).sum(axis=0)
        variances = np.abs(np.diag(schur.controllability(np.eye(len(A)))))
        factors = np.exp2(np.round(np.log2(variances / errors) / 4))
        if not (np.isfinite(factors) & (factors > 0)).all():
            return
        units = units * factors


class _Storage:
    """What the certificates of both norms share, for a balanced loop."""

    def __init__(self, loop: Loop, norm: float) -> None:
        self.loop, self.norm = loop, norm
        self.schur = Schur(loop.A, loop.discrete)

    @cached_property
    def margins(self) -> list[Array]:
        """Diagonals for W. A state that w hardly moves can be given a wide margin at no cost."""
        variances = np.abs(np.diag(self.schur.controllability(self.loop.B @ self.loop.B.T)))
        if not 0 < variances.max() < math.inf:
            return [np.ones(len(variances))]
        shares = variances / variances.max()
        return [1 / (shares + 1e-6), np.ones(len(shares)), 1 / (shares + 1e-14)]

    def ample(self, margin: Array, level: float) -> float:
        """A multiple of the margin past which a larger one gains nothing."""
        return float(1e3 * max(np.square(self.loop.C).sum(), level**2) / margin.min())


class _H2Storage(_Storage):
    @cached_property
    def gramian(self) -> Array:
        return observability_gramian(self.schur, self.loop.C.T @ self.loop.C)

    def proving(self, level: float, shape: int) -> Array | None:
        margin = self.margins[shape]
        extra = observability_gramian(self.schur, np.diag(margin))
        room = level**2 - h2_cost(self.loop, self.gramian)
        price = abs(np.vdot(self.loop.B, extra @ self.loop.B))
        size = min(0.7 * room / price, self.ample(margin, level))
        return self.gramian + size * extra if size > 0 else None


class _HinfStorage(_Storage):
    @cached_property
    def prices(self) -> list[float]:
        """For each margin, roughly the most that it adds to the square of the gain."""
        frequencies = sweep_frequencies(self.loop, self.schur.poles)
        roots = np.sqrt(self.margins)[:, :, None]
        peaks = np.zeros(len(roots))
        for batch in np.array_split(frequencies, 1 + len(frequencies) * self.loop.A.size // 10**5):
            weighted = roots * state_responses(self.loop, batch)[:, None]
            peaks = np.maximum(peaks, largest_singular_values(weighted).max(axis=0, initial=0.0))
        return list(peaks**2)

    def proving(self, level: float, shape: int) -> Array | None:
        """Newton's method on the bounded real equation, which rises to its solution from zero."""
        loop, margin = self.loop, self.margins[shape]
        room, (n, nw) = level**2 - self.norm**2, loop.B.shape
        try:
            margin = margin * min(0.4 * room / self.prices[shape], self.ample(margin, level))
        except np.linalg.LinAlgError:
            return None
        root = np.sqrt(margin)
        padded = replace(
            loop, C=np.vstack([loop.C, np.diag(root)]), D=np.vstack([loop.D, np.zeros((n, nw))])
        )
        equation = Riccati(padded, nw, math.sqrt(level**2 - 0.2 * room))
        best, least = None, math.inf
        for iterate in islice(equation.newton(np.zeros((n, n))), 1, 40):
            error = float(np.linalg.norm(iterate.residual / np.outer(root, root)))
            if error < least:
                best, least = iterate.P / level, error
            if error < 0.1:
                break
        return best
