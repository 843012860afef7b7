"""What a report says of a design, in plain text."""

from sparsyn.model.matrices import largest_entry
from sparsyn.results.design import NORM_NAMES, Design, Status, measure_name

HEADLINES = {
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
_NORMS = {
    "h2": "the root-mean-square size of the output z under unit white noise in w",
    "hinf": "the most by which any disturbance w is amplified in the output z",
}


def verdict(design: Design) -> str:
    if not design.solved:
        return _MEANINGS[design.status]
    problem, certificate = design._problem, design.certificate
    scope = "every plant of the polytope" if problem.uncertain else "the plant"
    text = f"The law u = K y keeps to the structure and stabilizes {scope}"
    text += f", with a decay rate above {problem.decay:g}." if problem.decay else "."
    if design.objective == "stabilize":
        return text
    values = []
    if design.achieved is not None:
        values.append(f"{design.achieved:.6g}{' at the worst vertex' * problem.uncertain}")
    if certificate is not None:
        values.append(f"certified to be at most {certificate.bound:.6g}")
    norm = f"The {NORM_NAMES[design.objective]}, {_NORMS[design.objective]},"
    return f"{text} {norm} is {', and is '.join(values)}."


def price(design: Design) -> str:
    """What the structure has cost at most, against a controller that reads everything."""
    if design.status is Status.IMPOSSIBLE:
        return "There is no design to put a price on."
    if design.objective == "stabilize":
        return "Stabilization has no norm to compare. Design for h2 or hinf to see the price."
    if (optimum := design.lower_bound) is None:
        cause = "is too large for it" if design._problem.large else "does not allow it"
        return f"Unknown: it takes the centralized optimum, and this plant {cause}."
    text = f"With every input reading every state, no controller gets below {optimum:.6g}."
    if not design.solved or design.achieved is None or not optimum:
        return text
    excess = max(design.achieved / optimum - 1, 0.0)
    share = "less than 0.01%" if excess < 1e-4 else f"{excess:,.2%}"
    problem = design._problem
    causes = {
        "the structure": not design.structure.unrestricted,
        "the measurements": not problem.first.state_feedback,
        "the uncertainty": problem.uncertain,
        "the limits on the design": bool(problem.decay) or problem.gain_limits is not None,
    }
    blamed = " and ".join(cause for cause, present in causes.items() if present)
    text += f" This design is {share} above that"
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
        "Free entries of K": f"{structure.pattern.nnz:,} of {rows * columns:,}",
    }
    if structure.basis is not None:
        facts["Free entries of K"] += f", tied to {structure.basis.shape[1]:,} parameters"
    if structure.nodes is not None:
        links = (problem.network.links.nnz - len(structure.nodes)) // 2
        facts["Graph"] = f"{len(structure.nodes):,} nodes, {links:,} links"
    if problem.uncertain:
        facts["Polytope"] = f"{len(problem.vertices):,} vertices"
    facts["Objective"] = NORM_NAMES.get(design.objective, "stability")
    facts["Method"] = f"{design.method}, {design.seconds:,.2f} s"
    if design.achieved is not None:
        name = measure_name(design)
        facts[name[0].upper() + name[1:]] = f"{design.achieved:.6g}"
    if certificate is not None:
        proves = "stability" if certificate.bound is None else f"{certificate.bound:.6g}"
        facts["Certificate"] = f"{'sparse' if certificate.sparse else 'dense'}, proves {proves}"
    if design.solved:
        facts["Largest entry of K"] = f"{largest_entry(design.K):.4g}"
    if design.mode is not None:
        facts["Fixed mode"] = f"{design.mode if design.mode.imag else design.mode.real:.6g}"
    return facts
