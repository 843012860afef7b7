"""Run one method: scale, propose, undo the scaling, check."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.analysis.precision.coordinates import Coordinates, better_coordinates
from sparsyn.check.certificate import Certificate
from sparsyn.check.verdict import Passed
from sparsyn.engine.proposal import Candidate, Method, Run
from sparsyn.model.matrices import Matrix, stored_as
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance
from sparsyn.synthesis.certify import certificates, certified, restored

CUT_SHORT = "The time limit cut the search short."


@dataclass(frozen=True, eq=False)
class Attempt:
    """`note` adds to the reason if a gain passed, and is the reason if none did."""

    method: str
    passed: Passed | None
    note: str
    infeasible: bool = False
    achieved: float | None = None
    proposed: bool = True
    """Whether the method came up with any gain at all."""


def attempt(problem: Problem, method: Method, run: Run) -> Attempt:
    """Where doubles fail the search or its result, search again in better coordinates."""
    first, ill_conditioned = _attempt(problem, method, run)
    met = first.passed is not None and (problem.gamma is not None or not ill_conditioned)
    if met or first.infeasible or run.expired or (first.passed is None and fixed_mode(problem)):
        return first
    if not (method.in_any_coordinates or problem.network.size == 1):
        return first
    if (coordinates := better_coordinates(problem)) is None:
        return first
    run.report("searching again in better coordinates")
    second = _attempt(problem, method, run, coordinates)[0]
    return second if level_of(second) < level_of(first) else first


def level_of(result: Attempt) -> float:
    return np.inf if result.passed is None else result.passed.certificate.bound or 0.0


def _attempt(
    problem: Problem, method: Method, run: Run, coordinates: Coordinates | None = None
) -> tuple[Attempt, bool]:
    """The result, and whether it is an ill-conditioned loop."""
    searched = problem if coordinates is None else coordinates.problem
    scaling = balance(searched, run.part(0.3).deadline)
    # A polytope's certificate may need an LMI of its own afterwards.
    searching = run.part(0.75) if problem.uncertain else run
    proposal = method.propose(scaling.problem(searched), searching)
    first, failed = None, ""
    for candidate in proposal.candidates:
        K = scaling.restore_gain(candidate.K)
        if coordinates is not None and np.isfinite(K).all():
            K = coordinates.restore_gain(K)
        measured = Measurement(problem, within_structure(K, problem), lambda: run.expired)
        verdict = certified(measured, _certificates(candidate, measured, scaling, coordinates, run))
        if isinstance(verdict, Passed):
            notes = candidate.note, CUT_SHORT * searching.expired, measured.caveat
            note = " ".join(filter(None, notes))
            result = Attempt(method.name, verdict, note, achieved=measured.achieved)
            return result, measured.ill_conditioned
        first = first or (measured, verdict)
        if run.remaining < -0.3:
            break
    if first is not None:
        failed = f"The gain failed the check: {first[0].shortfall or first[1].reason}. "
    note = (failed + proposal.failure).strip()
    infeasible = proposal.proved_infeasible
    return Attempt(method.name, None, note, infeasible, proposed=first is not None), False


def within_structure(K: Matrix, problem: Problem) -> Matrix:
    """The gain with its ties and limits exact again after rounding."""
    structure = problem.structure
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
    candidate: Candidate,
    measured: Measurement,
    scaling: Scaling,
    coordinates: Coordinates | None,
    run: Run,
) -> Iterator[Certificate]:
    """The method's own certificate where it has one, and otherwise any that can be found."""
    problem, own = measured.problem, candidate.certificate
    if own is not None and own.P is not None:
        own = restored(own, problem, scaling)
        yield from [own] if coordinates is None else coordinates.restore_certificate(own)
        return
    bound = None if own is None or own.bound is None else own.bound * scaling.norm_unit(problem)
    yield from certificates(measured, run, bound=bound)
