"""The choice of a back end, and what it will need."""

import math
from dataclasses import replace

from sparsyn.sdp.conic.backend import solve_clarabel
from sparsyn.sdp.conic.memory import estimates
from sparsyn.sdp.dense.interior_point import solve_interior_point
from sparsyn.sdp.infeasibility.elimination import eliminated
from sparsyn.sdp.program import Program, Solution, SolverOutcome, Stopping

BACK_ENDS = {"interior-point": solve_interior_point, "clarabel": solve_clarabel}
SOLVERS = ("auto", *BACK_ENDS)


def back_end(program: Program, solver: str) -> str:
    if solver != "auto":
        return solver
    return "clarabel" if program.is_sparse else "interior-point"


def solve(program: Program, stop: Stopping, solver: str = "auto") -> Solution:
    chosen = back_end(program, solver)
    solution = BACK_ENDS[chosen](program, stop)
    if stop.retry and solution.outcome is SolverOutcome.STALLED and not solution.points:
        if (reduced := eliminated(program)) is not None:
            search = replace(stop, start=None, rescalings=0, centred=False)
            if proof := BACK_ENDS[chosen](reduced, search).proof:
                return Solution(SolverOutcome.INFEASIBLE, [], solution.iterations, proof)
    return solution


def memory_needed(program: Program, solver: str, limit: float = math.inf) -> float:
    """Roughly the bytes that solving will take. An estimate past `limit` is not refined."""
    if back_end(program, solver) == "clarabel":
        for needed in estimates(program):
            if needed > limit:
                break
        return needed
    # The Schur complement and its factor, the products of one cone's atoms, and dense slacks.
    entries = max(
        (sum(t.unknown.rows.size for t in each.terms) for each in program.inequalities), default=0
    )
    order = max((each.shape[0] for each in program.inequalities), default=0)
    return 8.0 * (4 * program.size**2 + entries**2 / 4 + 20 * order**2)
