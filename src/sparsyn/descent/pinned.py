"""Limits that a loop comes close to, or meets exactly, under every controller.

A platoon passes on a steady speed unchanged, so its norm is 1 at rest; and the sensitivity is 1 at
high frequency. The search must not aim further inside such a limit than the plant allows.
"""

import math
from contextlib import suppress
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
    for index, case in enumerate(cases):
        if (limit := case.problem.gamma) is None or case.problem.objective != "hinf":
            continue
        random = np.random.default_rng(0)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            loops = (close_loop(case.problem.first, space.gain(space.drawn(random))) for _ in "ab")
            first, second = map(gains_at_ends, loops)
            pinned = max(first[abs(first - second) <= _SAME * first], default=0.0)
            if abs(room := math.log(limit / max(pinned, 1e-300))) < 2 * tuning.margin:
                if -_SAME < room < _SAME:
                    room, cases[index] = (
                        _HAIR,
                        replace(case, problem=replace(case.problem, gamma=pinned * (1 + _HAIR))),
                    )
                margin = min(margin, room / 2) if room > 0 else margin
    return replace(tuning, cases=tuple(cases), margin=margin)
