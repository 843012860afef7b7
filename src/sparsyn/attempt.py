"""Run one method: scale, propose, undo the scaling, check."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsyn.analysis.measurement import Measurement
from sparsyn.certify import certificates, certified, restored
from sparsyn.check.certificate import Certificate
from sparsyn.check.verdict import Passed
from sparsyn.methods.base import Candidate, Method, Run
from sparsyn.model.matrices import Matrix, stored_as
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance

_CUT_SHORT = "The time limit cut the search short."


@dataclass(frozen=True, eq=False)
class Attempt:
    """`note` adds to the reason if a gain passed, and is the reason if none did."""

    method: str
    passed: Passed | None
    note: str
    infeasible: bool = False
    achieved: float | None = None


def attempt(problem: Problem, method: Method, run: Run) -> Attempt:
    scaling = balance(problem, run.part(0.3).deadline)
    # A polytope's certificate may need an LMI of its own afterwards.
    searching = run.part(0.75) if problem.uncertain else run
    proposal = method.propose(scaling.problem(problem), searching)
    first, failed = None, ""
    for candidate in proposal.candidates:
        measured = Measurement(problem, _restored_gain(candidate.K, problem, scaling))
        verdict = certified(measured, _certificates(candidate, measured, scaling, run))
        if isinstance(verdict, Passed):
            notes = candidate.note, _CUT_SHORT * searching.expired, measured.caveat
            note = " ".join(filter(None, notes))
            return Attempt(method.name, verdict, note, achieved=measured.achieved)
        first = first or (measured, verdict)
        if run.remaining < -0.3:
            break
    if first is not None:
        failed = f"The gain failed the check: {first[0].shortfall or first[1].reason}. "
    return Attempt(method.name, None, (failed + proposal.failure).strip(), proposal.infeasible)


def _restored_gain(K: Matrix, problem: Problem, scaling: Scaling) -> Matrix:
    """The gain in the user's units, with its ties and limits exact again after rounding."""
    structure = problem.structure
    K = scaling.restore_gain(K)
    if structure.basis is not None and np.isfinite(structure.values(K)).all():
        nearest = structure.nearest(K)
        if abs(nearest - K).max() <= 1e-8 * abs(K).max():
            K = nearest
    if problem.gain_limits is not None:
        excess = np.max(np.abs(structure.values(K)) / problem.gain_limits, initial=0.0)
        if 1 < excess < 1 + 1e-12:
            K = K * ((1 - 1e-15) / excess)
    return stored_as(K, problem.first.sparse)


def _certificates(
    candidate: Candidate, measured: Measurement, scaling: Scaling, run: Run
) -> Iterator[Certificate]:
    """The method's own certificate where it has one, and otherwise any that can be found."""
    problem, own = measured.problem, candidate.certificate
    if own is not None and own.P is not None:
        yield restored(own, problem, scaling)
        return
    bound = None if own is None or own.bound is None else own.bound * scaling.norm_unit(problem)
    yield from certificates(measured, run, bound=bound)
