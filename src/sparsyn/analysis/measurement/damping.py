"""A closed loop's least damping ratio, and the regions and Lyapunov matrices that prove it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from sparsyn.analysis.balancing import balancing_units, in_units
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.measurement.poles import poles_and_errors
from sparsyn.analysis.measurement.storage import Doubles, precise_solvers
from sparsyn.analysis.precision.algebra import expansions, symmetrised
from sparsyn.analysis.response import damping_ratios
from sparsyn.check.certificate import Certificate
from sparsyn.check.damping import is_left_of, turned
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Array
from sparsyn.model.problem import Problem

# How far below the least ratio a bound is sought. A polygon needs more sides the nearer it is.
_SLACK = {False: 2e-5, True: 1e-3}
_HIGHEST_BOUND = 0.99
_MOST_SIDES = 200

Proposals: TypeAlias = Callable[[Array, Array], Iterable[Sequence[Array]]]
"""Lyapunov matrices to try for the line between two points, each as a sum of doubles."""


def least_damping(problem: Problem, K: Array) -> float | None:
    """At the worst vertex. None unless the poles' errors leave it right to 1e-4."""
    found = [poles_and_errors(plant, K) for plant in problem.vertices]
    poles, errors = map(np.concatenate, zip(*found, strict=True))
    discrete = problem.first.discrete
    around = poles[:, None] + errors[:, None] * np.exp(2j * np.pi * np.arange(8) / 8)
    ratios, value = damping_ratios(around, discrete), float(damping_ratios(poles, discrete).min())
    sure = (errors < np.abs(poles - discrete) / 2) | (errors == 0)
    spread = ratios.max(axis=1).min() - ratios.min()
    return value if sure.all() and spread <= 5e-5 * abs(value) else None


def damping_certificate(
    problem: Problem, K: Array, proposals: Proposals | None = None
) -> Certificate | None:
    """The best that was found. By default each side's matrix solves the first plant's equation."""
    discrete, limit = problem.first.discrete, problem.gamma or 0.0
    poles = np.concatenate([np.linalg.eigvals(close_loop(each, K).A) for each in problem.vertices])
    least = float(damping_ratios(poles, discrete).min())
    near = min(least * (1 - _SLACK[discrete]), _HIGHEST_BOUND)
    # The limit is tried even above the estimate, which an ill-conditioned loop can spoil.
    levels = [near, limit, 0.9 * near] if near > limit else [limit, near, 0.9 * near]
    for level in filter(lambda each: each > 0, levels):
        if (region := _region(poles, level, discrete)) is None:
            continue
        sides = []
        for start, end in pairwise(region):
            tried = (
                _lyapunov_matrices(problem, K, start, end)
                if proposals is None
                else proposals(start, end)
            )
            if not (P := next((P for P in tried if is_left_of(problem, K, P, start, end)), None)):
                break
            sides.append(P)
        else:
            length = max(map(len, sides))
            terms = np.hstack([np.pad(P, ((0, length - len(P)), (0, 0), (0, 0))) for P in sides])
            rest = terms[1:] if length > 1 else None
            return Certificate(terms[0], level, P_rest=rest, region=region)
    return None


def _region(poles: Array, ratio: float, discrete: bool) -> Array | None:
    """A sector's edge, or few chords of the spiral that keep every pole inside."""
    slope = (1 + 1e-10) * ratio / math.sqrt(1 - ratio**2)
    if not discrete:
        return np.array([[0.0, 0.0], [-slope, 1.0]])

    def corner(angle: float) -> complex:
        # Rounding a point near 1 moves it by more than its own distance allows for.
        point = np.exp((1j - slope) * angle) * (1 - 1e-15 * bool(angle))
        return complex(point.real if angle == math.pi else point)

    def encloses(start: float, end: float) -> bool:
        side = corner(end) - corner(start)
        return bool(((side.conjugate() * (poles - corner(start))).imag > 0).all())

    angles = [0.0]
    while not encloses(angles[-1], math.pi):
        low, high = angles[-1], math.pi
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if encloses(angles[-1], middle) else (low, middle)
        if low <= angles[-1] * (1 + 1e-9) or len(angles) == _MOST_SIDES:
            return None
        # The longest chord would pass through a pole.
        angles.append(0.9 * low + 0.1 * angles[-1])
    return np.array([[point.real, point.imag] for point in map(corner, [*angles, math.pi])])


def _lyapunov_matrices(
    problem: Problem, K: Array, start: Array, end: Array
) -> Iterator[Sequence[Array]]:
    eye, ports = np.eye(problem.first.n_states), np.zeros((2 * problem.first.n_states, 1))
    A = turned(close_loop(problem.first, K).A, eye, start, end, np.block)
    units = balancing_units(A)
    weights, Q = 1 / np.outer(units, units), np.eye(len(A))
    with suppress(np.linalg.LinAlgError):
        solver = Doubles(in_units(Loop(A, ports, ports.T, ports[:1], False), units), units)
        yield [symmetrised(solver.lyapunov(Q)) * weights]
    if damping_ratios(np.linalg.eigvals(A), False).min() < -0.1:
        return
    A = turned(
        close_loop(problem.first, K, Dyadic.exact).A,
        Dyadic.exact(eye),
        start,
        end,
        Dyadic.from_blocks,
    )
    for solver in precise_solvers(Loop(A, ports, ports.T, ports[:1], False), units):
        with suppress(np.linalg.LinAlgError, ArithmeticError, ValueError):
            yield from expansions(solver.lyapunov(Q) * weights)
