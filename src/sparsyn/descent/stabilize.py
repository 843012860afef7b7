"""Find a gain that puts every pole within the limit.

The plant's poles are shifted until the gain at hand stabilizes it. Lowering the shifted plant's H2
norm then pushes the slowest poles inward, and the shift is withdrawn as far as they have moved.
"""

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import stability_measure
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Cost, Term
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.engine.regulator import unit_weights
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


class Stabilizer:
    """Its plants have unit weights, and for them `decay` has become plain stability."""

    def __init__(self, tuning: Tuning, space: GainSpace, budget: Budget) -> None:
        self._space, self._budget = space, budget
        problems = (case.problem for case in tuning.cases)
        self.plants = tuple(unit_weights(p, plant) for p in problems for plant in p.vertices)
        self._limit = float(self.plants[0].discrete)
        self.least_excess = np.inf

    def excess(self, x: Array) -> float:
        """How far the outermost pole lies beyond the limit."""
        K = self._space.gain(x)
        return max(stability_measure(close_loop(plant, K)) for plant in self.plants) - self._limit

    def stabilized(self, x: Array, first_gap: float) -> Array | None:
        """The first shift exceeds `excess` by the share `first_gap`. Less stays nearer to x."""
        excess = self.excess(x)
        gap = first_gap * max(excess, 0.1)
        for stage in range(SETTINGS.most_stages):
            if excess < -SETTINGS.least_margin or self._budget.expired:
                break
            if self._budget.run.local and self._budget.spent > self._budget.for_stabilizing:
                break
            if (descent := self._descent(x, excess + gap)) is None:
                break
            # A plant that needs many stages also needs each one carried further.
            descent.advance(min(6 + 2 * stage, 24), 1e-3)
            x, margin = descent.point.x, descent.point.margin
            if self._limit:
                margin *= 1 + excess + gap
            excess, gap = excess + gap - margin, SETTINGS.gap_kept * margin
            # At a local minimum of the excess, the gap closes and the poles stay where they are.
            if margin < max(1e-6 * excess, SETTINGS.least_margin):
                break
        self.least_excess = min(self.least_excess, excess)
        return x if excess < -1e-14 else None

    def centred(self, x: Array, evaluations: float) -> Array:
        """A stabilizing gain, moved toward the regulator with unit weights: a modest, safe one."""
        if self._budget.expired or (descent := self._descent(x, 0.0)) is None:
            return x
        descent.advance(evaluations, 1e-2)
        return descent.point.x

    def _descent(self, x: Array, shift: float) -> LocalSearch | None:
        self._budget.spend(gramians_only=True)
        if not np.isfinite(shift):
            return None
        terms = tuple(Term(shifted(plant, shift), "h2") for plant in self.plants)
        cost = Cost(terms, self._space, self._limit)
        return None if (point := cost.at(x)) is None else LocalSearch(cost, point, self._budget)


def shifted(plant: Plant, shift: float) -> Plant:
    if plant.discrete:
        return plant.replace(A=plant.A / (1 + shift), B=plant.B / (1 + shift))
    return plant.replace(A=plant.A - shift * np.eye(plant.n_states))
