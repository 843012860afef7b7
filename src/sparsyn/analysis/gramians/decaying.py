"""Lyapunov matrices for a loop whose Gramians fall off with distance in the graph.

The truncated Gramian misses its equation by a residual. A second solve, for a diagonal weight that
dominates the residual, gives a margin. Added, it makes a certificate; subtracted, a lower bound.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsyn.analysis.gramians.equations import Truncated
from sparsyn.analysis.gramians.support import Nodes, change, state_cost
from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array, Matrix, rescaled
from sparsyn.model.memory import memory_limit

# A support holds this many entries for each state, within a budget for the whole network.
_MOST_ENTRIES_FOR_A_STATE, _FEWEST_ENTRIES_FOR_A_STATE = 500, 30
_MOST_ENTRIES, _MOST_WORK = 6e6, 4e7
# How far a proof must reach does not fall as a network grows, so past this many states the budgets
# grow with it. They do so sooner while there is no proof at all.
_STATES_IN_A_BUDGET, _STATES_UNTIL_PROVED = 120_000, 48_000
# The memory that each entry of a support takes at the peak, which is during the check.
_BYTES_FOR_AN_ENTRY = 350
_MOST_WIDENINGS = 8
# A support that takes this share of its budget has no room for another hop.
_FULL = 0.9
# With slow modes each digit costs many hops and many iterations, so a wider margin is accepted.
WIDTH_WHEN_SLOW = 0.15
# Dominance by this factor is found by the check in a few sweeps.
_DOMINANCE = 1.15


class Reach:
    """A support that follows the size of the Gramian's entries. `widen` changes it."""

    def __init__(self, nodes: Nodes, stop: Callable[[], bool], most: float = _MOST_ENTRIES) -> None:
        self.nodes, self.stop, self._most, self._hops = nodes, stop, most, 1
        self.support = nodes.support(nodes.graph)

    def gramian(
        self, loop: Loop, G: Matrix, tolerance: float, near: Matrix | None
    ) -> tuple[Truncated, Matrix | None]:
        """The equation and its solution, or None if the loop seems unstable.

        With no solution `near` to vouch for the support, a wider one is tried before that is said.
        """
        for _ in range(5 if near is None else 1):
            equation = Truncated(self.support, loop.A, loop.discrete, self.stop)
            P = equation.solve(G, tolerance, near)
            if P is not None and P.diagonal().min() > -tolerance * abs(np.median(P.diagonal())):
                return equation, P
            if P is None or near is not None or not self.widen(loop, P, units_of(G), 0.0):
                break
        return equation, None

    def widen(
        self, loop: Loop, P: Matrix, units: Array, threshold: float, unproved: bool = False
    ) -> bool:
        """Reach beyond the entries whose effect on the equation, in `units`, passes `threshold`.

        False if that adds nothing, or cannot be afforded. More can be while it is `unproved`.
        """
        n, before = len(units), self.support.pattern
        work = self.support.work(loop.A, loop.discrete) / before.nnz
        growth = max(n / (_STATES_UNTIL_PROVED if unproved else _STATES_IN_A_BUDGET), 1)
        budget = growth * min(self._most, _MOST_WORK / work)
        most = np.clip(budget, _FEWEST_ENTRIES_FOR_A_STATE * n, _MOST_ENTRIES_FOR_A_STATE * n)
        most = min(most, memory_limit() / _BYTES_FOR_AN_ENTRY)
        if before.nnz > _FULL * most:
            return False
        motion = abs(loop.A - loop.discrete * sparse.eye_array(n))
        graph = self.nodes.significant(rescaled(P, units, motion @ units), threshold)
        # On a chain a hop adds little, so the number of hops grows.
        wider = self.nodes.widened(graph, self._hops, min(most, 2.5 * before.nnz))
        if wider is graph:
            wider = self.nodes.widened(graph, 1, most)
        support = self.nodes.support(wider)
        if wider is graph or not (support.pattern > before).nnz:
            return False
        self.support, self._hops = support, 2 * self._hops
        return True


@dataclass(frozen=True, eq=False)
class Bracket:
    """``gramian + margin`` meets the H2 inequality, and ``gramian - margin`` its reverse."""

    gramian: Matrix
    margin: Matrix
    width: float
    """The margin's share of the squared norm."""


def bracket(reach: Reach, loop: Loop, width: float, strict: bool = False) -> Bracket | None:
    """The support is widened until the bracket is as narrow as `width`.

    With `strict` a wider one is of no use, so a loop with slow modes is given up at once.
    """
    G = loop.C.T @ loop.C
    best, P, units, sizes = None, None, units_of(G), None
    for _ in range(_MOST_WIDENINGS):
        equation, P = reach.gramian(loop, G, min(width, 1e-1) / 30, P)
        if P is None or (strict and equation.slow):
            break
        sizes = state_sizes(equation, loop, units) if sizes is None else sizes
        cost, residual = state_cost(loop.B, P), abs(change(loop.A, P, loop.discrete) + G)
        needed = residual @ sizes / sizes + 1e-7 / units**2
        if (margin := dominating(equation, loop, needed, sizes)) is not None:
            found = Bracket(P, margin, state_cost(loop.B, margin) / (abs(cost) or 1.0))
            best = found if best is None or found.width < best.width else best
            if best.width <= max(width, WIDTH_WHEN_SLOW * equation.slow):
                break
        if not reach.widen(loop, P, units, min(width, 1e-1) / 30, best is None and not strict):
            break
    return best


def dominating(equation: Truncated, loop: Loop, needed: Array, sizes: Array) -> Matrix | None:
    """A P whose fall passes Gershgorin's test, in the units `sizes`, with `needed` to spare."""
    # Every state gets some weight, since this solve's own truncation error reaches them all.
    weight = needed + (0.2 * (needed @ sizes**2) / len(sizes) or 1.0) / sizes**2
    P = None
    for _ in range(4):
        if (P := equation.solve(sparse.diags_array(weight), 3e-3, P)) is None:
            break
        fall = -change(loop.A, P, loop.discrete)
        own = fall.diagonal()
        spare = own - _DOMINANCE * (abs(fall) @ sizes / sizes - abs(own))
        if (spare > 0.4 * weight).all():
            return _DOMINANCE * np.max(needed / spare + 1e-3) * P
        if spare @ sizes**2 < 0.2 * weight @ sizes**2:
            break
        weight = np.maximum(weight, 2.5 * (weight - spare))
    return None


def state_sizes(equation: Truncated, loop: Loop, units: Array) -> Array:
    """How far w moves each state. A margin costs least when it is measured in these units."""
    X = equation.solve(loop.B @ loop.B.T, 3e-2, dual=True)
    variances = np.zeros(len(units)) if X is None else abs(X.diagonal()) / units**2
    return units * np.sqrt(variances + (1e-2 * variances.mean() or 1.0))


def units_of(G: Matrix) -> Array:
    """In these a weight has a unit diagonal, but for the states that it nearly leaves out."""
    diagonal = G.diagonal()
    typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
    return np.where(diagonal > 1e-7 * typical, diagonal, 1e-2 * typical) ** -0.5
