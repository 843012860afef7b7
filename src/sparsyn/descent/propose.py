"""The order of work: Riccati where it applies, then stabilize, lower the cost and finish."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.check.verdict import FEEDTHROUGH
from sparsyn.descent.binding import on_binding_cases
from sparsyn.descent.budget import Budget
from sparsyn.descent.finish import FALLBACK, OUT_OF_TIME, Reached, finished
from sparsyn.descent.modest import left_alone, livelier, most_modest
from sparsyn.descent.multistart import Multistart
from sparsyn.descent.pinned import with_reachable_limits
from sparsyn.descent.reduced import carries_over, may_be_reduced, reduced
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace, gain_space
from sparsyn.descent.unsampled import unsampled
from sparsyn.engine import runaway
from sparsyn.engine.pace import leaving_time_for
from sparsyn.engine.proposal import Candidate, Proposal, Run, refuse_large
from sparsyn.engine.regulator import riccati_candidates
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array
from sparsyn.model.problem import relative_to

LOCAL_FAILURE = "Descent found no controller that meets the problem, and its search is only local."
TIME_FAILURE = "Descent ran out of time. Try a longer time_limit."
INFINITE_H2 = (
    f"Under every allowed controller {FEEDTHROUGH}. "
    "Filter the disturbance, or use objective 'hinf'."
)


def propose_by_descent(tuning: Tuning, run: Run) -> Proposal:
    refuse_large(tuning.first, "descent")
    if (space := gain_space(tuning)) is None:
        return Proposal(failure=INFINITE_H2)
    driver = _Driver(with_reachable_limits(tuning, space), space, run)
    # The search runs now, and not when the first candidate is asked for, so as to know its end.
    found = driver.exact() or driver.searched()
    if driver.out_of_time:
        return Proposal(driver.with_fallbacks(found), TIME_FAILURE)
    failure = LOCAL_FAILURE
    if not space.dimension:
        failure = "No entry of K is left free, and the one allowed gain does not meet the problem."
    return Proposal(driver.with_fallbacks(found), failure, local=True)


class _Driver:
    def __init__(self, tuning: Tuning, space: GainSpace, run: Run) -> None:
        self._tuning, self._space, self._run = tuning, space, run
        self._starts = space.starts(tuning)
        self._searched = self.out_of_time = False
        self._nearest: Array | None = None

    @np.errstate(all="ignore")
    def exact(self) -> list[Candidate]:
        """No search is needed for a stable plant, or where nothing restricts the gain."""
        if idle := left_alone(Multistart(self._tuning, self._space, self._run, self._starts)):
            return self._space.candidates(*idle[0])
        problem, free = self._tuning.alone, self._tuning.chart is None and not self._starts
        if problem is None or problem.objective == "damping" or not free:
            return []
        affordable = Budget(self._tuning, self._run).affords(SETTINGS.riccati_evaluations)
        return riccati_candidates(problem, self._run.part(0.5)) if affordable else []

    @np.errstate(all="ignore")
    def searched(self) -> list[Candidate]:
        self._searched, space, cases = True, self._space, self._tuning.cases
        # A budget saves time to check only the plants that it searches on. Save it for the rest.
        seen = None if may_be_reduced(self._tuning) else cases[0].variant
        run = leaving_time_for([x.problem for x in cases if x.variant != seen], self._run)
        found = on_binding_cases(
            self._tuning, space, run, self._starts, self._descended, lambda: self.out_of_time
        )
        return [each for x, note in found for each in space.candidates(x, note)]

    def with_fallbacks(self, found: list[Candidate]) -> Iterator[Candidate]:
        """More work is done only if the check turns down what was found."""
        yield from found
        if not self._searched:
            yield from self.searched()
        yield from _as_continuous(self._tuning, self._run)
        if not found and self._nearest is not None:
            yield from self._space.candidates(self._nearest, "")

    def _descended(
        self, tuning: Tuning, run: Run, starts: Sequence[Array], earlier: float | None
    ) -> list[Reached]:
        """Large plants are searched through stand-ins, each made at the gain that the last gave."""
        space, found = self._space, list[Reached]()
        for _ in range(SETTINGS.most_stand_ins):
            K = space.gain(starts[0] if starts else np.zeros(space.dimension))
            if run.expired or (stand_in := reduced(tuning, K, run.crew)) is None:
                break
            found = self._descended_on(stand_in, run, starts, earlier)
            if not found or self.out_of_time:
                return found
            if carries_over(tuning, stand_in, space, found[0].x, run.crew):
                return found
            # Resume from this gain. A stand-in's norm is no target, so `earlier` gives none.
            run, starts, earlier = replace(run, local=True), [found[0].x], -math.inf
        return self._descended_on(tuning, run, starts, earlier) or found

    def _descended_on(
        self, tuning: Tuning, run: Run, starts: Sequence[Array], earlier: float | None
    ) -> list[Reached]:
        search = Multistart(tuning, self._space, run, starts)
        if earlier is not None:
            search.budget.for_multistart, search.on_fewer_cases = 0, earlier
            if max(search.stabilizer.excesses(starts)) < 0:
                search.guesses = []
        found = _held_back(search, _from_stable_gain(search)) or _near_the_limit(search)
        self.out_of_time = search.budget.expired
        # The nearest miss shows which mode is at fault.
        if tuning.guesses or tuning.chart or tuning.alone is None:
            self._nearest = search.stabilizer.nearest
        return found


def _from_stable_gain(search: Multistart) -> list[Reached]:
    """Empty if no gain was found that stabilizes."""
    if (stable := search.stable_gain()) is None:
        return []
    tuning, stabilizer, budget = search.tuning, search.stabilizer, search.budget
    if not (tuning.minimises or tuning.limited):
        found = [stable if tuning.chart else stabilizer.centred(stable, 25)]
        if search.warm:
            found = sorted([*found, *search.warm], key=stabilizer.excess)
        return list(map(Reached, [*most_modest(search, found), *found, stable]))
    as_it_is = budget.run.local or search.guesses or tuning.chart
    centred = stable if as_it_is else stabilizer.centred(stable, budget.for_centring)
    starts = [stable] if budget.run.local else [*search.warm, *[centred] * (not as_it_is), stable]
    if (descent := search.best_descent(starts)) is None:
        imprecise = "The gain stabilizes, but its norm could not be lowered in double precision."
        note = OUT_OF_TIME if budget.expired else imprecise
        return [Reached(x, note) for x in [*search.warm, centred]]
    reached = [*finished(search, descent), Reached(centred, FALLBACK)]
    if not tuning.minimises:
        return [*livelier(search, reached[0].x), *reached]
    best = descent.cost.at(reached[0].x) if tuning.limited else None
    if best is not None and search.breaks_limits(best):
        return _from_within_limits(search, best.x) or reached
    return reached


def _held_back(search: Multistart, found: list[Reached]) -> list[Reached]:
    """Where the goals reward any gain, keep a PI or PID within the speeds that the model covers."""
    tuning, space, run = search.tuning, search.space, search.budget.run
    if (
        not (found and tuning.guesses and runaway.gain_ran_away(found[0].note))
        or tuning.first.first.discrete
    ):
        return found
    rates = (abs(np.linalg.eigvals(case.problem.first.A)).max() for case in tuning.cases)
    fastest = SETTINGS.fastest_loop * max(*rates, tuning.decay)
    reached = abs(np.linalg.eigvals(close_loop(tuning.first.first, space.gain(found[0].x)).A)).max()
    if not 0 < fastest < reached:
        return found
    search = Multistart(
        replace(tuning, fastest=fastest), space, replace(run, effort=0.25 * run.effort), []
    )
    note = runaway.HELD_BACK.format(SETTINGS.fastest_loop)
    return [*(Reached(x, note) for x, _ in _from_stable_gain(search)[:1]), *found]


def _from_within_limits(search: Multistart, x: Array) -> list[Reached]:
    """No price made the limits hold, so seek them alone, and then descend from within them."""
    tuning, space, run = search.tuning, search.space, search.budget.run
    limits_alone = tuning.with_cases(replace(case, minimised=False) for case in tuning.cases)
    nearest = _from_stable_gain(Multistart(limits_alone, space, run, [x, *search.warm]))[:1]
    search = Multistart(tuning, space, run, [])
    if not nearest or (descent := search.descent_from(nearest[0].x)) is None:
        return nearest
    if descent.point.violation >= tuning.margin:
        return nearest
    descent.cost.price = SETTINGS.most_price / SETTINGS.price_growth
    descent.reweigh(descent.cost.weight)
    return [finished(search, descent)[0], Reached(nearest[0].x, FALLBACK)]


def _near_the_limit(search: Multistart) -> list[Reached]:
    """Doubles cannot tell on which side of the limit a very slow pole lies, but the check can."""
    if not search.space.dimension:
        return [Reached(np.zeros(0))]
    if not search.stabilizer.least_excess < SETTINGS.undecided_margin or search.budget.expired:
        return []
    shift = 2 * SETTINGS.undecided_margin
    eased = _to_the_end(search.tuning).changed(
        lambda problem: problem.on_each_plant(
            lambda plant: relative_to(plant, plant.discrete + shift)
        )
    )
    return _from_stable_gain(Multistart(eased, search.space, search.budget.run, search.warm))


def _as_continuous(tuning: Tuning, run: Run) -> Iterator[Candidate]:
    """Fast sampling crowds the poles at 1, where doubles blur them. Unsampled, they stay apart."""
    if not tuning.first.first.discrete or run.expired or run.local:
        return
    if (twin := unsampled(_to_the_end(tuning))) is None:
        return
    stability = twin.with_cases(
        replace(case, problem=case.problem.stabilization(), minimised=False) for case in twin.cases
    )
    for each in [twin, stability] if twin.minimises else [twin]:
        scaled, scaling = each.scaled(run.part(0.3).deadline)
        for candidate in propose_by_descent(scaled, run).candidates:
            note = candidate.note if each is twin else FALLBACK
            yield replace(candidate, K=scaling.restore_gain(candidate.K), note=note)


def _to_the_end(tuning: Tuning) -> Tuning:
    """On a stand-in for the plant, just meeting gamma would leave no room for the difference."""
    return tuning if tuning.alone is None else tuning.unlimited()
