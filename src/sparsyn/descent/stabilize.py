"""Find a gain that puts every pole within the limit.

The plant is damped until the gain at hand stabilizes it. Lowering the damped plant's H2 norm then
pushes the slowest poles inward, and the damping is withdrawn as far as they have moved.
"""

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import stability_measure
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Cost
from sparsyn.descent.penalties import LEAST_ROOM
from sparsyn.descent.space import GainSpace
from sparsyn.descent.walk import Walk
from sparsyn.engine.regulator import unit_weights
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

_MOST_STAGES = 60
_GAP_KEPT = 0.3


class Stabilizer:
    """Its plants have unit weights, and for them `decay` has become plain stability."""

    def __init__(self, problem: Problem, space: GainSpace, budget: Budget) -> None:
        self._space, self._budget = space, budget
        self.plants = tuple(unit_weights(problem, plant) for plant in problem.vertices)
        self._limit = float(problem.first.discrete)
        self.least_excess = np.inf

    def excess(self, x: Array) -> float:
        """How far the outermost pole lies beyond the limit."""
        K = self._space.gain(x)
        return max(stability_measure(close_loop(plant, K)) for plant in self.plants) - self._limit

    def stabilized(self, x: Array, boldness: float) -> Array | None:
        """`boldness` sets the first damping. With less of it, the result stays nearer to x."""
        excess = self.excess(x)
        gap, stalls = boldness * max(excess, 0.1), 0
        for stage in range(_MOST_STAGES):
            if excess < -LEAST_ROOM or self._budget.expired:
                break
            if (walk := self._walk(x, excess + gap)) is None:
                break
            # A plant that needs many stages also needs each one carried further.
            walk.advance(min(6 + 2 * stage, 24), 1e-3)
            x, room = walk.point.x, walk.point.room
            if self._limit:
                room *= 1 + excess + gap
            excess, gap = excess + gap - room, _GAP_KEPT * room
            # At a local minimum of the excess, the gap closes and the poles stay where they are.
            stalls = stalls + 1 if room < 1e-3 * excess and walk.settled else 0
            if stalls == 3 or room < max(1e-6 * excess, LEAST_ROOM):
                break
        self.least_excess = min(self.least_excess, excess)
        return x if excess < -1e-14 else None

    def centred(self, x: Array, evaluations: float) -> Array:
        """A stabilizing gain, moved toward the regulator with unit weights: a modest, safe one."""
        if self._budget.expired or (walk := self._walk(x, 0.0)) is None:
            return x
        walk.advance(evaluations, 1e-2)
        return walk.point.x

    def _walk(self, x: Array, damping: float) -> Walk | None:
        self._budget.spend(gramians_only=True)
        if not np.isfinite(damping):
            return None
        plants = tuple(damped(plant, damping) for plant in self.plants)
        cost = Cost(plants, self._space, "h2", self._limit)
        return None if (point := cost.at(x)) is None else Walk(cost, point, self._budget)


def damped(plant: Plant, damping: float) -> Plant:
    if plant.discrete:
        return plant.replace(A=plant.A / (1 + damping), B=plant.B / (1 + damping))
    return plant.replace(A=plant.A - damping * np.eye(plant.n_states))
