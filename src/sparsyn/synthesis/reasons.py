"""A design's `reason`: what was proved, what fell short, and what to try."""

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.check.controller import CaseVerdict
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.errors import either
from sparsyn.model.matrices import dense, is_zero, largest_entry
from sparsyn.model.specification import Specification
from sparsyn.results.goal_results import CaseResult, severity
from sparsyn.results.tables import proved_text
from sparsyn.synthesis.review import Review


def finding(review: Review) -> str:
    """What the check found, with all that qualifies it. No search has a say in this."""
    specification = review.specification
    if review.passed is None:
        subject = (
            "gain" if specification.elementary and not review.controller.n_states else "controller"
        )
        failure = f"The {subject} failed the check: {shortfall(review)}."
        return " ".join([failure, *qualifications(review)])
    unmeasured = dict.fromkeys(measured.caveat for measured in _loops(review))
    return " ".join(filter(None, [_proved(review), *unmeasured, *qualifications(review)]))


def qualifications(review: Review) -> tuple[str, ...]:
    """Where the loop that was proved is not quite the one that the user gave."""
    rounding = map(_feedthrough_caveat, _loops(review) if review.passed else ())
    said = [*rounding, *review.specification.caveats, *review.controller._caveats]
    return tuple(filter(None, dict.fromkeys(said)))


def _loops(review: Review) -> list[Measurement]:
    pairs = zip(review.cases, review.measured, strict=True)
    return [measured for case, measured in pairs if not case.controller_alone]


def _proved(review: Review) -> str:
    assert review.passed is not None
    specification, certificate = review.specification, review.passed.certificate
    problem, subject = specification.problem, "Lyapunov matrices prove"
    if len(review.cases) == 1:
        sparse = certificate.sparse and not problem.structure.unrestricted
        subject = "A Lyapunov matrix" + " with the graph's sparsity" * sparse + " proves"
    claim = "internal stability" if review.controller.n_states else "stability"
    if certificate.bound is not None and specification.objectives:
        claim = f"a norm below {proved_text(certificate.bound, problem.measure)}"
    if count := len(specification.requirements):
        claim += " and the requirement" if count == 1 else f" and the {count} requirements"
    if any(goal.plant is not None for goal in specification.goals):
        claim += ", with each goal on its own plant or polytope"
    elif problem.uncertain:
        claim += " for every plant of the polytope"
    return ", ".join([f"{subject} {claim}", *specification.conditions]) + "."


def _feedthrough_caveat(measured: Measurement) -> str:
    """The check lets a gain in doubles miss a cancellation by its own rounding."""
    problem = measured.problem
    if problem.objective != "h2" or problem.first.discrete or problem.large:
        return ""
    cancelling = (p for p in problem.densified().corners if not (is_zero(p.Dzu) or is_zero(p.Dyw)))
    left = [close_loop(plant, measured.K, Dyadic.exact).D.rounded() for plant in cancelling]
    if not (size := max(map(largest_entry, left), default=0.0)):
        return ""
    return (
        f"Rounding leaves a feedthrough of {size:.1g} from w to z. Strictly that makes an H2 norm "
        "infinite; the norm here is that of the loop without it."
    )


def shortfall(review: Review) -> str:
    """For each goal that is not met, its worst case."""
    if review.judgement.fault is not None:
        return review.judgement.fault
    failed = [
        each
        for each in zip(review.judgement.cases, review.results, review.measured, strict=True)
        if not each[0].met
    ]
    failed.sort(key=lambda each: severity(each[1], each[0].case.problem.measure))
    worst = {(each[0].case.goal, each[0].case.controller_alone): each for each in failed}
    return "; ".join(_of_case(review.specification, *each) for each in worst.values())


def _of_case(
    specification: Specification, verdict: CaseVerdict, result: CaseResult, measured: Measurement
) -> str:
    case, problem = verdict.case, verdict.case.problem
    unproved = "no certificate was found for it"
    if problem.uncertain:
        unproved = "no certificate covers the polytope, and stable vertices prove nothing"
    if specification.elementary:
        return measured.shortfall or verdict.fault or unproved
    name = "the controller itself" if case.controller_alone else "the loop"
    if case.goal is not None:
        name = repr(specification.goals[case.goal])
    name = ", ".join([*specification.described(case.variant), name])
    if result.bound is None or problem.gamma is None:
        return f"{name} fails: {measured.shortfall or verdict.fault or unproved}"
    value, verb, limit = result.achieved, "is", problem.gamma
    if value is None or problem.measure.within(value, limit):
        value, verb = result.bound, "is proved only to"
    percent = 100 * abs(value / limit - 1)
    share = f"{percent:.3g}%" if percent < 100 else f"{percent:,.0f}%"
    return f"{name} {verb} {value:.6g}, {share} {problem.measure.beyond} {limit:g}"


def advice(specification: Specification, nearest: Review | None, free: bool) -> str:
    """What might let a local search succeed. It is `free` if it had anything to tune."""
    problem, form = specification.problem, specification.form
    stabilized = nearest is not None and not any(each.fault for each in nearest.measured)
    limited = any(goal.limit is not None for goal in specification.goals)
    # Links, sensors and larger gains stabilize or lower a norm. They cure no failed check.
    short = not stabilized or limited or problem.gamma is not None
    sensed = (np.linalg.matrix_rank(dense(plant.Cy)) for plant in problem.vertices)
    eased = {
        "a larger gamma": stabilized and problem.gamma is not None,
        "looser limits": stabilized and limited,
        **{words: short and applies for words, applies in form._remedies(problem).items()},
        "a lower decay": bool(problem.decay),
        "a larger max_gain": short and free and problem.gain_limits is not None,
        "more links": short and not problem.structure.unrestricted,
        "more sensors": short and min(sensed) < problem.first.n_states,
        "another seed": free,
    }
    return f"Try {choices}." if (choices := either(eased)) else ""
