"""Multistart: descend from the best start, then from others for as long as they might do better."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from sparsyn.analysis.game import Game
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Cost, Term
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.descent.stabilize import Stabilizer
from sparsyn.descent.starts import perturbed, random_start, regulator_start
from sparsyn.engine.proposal import Run
from sparsyn.model.matrices import Array, dense
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem


class Multistart:
    def __init__(self, problem: Problem, space: GainSpace, run: Run) -> None:
        self.problem, self.space, self.budget = problem, space, Budget(problem, run)
        self.stabilizer = Stabilizer(problem, space, self.budget)
        self.warm = [space.nearest(dense(K)) for K in problem.starts]
        self._random = np.random.default_rng(run.seed)
        # The bound that can be proven on a polytope lies well above its worst vertex.
        gamma = 0.0 if problem.uncertain else problem.gamma or 0.0
        self._enough = max(SETTINGS.gamma_share * gamma, SETTINGS.zero_norm)

    def stable_gain(self) -> Array | None:
        """Any gain within the limit, or None once the search for one is given up."""
        budget = self.budget
        for tried, x in enumerate(self._stabilizing_starts()):
            budget.run.report(f"descent: stabilizing from start {tried + 1}")
            first_gap = SETTINGS.first_gap if tried < 2 + len(self.warm) else self._random_gap()
            if (found := self.stabilizer.stabilized(x, first_gap)) is not None:
                return found
            spent = budget.spent >= budget.for_stabilizing and tried > len(self.warm)
            if spent or budget.expired or not self.space.dimension:
                break
        return None

    def _stabilizing_starts(self) -> Iterator[Array]:
        yield from sorted(self.warm, key=self.stabilizer.excess)
        if self.budget.run.local:
            return
        regulator = self._regulator(self.stabilizer.plants[0])
        yield from sorted([np.zeros(self.space.dimension), *regulator], key=self.stabilizer.excess)
        while True:
            yield random_start(self.space, self._random)

    def _regulator(self, plant: Plant) -> list[Array]:
        """One start, or none where the Riccati equation has no solution or would take too long."""
        x = (
            regulator_start(plant, self.space)
            if self.budget.takes_on(SETTINGS.riccati_evaluations)
            else None
        )
        return [] if x is None else [x]

    def _random_gap(self) -> float:
        return 10 ** self._random.uniform(-1.5, 1)

    def best_descent(self, starts: list[Array]) -> LocalSearch | None:
        """None if the norm could be measured at none of the starts."""
        budget = self.budget
        if not budget.run.local and budget.affords(5 * SETTINGS.riccati_evaluations):
            starts = [*starts, *self._regulator(self.problem.first)]
        descents = [descent for x in starts if (descent := self.descent_from(x)) is not None]
        if not descents:
            return None
        end = budget.spent + budget.for_searching
        best = min(descents, key=lambda descent: descent.point.value)
        if budget.run.local:
            self._first_descent(best, budget.for_searching)
            return best
        # With many unknowns, one descent needs all that there is.
        share = 1.0 if best.cost.smooth else min(1.0, max(0.35, self.space.dimension / 50))
        self._first_descent(best, share * budget.for_searching)
        return self._best_of_other_starts(best, min(end, budget.spent + budget.for_multistart))

    def _first_descent(self, descent: LocalSearch, evaluations: float) -> None:
        end = self.budget.spent + evaluations
        is_warm = any(descent.point.x is x for x in self.warm)
        if self.problem.decay or not (descent.cost.smooth or is_warm):
            # Once a descent has a high gain, or a pole at the limit, it can only creep. Heavier
            # penalties keep it away from both until the gain has found its shape.
            for factor, share in SETTINGS.continuation:
                descent.reweigh(factor * SETTINGS.penalty_weight)
                self.descend(
                    descent, share * evaluations, tolerance=factor * SETTINGS.tolerance / 4
                )
            descent.reweigh(SETTINGS.penalty_weight)
            descent.restart()
        self.descend(descent, end - self.budget.spent)

    def _best_of_other_starts(self, best: LocalSearch, end: float) -> LocalSearch:
        if self.done(best) or self._at_lower_bound(best):
            return best
        budget, failures = self.budget, 0
        most = SETTINGS.most_failures_h2 if best.cost.smooth else SETTINGS.most_failures_hinf
        for turn in count():
            if budget.spent + SETTINGS.burst > end or failures >= most:
                break
            if self.done(best):
                break
            failures += 1
            if (other := self._other_start(best, near=turn % 2 == 1)) is None:
                continue
            self.descend(other, min(end - budget.spent, 0.3 * budget.for_searching), best)
            improvement = best.point.value - other.point.value
            # Finding the same minimum again counts as a second failure.
            failures = (
                0
                if improvement > SETTINGS.same_minimum
                else failures + (improvement > -SETTINGS.same_minimum)
            )
            if improvement > 0:
                best = other
        return best

    def _at_lower_bound(self, descent: LocalSearch) -> bool:
        """Whether even unstructured state feedback could gain next to nothing on this descent."""
        if (
            descent.cost.smooth
            or self.problem.uncertain
            or not self.budget.takes_on(2 * SETTINGS.riccati_evaluations)
        ):
            return False
        game, norm = Game.of(self.problem.first), descent.point.norm
        # Success at the higher level shows that the failure is not due to a singular problem.
        lower, higher = norm * (1 - SETTINGS.same_minimum / 2), norm * (1 + SETTINGS.same_minimum)
        return game.hinf_gains(lower) is None and game.hinf_gains(higher) is not None

    def _other_start(self, best: LocalSearch, near: bool) -> LocalSearch | None:
        space, random = self.space, self._random
        start = perturbed(best.point.x, space, random) if near else random_start(space, random)
        x = self.stabilizer.stabilized(start, self._random_gap())
        return None if x is None else self.descent_from(x)

    def cost(self) -> Cost:
        problem = self.problem
        terms = tuple(Term(plant, problem.objective) for plant in problem.vertices)
        return Cost(terms, self.space, problem.stability_limit, SETTINGS.penalty_weight)

    def descent_from(self, x: Array) -> LocalSearch | None:
        if self.budget.expired:
            return None
        cost = self.cost()
        self.budget.spend(cost.smooth)
        return (
            None if (point := cost.confirmed(x)) is None else LocalSearch(cost, point, self.budget)
        )

    def done(self, descent: LocalSearch) -> bool:
        return descent.point.norm <= self._enough or self.budget.expired or not self.space.dimension

    def descend(
        self,
        descent: LocalSearch,
        evaluations: float,
        best: LocalSearch | None = None,
        tolerance: float = SETTINGS.tolerance,
    ) -> None:
        """Advance until the descent converges, or clearly cannot overtake the best."""
        budget = self.budget
        end, target = budget.spent + evaluations, math.inf if best is None else best.point.value
        while budget.spent < end and not self.done(descent):
            before, spent = descent.point.value, budget.spent
            descent.advance(min(SETTINGS.burst, end - spent), tolerance, self._enough)
            budget.run.report(f"descent: lowering the norm, {budget.spent} gains tried")
            hopeless = descent.point.value - target > SETTINGS.patience * (
                before - descent.point.value
            )
            if descent.converged or hopeless or budget.spent == spent:
                break
