"""Quasi-Newton descent on the largest of several pieces.

Each step solves a small quadratic program over the pieces, so tied peaks and tied vertices are
lowered together. Kinks that the pieces do not show are learnt by BFGS, for which the line search
must step across them: that is the weak Wolfe condition (Lewis and Overton, 2013).
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sparsyn.descent.bfgs import Metric, metric_at
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Cost, Point
from sparsyn.descent.direction import Direction, direction
from sparsyn.descent.settings import SETTINGS
from sparsyn.model.matrices import Array


class Iterate(NamedTuple):
    x: Array
    norm: float
    margin: float


class LocalSearch:
    """A descent from one start. `history` has the iterate at each pause."""

    def __init__(self, cost: Cost, point: Point, budget: Budget) -> None:
        self.cost, self.point, self._budget = cost, point, budget
        self.history = [Iterate(point.x, point.norm, point.margin)]
        self.converged = False
        self._metric: Metric | None = None
        self._length = 1.0
        self._values = deque([point.value], maxlen=SETTINGS.window)

    def is_gaining(self, share: float) -> bool:
        """Whether it has not converged, and its last two bursts won this share of the norm each."""
        before = self.history[-3:][0].norm
        return not self.converged and self.history[-1].norm < (1 - 2 * share) * before

    def restart(self) -> None:
        """Forget the curvature, which after many kinks can be too large to move."""
        self._metric = None
        self._values.clear()

    def reweigh(self, weight: float) -> None:
        """Go on under another weight of the penalties."""
        self.cost.weight = weight
        self._values.clear()
        if not self._budget.expired:
            self.point = self.cost.confirmed(self.point.x) or self.point

    def advance(self, evaluations: float, tolerance: float, enough: float = 0.0) -> None:
        """Pause once the evaluations are spent, the value converges, or the norm is low enough."""
        budget, start, values = self._budget, self.point, self._values
        end, self.converged = budget.spent + evaluations, not self.cost.space.dimension
        while budget.spent < end and self.point.norm > enough:
            if self.converged or budget.expired:
                break
            fresh = self._metric is None
            if self._step(tolerance):
                values.append(self.point.value)
                self.converged = len(values) == values.maxlen and values[0] - values[-1] < tolerance
            else:
                self._metric, self.converged = None, fresh
        if self.point is not start:
            self._confirm(start, tolerance)
            self.history.append(Iterate(self.point.x, self.point.norm, self.point.margin))

    def _confirm(self, start: Point, tolerance: float) -> None:
        """Descent exploits any peak that the quick search misses; undo that if it did harm."""
        if self.cost.smooth or self._budget.expired:
            return
        believed, point = self.point.value, self.cost.reconfirmed(self.point)
        self.point = start if point is None or point.value > start.value else point
        if self.point.value > believed + max(tolerance, SETTINGS.level_set_gap):
            self.converged = False
            self._values.clear()

    def _step(self, tolerance: float) -> bool:
        old = self.point
        metric = self._metric = self._metric or metric_at(self.cost, old)
        way, least = direction(old, metric, self.cost.space), SETTINGS.least_promise * tolerance
        if way is None or (new := self._line_search(way, least)) is None:
            return False
        metric.learn(new.x - old.x, _gradient_change(way, old, new, metric), new)
        self.point = new
        return True

    def _line_search(self, way: Direction, least: float) -> Point | None:
        """No step is tried that promises less than `least`."""
        if not way.slope < -least:
            return None
        start, best = self.point, None
        space = self.cost.space
        longest = min(space.reach(start.x, way.step), space.longest_step(start.x, way.step))
        least_margin = min(SETTINGS.least_margin, self.history[0].margin / 10)
        short, long, length = 0.0, math.inf, min(1.0, SETTINGS.regrowth * self._length, longest)
        for _ in range(SETTINGS.line_search_trials):
            if self._budget.expired or not length * way.slope < -least:
                break
            self._budget.spend(self.cost.smooth)
            ceiling = start.value + SETTINGS.armijo * length * way.slope
            accuracy = min(-SETTINGS.accuracy_share * length * way.slope, SETTINGS.rough_accuracy)
            trial = self.cost.at(start.x + length * way.step, ceiling, accuracy)
            if trial is None or trial.margin < least_margin:
                long = length
            else:
                best, short = trial, length
                slope = trial.slope(way.step)
                if slope > SETTINGS.wolfe * way.slope or length >= longest or long < 1.1 * short:
                    break
            if long == math.inf:
                length = min(3 * length, longest)
            else:
                length = (short + long) / 2 if short else long / 5
        # Expecting a short step again saves trials, but stalls a search for the last digits.
        if self._budget.least_gain and not self.cost.smooth:
            self._length = short or 1.0
        return best


def _gradient_change(way: Direction, old: Point, new: Point, metric: Metric) -> Array:
    """The change in the Lagrangian's gradient. Each piece is matched to the most alike new one."""
    active = way.multipliers > 0
    before, after = old.gradients[active], new.gradients
    if len(after) > 1:
        mapped = metric.apply(after)
        distances = np.vecdot(mapped, after) - 2 * before @ mapped.T
        if old.groups[-1] or new.groups[-1]:
            apart = old.groups[active][:, None] != new.groups
            # Constraints that have left the model are taken not to have turned.
            nearest = after[np.where(apart, np.inf, distances).argmin(axis=1)]
            unmatched = np.logical_or(apart.all(axis=1), ~before.any(axis=1))
            after = np.where(unmatched[:, None], before, nearest)
        else:
            after = after[distances.argmin(axis=1)]
    elif old.groups[-1]:
        after = np.where(old.groups[active][:, None], before, after)
    return way.multipliers[active] @ (after - before)
