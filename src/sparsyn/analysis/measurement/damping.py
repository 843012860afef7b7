"""A closed loop's least damping ratio, and the regions and Lyapunov matrices that prove it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from sparsyn.analysis.balancing import balancing_units, in_units
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.measurement.poles import poles_and_errors
from sparsyn.analysis.measurement.storage import LoopEquations, precise_solvers
from sparsyn.analysis.modes.basis import diagonalising
from sparsyn.analysis.precision.algebra import FAILURES, expansions, symmetrised
from sparsyn.analysis.response import damping_ratios
from sparsyn.check.certificate import Certificate
from sparsyn.check.damping import is_left_of, turned
from sparsyn.check.discs import Discs, are_damped, discs_of, room_of
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.inequalities import Corner
from sparsyn.model.matrices import Array
from sparsyn.model.problem import MOST_DENSE_STATES, Problem

# How far below the least ratio a bound is sought. A polygon needs more sides the nearer it is.
_SLACK = {False: 2e-5, True: 1e-3}
_HIGHEST_BOUND = 0.99
_MOST_SIDES = 200
# A side's Lyapunov matrix has twice the loop's order. Past this, discs are far cheaper.
_MOST_STATES_FOR_SIDES = 100

Proposals: TypeAlias = Callable[[Array, Array], Iterable[Sequence[Array]]]
"""Lyapunov matrices to try for the line between two points, each as a sum of doubles."""


def counted_ratios(problem: Problem, poles: Array) -> Array:
    """Each pole's damping ratio, or 1 for a stable pole outside the band."""
    dt, (low, high) = float(problem.first.dt), problem.band or (0.0, math.inf)
    ratios = damping_ratios(poles, bool(dt))
    speeds = abs(np.log(poles + 1e-300j) / dt if dt else poles)
    return np.where(((low <= speeds) & (speeds <= high)) | (ratios <= 0), ratios, 1.0)


def least_damping(problem: Problem, K: Array, proved: Callable[[], float | None]) -> float | None:
    """At the worst vertex. None unless it is right to 1e-4.

    Where repeated poles have wide errors, the floor that is `proved` can fence them off.
    """
    found = [poles_and_errors(plant, K) for plant in problem.vertices]
    poles, errors = map(np.concatenate, zip(*found, strict=True))
    around = poles[:, None] + errors[:, None] * np.exp(2j * np.pi * np.arange(8) / 8)
    ratios, value = counted_ratios(problem, around), float(counted_ratios(problem, poles).min())
    sure = (errors < np.abs(poles - problem.first.discrete) / 2) | (errors == 0)
    high = ratios[sure].max(axis=1).min(initial=1.0)
    if sure.all() and high - ratios.min() <= 5e-5 * abs(value):
        return value
    return value if high - (proved() or -math.inf) <= 1e-4 * abs(value) else None


def damping_certificate(
    problem: Problem, K: Array, proposals: Proposals | None = None
) -> Certificate | None:
    """The best that was found. `proposals` are Lyapunov matrices for a whole polytope."""
    in_discs = proposals is None and (
        problem.band or problem.first.n_states > _MOST_STATES_FOR_SIDES
    )
    if in_discs and (found := _with_discs(problem, K)):
        return found
    if problem.first.n_states > MOST_DENSE_STATES:
        return None
    discrete = problem.first.discrete
    poles = np.concatenate([np.linalg.eigvals(close_loop(each, K).A) for each in problem.vertices])
    levels = _levels(problem, float(damping_ratios(poles, discrete).min()), _SLACK[discrete])
    with_sides = partial(_with_sides, problem, K, poles)
    if proposals is not None:
        return with_sides(levels, proposals)
    # Sides in more digits can take a minute, so they wait until doubles and discs fall short.
    found = with_sides(levels[:1], partial(_in_doubles, problem, K))
    if found is None and not in_discs:
        found = _with_discs(problem, K)
    proved = (found.bound or 0.0) if found else 0.0
    worthwhile = proved * (1 + _SLACK[False])
    higher = [each for each in levels if each > (proved if each == problem.gamma else worthwhile)]
    return with_sides(higher, partial(_in_more_digits, problem, K)) or found


def _levels(problem: Problem, least: float, slack: float) -> list[float]:
    """The limit is tried even above the estimate, which an ill-conditioned loop can spoil."""
    near, limit = min(least * (1 - slack), _HIGHEST_BOUND), problem.gamma or 0.0
    looser = sorted([limit, 0.998 * near, 0.9 * near], reverse=True)
    return [each for each in dict.fromkeys([max(near, limit), near, *looser]) if each > 0]


def _with_discs(problem: Problem, K: Array) -> Certificate | None:
    A = Corner(problem.first, K).motion()

    def room(poles: Array) -> Array:
        """Half of each pole's room under a ratio just below the least. Sampled, measured in z."""
        least = min(float(counted_ratios(problem, poles).min()), _HIGHEST_BOUND)
        level = max(least * (1 - _SLACK[False]), 0)
        own = room_of(Discs(poles, np.zeros(len(poles))), problem, level)
        depth = np.maximum(own.damped, np.minimum(own.stable, own.outside_band)) / 2
        if problem.first.discrete:
            return np.maximum(abs(poles), 0.02) * np.minimum(depth, 0.5)
        return depth

    best = None
    for basis, poles in diagonalising(A.value, room):
        levels = _levels(problem, float(counted_ratios(problem, poles).min()), _SLACK[False])
        if not levels or (discs := discs_of(A, basis, poles)) is None:
            continue
        level = next((each for each in levels if are_damped(room_of(discs, problem, each))), 0.0)
        if level > (best.bound if best else 0.0):  # type: ignore[operator]
            parts = np.vstack([basis.real, basis.imag])
            best = Certificate(parts, level, poles=np.array([poles.real, poles.imag]))
        if level in levels[:2]:
            break
    return best


def _with_sides(
    problem: Problem, K: Array, poles: Array, levels: list[float], proposals: Proposals
) -> Certificate | None:
    """At the first level for which each side of the region has a Lyapunov matrix."""
    for level in levels:
        if (region := _region(poles, level, problem.first.discrete)) is None:
            continue
        sides = []
        for start, end in pairwise(region):
            tried = proposals(start, end)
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


def _side_equation(problem: Problem, K: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """The matrix that is stable if the poles lie left of the side, and units that balance it."""
    eye = np.eye(problem.first.n_states)
    A = turned(close_loop(problem.first, K).A, eye, start, end, np.block)
    return A, balancing_units(A)


def _unforced(A: Any, order: int) -> Loop:
    ports = np.zeros((order, 1))
    return Loop(A, ports, ports.T, ports[:1], False)


def _in_doubles(problem: Problem, K: Array, start: Array, end: Array) -> Iterator[Sequence[Array]]:
    A, units = _side_equation(problem, K, start, end)
    with suppress(np.linalg.LinAlgError):
        solver = LoopEquations(in_units(_unforced(A, len(A)), units), units)
        yield [symmetrised(solver.lyapunov(np.eye(len(A)))) / np.outer(units, units)]


def _in_more_digits(
    problem: Problem, K: Array, start: Array, end: Array
) -> Iterator[Sequence[Array]]:
    yield from _in_doubles(problem, K, start, end)
    A, units = _side_equation(problem, K, start, end)
    if damping_ratios(np.linalg.eigvals(A), False).min() < -0.1:
        return
    exact, eye = close_loop(problem.first, K, Dyadic.exact).A, np.eye(problem.first.n_states)
    exact = turned(exact, Dyadic.exact(eye), start, end, Dyadic.from_blocks)
    for solver in precise_solvers(_unforced(exact, len(A)), units):
        with suppress(*FAILURES):
            yield from expansions(solver.lyapunov(np.eye(len(A))) * (1 / np.outer(units, units)))
