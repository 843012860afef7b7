"""What a report says of a design, in plain text."""

import re

import numpy as np

from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import largest_entry
from sparsyn.results.design import Design, Status, certificate_text, measure_name
from sparsyn.results.goal_results import GoalResult, worst_case
from sparsyn.results.tables import floor, proved_text

_HEADLINES = {
    Status.SOLVED: "Solved: this controller passed the check",
    Status.INFEASIBLE: "No controller: this method's conditions cannot be met",
    Status.NOT_FOUND: "No controller: none that passes the check was found",
    Status.IMPOSSIBLE: "Impossible: no gain with this structure can do it",
}
_MEANINGS = {
    Status.INFEASIBLE: "That is proved for this method alone. Another may succeed.",
    Status.NOT_FOUND: "That does not show that none exists.",
    Status.IMPOSSIBLE: "No method can succeed. It takes other links, sensors or actuators.",
}
# Words in a reason that mean no structure could move the mode, each with a headline and a remedy.
_BEYOND_STRUCTURE = {
    "is unstabilizable": ("no input reaches a mode that must be moved", "another actuator"),
    "is undetectable": ("no measurement sees a mode that must be moved", "another sensor"),
}
_NORMS = {
    "h2": "the root-mean-square size of the output z under unit white noise in w",
    "hinf": "the most by which any disturbance w is amplified in the output z",
}


def _beyond_structure(design: Design) -> tuple[str, str] | None:
    found = (words for key, words in _BEYOND_STRUCTURE.items() if key in design.reason)
    return next(found, None) if design.status is Status.IMPOSSIBLE else None


def headline(design: Design) -> str:
    if cause := _beyond_structure(design):
        return f"Impossible: {cause[0]}"
    if not design.solved and design.method == "analyze":
        return "Not solved: this controller failed the check"
    text = _HEADLINES[design.status]
    if not design._specification.form._has_states:
        return text
    return text.replace("no gain with this structure", "no controller of this form and structure")


def in_unit(text: str, unit: str) -> str:
    """The library's own sentences take the unit of time for a second."""
    if unit == "s":
        return text
    text = re.sub(r"(?<=\d) rad/s\b( \(\S+ Hz\))?", lambda _: f" rad/{unit}", text)
    return re.sub(r"(?<=\d) s(?= late|[,.] |\.?$)", lambda _: f" {unit}", text)


def goal_words(goal: Goal, unit: str = "s") -> str:
    words = re.sub(r" rad/s\b", lambda _: f" rad/{unit}", goal._words())
    return f"{words[0].upper()}{words[1:]}" + ", on a plant of its own" * (goal.plant is not None)


def reason(design: Design, unit: str) -> str:
    """The design's own, with goals in words where it has Python's."""
    text = in_unit(design.reason, unit)
    for index, goal in enumerate(design._specification.goals):
        words = goal_words(goal, unit)
        words = f"goal {index + 1} ({words[0].lower()}{words[1:]})"
        text = text.replace(f". {goal!r}", f". G{words[1:]}").replace(repr(goal), words)
    return text


def verdict(design: Design, unit: str = "s") -> str:
    if cause := _beyond_structure(design):
        remedy = cause[1] + ", or a lower decay" * ("lower decay" in design.reason)
        remedy += ", or less damping" * ("less damping" in design.reason)
        return f"No controller can succeed, and more links would not help. It takes {remedy}."
    if not design.solved and design.method == "analyze":
        return "It is not to be used as it is. That says nothing of other controllers."
    if not design.solved:
        return _MEANINGS[design.status]
    problem, certificate = design._problem, design.certificate
    scope = "every plant of the polytope" if problem.uncertain else "the plant"
    specification = design._specification
    subject = "The law u = K y"
    if count := design.realization.n_states:
        subject = f"The {_form_name(design)}controller, with {_counted(count, 'state')},"
    text = f"{subject} keeps to the structure and stabilizes {scope}"
    text += f", with a decay rate above {problem.decay:g}." if problem.decay else "."
    if count := len(specification.requirements):
        text += f" It meets {'the' if count == 1 else 'every'} requirement."
    if conditions := specification.conditions:
        text += in_unit(f" All that is claimed here holds {', and '.join(conditions)}.", unit)
    if design.objective == "stabilize":
        return text
    values = []
    if design.achieved is not None:
        where = " at the worst vertex" * problem.uncertain
        where = " at worst" if specification.variant_count > 1 else where
        values.append(f"{design.achieved:.6g}{where}")
    if certificate is not None and certificate.bound is not None:
        bound = proved_text(certificate.bound, problem.measure)
        scope = " for the dead time's approximants" * bool(specification.lags)
        values.append(f"certified to be {problem.measure.side} {bound}{scope}")
    first, *others = specification.objectives
    subject = (
        f"The worst of the {1 + len(others)} objectives" if others else goal_words(first, unit)
    )
    if specification.objective_name in _NORMS:
        subject = f"The {problem.measure.title}, {_NORMS[design.objective]}"
    return f"{text} {subject}{',' * (',' in subject)} is {', and is '.join(values)}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _form_name(design: Design) -> str:
    return f"{design._specification.form._name} ".lstrip()


def miss_title(design: Design) -> str:
    return "Where it falls short" if design.method == "analyze" else "The nearest miss"


def goals_note(design: Design) -> str:
    if not design._case_results:
        return "This is what was asked. There is no controller to hold to it."
    text = "A goal is met only if a certificate proves it within its limit."
    if not design.solved:
        whose = "that was given" if design.method == "analyze" else "that came nearest"
        text = f"These are the figures of the controller {whose}. It is not to be used. {text}"
    if (count := design._specification.variant_count) > 1:
        text += f" Each figure is the worst of {count:,} cases."
    if design._specification.lags:
        text += " What is achieved and proved is for the dead time's approximants."
    return text


def worst_variant(design: Design, row: GoalResult) -> str:
    """The operating point and the losses of the goal's worst case."""
    specification = design._specification
    variant = specification.variants[row.cases.index(worst_case(row))]
    return ", ".join(specification.described(variant))


def goal_caption(design: Design, row: GoalResult, unit: str) -> str:
    side = "inside" if design._problem.first.discrete else "left of"
    band = "in the band " * (getattr(row.goal, "band", None) is not None)
    text = {
        "hinf": "Its norm is the peak of the curve.",
        "h2": "Its norm sums the response over all frequencies, so no line limits the curve.",
        "damping": f"The poles {band}must lie {side} the dashes.",
    }[row.goal.measure]
    if design._specification.lags and row.goal.measure != "damping":
        text += " The curve is for the true dead time."
    if worst := worst_variant(design, row):
        text += f" The worst case is {worst}"
        text += "." if worst_case(row).certificate else ", which has no certificate."
    return f"{goal_words(row.goal, unit)}. {text}"


def _lateness(design: Design, unit: str) -> str:
    """How old the oldest reading is, or nothing if all are fresh."""
    delay = design._specification.argument("link_delay")
    most = np.max(delay).item()
    amount = _counted(most, "sample") if design._problem.first.discrete else f"{most:g} {unit}"
    return f"{'up to ' * bool(np.ndim(delay))}{amount}" if most else ""


def laws_note(design: Design, unit: str) -> str:
    text = "An agent's input is the sum, over what it reads, of the gain times those measurements."
    if design.realization.n_states:
        change = "its next c" if design._problem.first.discrete else "dc/dt"
        text = (
            f"An agent keeps states c of its own. With B y and D y summed over what it reads, "
            f"{change} is A c + B y, and its input is C c + D y."
        )
    if late := _lateness(design, unit):
        text += f" Measurements that come over a link are {late} old."
    if design._problem.first._feeds_through and not design._problem.first._is_delayed:
        text += " Through Dyu, y already holds the effect of this same u."
    return f"{text} No minus sign is to be added. " + (
        "Gains are rounded here; deploy those of the saved design."
    )


def certificate_note(design: Design) -> str:
    found = [case.certificate for case in design._case_results if case.certificate]
    kinds = {
        "a positive definite matrix P for which x'Px falls along every undisturbed motion": any(
            each.poles is None and each.region is None for each in found
        ),
        "positive definite matrices that confine the poles to a region": any(
            each.poles is None and each.region is not None for each in found
        ),
        "a basis in which the loop is so nearly diagonal that small discs hold its poles": any(
            each.poles is not None for each in found
        ),
    }
    listed = "; or ".join(kind for kind, present in kinds.items() if present)
    text = f"{'A' if len(found) > 1 else 'The'} certificate is {listed}."
    if design._specification.lags:
        text += " Stability under the true dead time has one of its own, by small gain."
    if design._specification.elementary and not design.realization.n_states:
        return f"{text} Checking it takes the plant, K and P, and no solver."
    text += " The loop has every state: those of a controller, a weight or a delay too."
    if (count := len(design._case_results)) > 1:
        text += f" There is a certificate for each of {count:,} cases."
    return f"{text} Checking takes the plant, the controller and these matrices, and no solver."


def price(design: Design) -> str:
    """How far the design is from a controller that reads everything, if that is known."""
    if design.status is Status.IMPOSSIBLE or (optimum := design.lower_bound) is None:
        return ""
    specification = design._specification
    text = (
        f"With no structure, no controller on these measurements gets below {floor(optimum)}, "
        "whatever its order."
    )
    if all(plant.state_feedback for plant in design._problem.vertices) and specification.elementary:
        text = f"With every input reading every state, no controller gets below {floor(optimum)}."
    certificate = design.certificate
    if specification.requirements or len(specification.objectives) > 1:
        others = "the requirements" if specification.requirements else "that the objectives compete"
        return f"{text} That bound ignores {others}, so a design may have to stay far above it."
    if not design.solved or not optimum:
        return text
    if (norm := design.achieved or (None if certificate is None else certificate.bound)) is None:
        return text
    excess = max(norm / optimum - 1, 0.0)
    share = "less than 0.01%" if excess < 1e-4 else f"{excess:,.2%}"
    problem = design._problem
    causes = {
        "the structure": not design.structure.unrestricted,
        "the measurements": not problem.first.state_feedback,
        "the uncertainty": problem.uncertain,
        "the limits on the design": bool(problem.decay) or problem.gain_limits is not None,
        "the controller's form": not (specification.elementary and problem.first.state_feedback),
        "serving several operating points": len(specification.plants) > 1,
        "lost agents": bool(specification.argument("agent_failures")),
        "lost or late links": bool(
            specification.argument("link_failures") or _lateness(design, "")
        ),
    }
    blamed = " and ".join(cause for cause, present in causes.items() if present)
    subject = "design" if design.achieved else "design's certified bound"
    text += f" This {subject} is {share} above that"
    text += f", which is the most that {blamed} can have cost." if blamed else "."
    if problem.gamma is not None:
        text += f" It was asked only to meet {problem.gamma:g}, so minimising may do better."
    return text


def figures(design: Design, unit: str = "s") -> dict[str, str]:
    """The problem's and the result's numbers, by name."""
    problem, structure, certificate = design._problem, design.structure, design.certificate
    plant, (rows, columns) = problem.first, structure.shape
    period = "" if plant.dt is True else f", every {plant.dt:g} {unit}"
    facts = {
        "States": f"{plant.n_states:,}",
        "Inputs": f"{rows:,}",
        "Measurements": f"{columns:,}",
        "Time": f"discrete{period}" if plant.discrete else "continuous",
    }
    specification, states = design._specification, design.solved and design.realization.n_states
    free = "Free entries of K" if design._specification.elementary else "Allowed readings"
    facts[free] = f"{structure.pattern.nnz:,} of {rows * columns:,}"
    if structure.basis is not None:
        facts[free] += f", tied to {structure.basis.shape[1]:,} parameters"
    if structure.nodes is not None:
        links = (problem.network.links.nnz - len(structure.nodes)) // 2
        facts["Graph"] = f"{len(structure.nodes):,} nodes, {links:,} links"
    elif problem.network.links.nnz == problem.network.size > 1:
        facts["Mask"] = f"{problem.network.size:,} groups, no links"
    if problem.uncertain:
        facts["Polytope"] = f"{len(problem.vertices):,} vertices"
    facts["Objective"] = problem.measure.title if specification.objectives else "stability"
    if specification.objective_name is None and problem.measure.is_norm:
        facts["Objective"] = _counted(len(specification.objectives), "goal")
    if len(specification.plants) > 1:
        facts["Operating points"] = f"{len(specification.plants):,}"
    if specification.argument("agent_failures"):
        facts["Agents lost"] = f"any {specification.argument('agent_failures')}"
    if specification.argument("link_failures"):
        facts["Links lost"] = f"any {specification.argument('link_failures')}"
    if late := _lateness(design, unit):
        facts["Link delay"] = late
    facts["Method"] = f"{design.method}, {design.seconds:,.2f} s"
    if design.solved and design.achieved is not None:
        name = measure_name(design)
        facts[name[0].upper() + name[1:]] = f"{design.achieved:.6g}"
    if certificate is not None:
        facts["Certificate"] = certificate_text(design, certificate)
    if states:
        size, form = _counted(states, "state"), _form_name(design)
        facts["Controller"] = f"{form}with {size}" if form else size
    elif design.solved:
        facts["Largest entry of K"] = f"{largest_entry(design.K):.4g}"
    if design.mode is not None:
        facts["Fixed mode"] = f"{design.mode if design.mode.imag else design.mode.real:.6g}"
    return facts
