"""Multistart: descend from the best start, then from others for as long as they might do better."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import cycle

import numpy as np

from sparsyn.analysis.game import Game
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.analysis.precision.algebra import out_of_time
from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Point
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.race import Round, raced
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.softened import from_the_middle
from sparsyn.descent.space import ChartSpace, GainSpace
from sparsyn.descent.stabilize import Stabilizer
from sparsyn.descent.terms import cost_of
from sparsyn.engine.proposal import Run
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


class Multistart:
    """`warm` holds the coordinates of the starts that were given.

    `on_fewer_cases` is the log(norm) that an earlier search reached on some of the cases.
    """

    def __init__(self, tuning: Tuning, space: GainSpace, run: Run, warm: Sequence[Array]) -> None:
        self.tuning, self.space, self.budget = tuning, space, Budget(tuning, run)
        self.stabilizer, self.warm = Stabilizer(tuning, space, self.budget), list(warm)
        self.on_fewer_cases = -math.inf
        self._random = np.random.default_rng(run.seed)
        # The bound that can be proved on a polytope lies well above its worst vertex.
        to_the_end = tuning.minimises or any(case.problem.uncertain for case in tuning.cases)
        self._enough = SETTINGS.zero_norm if to_the_end else SETTINGS.gamma_share

    def breaks_limits(self, point: Point) -> bool:
        return point.violation > self.tuning.margin / 2

    @cached_property
    def guesses(self) -> list[Array]:
        """The form's own starts: as many as can be afforded, the nearest to stable first."""
        if self.budget.run.local or self.budget.expired:
            return []
        listed = self.space.guesses(self.tuning)
        most = int(self.budget.for_guesses)
        listed = (
            listed[:most] if self.tuning.chart else listed[:: math.ceil(len(listed) / most) or 1]
        )
        ranked = sorted(zip(self.stabilizer.excesses(listed), range(len(listed)), strict=True))
        stable = [listed[k] for excess, k in ranked if excess < 0]
        return stable or [listed[k] for _, k in ranked[:4]]

    def stable_gain(self) -> Array | None:
        """Any gain within the limit, or None once the search for one is given up."""
        budget = self.budget
        for tried, x in enumerate(() if out_of_time() else self._stabilizing_starts()):
            budget.run.report(f"descent: stabilizing from start {tried + 1}")
            first_gap = SETTINGS.first_gap if tried < 2 + len(self.warm) else self._random_gap()
            if (found := self.stabilizer.stabilized(x, first_gap)) is not None:
                return found
            spent = budget.spent >= budget.for_stabilizing and tried > len(self.warm)
            if spent or budget.expired or not self.space.dimension:
                break
            if tried == SETTINGS.starts_before_doubt and self._has_fixed_mode:
                break
        return None

    @property
    def _has_fixed_mode(self) -> bool:
        """This is of the scaled problem, so it only ends the search. The user's is proved later."""
        return self.tuning.alone is not None and fixed_mode(self.tuning.alone) is not None

    def _stabilizing_starts(self) -> Iterator[Array]:
        yield from sorted(self.warm, key=self.stabilizer.excess)
        if self.budget.run.local:
            return
        yield from self.guesses[:4]
        if not isinstance(self.space, ChartSpace):
            starts = [np.zeros(self.space.dimension), *self._regulator(self.stabilizer.plants[0])]
            yield from sorted(starts, key=self.stabilizer.excess) if starts[1:] else starts
        while True:
            yield self.space.drawn(self._random)

    def _regulator(self, plant: Plant) -> list[Array]:
        """The allowed gain nearest to the H2-optimal state feedback, if that is found in time."""
        wanted = not (isinstance(self.space, ChartSpace) or self.guesses)
        in_time = wanted and self.budget.takes_on(SETTINGS.riccati_evaluations)
        if not in_time or (design := Game.of(plant).h2_design()) is None:
            return []
        return [self.space.nearest(design[0] @ np.linalg.pinv(plant.Cy))]

    def _random_gap(self) -> float:
        return 10 ** self._random.uniform(-1.5, 1)

    def best_descent(self, starts: list[Array]) -> LocalSearch | None:
        """None if the norm could be measured at none of the starts."""
        budget = self.budget
        if not budget.run.local and budget.affords(5 * SETTINGS.riccati_evaluations):
            starts = [*starts, *self._regulator(self.tuning.first.first)]
        descents = list(filter(None, map(self.descent_from, [*starts, *self.guesses])))
        if not descents:
            return None
        end = budget.spent + budget.for_searching
        best = min(descents, key=lambda descent: descent.point.value)
        unanimous = False
        if len(self.guesses) > 1 and budget.for_multistart > SETTINGS.rival_burst:
            best, unanimous = self._race(descents)
        if budget.run.local:
            self._first_descent(best, budget.for_searching)
            return best
        if (
            self.tuning.alone
            and self.tuning.first.objective == "hinf"
            and self.space.dimension > budget.for_searching
        ):
            # Descent from so high a gain makes no headway, so it is kept only if already optimal.
            cheap = self._cheap_control(best)
            if cheap is not best and self._at_lower_bound(cheap):
                self._enough = cheap.point.norm
                return cheap
        # With many unknowns, one descent needs all that there is.
        share = 1.0 if best.cost.smooth else min(1.0, max(0.35, self.space.dimension / 50))
        self._first_descent(best, share * budget.for_searching)
        # Other starts can wait for as long as this one gains more than they are likely to.
        self.while_gaining(best, end - budget.spent, SETTINGS.fast)
        before = budget.spent
        best = self._against_the_middle(best)
        end += budget.spent - before  # That work is not taken from the other starts' share.
        if unanimous or self.done(best) or (not best.cost.smooth and self._at_lower_bound(best)):
            return best
        return self._best_of_other_starts(best, min(end, budget.spent + budget.for_multistart))

    def _against_the_middle(self, best: LocalSearch) -> LocalSearch:
        """High gains start far behind modest ones, and so lose every race, but can end ahead."""
        if not isinstance(self.space, ChartSpace) or self.done(best):
            return best
        # More cases cannot lower the optimum, so a result near that for fewer is good enough.
        if best.point.value < self.on_fewer_cases + SETTINGS.small_loss:
            return best
        for start in from_the_middle(self.tuning, self.space, self.budget):
            if (rival := self.descent_from(start)) is not None:
                self._chase(rival, best.point, 0.3 * self.budget.for_searching)
                # A rival that only ties is no better, so the descent in hand goes on.
                if rival.point.value < best.point.value - SETTINGS.same_minimum:
                    best = rival
        return best

    def _race(self, descents: list[LocalSearch]) -> tuple[LocalSearch, bool]:
        """The winner, and whether its few unknowns and its rivals leave no doubt of its minimum."""
        run: list[LocalSearch] = []

        def advanced(descent: LocalSearch, share: float) -> LocalSearch:
            run.append(descent)
            if not any(map(self.done, descents)):
                self.descend(descent, share * self.budget.for_searching, SETTINGS.rival_tolerance)
            return descent

        def tied(a: LocalSearch, b: LocalSearch) -> bool:
            return abs(b.point.value - a.point.value) < SETTINGS.rival_tolerance

        few = self.space.dimension <= SETTINGS.few_unknowns
        rounds = (Round(2 if few else 4, 0.02), Round(2, 0.04))
        winner = raced(descents, rounds, advanced, lambda each: each.point.value, tied)[0]
        return winner, few and self.budget.run.effort <= 1 and all(
            tied(winner, each) for each in run
        )

    def _cheap_control(self, best: LocalSearch) -> LocalSearch:
        """H2 designs with ever cheaper inputs, for as long as they lower the cost.

        With more unknowns than steps, a descent would never reach so high a gain.
        """
        plant = self.tuning.first.first
        for price in SETTINGS.input_prices:
            starts = self._regulator(plant.replace(Dzu=price * plant.Dzu))
            other = self.descent_from(starts[0]) if starts else None
            if other is None or other.point.value >= best.point.value:
                break
            best = other
        return best

    def _first_descent(self, descent: LocalSearch, evaluations: float) -> None:
        end = self.budget.spent + evaluations
        is_warm = any(descent.point.x is x for x in self.warm)
        # Heavy penalties keep a free gain from running off early. These starts need no such help.
        if self.tuning.decay or not (
            descent.cost.smooth or is_warm or self.tuning.guesses or self.tuning.chart
        ):
            for factor, share in SETTINGS.continuation:
                descent.reweigh(factor * SETTINGS.penalty_weight)
                self.descend(descent, share * evaluations, factor * SETTINGS.tolerance / 4)
                # Lightening the penalties too early ends in a worse minimum, on the decay limit.
                self.while_gaining(descent, share * evaluations, SETTINGS.unready)
            descent.reweigh(SETTINGS.penalty_weight)
            descent.restart()
        self.descend(descent, end - self.budget.spent)

    def while_gaining(self, descent: LocalSearch, evaluations: float, least: float) -> None:
        end = self.budget.spent + evaluations
        while (spent := self.budget.spent) < end and descent.is_gaining(least):
            self.descend(descent, min(SETTINGS.burst, end - spent))
            if self.budget.spent == spent:
                break

    def _best_of_other_starts(self, best: LocalSearch, end: float) -> LocalSearch:
        budget, failures, near = self.budget, 0, cycle([False, True])
        most = SETTINGS.h2_failures if best.cost.smooth else SETTINGS.hinf_failures
        while budget.spent + SETTINGS.burst <= end and failures < most and not self.done(best):
            failures += 1
            start = (
                self.space.perturbed(best.point.x, self._random)
                if next(near)
                else self.space.drawn(self._random)
            )
            x = self.stabilizer.stabilized(start, self._random_gap())
            if x is None or (other := self.descent_from(x)) is None:
                continue
            evaluations = min(end - budget.spent, 0.3 * budget.for_searching)
            again = self._chase(other, best.point, evaluations)
            if (lower_by := best.point.value - other.point.value) > 0:
                best = other
            # Finding the same minimum again counts as a second failure.
            failures += again or abs(lower_by) <= SETTINGS.same_minimum
            if lower_by > SETTINGS.same_minimum:
                failures = 0
        return best

    def _chase(self, descent: LocalSearch, best: Point, evaluations: float) -> bool:
        """Advance for as long as it might pass the best. Return whether it is headed there."""
        end, near = self.budget.spent + evaluations, SETTINGS.same_gain * np.linalg.norm(best.x)
        while (left := end - self.budget.spent) > 0 and not descent.converged:
            before, spent = descent.point.value, self.budget.spent
            self.descend(descent, min(SETTINGS.rival_burst, left), SETTINGS.rival_tolerance)
            behind, pace = descent.point.value - best.value, before - descent.point.value
            if behind > 0 and np.linalg.norm(descent.point.x - best.x) < near:
                return True
            if behind > SETTINGS.patience * pace or self.budget.spent == spent:
                break
        return False

    def _at_lower_bound(self, descent: LocalSearch) -> bool:
        """Whether even unstructured state feedback could barely lower its H-infinity norm."""
        problem = self.tuning.alone
        if problem is None or problem.uncertain or problem.objective != "hinf":
            return False
        if not self.budget.takes_on(2 * SETTINGS.riccati_evaluations):
            return False
        game, norm = Game.of(problem.first), descent.point.norm / descent.cost.terms[0].unit
        # Success at the higher level shows that the failure is not due to a singular problem.
        lower, higher = norm * (1 - SETTINGS.same_minimum / 2), norm * (1 + SETTINGS.same_minimum)
        return game.hinf_gains(lower) is None and game.hinf_gains(higher) is not None

    def descent_from(self, x: Array) -> LocalSearch | None:
        if self.budget.expired:
            return None
        cost = cost_of(self.tuning, self.space, self.budget.run.crew)
        self.budget.spend(cost.smooth)
        point = cost.confirmed(x)
        return None if point is None else LocalSearch(cost, point, self.budget)

    def done(self, descent: LocalSearch) -> bool:
        return descent.point.norm <= self._enough or self.budget.expired or not self.space.dimension

    def descend(
        self, descent: LocalSearch, evaluations: float, tolerance: float = SETTINGS.tolerance
    ) -> None:
        """Advance until the descent converges."""
        budget, end = self.budget, self.budget.spent + evaluations
        tolerance = max(tolerance, budget.least_gain)
        while (spent := budget.spent) < end and not self.done(descent):
            descent.advance(min(SETTINGS.burst, end - spent), tolerance, self._enough)
            budget.run.report(f"descent: improving the objective, {budget.spent} gains tried")
            if descent.converged or budget.spent == spent:
                break
