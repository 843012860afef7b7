"""The check of a controller against a specification: whether it is solved, and each goal met.

It sees the user's plant and the realization. Who reads whom is tested on the realization's zeros,
and each case is then the check of a static gain on a plant that holds the controller's states too,
so its certificate proves internal stability.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap
from typing import Any, TypeAlias

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.check.ties import tie_fault
from sparsyn.check.verdict import Passed, Rejected, check, structure_fault
from sparsyn.model.cases import Case
from sparsyn.model.controllers import Realization
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.forms.template import state_owners
from sparsyn.model.matrices import Array, Matrix, stored_as
from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification

Offers: TypeAlias = Callable[[Case, Matrix], Iterable[Certificate]]
"""Certificates to try for a case under a gain. It is not trusted."""


@dataclass(frozen=True, eq=False)
class CaseVerdict:
    """`certificate` holds at its own bound. The case is `met` if that is within its limit too.

    `fault` is what was wrong with the first certificate that was offered.
    """

    case: Case
    certificate: Certificate | None
    met: bool
    fault: str | None = None


@dataclass(frozen=True, eq=False)
class Judgement:
    """`passed` is the verdict on the objective's worst case, if every case is met.

    A controller with a `fault` lacks the structure or the form, and no case is judged.
    """

    passed: Passed | None
    cases: tuple[CaseVerdict, ...] = ()
    fault: str | None = None


def check_controller(
    specification: Specification,
    controller: Realization,
    offers: Offers,
    exact: bool = False,
    mapped: Callable[[Any, Any], Iterable[Passed | Rejected]] = starmap,
) -> Judgement:
    """`mapped` does what `starmap` does. It may have workers judge the cases side by side."""
    if isinstance(found := gain_of(specification, controller), Rejected):
        return Judgement(None, fault=found.reason)
    (gain, owners), calls, verdicts, counted = found, [], [], []
    for case in (cases := specification.cases(owners)):
        K = gain.rearranged(partial(stored_as, as_sparse=case.problem.first.sparse))
        calls.append((case.problem, K, offers(case, K.value), exact))
    for case, verdict in zip(cases, mapped(_best, calls), strict=True):
        if isinstance(verdict, Rejected):
            verdicts.append(CaseVerdict(case, verdict.proved, False, verdict.reason))
            continue
        # Only on the user's own states does the graph's sparsity mean anything.
        if case.problem.structure is not specification.problem.structure:
            verdict = replace(verdict, certificate=replace(verdict.certificate, sparse=False))
        verdicts.append(CaseVerdict(case, verdict.certificate, True))
        if specification.counts(case):
            counted.append(verdict)
    if not all(each.met for each in verdicts):
        return Judgement(None, tuple(verdicts))
    bound = specification.problem.measure.worst([each.certificate.bound for each in counted])
    return Judgement(next(x for x in counted if x.certificate.bound == bound), tuple(verdicts))


def _best(
    problem: Problem, K: Enclosure, offered: Iterable[Certificate], exact: bool
) -> Passed | Rejected:
    """The first certificate that passes; failing that, the first that holds at its own bound."""
    rejected = []
    for certificate in offered:
        if isinstance(verdict := check(problem, K, certificate, exact), Passed):
            return verdict
        rejected.append(verdict)
    return min(rejected, key=lambda each: each.proved is None, default=Rejected(""))


def gain_of(
    specification: Specification, controller: Realization
) -> tuple[Enclosure, Array] | Rejected:
    """The static gain on the plants of the cases, and each state's agent.

    It is rejected unless the controller has the structure and the form.
    """
    problem, owners = specification.problem, np.zeros(0, int)
    if fault := structure_fault(problem, controller.D):
        return Rejected(fault.replace("K", "D", 1) if controller.n_states else fault)
    if controller.n_states:
        if isinstance(found := state_owners(problem.structure, controller), str):
            return Rejected(found)
        owners = found
    fault = tie_fault(problem.structure, controller, problem.first.discrete)
    if fault := fault or specification.form._fault(problem, controller, owners):
        return Rejected(fault)
    whole = controller.n_states or specification.variations
    gain = controller._enclosed_gain if whole else controller._enclosed("D")
    for variation in specification.variations:
        gain = gain.rearranged(partial(variation.spread, owners=owners))
    return gain, owners
