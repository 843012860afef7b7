"""Hold one controller to a specification: measure each case, certify it, and ask the check."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.check.certificate import Certificate
from sparsyn.check.controller import check_controller, gain_of
from sparsyn.check.verdict import Passed, Rejected
from sparsyn.engine.proposal import Run
from sparsyn.model.controllers import Realization
from sparsyn.model.problem import Case
from sparsyn.model.specification import Specification
from sparsyn.results.design import Design, Status, Unsolved
from sparsyn.results.goal_results import CaseResult, severity, worst
from sparsyn.results.tables import ceiling
from sparsyn.synthesis.certify import certificates, certified


@dataclass(frozen=True, eq=False)
class Review:
    """`given` holds a certificate or None for each case, where they are not to be sought."""

    specification: Specification
    controller: Realization
    run: Run
    given: tuple[Certificate | None, ...] | None = None

    @cached_property
    def cases(self) -> list[Case]:
        return self.specification.cases(self.controller.n_states)

    @cached_property
    def _measured(self) -> list[Measurement]:
        K = gain_of(self.specification, self.controller)
        return [] if isinstance(K, Rejected) else [Measurement(c.problem(), K) for c in self.cases]

    @cached_property
    def results(self) -> tuple[CaseResult, ...]:
        """Empty if the controller lacks the structure or the form."""
        links, results = self.specification.communication, []
        for index, (case, measured) in enumerate(zip(self.cases, self._measured, strict=False)):
            found = self._certificate(measured, index)
            bound, limit = None if found is None else found.bound, case.limit
            met = found is not None
            if bound is not None and limit is not None:
                met = bound >= limit if case.measure == "damping" else bound <= limit
            lost = () if links is None else links.named(case.lost)
            results.append(CaseResult(lost, measured.achieved, found, met))
        return tuple(results)

    def _certificate(self, measured: Measurement, index: int) -> Certificate | None:
        """One that meets the limit, or failing that the best that holds."""
        problem = measured.problem
        unlimited = Measurement(
            replace(problem, gamma=None, damping=problem.damping and 0.0), measured.K
        )
        if self.given is not None:
            verdict = certified(unlimited, filter(None, self.given[index : index + 1]))
        elif problem.uncertain and problem.gamma is not None:
            # A polytope's LMI finds a point below gamma, or with none the best that there is.
            sought = chain(certificates(measured, self.run), certificates(unlimited, self.run))
            verdict = certified(unlimited, sought)
        else:
            verdict = certified(unlimited, certificates(measured, self.run))
        return replace(verdict.certificate, sparse=False) if isinstance(verdict, Passed) else None

    @cached_property
    def verdict(self) -> Passed | Rejected:
        if not self._measured or all(each.met for each in self.results):
            found = [each.certificate for each in self.results]
            return check_controller(self.specification, self.controller, found)
        return Rejected("; ".join(self._shortfalls()))

    @property
    def ill_conditioned(self) -> bool:
        return any(not each.fault and each.ill_conditioned for each in self._measured)

    @property
    def miss(self) -> float:
        """The largest factor by which a limit is missed."""
        factors = [1.0 if self.results else math.inf]
        for case, result in zip(self.cases, self.results, strict=False):
            if not result.met:
                value, limit = result.bound, case.limit
                factors.append(max(value / limit, limit / value) if value and limit else math.inf)
        return max(factors)

    def _shortfalls(self) -> list[str]:
        """For each goal that is not met, its worst case."""
        specification, said = self.specification, {}
        failed = [k for k, result in enumerate(self.results) if not result.met]
        for index in sorted(failed, key=lambda k: severity(self.results[k], self.cases[k].measure)):
            case, result, measured = self.cases[index], self.results[index], self._measured[index]
            name = "the controller itself" if case.controller_alone else "the loop"
            if case.goal is not None:
                name = repr(specification.goals[case.goal])
            if case.lost and specification.communication is not None:
                name = f"without {specification.communication.described(case.lost)}, {name}"
            if result.certificate is None or result.bound is None or case.limit is None:
                fault = measured.shortfall or "no certificate was found for it"
                said[case.goal, case.controller_alone] = f"{name} fails: {fault}"
                continue
            value, verb = result.achieved, "is"
            if value is None or (value < case.limit) != (case.measure == "damping"):
                value, verb = result.bound, "is proved only to"
            side = "below" if case.measure == "damping" else "above"
            percent = 100 * abs(value / case.limit - 1)
            share = f"{percent:.3g}%" if percent < 100 else f"{percent:,.0f}%"
            said[case.goal, False] = f"{name} {verb} {value:.6g}, {share} {side} {case.limit:g}"
        return list(said.values())

    def design(self, method: str, note: str, seconds: float) -> Design:
        """`note` follows what the check found."""
        pairs = list(zip(self.cases, self.results, self._measured, strict=False))
        if self.specification.objectives:
            counted = [each for each in pairs if each[0].minimised]
        else:
            counted = [
                each for each in pairs if each[0].goal is None and not each[0].controller_alone
            ]
        verdict: Passed | Unsolved = Unsolved(Status.NOT_FOUND)
        if isinstance(self.verdict, Passed):
            verdict = self.verdict
            caveats = dict.fromkeys(
                measured.caveat for case, _, measured in pairs if not case.controller_alone
            )
            reason = " ".join(filter(None, [self._proven(verdict), *caveats, note]))
        else:
            reason = f"The controller failed the check: {self.verdict.reason}. {note}".strip()
        achieved, specification = worst([each[1].achieved for each in counted]), self.specification
        evidence = specification, self.controller, self.results
        return Design(specification.problem, verdict, method, reason, seconds, achieved, *evidence)

    def _proven(self, passed: Passed) -> str:
        specification, bound = self.specification, passed.certificate.bound
        claim = "internal stability" if self.controller.n_states else "stability"
        claim = claim if bound is None else f"a norm below {ceiling(bound)}"
        if count := len(specification.requirements):
            claim += " and the requirement" if count == 1 else f" and the {count} requirements"
        if any(goal.plant is not None for goal in specification.goals):
            claim += ", with each goal on its own plant or polytope"
        elif specification.problem.uncertain:
            claim += " for every plant of the polytope"
        if failures := specification.link_failures:
            claim += f", with any {'one link' if failures == 1 else f'{failures} links'} lost"
        if delay := specification.link_delay:
            claim += f", with links {delay} sample{'s' * (delay > 1)} late"
        subject = "A Lyapunov matrix proves" if len(self.cases) == 1 else "Lyapunov matrices prove"
        return f"{subject} {claim}."
