"""On a polytope, descent lowers the worst vertex, and what can be proved may lie far above it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.lmi.local.search import optimised, stabilizing
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import dense
from sparsyn.model.problem import Problem
from sparsyn.model.specification import Specification
from sparsyn.synthesis.certify import common_pattern
from sparsyn.synthesis.orders.parts import Controller
from sparsyn.synthesis.propose import gains


class _Joint(Method):
    """The gain and one Lyapunov matrix are improved together, from the problem's starts."""

    name = "auto"

    def propose(self, problem: Problem, run: Run) -> Proposal:
        pattern, starts = common_pattern(problem), list(problem.starts)
        if problem.objective == "stabilize":
            return Proposal(each for K in starts for each in stabilizing(problem, pattern, K, run))
        return Proposal(optimised(problem, pattern, starts, run))


def with_least_bound(
    specification: Specification, start: Controller, run: Run
) -> Iterator[tuple[Controller, str]]:
    """Unchecked controllers, the best first. The LMIs pose one norm, and no other case."""
    template = specification.template(start.orders)
    if len(specification.cases(template.owners)) > 1 or specification.problem.first._feeds_through:
        return
    run.report("lowering the bound on the whole polytope")
    with suppress(TooLargeError):
        for each in gains(
            _Joint(), specification, template, [start.gain], run.part(0.75)
        ).candidates:
            yield replace(start, gain=dense(each.K)), each.note
