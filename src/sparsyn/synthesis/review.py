"""Hold one controller to a specification: find certificates, ask the check, and measure."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.check.certificate import Certificate
from sparsyn.check.controller import Judgement, check_controller
from sparsyn.check.verdict import Passed
from sparsyn.engine.proposal import Run
from sparsyn.model.cases import Case
from sparsyn.model.controllers import Realization
from sparsyn.model.matrices import Matrix
from sparsyn.model.specification import Specification
from sparsyn.results.goal_results import CaseResult
from sparsyn.synthesis.certify import certificates


@dataclass(frozen=True, eq=False)
class Review:
    """`offered` holds certificates to try first, and `bounds` levels already proved, case by case.

    Unless it `searches`, it tries no others. With `exact`, the check uses no floating point.
    """

    specification: Specification
    controller: Realization
    run: Run
    offered: Sequence[Iterable[Certificate]] = ()
    bounds: Sequence[float | None] = ()
    searches: bool = True
    exact: bool = False
    measured: list[Measurement] = field(default_factory=list, init=False)
    """One for each case, once it is judged; none if the controller lacks the structure or form."""

    @cached_property
    def judgement(self) -> Judgement:
        return check_controller(self.specification, self.controller, self._certificates, self.exact)

    @property
    def passed(self) -> Passed | None:
        return self.judgement.passed

    @property
    def cases(self) -> list[Case]:
        return [each.case for each in self.judgement.cases]

    def _certificates(self, case: Case, K: Matrix) -> Iterator[Certificate]:
        index, problem, run = len(self.measured), case.problem, self.run
        self.measured.append(measured := Measurement(problem, K, lambda: run.expired))
        if measured.fault:
            return
        yield from self.offered[index] if index < len(self.offered) else ()
        if self.searches:
            yield from certificates(measured, run, dict(enumerate(self.bounds)).get(index))
            # A polytope's LMI seeks a point within the limit. Failing that, say how near it is.
            if problem.uncertain and problem.gamma is not None and problem.measure.is_norm:
                yield from certificates(Measurement(replace(problem, gamma=None), K), run)

    @cached_property
    def results(self) -> tuple[CaseResult, ...]:
        lost = self.specification.lost_links
        return tuple(
            CaseResult(lost(each.case), measured.achieved, each.certificate, each.met)
            for each, measured in zip(self.judgement.cases, self.measured, strict=True)
        )

    @property
    def achieved(self) -> float | None:
        """The worst of the objective's cases."""
        pairs = zip(self.cases, self.results, strict=True)
        own = [result.achieved for case, result in pairs if self.specification.counts(case)]
        return self.specification.problem.measure.worst(own)

    @property
    def ill_conditioned(self) -> bool:
        return any(not each.fault and each.ill_conditioned for each in self.measured)

    @property
    def miss(self) -> float:
        """The largest factor by which a limit is missed, or 1. Infinite if a case is unproved."""
        factors = [1.0 if self.judgement.cases else math.inf]
        for each in self.judgement.cases:
            if not each.met:
                problem, bound = each.case.problem, each.certificate and each.certificate.bound
                proved = bound and problem.gamma and problem.measure.share(bound, problem.gamma)
                factors.append(proved or math.inf)
        return max(factors)

    @property
    def rank(self) -> tuple[float, float]:
        """The miss, and then the objective's bound. Less is better."""
        if self.passed is None:
            return max(self.miss, math.nextafter(1, 2)), math.inf
        bound = self.passed.certificate.bound
        return 1.0, self.specification.problem.measure.share(bound, 1.0) if bound else 0.0
