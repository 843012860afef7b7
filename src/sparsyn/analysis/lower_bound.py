"""The search for the witnesses that `check.lower_bound` turns into lower bounds.

Nothing here is trusted: a mistake can only cost sharpness.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsyn.analysis.arithmetic import Doubles, Extended
from sparsyn.analysis.extended_precision import rounded, symmetrised
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.reduction import reduced
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.lower_bound import Adjoint, Relaxation, feedthrough_floor, h2_floor, hinf_floor
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# A bound this close to the estimate of the optimum ends the search.
_SHARP = 1e-6
# More digits are slow beyond a few states, and are then not spent on a gap smaller than this.
_FEW_STATES, _FAIR = 8, 2e-5
# The share of a bound that is spent on making an inequality strict.
_MARGIN = 1e-10
# An H-infinity norm this far below the plant's own scale is taken for zero.
_NEARLY_ZERO = 1e-12
# The search in extended precision solves dozens of Riccati equations.
_MOST_STATES_FOR_EXTENDED = 40
# Damping, relative to the fastest rate, moves zeros off the stability boundary.
_EXTENDED = ((Extended(512), 2.0**-60), (Extended(1024), 2.0**-36))
_DAMPINGS = (1e-8, 1e-6, 1e-4, 1e-2)
# The least margin that a state gets, as a share of the largest.
_WEIGHT_FLOORS = (1e-6, 1e-12, 1.0)
_FAILURES = (np.linalg.LinAlgError, ArithmeticError, ValueError)


def lower_bound(
    plant: Plant, objective: str, scalings: Sequence[Array], above: float = 0.0
) -> float | None:
    """A checked bound on the norm under any controller, or None if none exceeds `above`.

    Each of the `scalings` has a power of two for every state and input.
    """
    best, high = above, math.inf
    if objective == "hinf" and plant.Dzw.any():
        best = max(best, feedthrough_floor(plant, np.linalg.svd(plant.Dzw)[2][:1].T) or 0.0)
    for units, arithmetic, damping in _ladder(plant, scalings):
        with suppress(*_FAILURES), np.errstate(all="ignore"):
            search = _Search(plant, units, arithmetic, damping)
            bound, high = search.h2(best) if objective == "h2" else search.hinf(best, high)
            best = max(best, bound or 0.0)
            if high <= best * (1 + (_SHARP if plant.n_states <= _FEW_STATES else _FAIR)):
                break
    return best if best > above else None


def _ladder(plant: Plant, scalings: Sequence[Array]) -> Iterator[tuple[Array, Doubles, float]]:
    yield from ((units, Doubles(), 0.0) for units in scalings)
    if plant.n_states <= _MOST_STATES_FOR_EXTENDED:
        yield from ((scalings[0], *each) for each in _EXTENDED)
    yield from ((units, Doubles(), damping) for damping in _DAMPINGS for units in scalings)


def _norm(matrix: Any) -> float:
    return float(np.linalg.norm(rounded(matrix), 2)) if min(matrix.shape) else 0.0


def _trace(matrix: Any) -> float:
    return float(rounded(matrix).trace())


def _power_of_two(sizes: Array) -> Array:
    return np.exp2(np.floor(np.log2(sizes)))


@dataclass(frozen=True, eq=False)
class _Storage:
    """A P whose dissipation exceeds ``x' diag(margin) x + v'R v / 2``, where ``v = u - F x``."""

    P: Any
    F: Any
    R: Any
    margin: Array


class _Search:
    """One reduced and damped plant. `h2` and `hinf` give a bound and an estimate from above."""

    def __init__(self, plant: Plant, units: Array, arithmetic: Doubles, damping: float) -> None:
        self.plant, self.arithmetic, self.discrete = plant, arithmetic, plant.discrete
        self.reduction = reduced(plant, units, arithmetic.bits + 8)
        system, self.nw = self.reduction.system(plant), plant.Bw.shape[1]
        A, B, self.n = system.A, system.B, len(system.A)
        self.rate = 1.0 if self.discrete else _norm(A) or 1.0
        self.damping = damping * self.rate
        if self.discrete:
            A, B = A - self.damping * A, B - self.damping * B
        else:
            A = A - self.damping * np.eye(self.n)
        self.A, B, self.C, D = map(arithmetic.cut, (A, B, system.C, system.D))
        self.system = Loop(self.A, B, self.C, D, self.discrete)
        self.Bw, self.B = B[:, : self.nw], B[:, self.nw :]
        self.Dw, self.D = D[:, : self.nw], D[:, self.nw :]
        self.m, self.rounding = self.B.shape[1], 2.0 ** (1 - arithmetic.bits)

    def h2(self, above: float) -> tuple[float | None, float]:
        if not self.n:
            return None, 0.0
        cost = _trace(self._first_step(self._regulator))
        if not self.discrete and not rounded(self.Bw).any() and not rounded(self.Dw).any():
            return None, 0.0
        if 0 < cost <= above**2:
            return None, math.sqrt(cost)
        best = 0.0
        for floor in _WEIGHT_FLOORS:
            for storage in self._storages(cost, floor):
                first_step = self._first_step(storage.P)
                if _trace(first_step) <= best**2:
                    break
                first_step = first_step - _MARGIN * cost / self.nw * np.eye(self.nw)
                if bound := h2_floor(self.plant, self._relaxation(storage), storage.P, first_step):
                    best = max(best, bound)
                    break
            if best and best**2 * (1 + _SHARP) >= cost:
                break
        if best:
            return best, math.sqrt(abs(cost))
        negligible = self.arithmetic.noise * (_norm(self.C) * _norm(self.Bw)) ** 2 / self.rate
        return None, 0.0 if self.arithmetic.bits > 53 and cost <= negligible else math.inf

    def hinf(self, above: float, guess: float) -> tuple[float | None, float]:
        self._regulator  # noqa: B018  It fails at once where every level would.
        adjoints, high = self._adjoints(above, guess)
        best = 0.0
        for ratio, adjoint in adjoints:
            for floor in _WEIGHT_FLOORS:
                if ratio <= max(best, above) * (1 + _SHARP / 2):
                    break
                with suppress(*_FAILURES):
                    for storage in self._storages(math.inf, floor):
                        witness = storage.P, self._price(storage), self._spread(adjoint)
                        bound = hinf_floor(self.plant, self._relaxation(storage), *witness)
                        best = max(best, bound or 0.0)
        return best, high

    def _adjoints(self, above: float, guess: float) -> tuple[list[tuple[float, Adjoint]], float]:
        """The best few with their ratios, and an estimate of the optimum from above.

        Any level that can be met gives a ratio below the optimum, and usually far closer to it.
        """
        scale = _norm(self.Dw) + _norm(self.C) * _norm(self.Bw) / self.rate
        found = [] if self.discrete else self._at_high_frequency()
        best = found[0][0] if found else 0.0
        low, high, previous = max(above, best), math.inf if self.n and scale else best, math.nan
        level, growth = above if above > best else best * (1 + _SHARP / 4) or scale, 1e-3
        if math.isfinite(guess):
            level = max(guess, low) * (1 + 1e-4)
        least = _NEARLY_ZERO * scale
        while high > max(best, above) * (1 + _SHARP / 2) and high > low * (1 + 1e-14):
            if high <= least:
                return [], 0.0
            if low > scale / _NEARLY_ZERO**2:
                break
            ratio, level = math.nan, max(level, least)
            with suppress(*_FAILURES):
                ratio, adjoint = self._at_level(level)
            if ratio > best * (1 + _SHARP / 4):
                best, found = ratio, [(ratio, adjoint), *found[:2]]
            if ratio < level:
                # Closer in, P grows without bound and rounding spoils the witness.
                if level < 1.001 * ratio and abs(ratio - previous) < _SHARP / 4 * ratio:
                    if high - ratio > 3 * (level - ratio):
                        return found, max(best, ratio)
                low, high, previous, share = max(low, best), level, ratio, 1 / 16
            else:
                low, share, growth = max(level, best), 1 / 2, 16 * growth
            if math.isinf(high):
                level = low * (1 + growth)
            else:
                level = low * (high / low) ** share if low else high / 256
        return found, high

    @cached_property
    def _regulator(self) -> Any:
        if not self.n:
            return self.A
        if not self.m:
            return self.arithmetic.lyapunov(self.A, self.discrete)(self.C.T @ self.C)
        return self.arithmetic.riccati(replace(self.system, B=self.B, D=self.D))

    def _solve(self, A: Any, B: Any) -> Any:
        return self.arithmetic.solve(A, B) if min(B.shape) else B

    def _form(self, P: Any, B: Any, D: Any) -> tuple[Any, Any]:
        """S and R of the terms ``2 v'S x + v'R v`` in the dissipation, for the inputs v of B."""
        BP = B.T @ P
        if self.discrete:
            return D.T @ self.C + BP @ self.A, D.T @ D + BP @ B
        return D.T @ self.C + BP, D.T @ D

    def _answer(self, P: Any) -> Any:
        """The best gain on w for an input that sees it."""
        R = self._form(P, self.system.B, self.system.D)[1][self.nw :]
        return -self._solve(R[:, self.nw :], R[:, : self.nw])

    def _first_step(self, P: Any) -> Any:
        on_w = float(self.plant.Dyw.any()) * self._answer(P)
        B, D = self.Bw + self.B @ on_w, self.Dw + self.D @ on_w
        return B.T @ P @ B + float(self.discrete) * (D.T @ D)

    def _residual(self, P: Any) -> tuple[Any, Any, Any]:
        """F, R and the residual of the regulator's Riccati equation."""
        S, R = self._form(P, self.B, self.D)
        F = self.arithmetic.cut(-self._solve(R, S))
        A, C = self.A + self.B @ F, self.C + self.D @ F
        return F, R, C.T @ C + (A.T @ P @ A - P if self.discrete else 2 * symmetrised(P @ A))

    def _storages(self, cost: float, floor: float) -> Iterator[_Storage]:
        """Newton's step from the regulator toward a positive residual, the smallest first."""
        P = self._regulator
        F, R, residual = self._residual(P)
        if not self.n:
            yield _Storage(P, F, R, np.zeros(0))
            return
        A, C = self.A + self.B @ F, self.C + self.D @ F
        lyapunov = self.arithmetic.lyapunov(A, self.discrete)
        P = symmetrised(P + lyapunov(residual))
        # Rounding errors scale with the terms that cancel.
        size, rates = np.abs(rounded(P)), np.abs(rounded(A))
        terms = (size * rates).sum(axis=0) + np.square(rounded(C)).sum(axis=0)
        terms = terms + self.discrete * (size.diagonal() + (rates * (size @ rates)).sum(axis=0))
        largest = max(terms.max(), _norm(self.C) ** 2) or 1.0
        weights = terms + floor * largest
        L = symmetrised(lyapunov(np.diag(weights)))
        pull = (self.B.T @ L @ A if self.discrete else self.B.T @ L) * weights**-0.5
        # Beyond this, the step's square outweighs it.
        curvature = _norm(pull.T @ self._solve(R, pull))
        curvature += self.discrete * _norm(self._solve(R, self.B.T @ L @ self.B))
        most = 1 / max(8 * curvature, 1.0)
        B = self.Bw + self.B @ (float(self.plant.Dyw.any()) * self._answer(P))
        affordable = abs(cost) / (_trace(B.T @ L @ B) or 1.0)
        for share in (_MARGIN, 1e-7, 1e-4, 1e-2):
            step = min(share * affordable, most)
            lowered, margin = self.arithmetic.cut(P - step * L), step * weights / 2
            # A check costs far more than this forecast of it.
            excess = rounded(self._residual(lowered)[2]) / np.sqrt(np.outer(margin, margin))
            if np.linalg.eigvalsh(excess)[0] > 1 / 2:
                yield _Storage(lowered, F, R, margin)
            if step == most:
                return
        
    def _coordinates(self, storage: _Storage) -> Any:
        """States and inputs as combinations of variables in which the dissipation exceeds 2 I."""
        states = np.diag(_power_of_two(8 / np.sqrt(storage.margin)))
        inputs = np.eye(self.m)
        if self.m:
            inputs = self._solve(self.arithmetic.cholesky(symmetrised(storage.R)), 4 * inputs)
        F = Dyadic.exact(storage.F) @ states
        return Dyadic.from_blocks([[states, np.zeros((self.n, self.m))], [F, inputs]])

    def _relaxation(self, storage: _Storage) -> Relaxation:
        basis = self.reduction.basis @ self._coordinates(storage)
        return Relaxation(self.reduction.rows, basis, self.reduction.kernel, self.damping)

    def _price(self, storage: _Storage) -> float:
        """A weight on w that outweighs its terms in the dissipation."""
        S, R = self._form(storage.P, self.system.B, self.system.D)
        cross = self.arithmetic.blocks([[S[: self.nw], R[: self.nw, self.nw :]]])
        size = _norm(cross @ self.arithmetic.cut(self._coordinates(storage)))
        return 2 * math.sqrt(size**2 + _norm(R[: self.nw, : self.nw]))

    def _at_high_frequency(self) -> list[tuple[float, Adjoint]]:
        """What is left of the feedthrough when u has cancelled all that it can."""
        left = self.Dw + self.D @ self._answer(self._regulator)
        if not _norm(left) > _NEARLY_ZERO * _norm(self.Dw):
            return []
        v, rate = left @ np.linalg.svd(rounded(left))[2][:1].T, 2.0**80 * self.rate
        p = (1 / rate) * (self.C.T @ v)
        return [(_norm(left), Adjoint(np.array([[-rate]]), np.eye(1), p, v))]

    def _at_level(self, level: float) -> tuple[float, Adjoint]:
        """The saddle point's trajectories, from the start that has the largest ratio |q| / |v|.

        In discrete time the first w is part of that start. The `gramian` is still the start alone.
        """
        arithmetic, n, nw, B, D = self.arithmetic, self.n, self.nw, self.system.B, self.system.D
        P = arithmetic.riccati(self.system, nw, level)
        S, R = self._form(P, B, D)
        price = arithmetic.cut(np.diag(level * (np.arange(nw + self.m) < nw)))
        F = -arithmetic.solve(R - price @ price, S)
        motion, v, p, after = self.A + B @ F, self.C + D @ F, P, P
        if self.discrete:
            on_w = float(self.plant.Dyw.any()) * self._answer(P)
            state = arithmetic.blocks([[motion, self.Bw + self.B @ on_w]])
            v = arithmetic.blocks([[v, self.Dw + self.D @ on_w]])
            motion, after = arithmetic.blocks([[state], [np.zeros((nw, n + nw))]]), P @ state
            p = self.A.T @ after + self.C.T @ v
        motion, v, p, q = map(arithmetic.cut, (motion, v, p, self.Bw.T @ after + self.Dw.T @ v))
        lyapunov = arithmetic.lyapunov(motion, self.discrete)
        of_v, of_q, eye = lyapunov(v.T @ v), lyapunov(q.T @ q), np.eye(len(motion))
        noise = arithmetic.noise  # Starts that leave z at zero have no meaningful ratio.
        doubt = noise * (_norm(of_v) + noise**0.5 * _norm(self.C) ** 2 / self.rate)
        whitening = arithmetic.solve(arithmetic.cholesky(symmetrised(of_v) + doubt * eye), eye)
        ratios, starts = np.linalg.eigh(rounded(whitening.T @ of_q @ whitening))
        start = arithmetic.cut(whitening @ starts[:, -1:])
        return math.sqrt(max(ratios[-1], 0.0)), Adjoint(motion, start @ start.T, p, v)

    def _spread(self, adjoint: Adjoint) -> Adjoint:
        """From the start to its Gramian, with a little of every other start to make it definite."""
        S, v, start = adjoint.motion, adjoint.output, adjoint.gramian
        lyapunov = self.arithmetic.lyapunov(self.arithmetic.cut(S.T), self.discrete)
        G, others = symmetrised(lyapunov(start)), symmetrised(lyapunov(np.eye(len(S))))
        change = S @ G @ S.T - G if self.discrete else 2 * symmetrised(S @ G)
        rounding = self.rounding * _norm(G) * (1 + _norm(S) ** 2 if self.discrete else _norm(S))
        affordable = _MARGIN * _trace(v @ G @ v.T) / _trace(v @ others @ v.T)
        return replace(
            adjoint, gramian=G + max(affordable, 2 * (_norm(change + start) + rounding)) * others
        )
