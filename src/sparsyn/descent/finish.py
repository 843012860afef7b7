"""Finish the best descent: its last gain, and earlier iterates to fall back on."""

from typing import NamedTuple

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import motion
from sparsyn.descent.cost import Point
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.multistart import Multistart
from sparsyn.descent.settings import SETTINGS
from sparsyn.engine import runaway
from sparsyn.engine.proposal import STILL_GAINING, WORTHWHILE
from sparsyn.model.matrices import Array

FALLBACK = "A gain with a lower norm could not be certified, so this is a more conservative one."
OUT_OF_TIME = "The time limit stopped the search; a longer one may lower the norm."


class Reached(NamedTuple):
    """The coordinates of a gain, and a sentence for the design's reason, should it pass."""

    x: Array
    note: str = ""


def finished(search: Multistart, descent: LocalSearch) -> list[Reached]:
    """Best first. A warm start that is better still comes before all."""
    gaining = _converge(search, descent)
    best, note = _with_lighter_penalties(search, descent)
    if search.tuning.alone:
        gaining = descent.is_gaining(WORTHWHILE / 2)
    if gaining and not search.done(descent):
        note = note or STILL_GAINING
    if search.space.size(best.x) > SETTINGS.largest_gain / 100:
        note = runaway.EXHAUSTED_GAIN
    elif best.margin < 10 * min(SETTINGS.least_margin, descent.history[0].margin / 100):
        note = runaway.EXHAUSTED_POLE
    if search.budget.expired:
        note = OUT_OF_TIME
    elif not note and _crawls(search, best):
        note = runaway.CRAWLING_POLE
    warm = [point for x in search.warm if (point := descent.cost.confirmed(x)) is not None]
    better = sorted((each for each in warm if each.norm < best.norm), key=lambda each: each.norm)
    return [
        *(Reached(point.x) for point in better),
        Reached(best.x, note),
        *(Reached(x, FALLBACK) for x in _fallbacks(search, descent, best)),
    ]


def _converge(search: Multistart, descent: LocalSearch) -> bool:
    """Take the last steps. Return whether the budget ended them while they still gained."""
    budget, cost = search.budget, descent.cost
    if search.tuning.alone:
        if descent.converged and not cost.smooth:
            descent.restart()  # What BFGS learnt at a kink can stop it short of the minimum.
        search.descend(descent, 0.6 * budget.for_finishing)
        search.while_gaining(descent, SETTINGS.overtime * budget.for_finishing, WORTHWHILE)
        return False
    # Several cases have more kinks, so restart for as long as that gains, and raise the price of
    # a broken limit until it holds.
    for _ in range(SETTINGS.most_rounds // (4 if budget.run.local else 1)):
        if search.done(descent):
            return False
        before = descent.point.value
        descent.restart()
        search.descend(descent, budget.for_finishing, SETTINGS.limit_tolerance)
        gained = before - descent.point.value
        if search.breaks_limits(descent.point) and cost.price < SETTINGS.most_price:
            cost.price *= SETTINGS.price_growth
        elif search.breaks_limits(descent.point) or gained < SETTINGS.same_minimum / 3:
            return False
        descent.reweigh(cost.weight)
    return gained > WORTHWHILE and not descent.converged


def _with_lighter_penalties(search: Multistart, descent: LocalSearch) -> tuple[Point, str]:
    """See what the penalties cost. If the gain or a pole then runs away for little, undo that."""
    tuning, held = search.tuning, descent.point
    if search.done(descent) or search.breaks_limits(held):
        return held, ""
    descent.reweigh(SETTINGS.penalty_weight / SETTINGS.relaxation)
    if tuning.decay and not tuning.alone:  # The penalty was holding the poles off that limit.
        _converge(search, descent)
    else:
        tolerance = SETTINGS.h2_tolerance if descent.cost.smooth else SETTINGS.tolerance
        search.descend(descent, 0.4 * search.budget.for_finishing, tolerance)
    relaxed = descent.point
    bought = 1 - relaxed.norm / held.norm
    needed = not tuning.minimises and held.norm * (1 + WORTHWHILE) > 1
    note = "" if needed or bought > 3 * WORTHWHILE else _runaway(search, held, relaxed)
    worse = search.breaks_limits(relaxed) or bought < (0.6 * WORTHWHILE if note else 0)
    return held if worse else relaxed, note


def _runaway(search: Multistart, held: Point, relaxed: Point) -> str:
    size = search.space.size
    notes = [runaway.UNBOUNDED_GAIN] if size(relaxed.x) > 2 * size(held.x) else []
    if relaxed.margin < held.margin / 2 and not search.tuning.decay:
        notes.append(runaway.SLOW_POLE)
    return " ".join(notes)


def _crawls(search: Multistart, best: Point) -> bool:
    """Goals that do not weigh a slow error can have their true optimum at a uselessly slow pole."""
    plant = search.tuning.first.first
    if search.tuning.decay or plant.n_states > SETTINGS.most_states_for_gramians:
        return False
    loop = close_loop(plant, search.space.gain(best.x))
    own, closed = (abs(np.linalg.eigvals(motion(A, plant.discrete))) for A in (plant.A, loop.A))
    return bool(own.any() and closed.min() < SETTINGS.crawling * own[own > 0].min())


def _fallbacks(search: Multistart, descent: LocalSearch, best: Point) -> list[Array]:
    """Earlier iterates, each much smaller or much better damped than the one before."""
    size_of = descent.cost.space.size
    chosen, size, margin = [], size_of(best.x), best.margin
    for each in reversed(descent.history):
        if each.norm > best.norm and (size_of(each.x) < size / 4 or each.margin > 4 * margin):
            chosen.append(each.x)
            size, margin = min(size, size_of(each.x)), max(margin, each.margin)
    # Under a smaller gain, a polytope's vertices differ less, and its bound lies nearer to them.
    if search.tuning.limited and any(case.problem.uncertain for case in search.tuning.cases):
        smallest = min([best.x, *chosen], key=size_of)
        points = (descent.cost.confirmed(share * smallest) for share in (0.5, 0.25))
        chosen += [each.x for each in points if each is not None and not search.breaks_limits(each)]
    return chosen
