"""Turn the best descent into candidates: its last gain, and earlier iterates to fall back on."""

import numpy as np

from sparsyn.descent.cost import Point
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.multistart import Multistart
from sparsyn.descent.settings import SETTINGS
from sparsyn.engine import runaway
from sparsyn.engine.proposal import STILL_GAINING, WORTHWHILE, Candidate
from sparsyn.model.matrices import Array

FALLBACK = "A gain with a lower norm could not be certified, so this is a more conservative one."
OUT_OF_TIME = "The time limit stopped the search; a longer one may lower the norm."


def finished(search: Multistart, descent: LocalSearch) -> list[Candidate]:
    """Best first. A warm start that is better still comes before all."""
    best, note = _polished(search, descent)
    if descent.is_gaining(WORTHWHILE / 2) and not search.done(descent):
        note = note or STILL_GAINING
    if _size(best.x) > SETTINGS.largest_gain / 100:
        note = runaway.EXHAUSTED_GAIN
    elif best.margin < 10 * min(SETTINGS.least_margin, descent.history[0].margin / 100):
        note = runaway.EXHAUSTED_POLE
    if search.budget.expired:
        note = OUT_OF_TIME
    gain = search.space.gain
    warm = [point for x in search.warm if (point := descent.cost.confirmed(x)) is not None]
    better = sorted((each for each in warm if each.norm < best.norm), key=lambda each: each.norm)
    return [
        *(Candidate(gain(point.x)) for point in better),
        Candidate(gain(best.x), note=note),
        *(Candidate(gain(x), note=FALLBACK) for x in _fallbacks(descent, best)),
    ]


def _polished(search: Multistart, descent: LocalSearch) -> tuple[Point, str]:
    """Relax the penalties. If the gain or a pole then runs away for little, they were right."""
    problem, evaluations = search.problem, search.budget.for_finishing
    if descent.converged and not descent.cost.smooth:
        descent.restart()  # What BFGS learnt at a kink can stop it short of the minimum.
    search.descend(descent, 0.6 * evaluations)
    search.while_gaining(descent, SETTINGS.overtime * evaluations, WORTHWHILE)
    held = descent.point
    if search.done(descent):
        return held, ""
    descent.reweigh(SETTINGS.penalty_weight / SETTINGS.relaxation)
    tolerance = SETTINGS.h2_tolerance if descent.cost.smooth else SETTINGS.tolerance
    search.descend(descent, 0.4 * evaluations, tolerance)
    relaxed = descent.point
    bought = 1 - relaxed.norm / held.norm
    needed = problem.gamma is not None and problem.gamma < held.norm * (1 + WORTHWHILE)
    note = "" if needed or bought > 3 * WORTHWHILE else _runaway(held, relaxed, bool(problem.decay))
    return held if bought < (0.6 * WORTHWHILE if note else 0) else relaxed, note


def _size(x: Array) -> float:
    return float(np.sqrt(1 + x @ x))


def _runaway(held: Point, relaxed: Point, decay_asked: bool) -> str:
    notes = [runaway.UNBOUNDED_GAIN] if _size(relaxed.x) > 2 * _size(held.x) else []
    if relaxed.margin < held.margin / 2 and not decay_asked:
        notes.append(runaway.SLOW_POLE)
    return " ".join(notes)


def _fallbacks(descent: LocalSearch, best: Point) -> list[Array]:
    """Earlier iterates, each much smaller or much better damped than the one before."""
    chosen, size, margin = [], _size(best.x), best.margin
    for each in reversed(descent.history):
        if each.norm > best.norm and (_size(each.x) < size / 4 or each.margin > 4 * margin):
            chosen.append(each.x)
            size, margin = min(size, _size(each.x)), max(margin, each.margin)
    return chosen
