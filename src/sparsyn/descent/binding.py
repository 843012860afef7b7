"""Work only on the cases that bind.

The search starts with the nominal variant, such as that with no link lost. It then takes in the
worst of the others, until none is worse than those that it holds.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sparsyn.descent.finish import FALLBACK, OUT_OF_TIME, Reached
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.descent.terms import cost_of
from sparsyn.engine.crew import spread
from sparsyn.engine.proposal import Run
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array

Descend: TypeAlias = Callable[[Tuning, Run, Sequence[Array], float | None], list[Reached]]
"""It takes the cases to work on, the starts, and the log(norm) of the round that gave them."""

_ROUND_SHARE = 0.4  # Of the time that is left, while other cases may yet be taken in.


class _Level(NamedTuple):
    """By how much a variant's cases break their limits, and the logarithm of their norm."""

    violation: float
    norm: float


def on_binding_cases(
    tuning: Tuning,
    space: GainSpace,
    run: Run,
    starts: Sequence[Array],
    descend: Descend,
    was_cut_short: Callable[[], bool],
) -> list[Reached]:
    """Best first. If no gain meets every limit, the first is the nearest miss.

    `was_cut_short` says whether the latest call of `descend` ran out of time.
    """
    variants = list(dict.fromkeys(case.variant for case in tuning.cases))
    if len(variants) == 1:
        return descend(tuning, run, starts, None)
    held, earlier, share = {variants[0]}, list[Reached](), _ROUND_SHARE
    reached: float | None = None
    while True:
        last = len(held) == len(variants)
        run.report(f"descent: working on {len(held)} of {len(variants)} cases")
        part = run if last else run.part(share)
        found = descend(_only(tuning, held), part, starts, reached)
        if last or run.expired:
            break
        levels = _levels(tuning, space, run, found[0].x) if found else {}
        if levels:
            reached = max(levels[each].norm for each in held)
        if worse := levels and _worse_variants(tuning, levels, held):
            held, share = held | set(worse), _ROUND_SHARE
        elif share < 1 and was_cut_short():
            share = min(2 * share, 1.0)  # The time that was saved for other cases is not needed.
        else:
            break
        if found:
            starts, earlier = [found[0].x], [Reached(found[0].x, FALLBACK)]
    found += earlier
    return [found[0]._replace(note=OUT_OF_TIME), *found[1:]] if found and run.expired else found


def _levels(tuning: Tuning, space: GainSpace, run: Run, x: Array) -> dict[Any, _Level]:
    variants = list(dict.fromkeys(case.variant for case in tuning.cases))
    entries = space.gain(x)[space.rows, space.columns]
    plain = replace(tuning, chart=None, guesses=())
    calls = [(_only(plain, [each]), space.plain, entries) for each in variants]
    return dict(zip(variants, spread(run.crew, _level, calls), strict=True))


def _worse_variants(tuning: Tuning, levels: dict[Any, _Level], held: set[Any]) -> list[Any]:
    """Those to take in next. There are none if the ones that are held decide the result."""
    reached = max(levels[each] for each in held)
    tolerated = _Level(reached.violation, reached.norm + SETTINGS.same_minimum)
    if reached.violation > 0 or max(levels.values()) <= tolerated:
        return []
    ranked = sorted(set(levels) - held, key=lambda each: (levels[each], each), reverse=True)
    # Where a case is dear, only those that are worse than all that are held are taken in.
    if tuning.first.first.n_states > SETTINGS.most_states_for_gramians:
        ranked = [each for each in ranked if levels[each] > tolerated][:2]
    return ranked[: max(SETTINGS.cases_at_a_time, len(held) // 2)]


def _only(tuning: Tuning, variants: Collection[object]) -> Tuning:
    return tuning.with_cases(case for case in tuning.cases if case.variant in variants)


@np.errstate(all="ignore")
def _level(tuning: Tuning, space: GainSpace, x: Array) -> _Level:
    cost = cost_of(tuning, space)
    cost.weight = cost.price = 0.0
    if (point := cost.confirmed(x)) is None:
        return _Level(math.inf, math.inf)
    norm, margin = math.log(max(point.norm, SETTINGS.zero_norm)), tuning.margin / 2
    if tuning.minimises:
        return _Level(max(point.violation - margin, 0.0), norm)
    return _Level(max(norm - margin, 0.0), 0.0)
