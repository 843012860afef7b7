"""What a report says of a design, in plain text."""

from sparsyn.model.matrices import largest_entry
from sparsyn.results.design import Design, Status, certificate_text, measure_name
from sparsyn.results.goal_results import GoalResult, worst_case
from sparsyn.results.tables import ceiling, floor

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
# A word of the reason for a mode that no structure could move; the headline; and the remedy.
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
    text = _HEADLINES[design.status]
    if not design._specification.form._has_states:
        return text
    return text.replace("no gain with this structure", "no controller of this form and structure")


def verdict(design: Design) -> str:
    if cause := _beyond_structure(design):
        remedy = cause[1] + ", or a lower decay" * ("lower decay" in design.reason)
        return f"No controller can succeed, and more links would not help. It takes {remedy}."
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
    if links := _links(design):
        text += f" All that is claimed here holds {links}."
    if design.objective == "stabilize":
        return text
    values = []
    if design.achieved is not None:
        where = " at the worst vertex" * problem.uncertain
        where = " at worst" if specification.variant_count > 1 else where
        values.append(f"{design.achieved:.6g}{where}")
    if certificate is not None and certificate.bound is not None:
        values.append(f"certified to be at most {ceiling(certificate.bound)}")
    norm = f"The {design._problem.measure.title}, {_NORMS[design.objective]},"
    if specification.objective_name is None:
        first, *others = specification.objectives
        norm = (
            f"The worst of the {1 + len(others)} objectives"
            if others
            else f"The objective, {first!r},"
        )
    return f"{text} {norm} is {', and is '.join(values)}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _form_name(design: Design) -> str:
    return f"{design._specification.form._name} ".lstrip()


def _links(design: Design) -> str:
    failures, delay = (
        design._specification.argument("link_failures"),
        design._specification.argument("link_delay"),
    )
    lost = f"with any {'one link' if failures == 1 else f'{failures} links'} lost"
    late = f"with each neighbour's readings {_counted(delay, 'sample')} old"
    return ", and ".join([lost] * bool(failures) + [late] * bool(delay))


def miss_title(design: Design) -> str:
    return "Where it falls short" if design.method == "analyze" else "The nearest miss"


def goals_note(design: Design) -> str:
    if not design._case_results:
        return "This is what was asked. There is no controller to hold to it."
    text = "A goal is met only if a certificate proves it within its limit."
    if not design.solved:
        whose = "that was given" if design.method == "analyze" else "that came nearest"
        text = f"These are the figures of the controller {whose}. It is not to be used. {text}"
    if design._specification.argument("link_failures"):
        count = len(design.results[0].cases)
        text += f" Each figure is the worst of {count:,} cases: all links in place, and each loss."
    return text


def worst_loss(design: Design, row: GoalResult) -> str:
    agents = design.structure.agents
    assert agents is not None
    words = "{} to {}" if (agents.reads != agents.reads.T).nnz else "{} \u2013 {}"
    return " and ".join(words.format(*link) for link in worst_case(row).lost) or "no link"


def goal_caption(design: Design, row: GoalResult) -> str:
    side = "inside" if design._problem.first.discrete else "left of"
    text = {
        "hinf": "Its norm is the peak of the curve.",
        "h2": "Its norm sums the response over all frequencies, so no line limits the curve.",
        "damping": f"The poles must lie {side} the dashes.",
    }[row.goal.measure]
    if (worst := worst_case(row)).lost:
        text += f" The worst loss is {worst_loss(design, row)}"
        text += "." if worst.certificate else ", which has no certificate."
    return f"{row.goal!r}. {text}"


def laws_note(design: Design) -> str:
    text = "An agent's input is the sum, over what it reads, of the gain times those measurements."
    if design.realization.n_states:
        change = "its next c" if design._problem.first.discrete else "dc/dt"
        text = (
            f"An agent keeps states c of its own. With B y and D y summed over what it reads, "
            f"{change} is A c + B y, and its input is C c + D y."
        )
    if delay := design._specification.argument("link_delay"):
        text += f" A neighbour's measurements are {_counted(delay, 'sample')} old."
    return f"{text} No minus sign is to be added. " + (
        "Gains are rounded here; deploy those of the saved design."
    )


def certificate_note(design: Design) -> str:
    text = (
        "The certificate is a positive definite matrix P for which x'Px falls along every "
        "undisturbed motion."
    )
    if design._specification.elementary and not design.realization.n_states:
        return f"{text} Checking it takes the plant, K and P, and no solver."
    text += " Here x holds every state of the loop: those of a controller, weight or late link too."
    if (count := len(design._case_results)) > 1:
        text += f" There is a certificate for each of {count:,} cases."
    return f"{text} Checking takes the plant, the controller and these matrices, and no solver."


def price(design: Design) -> str:
    """What the structure has cost at most, against a controller that reads everything."""
    if design.objective == "stabilize":
        return "Stabilization has no norm to compare. Design for h2 or hinf to see the price."
    if (optimum := design.lower_bound) is None:
        cause = "is too large for it" if design._problem.large else "does not allow it"
        return f"Unknown: it takes the centralized optimum, and this plant {cause}."
    specification = design._specification
    text = (
        f"With no structure, no controller on these measurements gets below {floor(optimum)}, "
        "whatever its order."
    )
    if all(plant.state_feedback for plant in design._problem.vertices) and specification.elementary:
        text = f"With every input reading every state, no controller gets below {floor(optimum)}."
    certificate = design.certificate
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
        "the requirements": bool(specification.requirements),
        "the other objectives": len(specification.objectives) > 1,
        "lost or late links": bool(specification.variations),
    }
    blamed = " and ".join(cause for cause, present in causes.items() if present)
    subject = "design" if design.achieved else "design's certified bound"
    text += f" This {subject} is {share} above that"
    text += f", which is the most that {blamed} can have cost." if blamed else "."
    if problem.gamma is not None:
        text += f" It was asked only to meet {problem.gamma:g}, so minimising may do better."
    return text


def figures(design: Design) -> dict[str, str]:
    """The problem's and the result's numbers, by name."""
    problem, structure, certificate = design._problem, design.structure, design.certificate
    plant, (rows, columns) = problem.first, structure.shape
    period = "" if plant.dt is True else f", every {plant.dt:g} s"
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
    if specification.objective_name is None:
        facts["Objective"] = _counted(len(specification.objectives), "goal")
    if specification.argument("link_failures"):
        facts["Links lost"] = f"any {specification.argument('link_failures')}"
    if specification.argument("link_delay"):
        facts["Link delay"] = _counted(specification.argument("link_delay"), "sample")
    facts["Method"] = f"{design.method}, {design.seconds:,.2f} s"
    if design.achieved is not None:
        name = measure_name(design)
        facts[name[0].upper() + name[1:]] = f"{design.achieved:.6g}"
    if certificate is not None:
        facts["Certificate"] = certificate_text(design, certificate)
    if states:
        facts["Controller"] = f"{_form_name(design)}with {_counted(states, 'state')}".removeprefix(
            "with "
        )
    elif design.solved:
        facts["Largest entry of K"] = f"{largest_entry(design.K):.4g}"
    if design.mode is not None:
        facts["Fixed mode"] = f"{design.mode if design.mode.imag else design.mode.real:.6g}"
    return facts
