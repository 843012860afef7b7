"""A design's `reason`: what was proved, what fell short, and what to try."""

import math
from dataclasses import replace

import numpy as np

from sparsyn.analysis.loop import close_loop, direct_gain
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.analysis.modes.limiting import limiting_mode
from sparsyn.analysis.response import gains_at_ends
from sparsyn.check.controller import CaseVerdict
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.conversions.neutral import neutral_states
from sparsyn.model.errors import either
from sparsyn.model.forms.integrators import STUCK_AT_REST
from sparsyn.model.matrices import dense, is_zero, largest_entry
from sparsyn.model.measures import MEASURES
from sparsyn.model.names import Names, listed_states
from sparsyn.model.specification import Specification
from sparsyn.results.goal_results import CaseResult, severity
from sparsyn.results.tables import proved_text
from sparsyn.synthesis.review import Review

# Beyond it, looking for a neutral mode would take longer than many a design.
_MOST_STATES_FOR_DRIFT = 300

_FOR_DAMPING = {
    "The norm was still falling": "The damping was still rising",
    "a lower norm": "more damping",
    "lower the norm": "raise the damping",
    "its norm could not be lowered": "its damping could not be raised",
    "Weight every state or set decay": "Set decay",
    "weight the inputs, require": "require",
}


def finding(review: Review) -> str:
    """What the check found, with all that qualifies it. No search has a say in this."""
    specification = review.specification
    if review.passed is None:
        subject = (
            "gain" if specification.elementary and not review.controller.n_states else "controller"
        )
        failure = f"The {subject} failed the check: {shortfall(review)}."
        said = [failure, *_limiting_mode(review), *_vertices_alone(review), *qualifications(review)]
        return " ".join(said)
    unmeasured = dict.fromkeys(measured.caveat for measured in _loops(review))
    said = [_proved(review), *unmeasured, *_limiting_mode(review), *qualifications(review)]
    return " ".join(filter(None, said))


def _vertices_alone(review: Review) -> list[str]:
    """Where nothing fails but the certificates that must cover a polytope."""
    for case, result, measured in zip(review.cases, review.results, review.measured, strict=True):
        problem, value = case.problem, result.achieved
        within = problem.gamma is None or (
            value is not None and problem.measure.within(value, problem.gamma)
        )
        if not (result.met or (problem.uncertain and within and not measured.fault)):
            return []
    return [
        "As measured, each vertex passes on its own. If they are operating points, and the plants "
        "between them do not matter, give them as a list in place of the Polytope."
    ] * bool(review.cases)


def fitted_note(specification: Specification, note: str) -> str:
    """A search's remarks speak of a norm, which is no word for damping."""
    if specification.goals and not any(
        MEASURES[goal.measure].is_norm for goal in specification.goals
    ):
        for norm, damping in _FOR_DAMPING.items():
            note = note.replace(norm, damping)
    return note


def _limiting_mode(review: Review) -> list[str]:
    """Where damping is the objective or falls short, or where a loop with goals is unstable."""
    specification, named = review.specification, []
    for case, result, measured in zip(review.cases, review.results, review.measured, strict=True):
        if case.problem.objective == "damping" and (case.minimised or not result.met):
            # Rank as `worst_case` does. Measured ratios break ties among cases with no certificate.
            unproved = -(result.achieved or -1.0) * (result.bound is None)
            rank = not result.met, severity(result, case.problem.measure), unproved
            named.append((rank, case, measured))
    if not named:
        return []
    _, case, measured = max(named, key=lambda each: each[0])
    assert case.goal is not None
    plant = (
        specification.goals[case.goal].plant
        or specification.plants[specification.labels(case.variant).get("point", 0)]
    )
    first = replace(specification.problem, plant=plant).first
    try:
        mode = limiting_mode(case.problem, dense(measured.K), first.n_states, first.names)
    except (np.linalg.LinAlgError, ValueError):
        return []
    if mode is None:
        return [f"No mode of the loop oscillates{' within the band' * bool(case.problem.band)}."]
    return [
        ", ".join([f"The damping is limited by {mode}", *specification.described(case.variant)])
        + "."
    ]


def qualifications(review: Review) -> tuple[str, ...]:
    """Where the loop that was proved is not quite the one that the user gave."""
    rounding = map(_feedthrough_caveat, _loops(review) if review.passed else ())
    said = [
        *rounding,
        _dead_time_caveat(review),
        _direct_gain_caveat(review),
        *_drift_caveats(review),
        *review.specification.caveats,
        *review.controller._caveats,
    ]
    return tuple(filter(None, dict.fromkeys(said)))


def _dead_time_caveat(review: Review) -> str:
    if not (orders := sorted(set(review.specification.orders.values()))):
        return ""
    named = f"Pade approximants of order {orders[0]}" + f" to {orders[-1]}" * (len(orders) > 1)
    if review.passed is None:
        return f"Its figures are for {named}."
    pairs = ((each.achieved, each.on_true_delay) for each in review.results)
    gap = max((abs(true / own - 1) for own, true in pairs if own and true is not None), default=0.0)
    kind = "proved" if review.specification.goals else "measured"
    return (
        f"Stability is proved for the true dead time. The figures are {kind} for {named}; measured "
        f"on the true delay, they differ by at most {math.ceil(1e4 * gap + 1e-9) / 100:g}%."
    )


def _direct_gain_caveat(review: Review) -> str:
    loops = _loops(review) if review.passed else []
    if (radius := max((direct_gain(x.problem.first, x.K) for x in loops), default=0.0)) < 1:
        return ""
    return (
        f"The direct gain around the loop, Dyu D, has a spectral radius of {radius:.3g}. "
        "From 1 up, any small delay makes the loop unstable, so do not install it as it is."
    )


def _drift_caveats(review: Review) -> list[str]:
    """In doubles 1.1 - 0.7 - 0.4 is not zero, so a common angle may be stable by rounding alone."""
    points = review.specification.plants if review.passed else []
    return [
        f"A mode in {listed_states(plant.names or Names(), states)} is at rest but for the "
        "rounding of the plant's numbers, and only that makes it stable. If it is a common angle "
        "or position, or a conserved total, design on plant.without_neutral_modes()."
        for plant in (getattr(point, "vertices", [point])[0] for point in points)
        if plant.n_states <= _MOST_STATES_FOR_DRIFT
        and (states := neutral_states(plant, drifting=False)) is not None
    ]


def _loops(review: Review) -> list[Measurement]:
    pairs = zip(review.cases, review.measured, strict=True)
    return [measured for case, measured in pairs if case.searched and not case.controller_alone]


def _proved(review: Review) -> str:
    assert review.passed is not None
    specification, certificate = review.specification, review.passed.certificate
    problem, subject = specification.problem, "Lyapunov matrices prove"
    if any(each.certificate and each.certificate.poles is not None for each in review.results):
        subject = "Its certificates prove"
    elif len(review.cases) == 1:
        sparse = certificate.sparse and not problem.structure.unrestricted
        subject = "A Lyapunov matrix" + " with the graph's sparsity" * sparse + " proves"
    claim = "internal stability" if review.controller.n_states else "stability"
    if certificate.bound is not None and specification.objectives:
        claim = "a norm below" if problem.measure.is_norm else "a damping ratio above"
        claim += f" {proved_text(certificate.bound, problem.measure)}"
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
        if not each[1].met
    ]
    failed.sort(key=lambda each: severity(each[1], each[0].case.problem.measure))
    # A loop that is unstable under the approximants needs no word on the true delay.
    unstable = any(each[2].fault for each in failed)
    failed = [each for each in failed if each[0].case.searched or not unstable]
    worst = {(x[0].case.goal, x[0].case.controller_alone, x[0].case.searched): x for x in failed}
    return "; ".join(
        dict.fromkeys(_of_case(review.specification, *each) for each in worst.values())
    )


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
    if not case.searched:
        name, unproved = "stability under the true dead time", "it could not be proved"
    # An unstable loop fails every goal alike, and is named once.
    if case.goal is not None and not measured.fault:
        name = repr(specification.goals[case.goal])
    name = ", ".join([*specification.described(case.variant), name])
    if result.bound is None or problem.gamma is None:
        return f"{name} fails: {measured.shortfall or verdict.fault or unproved}"
    value, verb, limit = result.achieved, "is", problem.gamma
    if verdict.met and result.on_true_delay is not None:
        value, verb = result.on_true_delay, "is, on the true delay,"
    elif value is None or problem.measure.within(value, limit):
        value, verb = result.bound, "is proved only to"
    if _reaches_limit_at_rest(measured):
        return (
            f"{name} reaches its limit at rest, where its gain is {limit:g}, and a proof needs a "
            f"hair more: this one is proved to {proved_text(result.bound, problem.measure)}"
        )
    percent = 100 * abs(value / limit - 1)
    share = f"{percent:.3g}%" if percent < 100 else f"{percent:,.0f}%"
    return f"{name} {verb} {value:.6g}, {share} {problem.measure.beyond} {limit:g}"


def _reaches_limit_at_rest(measured: Measurement) -> bool:
    problem, limit = measured.problem, measured.problem.gamma or 0.0
    if problem.objective != "hinf" or not math.isclose(
        measured.achieved or 0.0, limit, rel_tol=1e-4
    ):
        return False
    at_rest = gains_at_ends(close_loop(problem.first, measured.K).densified())[0]
    return math.isclose(at_rest, limit, rel_tol=1e-8)


def advice(specification: Specification, nearest: Review | None, free: bool) -> str:
    """What might let a local search succeed. It is `free` if it had anything to tune."""
    if STUCK_AT_REST in specification.template().note:  # That says all that could help.
        return ""
    problem, form = specification.problem, specification.form
    stabilized = nearest is not None and not any(each.fault for each in nearest.measured)
    limited = any(goal.limit is not None for goal in specification.goals)
    # Links, sensors and larger gains stabilize or lower a norm. They cure no failed check.
    short = not stabilized or limited or problem.gamma is not None
    sensed = (np.linalg.matrix_rank(dense(plant.Cy)) for plant in problem.vertices)
    eased = {
        "a larger gamma": stabilized and problem.measure.is_norm and problem.gamma is not None,
        "looser limits": stabilized and limited,
        **{words: short and applies for words, applies in form._remedies(problem).items()},
        "a lower decay": bool(problem.decay),
        "a larger max_gain": short and free and problem.gain_limits is not None,
        "more links": short and not problem.structure.unrestricted,
        "more sensors": short and min(sensed) < problem.first.n_states,
        "another seed": free,
    }
    said = [f"Try {choices}."] if (choices := either(eased)) else []
    if not stabilized and specification.template().chart is not None:
        said.append("Check the bounds' signs too: the law is u = K y, with no minus sign.")
    return " ".join(said)
