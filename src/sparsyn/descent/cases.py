"""Descent under a specification: the worst of several cases, with limits on others.

Only the cases that bind are worked on. It starts from those that lose no link, and takes in the
worst of the rest until none is worse than those that it holds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sparsyn.descent.budget import Budget
from sparsyn.descent.cost import Cost, Point, Term
from sparsyn.descent.finish import FALLBACK, OUT_OF_TIME
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.multistart import Multistart
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.engine.proposal import STILL_GAINING, WORTHWHILE, Candidate, Run
from sparsyn.engine.regulator import unit_weights
from sparsyn.model.matrices import Array, dense
from sparsyn.model.problem import Problem


def search_cases(problem: Problem, space: GainSpace, run: Run) -> Iterator[Candidate]:
    """Best first. If no gain meets every limit, the first is the nearest miss."""
    losses = dict.fromkeys(case.lost for case in problem.cases)
    held, starts = {problem.cases[0].lost}, [space.nearest(dense(K)) for K in problem.starts]
    found: list[Array] = []
    while True:
        last = len(held) == len(losses)
        working = replace(problem, cases=tuple(case for case in problem.cases if case.lost in held))
        run.report(f"descent: {len(held)} of {len(losses)} cases of lost links")
        with np.errstate(all="ignore"):
            part = run if last else run.part(0.4)
            latest, note = _solved(working, space, starts, part, len(held) > 1)
            found, starts = latest + found[:1], latest[:1]
            if last or not latest or run.expired:
                break
            levels = {lost: _level(problem, lost, space, latest[0]) for lost in losses}
        reached = max(levels[lost] for lost in held)
        worse = [lost for lost in losses if levels[lost] > _widened(reached)]
        if not worse or reached[0] > 0:
            break
        ranked = sorted(set(losses) - held, key=lambda lost: (levels[lost], lost), reverse=True)
        held.update(ranked[: max(SETTINGS.cases_at_a_time, len(held) // 2)])
    note = OUT_OF_TIME if run.expired else note
    for index, x in enumerate(found):
        yield Candidate(space.gain(x), note=FALLBACK if index else note)


def _level(problem: Problem, lost: object, space: GainSpace, x: Array) -> tuple[float, float]:
    """By how much the cases of one loss break their limits, and the logarithm of their norm."""
    own = replace(problem, cases=tuple(case for case in problem.cases if case.lost == lost))
    if not (terms := _terms(own, _minimises(own))):
        return math.inf, math.inf
    cost = Cost(terms, space, float(problem.first.discrete), price=0.0)
    if (point := cost.confirmed(x)) is None:
        return math.inf, math.inf
    level = math.log(max(point.norm, SETTINGS.zero_norm))
    if _minimises(own):
        return max(point.violation - SETTINGS.limit_margin / 2, 0.0), level
    return max(level - SETTINGS.limit_margin / 2, 0.0) * any(case.limit for case in own.cases), 0.0


def _widened(level: tuple[float, float]) -> tuple[float, float]:
    return level[0], level[1] + SETTINGS.same_minimum


def _minimises(problem: Problem) -> bool:
    """Otherwise any gain will do that meets the limits."""
    return problem.gamma is None and any(case.minimised for case in problem.cases)


def _terms(problem: Problem, minimise: bool) -> tuple[Term, ...]:
    """Unless it is to `minimise`, the objective is the largest share of a limit that is taken."""
    terms, limited = [], any(case.limit for case in problem.cases)
    for case in problem.cases:
        posed = Problem(case.plant, problem.structure, decay=case.decay)
        limit = case.limit and (1 / case.limit if case.measure == "damping" else case.limit)
        for plant in posed.vertices:
            if minimise and case.minimised:
                terms.append(Term(plant, case.measure, case.unit))
            if limit:
                terms.append(
                    Term(plant, case.measure, math.exp(SETTINGS.limit_margin) / limit, minimise)
                )
            if not (minimise or limited):  # Stability alone: a modest gain is sought.
                terms.append(Term(unit_weights(posed, plant), "h2"))
            elif case.decay or not (limit or (minimise and case.minimised)):
                terms.append(Term(posed.shifted(plant), "stabilize"))
    return tuple(sorted(terms, key=lambda term: term.constraint))


class _Search(Multistart):
    """`Multistart` on the terms of some cases."""

    def __init__(self, problem: Problem, space: GainSpace, run: Run, minimise: bool) -> None:
        super().__init__(
            replace(problem, decay=max(case.decay for case in problem.cases)), space, run
        )
        self.terms, self.note = _terms(problem, minimise), ""
        if minimise:
            self._enough = SETTINGS.zero_norm
        else:
            self._enough = (
                SETTINGS.gamma_share if any(case.limit for case in problem.cases) else math.inf
            )

    def cost(self) -> Cost:
        return Cost(
            self.terms, self.space, float(self.problem.first.discrete), SETTINGS.penalty_weight
        )

    def _at_lower_bound(self, norm: float) -> bool:
        return False

    def started(self, starts: Sequence[Array], only: bool) -> LocalSearch | None:
        """The best of several descents, or `only` the one from the best start."""
        self.warm = list(starts)
        if (stable := self.stable_gain()) is None:
            return None
        if self.budget.run.local:
            return self.best_descent([stable])
        centred = self.stabilizer.centred(stable, self.budget.for_centring)
        if only:
            self.budget.for_multistart = 0
        return self.best_descent([*self.warm, centred, stable])

    def converge(self, descent: LocalSearch) -> Point:
        """Raise the price until the limits hold, and go on for as long as restarts still gain."""
        budget, cost = self.budget, descent.cost
        stretch, relaxed = budget.for_finishing, False
        for _ in range(SETTINGS.most_rounds // (4 if budget.run.local else 1)):
            if budget.expired or descent.point.norm <= self._enough:
                break
            before = descent.point.value
            descent.restart()
            self.descend(descent, stretch, tolerance=SETTINGS.limit_tolerance)
            gained = before - descent.point.value
            if descent.point.violation > SETTINGS.limit_margin / 2:
                if cost.price >= SETTINGS.most_price:
                    break
                cost.price *= SETTINGS.price_growth
            elif gained < SETTINGS.same_minimum / 3:
                if relaxed:
                    break
                # A barrier holds the gain off `decay`, and a lighter one lets it come nearer.
                relaxed, cost.weight = (
                    True,
                    cost.weight / (SETTINGS.relaxation if self.problem.decay else 1),
                )
                if not self.problem.decay:
                    break
            descent.reweigh(cost.weight)
        else:
            self.note = STILL_GAINING * (gained > WORTHWHILE and not descent.converged)
        return descent.point


def _solved(
    problem: Problem, space: GainSpace, starts: list[Array], run: Run, warm: bool
) -> tuple[list[Array], str]:
    """The best gain and others to fall back on, or none if none stabilizes; and a note on it."""
    minimise, limited = _minimises(problem), any(case.limit for case in problem.cases)
    search = _Search(problem, space, run, minimise)
    if (descent := search.started(starts, warm)) is None:
        return [], ""
    point = search.converge(descent)
    earlier = [each.x for each in descent.history[:1]]
    if not (minimise and limited and point.violation > SETTINGS.limit_margin / 2):
        return [point.x, *earlier], search.note
    # No price made the limits hold, so seek them alone, and then descend from within them.
    seeking = _Search(problem, space, run, False)
    if (nearest := seeking.started([point.x, *starts], False)) is None:
        return [point.x], search.note
    inside = seeking.converge(nearest)
    search.budget = Budget(search.problem, run)
    if inside.norm < 1 and (descent := search.descent_from(inside.x)) is not None:
        descent.cost.price = SETTINGS.most_price / SETTINGS.price_growth
        descent.reweigh(descent.cost.weight)
        return [search.converge(descent).x, inside.x], search.note
    return [inside.x], seeking.note
