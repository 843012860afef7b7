"""Hold one controller to a specification: find certificates, ask the check, and measure."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import starmap
from typing import Any

import numpy as np

from sparsyn.analysis.dead_time import TrueLoop
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.check.certificate import Certificate
from sparsyn.check.controller import Judgement, check_controller
from sparsyn.check.verdict import Passed, Rejected
from sparsyn.engine.crew import spread
from sparsyn.engine.proposal import Run
from sparsyn.model.cases import Case
from sparsyn.model.controllers import Realization
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification
from sparsyn.results.goal_results import CaseResult
from sparsyn.synthesis.approximants import fitted, loops_on_true_delay
from sparsyn.synthesis.certify import certificates

_FOUND = ("fault", "achieved", "_norms", "_outermost")


@dataclass(frozen=True, eq=False)
class Review:
    """`offered` holds certificates to try first, and `bounds` levels already proved, case by case.

    Unless it `searches`, it tries no others, and keeps the approximants that were `asked` for. With
    `exact`, the check uses no floating point.
    """

    asked: Specification
    controller: Realization
    run: Run
    offered: Sequence[Iterable[Certificate]] = ()
    bounds: Sequence[float | None] = ()
    searches: bool = True
    exact: bool = False
    measured: list[Measurement] = field(default_factory=list, init=False)
    """One for each case, once it is judged; none if the controller lacks the structure or form."""

    @cached_property
    def _true_loops(self) -> list[list[TrueLoop]]:
        return loops_on_true_delay(self.asked, self.controller)

    @cached_property
    def specification(self) -> Specification:
        """With approximants that suit this controller."""
        return (
            fitted(self.asked, self._true_loops)
            if self._true_loops and self.searches
            else self.asked
        )

    @cached_property
    def judgement(self) -> Judgement:
        return check_controller(
            self.specification, self.controller, self._offer, self.exact, self._mapped
        )

    @property
    def passed(self) -> Passed | None:
        """The check's verdict, unless a limit is missed on the true dead time."""
        missed = self._true_loops and not all(result.met for result in self.results)
        return None if missed else self.judgement.passed

    @property
    def cases(self) -> list[Case]:
        return [each.case for each in self.judgement.cases]

    def _offer(self, case: Case, K: Matrix) -> Iterable[Certificate]:
        index = len(self.measured)
        measured = Measurement(case.problem, K, partial(getattr, self.run, "expired"))
        self.measured.append(measured)
        given = self.offered[index] if index < len(self.offered) else ()
        bound, rounded = dict(enumerate(self.bounds)).get(index), bool(self.controller._errors)
        return _Offer(measured, given, self.run if self.searches else None, bound, rounded)

    def _mapped(
        self, judge: Callable[..., Passed | Rejected], calls: Sequence[tuple[Any, ...]]
    ) -> Iterator[Passed | Rejected]:
        """Judge each case. A worker that does so also sends back what it measured.

        Certificates that were `offered` can be generators, which cannot be sent to a worker.
        """
        if self.run.crew is None or self.offered:
            yield from starmap(judge, calls)
            return
        replies = spread(self.run.crew, _with_findings, [(judge, *call) for call in calls])
        for measured, (verdict, findings) in zip(self.measured, replies, strict=True):
            vars(measured).update(findings)
            yield verdict

    @cached_property
    def results(self) -> tuple[CaseResult, ...]:
        results = []
        for index, verdict in enumerate(self.judgement.cases):
            problem, achieved, met = (
                verdict.case.problem,
                self.measured[index].achieved,
                verdict.met,
            )
            true = self._on_true_delay(index, problem) if verdict.certificate else None
            if true is not None and problem.gamma is not None:
                met &= problem.measure.within(true, problem.gamma)
            labels: dict[str, Any] = {"lost": (), "on_true_delay": true}
            labels |= self.specification.labels(verdict.case.variant)
            results.append(
                CaseResult(achieved=achieved, certificate=verdict.certificate, met=met, **labels)
            )
        return tuple(results)

    @np.errstate(all="ignore")
    def _on_true_delay(self, index: int, problem: Problem) -> float | None:
        if not (self._true_loops and (loops := self._true_loops[index])):
            return None
        true = problem.measure.worst([loop.figure for loop in loops])
        if problem.objective != "h2" or not (achieved := self.measured[index].achieved):
            return true
        # A sweep's integral is rough, but it errs alike for the approximants, whose norm is known.
        return (
            achieved * (true or 0.0) / max(loop.under(self.specification.orders) for loop in loops)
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
        for each, result in zip(self.judgement.cases, self.results, strict=True):
            if not result.met:
                problem = each.case.problem
                bound = result.on_true_delay if each.met else result.bound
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


@dataclass(frozen=True, eq=False)
class _Offer:
    """One case's certificates, each sought only when asked for. With no `run`, none is sought.

    `rounded` says that the controller has errors of its own, which a certificate must cover.
    """

    measured: Measurement
    given: Iterable[Certificate]
    run: Run | None
    bound: float | None
    rounded: bool

    def __iter__(self) -> Iterator[Certificate]:
        measured, problem = self.measured, self.measured.problem
        if measured.fault:
            return
        yield from self.given
        if self.run is None:
            return
        yield from certificates(measured, self.run, self.bound)
        yield from measured.looser_certificates() if self.rounded else ()
        # A polytope's LMI seeks a point within the limit. Failing that, say how near it is.
        if problem.uncertain and problem.gamma is not None and problem.measure.is_norm:
            yield from certificates(Measurement(replace(problem, gamma=None), measured.K), self.run)


def _with_findings(
    judge: Callable[..., Passed | Rejected], problem: Problem, K: Any, offer: _Offer, exact: bool
) -> tuple[Passed | Rejected, dict[str, Any]]:
    verdict, _ = judge(problem, K, offer, exact), offer.measured.achieved
    return verdict, {name: each for name, each in vars(offer.measured).items() if name in _FOUND}
