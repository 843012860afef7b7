"""The cost that descent minimises for a list of cases."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from sparsyn.descent.cost import Cost
from sparsyn.descent.poles import DAMPING_UNIT, ringing, speed
from sparsyn.descent.reading import Term
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.engine.crew import Crew
from sparsyn.model.cases import Tuning


def cost_of(tuning: Tuning, space: GainSpace, crew: Crew | None = None) -> Cost:
    """Where nothing is minimised, the cost is the largest share of a limit that is taken up."""
    # A decay rate that the cases share is a limit on every pole. Any other shifts its own plant.
    shared = all(case.problem.decay == tuning.decay for case in tuning.cases)
    limit = tuning.first.stability_limit if shared else float(tuning.first.first.discrete)
    terms = sorted(_terms(tuning, shared), key=lambda term: term.constraint)
    return Cost(tuple(terms), space, limit, SETTINGS.penalty_weight, crew)


def _terms(tuning: Tuning, shared_decay: bool) -> Iterator[Term]:
    for case in tuning.cases:
        problem, limit = case.problem, case.problem.gamma
        measure: Any = problem.objective
        if problem.objective == "damping":
            clock = float(problem.first.dt) or 1.0
            band = problem.band and (clock * problem.band[0], clock * problem.band[1])
            measure, limit = partial(ringing, band=band), limit and math.exp(-limit / DAMPING_UNIT)
        for plant in problem.vertices:
            if case.minimised:
                yield Term(plant, measure, case.unit)
            if limit is not None:
                yield Term(plant, measure, math.exp(tuning.margin) / limit, tuning.minimises)
            if problem.decay and not shared_decay:
                yield Term(problem.shifted(plant), "stabilize")
            elif limit is None and not case.minimised:
                yield Term(plant, "stabilize")
    if tuning.fastest < math.inf:
        yield Term(tuning.first.first, speed, 1 / tuning.fastest, tuning.minimises)
