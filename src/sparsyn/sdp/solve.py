"""The choice of a back end, and what it will need."""

from sparsyn.sdp.clarabel_backend import solve_clarabel
from sparsyn.sdp.interior_point import solve_interior_point
from sparsyn.sdp.program import Goal, Program, Solution

BACK_ENDS = {"interior-point": solve_interior_point, "clarabel": solve_clarabel}
SOLVERS = ("auto", *BACK_ENDS)


def back_end(program: Program, solver: str) -> str:
    if solver != "auto":
        return solver
    return "clarabel" if program.is_sparse else "interior-point"


def solve(program: Program, goal: Goal, solver: str = "auto") -> Solution:
    return BACK_ENDS[back_end(program, solver)](program, goal)


def memory_needed(program: Program, solver: str) -> float:
    """Roughly the bytes that solving will take."""
    if back_end(program, solver) == "clarabel":
        return 0.0
    entries = max(
        (sum(t.unknown.rows.size for t in each.terms) for each in program.inequalities), default=0
    )
    order = max((each.shape[0] for each in program.inequalities), default=0)
    return 8.0 * (4 * program.size**2 + entries**2 / 4 + 20 * order**2)
