"""Find a gain that puts every pole within the limit.

The plant's poles are shifted until the gain at hand stabilizes it. Lowering the shifted plant's H2
norm then pushes the slowest poles inward, and the shift is withdrawn as far as they have moved.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import stability_measure
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Cost, loop_key
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.poles import growth
from sparsyn.descent.reading import Term
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import ChartSpace, GainSpace
from sparsyn.engine.crew import spread
from sparsyn.engine.regulator import unit_weights
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import relative_to


class Stabilizer:
    """Its plants have unit weights, and for them `decay` has become plain stability."""

    def __init__(self, tuning: Tuning, space: GainSpace, budget: Budget) -> None:
        self._space, self._budget = space, budget
        problems = (case.problem for case in tuning.cases)
        plants = (unit_weights(p, plant) for p in problems for plant in p.vertices)
        # Goals on one loop share its poles.
        self.plants = tuple({loop_key(plant): plant for plant in plants}.values())
        self._limit = float(self.plants[0].discrete)
        self.least_excess, self.nearest = np.inf, np.zeros(space.dimension)

    def excess(self, x: Array) -> float:
        """How far the outermost pole lies beyond the limit."""
        return self.excesses([x])[0]

    def excesses(self, points: Sequence[Array]) -> list[float]:
        dear = self.plants[0].n_states >= SETTINGS.least_states_to_spread
        calls = [(plant, K) for K in map(self._space.gain, points) for plant in self.plants]
        found = list(spread(self._budget.run.crew if dear else None, _outermost, calls))
        return (np.reshape(found, (-1, len(self.plants))).max(axis=1) - self._limit).tolist()

    def stabilized(self, x: Array, first_gap: float) -> Array | None:
        """The first shift exceeds `excess` by the share `first_gap`. Less stays nearer to x."""
        start, at_start = x, (excess := self.excess(x))
        if isinstance(self._space, ChartSpace) and 0 <= excess < np.inf:
            x, excess = self._by_poles(x, excess)
        dear = self.plants[0].n_states > SETTINGS.most_states_for_gramians
        stages = 0 if dear and isinstance(self._space, ChartSpace) else SETTINGS.most_stages
        gap = first_gap * max(excess, 0.1)
        for stage in range(stages):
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
        if at_start < -1e-14 <= excess:  # The shifts' rounding has swamped a tiny margin.
            x, excess = start, at_start
        if excess < self.least_excess:
            self.least_excess, self.nearest = excess, x
        return x if excess < -1e-14 else None

    def _by_poles(self, x: Array, excess: float) -> tuple[Array, float]:
        """Push the unstable poles themselves to the left, for as long as they move."""
        unit = max(excess, SETTINGS.least_margin)
        terms = tuple(Term(plant, partial(growth, unit=unit)) for plant in self.plants)
        if (
            point := (cost := Cost(terms, self._space, np.inf, crew=self._budget.run.crew)).at(x)
        ) is None:
            return x, excess
        descent = LocalSearch(cost, point, self._budget)
        descent.advance(min(40, self._budget.for_stabilizing / 2), 2e-2, enough=1 - 1e-9)
        return descent.point.x, self.excess(descent.point.x)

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
        terms = tuple(
            Term(relative_to(plant, plant.discrete + shift), "h2") for plant in self.plants
        )
        cost = Cost(terms, self._space, self._limit, crew=self._budget.run.crew)
        return None if (point := cost.at(x)) is None else LocalSearch(cost, point, self._budget)


def _outermost(plant: Plant, K: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            return stability_measure(close_loop(plant, K))
    except np.linalg.LinAlgError:
        return np.inf
