"""Which of two controllers is the better: quickly in doubles, or by the check."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.measurement.damping import counted_ratios
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.analysis.schur import Schur, outermost
from sparsyn.check.well_posed import is_well_posed
from sparsyn.model.cases import Case
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.synthesis.review import Review

# States that win less than this share of the norm do nothing.
NEGLIGIBLE = 1e-4


class Merit(NamedTuple):
    """Less is better. `miss` is the largest factor by which a limit is missed, or 1.

    It is infinite for an unstable loop. `norm` is that of the objective, or 0 if none is minimised.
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

    @property
    def suffices(self) -> bool:
        """Whether every limit is met, and nothing is left to minimise."""
        return self == (1, 0)


HOPELESS = Merit(math.inf, math.inf)


def estimated(cases: Sequence[Case], gain: Array) -> Merit:
    """At the vertices."""
    miss, norm = 1.0, 0.0
    for case, _, value in _values(cases, gain):
        if not value < math.inf:
            return HOPELESS
        miss, norm = max(miss, _factor(case, value)), max(norm, _cost(case, value))
    return Merit(miss, norm)


def binding(cases: Sequence[Case], gain: Array) -> tuple[Plant, str]:
    """The vertex, and its measure, that misses its limit by most or else decides the objective."""
    case, plant, _ = max(
        _values(cases, gain),
        key=lambda each: (_factor(each[0], each[2]), _cost(each[0], each[2])),
    )
    return plant, case.problem.objective


def reviewed(review: Review) -> Merit:
    """A polytope counts by its bound, since nothing else is known between its vertices."""
    norm = 0.0
    for case, result in zip(review.cases, review.results, strict=True):
        known = result.achieved is not None and not case.problem.uncertain
        value = result.achieved if known else result.bound
        norm = max(norm, math.inf if value is None and case.minimised else _cost(case, value or 0))
    if review.passed is not None:
        return Merit(1.0, norm)
    return Merit(review.miss, norm) if 1 < review.miss < math.inf else HOPELESS


def _values(cases: Sequence[Case], gain: Array) -> Iterator[tuple[Case, Plant, float]]:
    """Infinite where a pole is beyond its limit."""
    for case in cases:
        problem = case.problem.densified()
        for plant in problem.vertices:
            if not is_well_posed(plant, gain):
                yield case, plant, math.inf
                continue
            loop = close_loop(plant, gain)
            poles, value = Schur(loop.A, loop.discrete).poles, 0.0
            if not outermost(poles, loop.discrete) < problem.stability_limit:
                value = math.inf
            elif problem.objective == "damping":
                value = float(counted_ratios(problem, poles).min())
            elif problem.measure.is_norm:
                value = h2_norm(loop) if problem.objective == "h2" else hinf_norm(loop)
            yield case, plant, value


def _cost(case: Case, value: float) -> float:
    return case.problem.measure.share(value, 1.0) if case.minimised and value else 0.0


def _factor(case: Case, value: float) -> float:
    limit = case.problem.gamma
    return 1.0 if limit is None else max(1.0, case.problem.measure.share(value, limit))
