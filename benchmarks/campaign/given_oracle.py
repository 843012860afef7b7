"""Judge a design against the numbers that the user gave, and not the package's copy of them."""

import numpy as np

from benchmarks.campaign import originals as true
from benchmarks.campaign.digits import digits

_AGREEMENT, _WITH_DEAD_TIME = 1e-4, 1.1e-3


def faults(case, design):
    with digits(true.DIGITS):
        return list(_faults(case, design))


def _faults(case, design):
    if design.status == "impossible" and case.known and case.stabilized_by(case.known):
        yield "impossible", "with a planted solution"
    if not design.solved:
        return
    controller = true.of_realization(design.realization) if case.gain is None else case.known
    if case.tied:
        yield "gain", "two laws that differ pass as one"
    if not case.stabilized_by(controller):
        yield "unstable", "solved, though the loop that the user gave is not stable"
        return
    variants, room = (
        case.variants(controller),
        _AGREEMENT if case.delays is None else _WITH_DEAD_TIME,
    )
    goals = [case.options.get("require")] * ("require" in case.options)
    goals = [None] * (case.options["objective"] != "stabilize") + goals
    for goal, row in zip(goals, design.results, strict=True):
        measure = case.options["objective"] if goal is None else "hinf"
        norm = max(case.loop(*each, goal).norm(measure) for each in variants)
        if row.achieved is not None and not abs(row.achieved - norm) <= room * norm + 1e-50:
            yield "achieved", f"{row.goal!r:.60}: {row.achieved:.9g} for a true {norm:.9g}"
        bound = row.bound * (1 + room * (case.delays is not None))
        if (claimed := min(bound, np.inf if goal is None else goal.below)) * (1 + 1e-14) < norm:
            yield "bound", f"{row.goal!r:.60}: {claimed:.9g} is claimed, for a true {norm:.9g}"
        if goal is None and (design.lower_bound or 0) > norm * (1 + 1e-9):
            yield "lower bound", f"{design.lower_bound:.15g} is above the true norm {norm:.15g}"
