"""Where nothing is minimised, choose a controller that an engineer would install."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.response import damping_ratios
from sparsyn.descent.finish import Reached
from sparsyn.descent.multistart import Multistart
from sparsyn.descent.settings import SETTINGS
from sparsyn.model.matrices import Array

STABLE_ALREADY = (
    "The plant is stable already, so the gain is zero. "
    "To improve on it, give an objective or decay."
)
# A loop is well damped from this ratio up, and quick enough if its slowest pole has this share of
# the speed of the plant's slowest. Of those within a tenth of the best, the smallest is taken.
_WELL_DAMPED, _QUICK, _AS_GOOD = 0.5, 0.1, 0.9
_SHRINKINGS = 10.0 ** (-np.arange(1, 17) / 2)


class _Judged(NamedTuple):
    merit: float
    x: Array


def left_alone(search: Multistart) -> list[Reached]:
    """No feedback at all, if the form allows that and the plant needs none."""
    tuning, zero = search.tuning, np.zeros(search.space.dimension)
    if tuning.minimises or tuning.limited or tuning.chart or tuning.guesses or search.warm:
        return []
    stable = not search.space.gain(zero).any() and search.stabilizer.excess(zero) < -1e-12
    return [Reached(zero, STABLE_ALREADY)] * stable


def most_modest(search: Multistart, found: Sequence[Array]) -> list[Array]:
    """A smaller gain or one of the form's guesses, if that is clearly better than `found`."""
    if (wanted := _quick_enough(search)) is None:
        return []
    if not search.guesses and _judged(search, found[0], 0.0).merit >= _AS_GOOD / 2:
        return []
    first = _judged(search, found[0], wanted)
    smaller = [] if search.tuning.chart else [share * found[0] for share in _SHRINKINGS]
    others = [first, *(_judged(search, x, wanted) for x in [*search.guesses, *smaller])]
    best = max(each.merit for each in others)
    good = [each for each in others if each.merit >= _AS_GOOD * best]
    if not best > 0 or (not search.guesses and first.merit >= best / 2):
        return []
    return [
        min(
            good, key=lambda each: (search.space.size(each.x), np.linalg.norm(each.x), -each.merit)
        ).x
    ]


def livelier(search: Multistart, found: Array) -> list[Reached]:
    """One of the form's guesses, if it meets every limit with a far better loop than `found`.

    The gain that keeps furthest from a margin's limit is one that does next to nothing.
    """
    if (wanted := _quick_enough(search)) is None:
        return []
    if not search.guesses or (least := 2 * _judged(search, found, wanted).merit) > 1:
        return []
    judged = (_judged(search, x, wanted) for x in search.guesses)
    for merit, x in sorted(judged, key=lambda each: -each.merit):
        if merit <= least or (descent := search.descent_from(x)) is None:
            break
        if search.done(descent):
            return [Reached(x)]
    return []


def _quick_enough(search: Multistart) -> float | None:
    """The decay rate that a good loop has. None if loops are too dear to compare, or time is up."""
    plant = search.tuning.first.first
    if plant.n_states > SETTINGS.most_states_for_gramians or search.budget.expired:
        return None
    rates = abs(np.linalg.eigvals(plant.A) - plant.discrete)
    moving = rates[rates > 1e-10 * rates.max()]
    return _QUICK * float(moving.min()) if len(moving) else 0.0


def _judged(search: Multistart, x: Array, wanted: float) -> _Judged:
    """One for a loop that is well damped and quick enough, and zero beyond the limit."""
    if not (excess := search.stabilizer.excess(x)) < 0:
        return _Judged(0.0, x)
    K = search.space.gain(x)
    loops = [
        close_loop(plant, K) for case in search.tuning.cases for plant in case.problem.vertices
    ]
    ratio = min(damping_ratios(np.linalg.eigvals(each.A), each.discrete).min() for each in loops)
    return _Judged(
        min(ratio / _WELL_DAMPED, 1.0) * (min(-excess / wanted, 1.0) if wanted else 1.0), x
    )
