"""The matrices that `check.lower_bound` asks for, from Riccati and Lyapunov equations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.lower_bound.reduction import reduced
from sparsyn.analysis.precision.algebra import rounded, symmetrised
from sparsyn.analysis.precision.arithmetic import Doubles
from sparsyn.analysis.riccati import Riccati, RiccatiTerms
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.lower_bound import Adjoint, AnyPlant, Relaxation
from sparsyn.model.matrices import Array

# The share of a bound that is spent on making an inequality strict.
MARGIN = 1e-10
# An H-infinity norm this far below the plant's own scale is taken for zero.
NEARLY_ZERO = 1e-12


def spectral_norm(matrix: Any) -> float:
    return float(np.linalg.norm(rounded(matrix), 2)) if min(matrix.shape) else 0.0


def trace_of(matrix: Any) -> float:
    return float(rounded(matrix).trace())


def _solution(equation: Riccati) -> RiccatiTerms:
    if (solution := equation.solve()) is None:
        raise np.linalg.LinAlgError("The Riccati equation has no stabilizing solution.")
    return solution


@dataclass(frozen=True, eq=False)
class Storage:
    """A P whose dissipation exceeds ``x' diag(margin) x + v'R v / 2``, where ``v = u - F x``."""

    P: Any
    F: Any
    R: Any
    margin: Array


class Witnesses:
    """Of one plant, reduced and damped, in one arithmetic. LinAlgError where an equation fails."""

    def __init__(
        self, plant: AnyPlant, units: Array, arithmetic: Doubles, damping: float, rate: float = 0.0
    ) -> None:
        """`damping` is relative to `rate`, by default the plant's fastest."""
        self.plant, self.arithmetic, self.discrete = plant, arithmetic, plant.discrete
        self.reduction = reduced(plant, units, arithmetic.bits + 8)
        system, self.nw = self.reduction.system(plant), plant.Bw.shape[1]
        A, B, self.n = system.A, system.B, len(system.A)
        self.rate = 1.0 if self.discrete else rate or spectral_norm(A) or 1.0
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
        self._of_u = Riccati(replace(self.system, B=self.B, D=self.D), arithmetic=arithmetic)
        self._of_w_and_u = Riccati(self.system, arithmetic=arithmetic)

    @property
    def typical_gain(self) -> float:
        """The size of the response through the states that the plant's entries suggest."""
        return spectral_norm(self.C) * spectral_norm(self.Bw) / self.rate

    @cached_property
    def regulator(self) -> Any:
        if not self.n:
            return self.A
        if not self.m:
            return self.arithmetic.lyapunov(self.A, self.discrete)(self.C.T @ self.C)
        iterates = self._of_u.newton(_solution(self._of_u).P)
        *_, last = islice(iterates, 1 + self.arithmetic.newton_steps)
        return self.arithmetic.cut(symmetrised(last.P))

    def _answer(self, P: Any) -> Any:
        """The best gain on w for an input that sees it."""
        R = self._of_w_and_u.form(P)[1][self.nw :]
        return -self.arithmetic.solve(R[:, self.nw :], R[:, : self.nw])

    def _answered(self, P: Any, informed: bool = False) -> tuple[Any, Any]:
        """Bw and Dw under that gain, which is zero unless y shows w or the input is `informed`."""
        on_w = float(informed or self.plant.Dyw.any()) * self._answer(P)
        return self.Bw + self.B @ on_w, self.Dw + self.D @ on_w

    def first_step(self, P: Any, informed: bool = False) -> Any:
        B, D = self._answered(P, informed)
        return B.T @ P @ B + float(self.discrete) * (D.T @ D)

    def spare(self, P: Any) -> Any:
        """The whitened distance of u from its best value, as a map of the state and z."""
        root = self.arithmetic.cholesky(symmetrised(self._of_u.form(P)[1]))
        return self.arithmetic.solve(root.T, self.arithmetic.blocks([[self.B.T @ P, self.D.T]]))

    def storages(self, cost: float, floor: float, most: float = 1.0) -> Iterator[Storage]:
        """The regulator less multiples of a Lyapunov solution, the smallest that will do first."""
        P = self.regulator
        at_P = self._of_u.at(P)
        F, R = self.arithmetic.cut(at_P.F), at_P.R
        if not self.n:
            yield Storage(P, F, R, np.zeros(0))
            return
        A, C = self.A + self.B @ F, self.C + self.D @ F
        lyapunov = self.arithmetic.lyapunov(A, self.discrete)
        # Rounding errors scale with the terms that cancel.
        size, rates = np.abs(rounded(P)), np.abs(rounded(A))
        terms = (size * rates).sum(axis=0) + np.square(rounded(C)).sum(axis=0)
        terms = terms + self.discrete * (size.diagonal() + (rates * (size @ rates)).sum(axis=0))
        largest = max(terms.max(), spectral_norm(self.C) ** 2) or 1.0
        weights = terms + floor * largest
        L = symmetrised(lyapunov(np.diag(weights)))
        pull = (self.B.T @ L @ A if self.discrete else self.B.T @ L) * weights**-0.5
        # Beyond this, the step's square outweighs it.
        curvature = spectral_norm(pull.T @ self.arithmetic.solve(R, pull))
        curvature += self.discrete * spectral_norm(self.arithmetic.solve(R, self.B.T @ L @ self.B))
        most = min(most, 1 / max(8 * curvature, 1.0))
        B = self._answered(P)[0]
        affordable = abs(cost) / (trace_of(B.T @ L @ B) or 1.0)
        for share in np.geomspace(MARGIN, 1e-1, 10):
            step = min(share * affordable, most)
            lowered, margin = self.arithmetic.cut(P - step * L), step * weights / 2
            # A check costs far more than this forecast of it.
            excess = rounded(self._of_u.at(lowered).residual) / np.sqrt(np.outer(margin, margin))
            if np.linalg.eigvalsh(excess)[0] > 1 / 2:
                yield Storage(lowered, F, R, margin)
            if step == most:
                return

    def _coordinates(self, storage: Storage) -> Any:
        """States and inputs as combinations of variables in which the dissipation exceeds 2 I."""
        sizes = 8 / np.sqrt(storage.margin)
        states = np.diag(np.exp2(np.floor(np.log2(sizes))))
        inputs = np.eye(self.m)
        if self.m:
            root = self.arithmetic.cholesky(symmetrised(storage.R))
            inputs = self.arithmetic.solve(root, 4 * inputs)
        F = Dyadic.exact(storage.F) @ states
        return Dyadic.from_blocks([[states, np.zeros((self.n, self.m))], [F, inputs]])

    def relaxation(self, storage: Storage) -> Relaxation:
        basis = self.reduction.basis @ self._coordinates(storage)
        return Relaxation(self.reduction.rows, basis, self.reduction.kernel, self.damping)

    def price(self, storage: Storage) -> float:
        """A weight on w that outweighs its terms in the dissipation."""
        S, R = self._of_w_and_u.form(storage.P)
        cross = self.arithmetic.blocks([[S[: self.nw], R[: self.nw, self.nw :]]])
        size = spectral_norm(cross @ self.arithmetic.cut(self._coordinates(storage)))
        return 2 * math.sqrt(size**2 + spectral_norm(R[: self.nw, : self.nw])) or 2.0**-100

    def at_high_frequency(self) -> list[tuple[float, Adjoint]]:
        """What is left of the feedthrough when u has cancelled all that it can."""
        left = self.Dw + self.D @ self._answer(self.regulator)
        if not spectral_norm(left) > NEARLY_ZERO * spectral_norm(self.Dw):
            return []
        v, rate = left @ np.linalg.svd(rounded(left))[2][:1].T, 2.0**80 * self.rate
        p = (1 / rate) * (self.C.T @ v)
        return [(spectral_norm(left), Adjoint(np.array([[-rate]]), np.eye(1), p, v))]

    def saddle(self, level: float) -> tuple[Any, Any, Any]:
        """The game's P, and the maps from the state to its motion and to z at the saddle point."""
        found = _solution(replace(self._of_w_and_u, opposed=self.nw, level=level))
        return found.P, found.motion, self.C + self.system.D @ found.F

    def require_stabilizing(self, P: Any) -> None:
        """Below the least level that can be met, the game's input fails this."""
        self.arithmetic.lyapunov(self._of_u.at(P).motion, self.discrete)

    def at_level(self, level: float) -> tuple[float, Adjoint]:
        """The saddle point's trajectories, from the start that has the largest ratio |q| / |v|.

        In discrete time the first w is part of that start. The `gramian` is still the start alone.
        """
        arithmetic, n, nw = self.arithmetic, self.n, self.nw
        P, motion, v = self.saddle(level)
        p = after = P
        if self.discrete:
            B, D = self._answered(P)
            state, v = arithmetic.blocks([[motion, B]]), arithmetic.blocks([[v, D]])
            motion, after = arithmetic.blocks([[state], [np.zeros((nw, n + nw))]]), P @ state
            p = self.A.T @ after + self.C.T @ v
        motion, v, p, q = map(arithmetic.cut, (motion, v, p, self.Bw.T @ after + self.Dw.T @ v))
        lyapunov = arithmetic.lyapunov(motion, self.discrete)
        of_v, of_q, eye = lyapunov(v.T @ v), lyapunov(q.T @ q), np.eye(len(motion))
        noise = arithmetic.noise  # Starts that leave z at zero have no meaningful ratio.
        doubt = noise * (spectral_norm(of_v) + noise**0.5 * spectral_norm(self.C) ** 2 / self.rate)
        whitening = arithmetic.solve(arithmetic.cholesky(symmetrised(of_v) + doubt * eye), eye)
        ratios, starts = np.linalg.eigh(rounded(whitening.T @ of_q @ whitening))
        start = arithmetic.cut(whitening @ starts[:, -1:])
        return math.sqrt(max(ratios[-1], 0.0)), Adjoint(motion, start @ start.T, p, v)

    def spread(self, adjoint: Adjoint) -> Adjoint:
        """From the start to its Gramian, with a little of every other start to make it definite."""
        S, v, start = adjoint.motion, adjoint.output, adjoint.gramian
        lyapunov = self.arithmetic.lyapunov(self.arithmetic.cut(S.T), self.discrete)
        G, others = symmetrised(lyapunov(start)), symmetrised(lyapunov(np.eye(len(S))))
        change = S @ G @ S.T - G if self.discrete else 2 * symmetrised(S @ G)
        speed = 1 + spectral_norm(S) ** 2 if self.discrete else spectral_norm(S)
        needed = 2 * (spectral_norm(change + start) + self.rounding * spectral_norm(G) * speed)
        affordable = MARGIN * trace_of(v @ G @ v.T) / trace_of(v @ others @ v.T)
        return replace(adjoint, gramian=G + max(affordable, needed) * others)
