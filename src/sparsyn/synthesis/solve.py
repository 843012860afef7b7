"""The pipeline, from a specification to a `Design`."""

import time
from dataclasses import replace
from functools import partial

from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.analysis.modes.obstacles import explained
from sparsyn.analysis.precision.algebra import extended_precision_until, out_of_time
from sparsyn.check.impossibility import Impossible, impossibility
from sparsyn.descent.pinned import unreachable_limit
from sparsyn.descent.propose import INFINITE_H2
from sparsyn.descent.space import gain_space
from sparsyn.engine.crew import spread
from sparsyn.engine.proposal import Method, Run
from sparsyn.engine.threads import blas_threads
from sparsyn.model.errors import TooLargeError, UnsuitableMethodError
from sparsyn.model.memory import refusing_without_memory
from sparsyn.model.problem import Problem, may_be_dense
from sparsyn.model.specification import Specification
from sparsyn.results.design import Design, Status, Unsolved
from sparsyn.synthesis.attempt import CUT_SHORT, TOO_LATE, Attempt
from sparsyn.synthesis.auto import attempt_with, choose
from sparsyn.synthesis.reasons import advice, finding, fitted_note, qualifications
from sparsyn.synthesis.review import Review

# Up to this size, looking for a fixed mode takes too little to overrun a time limit.
_MOST_STATES_AFTER_DEADLINE = 100
# The last gain is certified after the time limit. Extended precision may take this many seconds
# for it, or this share of the limit.
_LEAST_GRACE, _GRACE_SHARE = 2.0, 0.1


@refusing_without_memory()
def solve(
    specification: Specification, method: Method | None, run: Run, started: float | None = None
) -> Design:
    """`synthesize`, for arguments that are already checked. A `method` of None is "auto"."""
    started, problem = time.monotonic() if started is None else started, specification.problem
    if method is not None and not (method.takes_any_specification or specification.one_gain):
        raise UnsuitableMethodError(
            f"method '{method.name}' designs a static gain for one norm. It cannot take "
            f"{specification.beyond_one_gain}; expected 'auto' or 'descent'."
        )
    try:
        design = _solved(specification, method, run)
    except (UnsuitableMethodError, TooLargeError) as refusal:
        # An LMI that is too large when sparse is larger still when dense.
        hopeless = isinstance(refusal, TooLargeError) and method is not None
        if hopeless or not (problem.large and may_be_dense(problem.first)):
            raise
        run.report("no sparse method suits the problem, so the plant is made dense")
        as_dense = replace(specification, problem=replace(problem, as_dense=True))
        design = _solved(as_dense, method, run)
    return replace(design, seconds=time.monotonic() - started, _time_limit=run.deadline - started)


def _solved(specification: Specification, method: Method | None, run: Run) -> Design:
    grace = max(_LEAST_GRACE, _GRACE_SHARE * run.remaining)
    with blas_threads(specification.problem), extended_precision_until(run.deadline + grace):
        # A search for one gain fails quickly, so its fixed modes are sought only afterwards.
        # Any other search is slow to give up, so they are sought first.
        if not specification.one_gain:
            if proof := impossibility(specification, fixed_mode, partial(spread, run.crew)):
                return impossible_design(specification, proof, "descent")
        result = _searched(specification, method, run)
        result = replace(result, note=fitted_note(specification, result.note))
        if result.passed and result.review is not None:
            return design_of(
                result.review, result.method, result.note, specification.template().note
            )
        diagnosable = not (run.expired or result.note == TOO_LATE)
        diagnosable |= specification.problem.first.n_states <= _MOST_STATES_AFTER_DEADLINE
        if diagnosable and specification.one_gain:
            if proof := impossibility(specification, fixed_mode):
                return impossible_design(specification, proof, result.method)
        return _unsolved(specification, result, diagnosable)


def _searched(specification: Specification, method: Method | None, run: Run) -> Attempt:
    """The user's start is a result too, and stands unless the search does better."""
    given = None
    if specification.start is not None:
        review = Review(specification, specification.start, run)
        given = Attempt(getattr(method, "name", "descent"), review, "This is the start itself.")
        if given.passed and not specification.minimises:
            return given
    result = (
        choose(specification, run) if method is None else attempt_with(method, specification, run)
    )
    if given is None or not given.passed or not _is_better(given, result):
        return result
    return replace(given, note="The search found nothing better than the start.")


def _is_better(given: Attempt, result: Attempt) -> bool:
    if not result.passed or given.rank < result.rank:
        return True
    assert given.review is not None and result.review is not None
    mine, theirs = given.review.achieved, result.review.achieved
    problem = given.review.specification.problem
    return not (
        problem.uncertain or mine is None or theirs is None or problem.measure.within(theirs, mine)
    )


def _unsolved(specification: Specification, result: Attempt, diagnosable: bool) -> Design:
    nearest, note, template = result.review, result.note, specification.template()
    if result.local:
        tuning = specification.tuning(template).changed(Problem.densified)
        if (space := gain_space(tuning)) is None:
            note = INFINITE_H2
        else:
            barred = unreachable_limit(tuning, space) if specification.requirements else ""
            note = f"{note} {barred or advice(specification, nearest, space.dimension > 0)}"
    proved_stable = nearest is not None and nearest.miss < float("inf")
    if diagnosable and not result.infeasible and not proved_stable:
        # Only a static gain is pinned to zero by the feedthrough that H2 forbids.
        problem = specification.problem
        note = explained(
            problem.stabilization() if specification.form._has_states else problem, note
        )
    if out_of_time() and "time limit" not in note:
        note = f"{note} {CUT_SHORT}"
    verdict = Unsolved(Status.INFEASIBLE if result.infeasible else Status.NOT_FOUND)
    if nearest is None:
        reason = " ".join(filter(None, [note.strip(), template.note, *specification.caveats]))
        return Design(specification, verdict, result.method, reason)
    nearest_miss = "That is the nearest miss." * (not specification.elementary)
    design = design_of(nearest, result.method, nearest_miss, note.strip(), template.note)
    # A rejected gain's norm is left out, since it could be taken for that of a solved design.
    achieved = None if specification.elementary else design.achieved
    return replace(design, _verdict=verdict, achieved=achieved)


def design_of(review: Review, method: str, *notes: str) -> Design:
    """The `notes` follow what the check found."""
    verdict = review.passed or Unsolved(Status.NOT_FOUND)
    reason = " ".join(filter(None, [finding(review), *notes]))
    evidence = review.achieved, review.controller, review.results, qualifications(review)
    design = Design(review.specification, verdict, method, reason, 0.0, *evidence)
    if design.solved and review.controller._values is not None:
        return replace(design, reason=f"{reason} {design.parameters._resting()}".strip())
    return design


def impossible_design(specification: Specification, proof: Impossible, method: str) -> Design:
    reason = " ".join([proof.reason, *specification.caveats])
    return Design(specification, Unsolved(Status.IMPOSSIBLE, proof.pole), method, reason)
