"""On a polytope, descent lowers the worst vertex, and what can be proved may lie far above it."""

from dataclasses import dataclass, replace

from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.lmi.local.search import optimised, stabilizing
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, dense
from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification
from sparsyn.synthesis.attempt import attempt
from sparsyn.synthesis.certify import common_pattern
from sparsyn.synthesis.controllers.parts import Controller, evened


@dataclass(frozen=True, eq=False)
class _Joint(Method):
    """The gain and one Lyapunov matrix are improved together, from the problem's starts."""

    owners: Array
    name = "auto"

    def propose(self, problem: Problem, run: Run) -> Proposal:
        pattern, starts = common_pattern(problem), [evened(K, self.owners) for K in problem.starts]
        if problem.objective == "stabilize":
            return Proposal(each for K in starts for each in stabilizing(problem, pattern, K, run))
        return Proposal(optimised(problem, pattern, starts, run))


def with_least_bound(
    specification: Specification, start: Controller, run: Run
) -> list[tuple[Controller, str]]:
    """One controller with its note, or none. The LMIs pose one norm, and no other case."""
    problem = specification.static(specification.template(start.orders))
    if problem.cases:
        return []
    run.report("lowering the bound on the whole polytope")
    try:
        result = attempt(replace(problem, starts=(start.gain,)), _Joint(start.owners), run)
    except TooLargeError:
        return []
    if result.passed is None:
        return []
    return [(replace(start, gain=dense(result.passed.K)), result.note)]
