"""Starts for a form with bounds: their middle, and a point that damps many modes at once.

Descent on the least damping ratio soon stalls on a mode that the controller can hardly move. A soft
minimum keeps pushing the others, and so often reaches a better maximum.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.descent.budget import Budget
from sparsyn.descent.local_search import LocalSearch
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import ChartSpace
from sparsyn.descent.terms import cost_of
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array


def from_the_middle(tuning: Tuning, space: ChartSpace, budget: Budget) -> Iterator[Array]:
    """The middle, and where only poles count, a point downhill of it. Neither need stabilize."""
    # In logarithmic coordinates a parameter's gradient shrinks with it, so a small one stays small.
    linear = replace(space, chart=replace(space.chart, linear=True))
    x = np.zeros(space.dimension)
    yield space.chart.coordinates(linear.chart.values(x))
    # If time ran out here, this work would be lost and the best descent left unfinished.
    whole_descents = len(SETTINGS.sharpnesses) * SETTINGS.soft_share + 1
    if not (tuning.poles_alone and budget.affords(whole_descents * budget.for_searching)):
        return
    cost = cost_of(tuning, linear, budget.run.crew)
    cost.limit, cost.weight = math.inf, 0.0  # A damping ratio is smooth through zero.
    for sharpness in SETTINGS.sharpnesses:
        cost.sharpness = sharpness
        if budget.expired or (point := cost.at(x)) is None:
            return
        descent = LocalSearch(cost, point, budget)
        tolerance = max(budget.least_gain, SETTINGS.soft_tolerance)
        descent.advance(SETTINGS.soft_share * budget.for_searching, tolerance)
        x = descent.point.x
    yield space.chart.coordinates(linear.chart.values(x))
