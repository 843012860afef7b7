"""The search over starts: one walk leads, and rivals race it for as long as they might win."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from sparsyn.analysis.game import Game
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import NEGLIGIBLE_NORM, Cost
from sparsyn.descent.penalties import WEIGHT
from sparsyn.descent.space import GainSpace
from sparsyn.descent.stabilize import Stabilizer
from sparsyn.descent.starts import random_start, regulator_start, shaken
from sparsyn.descent.walk import Walk
from sparsyn.engine.proposal import Run
from sparsyn.model.matrices import Array, dense
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

_BURST = 25
_TOLERANCE = 3e-5
# A rival goes on while this many more bursts like its last would take it into the lead.
_PATIENCE = 4
# Values this close belong to the same minimum. Finding it again counts as two losses.
_SAME_MINIMUM = 1e-3
_MOST_LOSSES = {"h2": 4, "hinf": 8}
# A certificate needs some room below gamma.
_GAMMA_SHARE = 0.98
# A Riccati equation cannot be interrupted, and costs about this many evaluations of an H2 norm.
RICCATI_PRICE = 10


class Search:
    def __init__(self, problem: Problem, space: GainSpace, run: Run) -> None:
        self.problem, self.space, self.budget = problem, space, Budget(problem, run)
        self.stabilizer = Stabilizer(problem, space, self.budget)
        self.warm = [space.nearest(dense(K)) for K in problem.starts]
        self._random = np.random.default_rng(run.seed)
        # The bound that can be proven on a polytope lies well above its worst vertex.
        gamma = 0.0 if problem.uncertain else problem.gamma or 0.0
        self._enough = max(_GAMMA_SHARE * gamma, NEGLIGIBLE_NORM)

    def stable_gain(self) -> Array | None:
        """Any gain within the limit, or None once the search for one is given up."""
        budget = self.budget
        for tried, x in enumerate(self._stabilizing_starts()):
            budget.run.report(f"descent: stabilizing from start {tried + 1}")
            boldness = 0.1 if tried < 2 + len(self.warm) else self._random_boldness()
            if (found := self.stabilizer.stabilized(x, boldness)) is not None:
                return found
            spent = budget.spent >= budget.for_stabilizing and tried > len(self.warm)
            if spent or budget.expired or not self.space.dimension:
                break
        return None

    def _stabilizing_starts(self) -> Iterator[Array]:
        yield from sorted(self.warm, key=self.stabilizer.excess)
        regulator = self._regulator(self.stabilizer.plants[0])
        yield from sorted([np.zeros(self.space.dimension), *regulator], key=self.stabilizer.excess)
        while True:
            yield random_start(self.space, self._random)

    def _regulator(self, plant: Plant) -> list[Array]:
        """One start, or none where the Riccati equation has no solution or would take too long."""
        x = regulator_start(plant, self.space) if self.budget.takes_on(RICCATI_PRICE) else None
        return [] if x is None else [x]

    def _random_boldness(self) -> float:
        return 10 ** self._random.uniform(-1.5, 1)

    def best_walk(self, starts: list[Array]) -> Walk | None:
        """None if the norm could be measured at none of the starts."""
        budget = self.budget
        if budget.affords(5 * RICCATI_PRICE):
            starts = [*starts, *self._regulator(self.problem.first)]
        walks = [walk for x in starts if (walk := self.walk_from(x)) is not None]
        if not walks:
            return None
        end = budget.spent + budget.for_searching
        leader = min(walks, key=lambda walk: walk.point.value)
        # With many unknowns, one walk needs all that there is.
        share = 1.0 if leader.cost.smooth else min(1.0, max(0.35, self.space.dimension / 50))
        self._lead(leader, share * budget.for_searching)
        return self._raced(leader, min(end, budget.spent + budget.for_rivals))

    def _lead(self, walk: Walk, evaluations: float) -> None:
        end = self.budget.spent + evaluations
        is_warm = any(walk.point.x is x for x in self.warm)
        if self.problem.decay or not (walk.cost.smooth or is_warm):
            # Once a walk has a high gain, or a pole at the limit, it can only creep. Heavier
            # penalties keep it away from both until the gain has found its shape.
            for factor, share in ((400, 0.35), (40, 0.25)):
                walk.reweigh(factor * WEIGHT)
                self.pursue(walk, share * evaluations, tolerance=factor * _TOLERANCE / 4)
            walk.reweigh(WEIGHT)
            walk.restart()
        self.pursue(walk, end - self.budget.spent)

    def _raced(self, leader: Walk, end: float) -> Walk:
        if self.done(leader) or self._unbeatable(leader):
            return leader
        budget, losses = self.budget, 0
        for turn in count():
            if budget.spent + _BURST > end or losses >= _MOST_LOSSES[self.problem.objective]:
                break
            if self.done(leader):
                break
            losses += 1
            if (rival := self._rival(leader, near=turn % 2 == 1)) is None:
                continue
            self.pursue(rival, min(end - budget.spent, 0.3 * budget.for_searching), leader)
            lead = leader.point.value - rival.point.value
            losses = 0 if lead > _SAME_MINIMUM else losses + (lead > -_SAME_MINIMUM)
            if lead > 0:
                leader = rival
        return leader

    def _unbeatable(self, walk: Walk) -> bool:
        """Whether even unstructured state feedback could gain next to nothing on this walk."""
        if (
            walk.cost.smooth
            or self.problem.uncertain
            or not self.budget.takes_on(2 * RICCATI_PRICE)
        ):
            return False
        game, norm = Game.of(self.problem.first), walk.point.norm
        # Success at the higher level shows that the failure is not due to a singular problem.
        lower, higher = norm * (1 - _SAME_MINIMUM / 2), norm * (1 + _SAME_MINIMUM)
        return game.hinf_gains(lower) is None and game.hinf_gains(higher) is not None

    def _rival(self, leader: Walk, near: bool) -> Walk | None:
        space, random = self.space, self._random
        start = shaken(leader.point.x, space, random) if near else random_start(space, random)
        x = self.stabilizer.stabilized(start, self._random_boldness())
        return None if x is None else self.walk_from(x)

    def walk_from(self, x: Array) -> Walk | None:
        if self.budget.expired:
            return None
        problem = self.problem
        cost = Cost(
            problem.vertices, self.space, problem.objective, problem.stability_limit, WEIGHT
        )
        self.budget.spend(cost.smooth)
        return None if (point := cost.confirmed(x)) is None else Walk(cost, point, self.budget)

    def done(self, walk: Walk) -> bool:
        return walk.point.norm <= self._enough or self.budget.expired or not self.space.dimension

    def pursue(
        self,
        walk: Walk,
        evaluations: float,
        leader: Walk | None = None,
        tolerance: float = _TOLERANCE,
    ) -> None:
        """Advance until the walk settles, or clearly cannot overtake the leader."""
        budget = self.budget
        end, target = budget.spent + evaluations, math.inf if leader is None else leader.point.value
        while budget.spent < end and not self.done(walk):
            before, spent = walk.point.value, budget.spent
            walk.advance(min(_BURST, end - spent), tolerance, self._enough)
            budget.run.report(f"descent: lowering the norm, {budget.spent} gains tried")
            hopeless = walk.point.value - target > _PATIENCE * (before - walk.point.value)
            if walk.settled or hopeless or budget.spent == spent:
                break
