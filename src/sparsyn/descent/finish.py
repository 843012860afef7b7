"""Turn the leading walk into candidates: its best gain, and tamer ones to fall back on."""

import numpy as np

from sparsyn.descent.cost import Point
from sparsyn.descent.penalties import LARGEST_GAIN, LEAST_ROOM, WEIGHT
from sparsyn.descent.search import Search
from sparsyn.descent.walk import Walk
from sparsyn.engine import runaway
from sparsyn.engine.proposal import WORTHWHILE, Candidate
from sparsyn.model.matrices import Array

_RELAXATION = 30
_TOLERANCE = {"h2": 1e-7, "hinf": 3e-6}
TAMER = "A gain with a lower norm could not be certified, so this is a tamer one."


def finished(search: Search, walk: Walk) -> list[Candidate]:
    """Best first. A warm start that is better still comes before all."""
    best, note = _polished(search, walk)
    if _size(best.x) > LARGEST_GAIN / 100:
        note = runaway.EXHAUSTED_GAIN
    elif best.room < 10 * min(LEAST_ROOM, walk.trail[0].room / 100):
        note = runaway.EXHAUSTED_POLE
    if search.budget.expired:
        note = "The time limit stopped the search; a longer one may lower the norm."
    gain = search.space.gain
    warm = [point for x in search.warm if (point := walk.cost.confirmed(x)) is not None]
    better = sorted((each for each in warm if each.norm < best.norm), key=lambda each: each.norm)
    return [
        *(Candidate(gain(point.x)) for point in better),
        Candidate(gain(best.x), note=note),
        *(Candidate(gain(x), note=TAMER) for x in _tamer(walk, best)),
    ]


def _polished(search: Search, walk: Walk) -> tuple[Point, str]:
    """Relax the penalties. If the gain or a pole then runs away for little, they were right."""
    problem, budget = search.problem, search.budget
    _converge(search, walk)
    held = walk.point
    if search.done(walk):
        return held, ""
    walk.reweigh(WEIGHT / _RELAXATION)
    search.pursue(walk, 0.4 * budget.for_finishing, tolerance=_TOLERANCE[problem.objective])
    freed = walk.point
    bought = 1 - freed.norm / held.norm
    needed = problem.gamma is not None and problem.gamma < held.norm * (1 + WORTHWHILE)
    note = "" if needed or bought > 3 * WORTHWHILE else _runaway(held, freed, bool(problem.decay))
    return held if bought < (0.6 * WORTHWHILE if note else 0) else freed, note


def _converge(search: Search, walk: Walk) -> None:
    """Finish the walk, with overtime for as long as it still gains."""
    budget = search.budget
    stretch = 0.3 * budget.for_finishing
    end = budget.spent + 2 * stretch + budget.overtime
    while budget.spent + stretch / 2 <= end and not search.done(walk):
        before = walk.point.value
        if walk.settled:
            walk.restart()
        search.pursue(walk, stretch)
        in_overtime = budget.spent + budget.overtime >= end
        if before - walk.point.value < WORTHWHILE * (1 if in_overtime else 0.1):
            break


def _size(x: Array) -> float:
    return float(np.sqrt(1 + x @ x))


def _runaway(held: Point, freed: Point, decay_asked: bool) -> str:
    notes = [runaway.UNBOUNDED_GAIN] if _size(freed.x) > 2 * _size(held.x) else []
    if freed.room < held.room / 2 and not decay_asked:
        notes.append(runaway.SLOW_POLE)
    return " ".join(notes)


def _tamer(walk: Walk, best: Point) -> list[Array]:
    """Earlier gains of the walk, each much smaller or much better damped than the one before."""
    chosen, size, room = [], _size(best.x), best.room
    for each in reversed(walk.trail):
        if each.norm > best.norm and (_size(each.x) < size / 4 or each.room > 4 * room):
            chosen.append(each.x)
            size, room = min(size, _size(each.x)), max(room, each.room)
    return chosen
