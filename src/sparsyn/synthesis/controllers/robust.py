"""On a polytope, descent lowers the worst vertex, and what can be proved may lie far above it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.lmi.refinement import optimised, stabilizing
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, dense
from sparsyn.model.problem import Problem
from sparsyn.model.template import Template
from sparsyn.synthesis.attempt import attempt
from sparsyn.synthesis.certify import common_pattern
from sparsyn.synthesis.controllers.parts import evened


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
    problem: Problem, template: Template, starts: Sequence[Array], run: Run
) -> list[tuple[Array, str]]:
    """One gain of the template's static `problem` with its note, or none."""
    run.report("lowering the bound on the whole polytope")
    try:
        result = attempt(replace(problem, starts=tuple(starts)), _Joint(template.owners), run)
    except TooLargeError:
        return []
    return [] if result.passed is None else [(dense(result.passed.K), result.note)]
