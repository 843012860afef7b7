"""Which of two controllers is the better: quickly in doubles, or by the check."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.analysis.response import damping_ratios
from sparsyn.analysis.schur import Schur, outermost
from sparsyn.check.verdict import Passed
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import Case, Problem
from sparsyn.synthesis.review import Review

# States that win less than this share of the norm do nothing.
NEGLIGIBLE = 1e-4


class Merit(NamedTuple):
    """Less is better. `miss` is the largest factor by which a limit is missed, or 1.

    It is infinite for an unstable loop. `norm` is that of the objective.
    """

    miss: float
    norm: float

    def beats(self, other: "Merit", share: float) -> bool:
        """By more than this share. With a negative one, whether it is at most that much worse."""
        if self.miss == other.miss:
            return self.norm * (1 + share) < other.norm
        if min(self.miss, other.miss) == 1:
            return self < other
        return self.miss * (1 + share) < other.miss

    def suffices(self, problem: Problem) -> bool:
        """Whether every limit is met, and nothing is left to minimise."""
        return self.miss == 1 and (problem.gamma is not None or self.norm == 0)


HOPELESS = Merit(math.inf, math.inf)


def estimated(cases: Sequence[Case], gain: Array) -> Merit:
    """At the vertices."""
    miss, norm = 1.0, 0.0
    for case, _, value in _values(cases, gain):
        if not value < math.inf:
            return HOPELESS
        miss, norm = max(miss, _factor(case, value)), max(norm, value * case.minimised)
    return Merit(miss, norm)


def binding(cases: Sequence[Case], gain: Array) -> tuple[Plant, str]:
    """The vertex, and its measure, that misses its limit by most or else decides the objective."""
    case, plant, _ = max(
        _values(cases, gain),
        key=lambda each: (_factor(each[0], each[2]), each[2] * each[0].minimised),
    )
    return plant, case.measure


def reviewed(review: Review) -> Merit:
    """A polytope counts by its bound, since nothing else is known between its vertices."""
    norm = 0.0
    for case, result in zip(review.cases, review.results, strict=False):
        if case.minimised:
            known = result.achieved is not None and not isinstance(case.plant, Polytope)
            value = result.achieved if known else result.bound
            norm = max(norm, math.inf if value is None else value)
    if isinstance(review.verdict, Passed):
        return Merit(1.0, norm)
    return Merit(review.miss, norm) if 1 < review.miss < math.inf else HOPELESS


def _values(cases: Sequence[Case], gain: Array) -> Iterator[tuple[Case, Plant, float]]:
    """Infinite where a pole is beyond its limit."""
    for case in cases:
        for plant in case.plant.vertices if isinstance(case.plant, Polytope) else [case.plant]:
            limit = math.exp(-case.decay * plant.dt) if plant.discrete else -case.decay
            loop = close_loop(plant, gain)
            poles, value = Schur(loop.A, loop.discrete).poles, 0.0
            if not outermost(poles, loop.discrete) < limit:
                value = math.inf
            elif case.measure == "damping":
                value = float(damping_ratios(poles, loop.discrete).min())
            elif case.measure != "stabilize":
                value = h2_norm(loop) if case.measure == "h2" else hinf_norm(loop)
            yield case, plant, value


def _factor(case: Case, value: float) -> float:
    if case.limit is None:
        return 1.0
    return max(1.0, case.limit / value if case.measure == "damping" else value / case.limit)
