"""Limits that a loop comes close to, or meets exactly, under every controller.

A platoon passes on a steady speed unchanged, so its norm is 1 at rest; and the sensitivity is 1 at
high frequency. The search must not aim further inside such a limit than the plant allows.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.response import gains_at_ends
from sparsyn.descent.space import GainSpace
from sparsyn.model.cases import Tuning

# Gains that agree to this share under two unrelated controllers are the same under all.
_SAME = 1e-8
# A limit that leaves no room is raised by this, so that the nearest miss is a good controller.
_HAIR = 1e-5


def with_reachable_limits(tuning: Tuning, space: GainSpace) -> Tuning:
    cases, margin = list(tuning.cases), tuning.margin
    for index, limit, pinned in _pinned_gains(tuning, space):
        if abs(room := math.log(limit / max(pinned, 1e-300))) < 2 * tuning.margin:
            if -_SAME < room < _SAME:
                eased = replace(cases[index].problem, gamma=pinned * (1 + _HAIR))
                room, cases[index] = _HAIR, replace(cases[index], problem=eased)
            margin = min(margin, room / 2) if room > 0 else margin
    return replace(tuning, cases=tuple(cases), margin=margin)


def unreachable_limit(tuning: Tuning, space: GainSpace) -> str:
    """Advice, if some limit is not above such a gain."""
    for _, limit, pinned in _pinned_gains(tuning, space):
        if limit <= pinned * (1 + _SAME):
            return (
                f"The gain that is limited to {limit:g} seems to be {pinned:.6g} at one end of the "
                "frequency axis, under every controller of this form. Try a limit above that."
            )
    return ""


def _pinned_gains(tuning: Tuning, space: GainSpace) -> Iterator[tuple[int, float, float]]:
    """Each limited case's place and limit, and its gain at an end that no controller changes."""
    for index, case in enumerate(tuning.cases):
        if (limit := case.problem.gamma) is None or case.problem.objective != "hinf":
            continue
        random = np.random.default_rng(0)
        try:
            with np.errstate(all="ignore"):
                gains = (space.gain(space.drawn(random)) for _ in range(2))
                first, second = (gains_at_ends(close_loop(case.problem.first, K)) for K in gains)
                pinned = max(first[abs(first - second) <= _SAME * first], default=0.0)
        except np.linalg.LinAlgError:
            continue
        yield index, limit, pinned
