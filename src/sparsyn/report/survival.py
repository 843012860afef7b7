"""Whether the loop survives the loss of each agent."""

from collections.abc import Iterator

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.response import damping_ratios
from sparsyn.model.matrices import Array, dense
from sparsyn.model.measures import MEASURES
from sparsyn.model.variations.agent_failures import AgentFailures
from sparsyn.report.spectra import some_vertices
from sparsyn.report.tables import paragraph, table
from sparsyn.results.design import Design
from sparsyn.results.labels import given_names
from sparsyn.results.loops import as_static, owners_of

# The most loops, times the cube of their states plus what a small one costs.
_WORK, _OVERHEAD = 3e10, 150**3


def survival(design: Design) -> Iterator[str]:
    asked = design._specification.argument("agent_failures") and design._case_results
    if design.structure.shape[0] < 2 or not (asked or design.solved) or design._problem.large:
        return
    losses = AgentFailures(design.structure, 1, given_names(design._problem.first).inputs)
    if len(losses.members) > 1:
        yield "<h2>If an agent is lost</h2>"
        shared = design.structure.nodes is None and len(losses.members) < design.structure.shape[0]
        yield paragraph(
            "A lost agent's inputs are held at zero."
            + " Inputs that read the same measurements are one agent." * shared
        )
        yield from _certified(design) if asked else _computed(design, losses)


def _certified(design: Design) -> Iterator[str]:
    results, rows = design.results, []
    for failed in dict.fromkeys(x.failed for x in design._case_results if len(x.failed) < 2):
        met = all(case.met for case in design._case_results if case.failed == failed)
        rows.append([str(failed[0]) if failed else "none", "yes" if met else "not proved"])
        for row in results:
            own = [case.achieved for case in row.cases if case.failed == failed]
            worst = MEASURES[row.goal.measure].worst(own)
            rows[-1].append("unknown" if worst is None else f"{worst:.6g}")
    yield paragraph(
        "Each yes is certified"
        + ", for the controller that failed the check." * (not design.solved)
        + "." * design.solved
        + " A goal's figure is what it achieves in the worst case with that agent lost."
        * bool(results)
    )
    goals = (f"Goal {index + 1}" for index in range(len(results)))
    yield from table(["Agent lost", "Stable, and meets every limit", *goals], rows)


def _computed(design: Design, losses: AgentFailures) -> Iterator[str]:
    specification, controller = design._specification, design.realization
    plants = [vertex for plant in specification.plants for vertex in some_vertices(plant)]
    loops = [as_static(specification, controller, plant) for plant in plants]
    affordable = int(_WORK / sum(plant.n_states**3 + _OVERHEAD for plant, _ in loops))
    owners = np.zeros(0, int)
    if controller.n_states:
        owners = owners_of(design.structure, controller)
    rows, discrete = [], plants[0].discrete
    for agent in losses.members[:affordable]:
        running, poles = np.append(design.structure.owners, owners) != agent, []
        try:
            for plant, K in loops:
                kept = np.append(np.ones(plant.n_states - len(owners), bool), owners != agent)
                A = dense(close_loop(plant, dense(K) * running[:, None]).A)
                poles.append(np.linalg.eigvals(A[kept][:, kept]))
            verdict = _verdict(np.concatenate(poles), discrete)
        except np.linalg.LinAlgError:
            verdict = ["no: the algebraic loop has no solution", "unknown"]
        rows.append([str(losses._names((agent,))[0]), *verdict[: 1 if specification.lags else 2]])
    yield paragraph(
        "This is computed from the poles"
        + " of the dead time's approximants" * bool(specification.lags)
        + f" of {len(plants)} plants" * (len(plants) > 1)
        + ", and is not certified. To require it, design with agent_failures=1."
    )
    if rows:
        yield from table(["Agent lost", "Stable", "Least damping ratio"][: len(rows[0])], rows)
    if (count := len(losses.members)) > affordable:
        yield paragraph(f"Only {affordable:,} of the {count:,} agents could be tried at this size.")


def _verdict(poles: Array, discrete: bool) -> list[str]:
    reach = float((abs(poles) - 1 if discrete else poles.real).max())
    if abs(reach) <= 1e-12 * abs(poles).max():
        return ["no: a pole lies on the boundary, to rounding", "0"]
    return ["yes" if reach < 0 else "no", f"{damping_ratios(poles, discrete).min():z.3g}"]
