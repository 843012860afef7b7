"""The search on a stiff network, whose certificate keeps the graph's sparsity.

Kleinman's iteration is applied to the certified P and not to the Gramian, so it lowers the bound
itself. The gain that is best for the true norm can be one that no sparse P does justice to.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy import sparse
from scipy.sparse.linalg import norm

from sparsyn.analysis.gramians.decaying import units_of
from sparsyn.analysis.gramians.stiff import Span
from sparsyn.analysis.gramians.support import Nodes, state_cost
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.engine.proposal import Run
from sparsyn.large.gramian.gain_step import gain_step, limited
from sparsyn.large.gramian.truncated import discounted, growth_rate
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem

# Shares of the fastest rate. The first is for a plant with poles on the stability boundary.
_DISCOUNTS = (1e-4, 1e-2)
_SHORTER_STEPS = (1.0, 1 / 8, 1 / 64, 1 / 512)
_MOST_STEPS = 12
_SLACK = _LEAST_PROGRESS = 4e-3


@dataclass(frozen=True, eq=False)
class Certified:
    """A gain, with a P that seems to meet the H2 inequality of its loop."""

    K: Matrix
    loop: Loop
    P: Matrix
    span: Span

    @property
    def cost(self) -> float:
        return state_cost(self.loop.B, self.P)


def certified(problem: Problem, K: Matrix, nodes: Nodes, run: Run, slack: float = _SLACK) -> Certified | None:
    loop = close_loop(problem.first, K)
    span = Span(nodes, loop, lambda: run.expired)
    return None if (P := span.above(slack)) is None else Certified(K, loop, P, span)


def stabilized(problem: Problem, nodes: Nodes, run: Run) -> Certified | None:
    """For a plant that is nearly stable: a gain that drains the open loop's certificate."""
    plant, zero = problem.first, sparse.csr_array(problem.structure.shape)
    for share in _DISCOUNTS:
        run.report("seeking a Lyapunov matrix for the open loop")
        eased = discounted(problem, share * max(growth_rate(problem), 1e-3))
        if (opened := certified(eased, zero, nodes, run, 0.5)) is None:
            continue
        step, units = _step(eased, opened), sparse.diags_array(units_of(plant.Cz.T @ plant.Cz))
        # The first gain spends about as much on the inputs as on the states.
        length = min(norm(plant.Cz @ units) / (norm(plant.Dzu @ step @ plant.Cy @ units) or 1), 1)
        for shorter in _SHORTER_STEPS:
            run.report("seeking a stabilizing gain")
            K = limited(problem, length * shorter * step)
            if run.expired or (found := certified(problem, K, nodes, run, 0.1)) is not None:
                return None if run.expired else found
    return None


def descended(problem: Problem, now: Certified, nodes: Nodes, run: Run) -> Iterator[Certified]:
    yield now
    length = 1.0
    for _ in range(_MOST_STEPS):
        K = limited(problem, now.K + length * _step(problem, now))
        following = certified(problem, K, nodes, run)
        if following is None or following.cost > now.cost:
            if run.expired or (length := length / 4) < 0.05 or following and following.cost < 1.01 * now.cost:
                return
            continue
        yield following
        if following.cost > now.cost * (1 - _LEAST_PROGRESS):
            return
        now = following


def _step(problem: Problem, now: Certified) -> Matrix:
    sizes = sparse.diags_array(units_of(now.loop.C.T @ now.loop.C) ** 2)
    return gain_step(problem, now.loop, now.P, sizes)
