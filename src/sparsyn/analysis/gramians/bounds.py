"""Checked bounds on the H2 norm of a large network: of one loop, and of every controller."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from sparsyn.analysis.gramians.combination import CuttingPlanes
from sparsyn.analysis.gramians.decaying import (
    WIDTH_WHEN_SLOW,
    Reach,
    bracket,
    dominating,
    state_sizes,
    units_of,
)
from sparsyn.analysis.gramians.equations import Truncated
from sparsyn.analysis.gramians.stiff import Span, below_riccati
from sparsyn.analysis.gramians.support import Nodes, change, state_cost
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.precision.algebra import symmetrised
from sparsyn.check.certificate import Certificate
from sparsyn.check.inequalities import exceeds_every_h2, exceeds_h2, flaw, has_wide_rows
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, Matrix, as_pattern, compact, is_zero, rescaled
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance

_ROUNDING = 1e-9
# The middle of a bracket this wide, on the squared norm, is within 1e-4 of the norm.
_PINNED = 1.8e-4
_MOST_ENTRIES_FOR_PINNING = 5e5
# A lower bound is improved until its margin costs this share of its square. On a support with more
# entries than the second number, up to five times that share is accepted.
_TIGHT, _CHEAP_SUPPORT = 4e-3, 1e5
_STIFF = 8.0
_MOST_STEPS = 16
_MOST_ENTRIES_IN_A_ROW = 40


def suits(problem: Problem) -> bool:
    """Whether the loop's Lyapunov equation is sparse, and there is only one."""
    plant, pattern = problem.first, problem.structure.pattern
    if (
        problem.uncertain
        or plant._feeds_through
        or (problem.objective != "stabilize" and not is_zero(plant.Dyw))
    ):
        return False
    matrices = [pattern, as_pattern(plant.Cy), as_pattern(plant.B).T, as_pattern(plant.A)]
    if problem.objective != "stabilize":
        matrices += [plant.Cz, plant.Dzu.T, plant.Dzu, plant.Bw.T]
    return not has_wide_rows(*matrices) and not has_wide_rows(nodes_of(problem).graph)


def is_stiff(problem: Problem) -> bool:
    """Whether some nodes of a scaled problem are far faster than others. It picks the search."""
    plant = problem.first
    motion = abs(plant.A - plant.discrete * sparse.eye_array(plant.n_states))
    rates = np.bincount(problem.network.state_nodes, motion.sum(axis=1))
    return bool(rates.max() > _STIFF * np.quantile(rates, 0.1))


def nodes_of(problem: Problem) -> Nodes:
    network, plant = problem.network, problem.first
    return Nodes(network.state_nodes, network.links, plant.A)


def h2_bound(loop: Loop, P: Matrix) -> float:
    """What P proves if it meets the H2 inequality, with room for rounding."""
    return math.sqrt(max(_squared(loop, P), 0.0)) * (1 + _ROUNDING)


def pinned_h2(problem: Problem, K: Matrix, stop: Callable[[], bool]) -> float | None:
    """The loop's norm, if one checked inequality from each side leaves it right to 1e-4."""
    with suppress(MemoryError):
        return _pinned(problem, K, stop) if suits(problem) and not stop() else None
    return None


def _pinned(problem: Problem, K: Matrix, stop: Callable[[], bool]) -> float | None:
    plant, scaling = problem.first, balance(problem)
    scaled = scaling.problem(replace(problem, starts=(K,)))
    if is_stiff(scaled):
        return None
    loop = close_loop(scaled.first, scaled.starts[0])
    reach = Reach(nodes_of(scaled), stop, _MOST_ENTRIES_FOR_PINNING)
    found = bracket(reach, loop, _PINNED, strict=True)
    if found is None or found.width > _PINNED:
        return None
    above, below = (
        symmetrised(scaling.restore_lyapunov(found.gramian + sign * found.margin, problem))
        for sign in (1, -1)
    )
    loop = close_loop(plant, K)
    high, low = h2_bound(loop, above), h2_bound(loop, below) * (1 - 2 * _ROUNDING)
    if flaw(replace(problem, decay=0.0), K, Certificate(above, high)) is not None:
        return None
    pinned = high - low < 2e-4 * low and exceeds_h2(plant, K, [below], low)
    return (high + low) / 2 if pinned else None


def network_floor(problem: Problem, stop: Callable[[], bool]) -> float | None:
    """An H2 norm that no controller beats. The search needs a stabilizing gain in `starts`."""
    floors = []
    for plant in problem.vertices if problem.objective == "h2" and problem.starts else ():
        vertex = replace(problem, plant=plant, decay=0.0)
        if suits(vertex):
            with suppress(MemoryError), np.errstate(all="ignore"):
                floors.append(_floor(vertex, stop))
    return max(filter(None, floors), default=None)


def _floor(problem: Problem, stop: Callable[[], bool]) -> float | None:
    plant, scaling = problem.first, balance(problem)
    scaled = scaling.problem(problem)
    loop = close_loop(plant, problem.starts[0])
    witnesses = []
    with suppress(MemoryError, TooLargeError):  # The witnesses found so far are still valid.
        for F, P in _witnesses(scaled, stop):
            F = rescaled(F, scaling.inputs, 1 / scaling.states)
            witnesses.append((F, scaling.restore_lyapunov(P, problem)))
    for F, P in sorted(witnesses, key=lambda witness: -_squared(loop, witness[1])):
        floor = h2_bound(loop, P) * (1 - 2 * _ROUNDING)
        if floor > 0 and exceeds_every_h2(plant, F, symmetrised(P), floor):
            return floor
    return None


def _witnesses(problem: Problem, stop: Callable[[], bool]) -> Iterator[tuple[Matrix, Matrix]]:
    """Pairs of a state feedback and a P. The second search runs if the first leaves a wide gap."""
    plant, nodes = problem.first.replace(Cy=None), nodes_of(problem)
    F = compact(problem.starts[0] @ problem.first.Cy)
    riccati, stiff = _near_riccati(plant, F, Reach(nodes, stop)), is_stiff(problem)
    if not stiff and (yield from riccati) < WIDTH_WHEN_SLOW:
        return
    # The open loop is tried too. A high gain adds fast modes, which make a sparse P's bound looser.
    planes, best = CuttingPlanes(stop), 0.0
    for gain in (0 * F, F):
        span = Span(nodes, close_loop(plant, gain), planes)
        if (P := span.below(plant, _TIGHT)) is not None:
            best = max(best, state_cost(plant.Bw, P))
            yield 0 * F, P
    if stiff and best < (1 - WIDTH_WHEN_SLOW) * span.rough_cost:
        yield from riccati


def _near_riccati(
    plant: Plant, F: Matrix, reach: Reach
) -> Generator[tuple[Matrix, Matrix], None, float]:
    """Kleinman's iteration, with a margin taken off each P. It returns the margin's least share."""
    P, sizes, loss, regret = None, None, math.inf, math.inf
    for _ in range(_MOST_STEPS):
        loop = close_loop(plant, F)
        equation, P = reach.gramian(loop, G := loop.C.T @ loop.C, _TIGHT / 30, P)
        if P is None:
            break
        units, cost = units_of(G), abs(state_cost(loop.B, P)) or 1.0
        sizes = state_sizes(equation, loop, units) if sizes is None else sizes
        residual = abs(change(loop.A, P, loop.discrete) + G) @ sizes / sizes + 1e-7 / units**2
        saved = _regret(plant, loop, P, sizes)
        shares = np.array([residual, saved]) @ sizes**2 / cost
        if shares[0] < shares[1] > 0.9 * regret:
            # Gershgorin's test is too crude for this P, so a factorisation finds how much holds.
            share = below_riccati(plant, [P], CuttingPlanes(reach.stop), _TIGHT)
            if share is not None:
                yield 0 * F, share
                loss = min(loss, 1 - state_cost(loop.B, share) / cost)
            break
        if shares.sum() < min(loss / 2, WIDTH_WHEN_SLOW):
            if (margin := _margin(plant, equation, loop, P, residual, saved, sizes)) is not None:
                yield F, P - margin
                loss = min(loss, state_cost(loop.B, margin) / cost)
        enough = _TIGHT * np.clip(reach.support.size / _CHEAP_SUPPORT, 1, 5)
        if loss <= (WIDTH_WHEN_SLOW if equation.slow else enough):
            break
        if shares[1] > shares[0]:
            (slope, curvature), regret = input_cost(plant, loop, P), shares[1]
            F, sizes = _largest(F - rescaled(slope, 1 / curvature.diagonal(), 1.0), sizes), None
        elif reach.widen(loop, P, units, _TIGHT / 30, loss == math.inf):
            regret = math.inf
        else:
            break
    return loss


def _margin(
    plant: Plant,
    equation: Truncated,
    loop: Loop,
    P: Matrix,
    residual: Array,
    regret: Array,
    sizes: Array,
) -> Matrix | None:
    """A matrix to take off P, so that the Riccati inequality holds.

    It must outweigh the residual and the regret. The regret depends on it, so this iterates.
    """
    needed = residual + regret
    for _ in range(3):
        if (margin := dominating(equation, loop, 1.2 * needed, sizes)) is None:
            break
        if ((now := residual + _regret(plant, loop, P - margin, sizes)) <= 1.2 * needed).all():
            return margin
        if now @ sizes**2 > 2 * needed @ sizes**2:  # Each round would need more than the last.
            break
        needed = np.maximum(needed, now)
    return None


def input_cost(plant: Plant, loop: Loop, P: Matrix) -> tuple[Matrix, Matrix]:
    """S and R, where an input v on top of the gain's costs ``2 v'S x + v'R v``."""
    pull, R = compact(plant.B.T) @ P, plant.Dzu.T @ plant.Dzu
    if plant.discrete:
        pull, R = pull @ loop.A, R + pull @ plant.B
    return pull + compact(plant.Dzu.T @ loop.C), R


def _regret(plant: Plant, loop: Loop, P: Matrix, sizes: Array) -> Array:
    """A diagonal that dominates ``S'R^-1 S``, which is what the best input saves."""
    slope, curvature = map(abs, input_cost(plant, loop, P))
    roots = np.sqrt(curvature.diagonal())
    spare = 2 * roots**2 - curvature @ (1 / roots) * roots
    return slope.T @ (slope @ sizes / np.maximum(spare, 0.0)) / sizes


def _largest(F: Matrix, sizes: Array) -> Matrix:
    """F without the entries that matter least. Its rows set the cost of each later solve."""
    F = sparse.csr_array(F)
    rows = np.repeat(np.arange(F.shape[0]), np.diff(F.indptr))
    effects = abs(F.data) * sizes[F.indices]
    shares = effects / np.bincount(rows, effects)[rows]
    excess = max(1 - _MOST_ENTRIES_IN_A_ROW * F.shape[0] / max(F.nnz, 1), 0.0)
    F.data[shares < max(1e-4, np.quantile(np.append(shares, 0.0), excess))] = 0.0
    F.eliminate_zeros()
    return F


def _squared(loop: Loop, P: Matrix) -> float:
    return state_cost(loop.B, P) + loop.discrete * float(loop.D.power(2).sum())
