"""Local minimisation under inequalities that hold products of two unknowns.

This is the interior-point method once more, on the inequalities' tangents, with the products'
curvature in the Newton matrix and a line search on the barrier. Every iterate is feasible. It
reaches a local optimum in far fewer factorisations than a sequence of convex restrictions.
"""

import time
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sparsyn.sdp.coefficients import slopes_of
from sparsyn.sdp.dense.bilinear import Curved
from sparsyn.sdp.dense.compile import compile_cones
from sparsyn.sdp.dense.cones import Cone
from sparsyn.sdp.dense.newton import Pair, diagonals
from sparsyn.sdp.dense.path import gram_of, longest_step, pulled_back
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Goal, Outcome, Program, Solution
from sparsyn.sdp.unknown import FIRST_FREE, Array

_SHRINK = 0.2
# A stage may use this share of the steps, so that a short run still gets near the boundary.
_STAGE_SHARE = 0.3
_CENTRED = 0.5
# A fall of the barrier that is too small for the line search to see.
_ROUNDING = 1e-6


class _Inequalities:
    def __init__(self, program: Program) -> None:
        self.size = program.size
        inequalities = program.inequalities
        self._curved = [Curved(each, self.size) for each in inequalities if not each.is_affine]
        self._flat = compile_cones([each for each in inequalities if each.is_affine], self.size)

    def values(self, point: Array) -> list[Array]:
        curved = [each.value(point) for each in self._curved]
        return curved + [cone.value(point) for cone in self._flat]

    def tangents(self, point: Array) -> list[Cone]:
        return [*(each.tangent(point) for each in self._curved), *self._flat]

    def curvature(self, pairs: Sequence[Pair]) -> Array:
        half = np.zeros((self.size, self.size))
        for inequality, pair in zip(self._curved, pairs, strict=False):
            inequality.add_curvature(pair.dual[0], half)
        return half + half.T


def _log_determinant(slacks: Sequence[Array]) -> float:
    try:
        return 2 * float(sum(np.log(diagonals(np.linalg.cholesky(S))).sum() for S in slacks))
    except np.linalg.LinAlgError:
        return -np.inf


class _Walk:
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
        descent = pulled_back(scaled, aims) - self.cost
        direction = solved(descent)
        changes = [cone.value(direction) for cone in scaled]
        # A second-order term bends the step, to undo what the products add to the slack.
        bends = [
            p.plus_roots(p.R.swapaxes(1, 2) @ S @ p.R - dS, -1.0)
            for p, S, dS in zip(
                pairs, self.inequalities.values(self.point + direction), changes, strict=True
            )
        ]
        expected = descent @ direction / self.weight
        if expected < _ROUNDING:
            return expected
        longest = min(1.0, 0.9 * longest_step(pairs, changes))
        length = self._search(direction, -solved(pulled_back(scaled, bends)), longest, expected)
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

    def _search(self, direction: Array, bend: Array, length: float, expected: float) -> float:
        before = self.barrier(self.point, self.slacks)
        for _ in range(30):
            point = self.point + length * direction + length**2 * bend
            slacks = self.inequalities.values(point)
            if self.barrier(point, slacks) < before - 0.1 * length * expected:
                self.point, self.slacks = point, slacks
                return length
            length *= 0.6
        raise np.linalg.LinAlgError("The barrier does not fall along Newton's direction.")

    def _move_duals(self, changes: Sequence[Array]) -> None:
        length = min(1.0, 0.9 * longest_step(self.pairs, changes))
        self.pairs = [
            pair.moved(pair.R.swapaxes(1, 2) @ S @ pair.R, pair.plus_roots(length * dZ))
            for pair, S, dZ in zip(self.pairs, self.slacks, changes, strict=True)
        ]


def minimise_locally(
    program: Program, cost: Expression, start: Array, goal: Goal, gap: float, most_steps: int
) -> Solution:
    """Improve a strictly feasible `start` of a dense program.

    `gap` is the cost that the first stage may give up to become central.
    """
    slopes, points, steps = slopes_of(cost, program.size), [start], 0
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            walk = _Walk(_Inequalities(program), slopes, start, gap)
            while steps < most_steps:
                points.append(walk.point)
                for _ in range(min(int(_STAGE_SHARE * most_steps) + 1, most_steps - steps)):
                    expected, steps = walk.step(), steps + 1
                    points[-1] = walk.point
                    if slopes @ walk.point < goal.target:
                        return Solution(Outcome.FEASIBLE, points, steps)
                    if time.monotonic() > goal.deadline:
                        return Solution(Outcome.OUT_OF_TIME, points, steps)
                    if expected < _CENTRED:
                        break
                if walk.weight * walk.order < goal.tolerance * (
                    abs(slopes @ walk.point) + 1e-6 * gap
                ):
                    return Solution(Outcome.OPTIMAL, points, steps)
                walk.weight *= _SHRINK
    except (np.linalg.LinAlgError, FloatingPointError):
        pass
    return Solution(Outcome.STALLED, points, steps)
