"""Local minimisation under inequalities that hold products of two unknowns.

This is the interior-point method once more, on the inequalities' tangents, with the products'
curvature in the Newton matrix and a line search on the barrier. Every iterate is feasible. It
reaches a local optimum in far fewer factorisations than a sequence of convex restrictions.
"""

import time
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import slopes_of
from sparsyn.sdp.dense.bilinear import Bilinear
from sparsyn.sdp.dense.compile import compile_cones
from sparsyn.sdp.dense.cones import Cone
from sparsyn.sdp.dense.newton import Pair, diagonals
from sparsyn.sdp.dense.path import adjoint_of, gram_of, longest_step
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Outcome, Program, Solution, Stopping
from sparsyn.sdp.settings import DENSE
from sparsyn.sdp.unknown import FIRST_FREE


class _Inequalities:
    def __init__(self, program: Program) -> None:
        self.size = program.size
        inequalities = program.inequalities
        self._bilinear = [Bilinear(each, self.size) for each in inequalities if not each.is_affine]
        self._affine, _ = compile_cones([e for e in inequalities if e.is_affine], self.size)

    def values(self, point: Array) -> list[Array]:
        bilinear = [each.value(point) for each in self._bilinear]
        return bilinear + [cone.value(point) for cone in self._affine]

    def tangents(self, point: Array) -> list[Cone]:
        return [*(each.tangent(point) for each in self._bilinear), *self._affine]

    def curvature(self, pairs: Sequence[Pair]) -> Array:
        half = np.zeros((self.size, self.size))
        for inequality, pair in zip(self._bilinear, pairs, strict=False):
            inequality.add_curvature(pair.dual[0], half)
        return half + half.T


def _log_determinant(slacks: Sequence[Array]) -> float:
    try:
        return 2 * float(sum(np.log(diagonals(np.linalg.cholesky(S))).sum() for S in slacks))
    except np.linalg.LinAlgError:
        return -np.inf


class _BarrierMethod:
    """Newton steps on ``cost / weight - log det S(y)``."""

    def __init__(self, inequalities: _Inequalities, cost: Array, point: Array, gap: float) -> None:
        self.inequalities, self.cost, self.point = inequalities, cost, point
        self.slacks = inequalities.values(point)
        self.order = sum(S.shape[0] * S.shape[1] for S in self.slacks)
        self.weight = gap / self.order
        self.pairs = [Pair.centred(S, self.weight) for S in self.slacks]
        self.damping = 0.0

    def barrier(self, point: Array, slacks: Sequence[Array]) -> float:
        return self.cost @ point / self.weight - _log_determinant(slacks)

    def step(self) -> float:
        """Move, and return how much Newton's model expected the barrier to fall."""
        pairs, tangents = self.pairs, self.inequalities.tangents(self.point)
        scaled = [cone.scaled(pair.R) for cone, pair in zip(tangents, pairs, strict=True)]
        factor = self._factor(gram_of(scaled, self.cost.size))

        def solved(right: Array) -> Array:
            solution = dpotrs(factor, right[FIRST_FREE:], lower=True)[0]
            return np.concatenate([np.zeros(FIRST_FREE), solution])

        aims = [np.eye(p.roots.shape[1]) * (self.weight / p.roots)[:, None] for p in pairs]
        descent = adjoint_of(scaled, aims) - self.cost
        direction = solved(descent)
        changes = [cone.value(direction) for cone in scaled]
        # A second-order correction undoes what the products add to the slack.
        corrections = [
            p.plus_roots(p.R.swapaxes(1, 2) @ S @ p.R - dS, -1.0)
            for p, S, dS in zip(
                pairs, self.inequalities.values(self.point + direction), changes, strict=True
            )
        ]
        expected = descent @ direction / self.weight
        if expected < DENSE.least_decrease:
            return expected
        longest = min(1.0, DENSE.to_boundary * longest_step(pairs, changes))
        correction = -solved(adjoint_of(scaled, corrections))
        length = self._search(direction, correction, longest, expected)
        self.damping = self.damping / 5 if length == longest else max(self.damping, 1e-9) * 3
        self._move_duals(
            [p.plus_roots(a - dS, -1.0) for p, a, dS in zip(pairs, aims, changes, strict=True)]
        )
        return expected

    def _factor(self, gram: Array) -> Array:
        """Cholesky's factor of the Hessian, damped until it is positive definite."""
        curvature = self.inequalities.curvature(self.pairs)
        hessian = (gram + curvature)[FIRST_FREE:, FIRST_FREE:]
        sizes = np.where(gram.diagonal() > 0, gram.diagonal(), 1.0)[FIRST_FREE:]
        while self.damping < 1e6:
            # Only just definite would send the step far along the flattest direction.
            if not dpotrf(hessian + np.diag((self.damping / 2 + 1e-14) * sizes), lower=True)[1]:
                return dpotrf(hessian + np.diag((self.damping + 1e-14) * sizes), lower=True)[0]
            self.damping = max(3 * self.damping, 1e-10)
        raise np.linalg.LinAlgError("No damping makes the Hessian positive definite.")

    def _search(self, direction: Array, correction: Array, length: float, expected: float) -> float:
        before = self.barrier(self.point, self.slacks)
        for _ in range(DENSE.most_backtracks):
            point = self.point + length * direction + length**2 * correction
            slacks = self.inequalities.values(point)
            if self.barrier(point, slacks) < before - DENSE.armijo * length * expected:
                self.point, self.slacks = point, slacks
                return length
            length *= DENSE.backtrack
        raise np.linalg.LinAlgError("The barrier does not fall along Newton's direction.")

    def _move_duals(self, changes: Sequence[Array]) -> None:
        length = min(1.0, DENSE.to_boundary * longest_step(self.pairs, changes))
        self.pairs = [
            pair.moved(pair.R.swapaxes(1, 2) @ S @ pair.R, pair.plus_roots(length * dZ))
            for pair, S, dZ in zip(self.pairs, self.slacks, changes, strict=True)
        ]


def minimise_locally(
    program: Program, cost: Expression, start: Array, stop: Stopping, gap: float, most_steps: int
) -> Solution:
    """Improve a strictly feasible `start` of a dense program.

    `gap` is the cost that the first stage may give up to become central.
    """
    slopes, points, steps = slopes_of(cost, program.size), [start], 0
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            method = _BarrierMethod(_Inequalities(program), slopes, start, gap)
            while steps < most_steps:
                points.append(method.point)
                for _ in range(min(int(DENSE.stage_share * most_steps) + 1, most_steps - steps)):
                    expected, steps = method.step(), steps + 1
                    points[-1] = method.point
                    if slopes @ method.point < stop.target:
                        return Solution(Outcome.FEASIBLE, points, steps)
                    if time.monotonic() > stop.deadline:
                        return Solution(Outcome.OUT_OF_TIME, points, steps)
                    if expected < DENSE.centred:
                        break
                size = abs(slopes @ method.point) + 1e-6 * gap
                if method.weight * method.order < stop.tolerance * size:
                    return Solution(Outcome.OPTIMAL, points, steps)
                method.weight *= DENSE.barrier_cut
    except (np.linalg.LinAlgError, FloatingPointError):
        pass
    return Solution(Outcome.STALLED, points, steps)
