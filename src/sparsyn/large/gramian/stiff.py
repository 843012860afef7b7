"""The search on a stiff network, whose certificate keeps the graph's sparsity.

Kleinman's iteration is applied to the certified P and not to the Gramian, so it lowers the bound
itself. For the gain with the least true norm, every sparse P may prove only a much higher bound.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm, splu

from sparsyn.analysis.gramians.bounds import h2_bound
from sparsyn.analysis.gramians.combination import CuttingPlanes
from sparsyn.analysis.gramians.decaying import units_of
from sparsyn.analysis.gramians.stiff import Span
from sparsyn.analysis.gramians.support import Nodes
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.engine.proposal import Run
from sparsyn.large.gramian.gain_step import gain_step, limited
from sparsyn.large.gramian.truncated import discounted, growth_rate
from sparsyn.model.matrices import Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

# Shares of the fastest rate. The first is for a plant with poles on the stability boundary.
_DISCOUNTS = (1e-4, 1e-2)
_SHORTER_STEPS = (1.0, 1 / 8, 1 / 64, 1 / 512)
_MOST_STEPS, _MOST_AMPLIFICATION = 16, 16.0
_SLACK, _LEAST_PROGRESS = 4e-3, 3e-3


@dataclass(frozen=True, eq=False)
class Certified:
    """A gain, with a P that seems to prove `bound` for its loop."""

    K: Matrix
    loop: Loop
    P: Matrix
    bound: float
    span: Span


class StiffSearch:
    def __init__(self, problem: Problem, nodes: Nodes, run: Run) -> None:
        self._problem, self._nodes, self._run = problem, nodes, run
        self._planes = CuttingPlanes(lambda: run.expired)

    def certified(
        self, K: Matrix, slack: float = _SLACK, eased: Problem | None = None
    ) -> Certified | None:
        """For the `eased` problem, if one is given. A certificate for H2 proves stability too."""
        if self._run.expired:
            return None
        problem = eased or self._problem
        loop = close_loop(problem.first, K)
        span = Span(self._nodes, loop, self._planes)
        if problem.objective == "hinf":
            found = span.peak(slack / 4)
            return None if found is None else Certified(K, loop, *found, span)
        P = span.above(slack)
        return None if P is None else Certified(K, loop, P, h2_bound(loop, P), span)

    def stabilized(self) -> Certified | None:
        """For a plant that is nearly stable, whose open loop has an energy x'Px that barely falls.

        The gain is about ``-B'P``, which makes that energy fall faster, as a damper does.
        """
        problem, run = self._problem, self._run
        plant, zero = problem.first, sparse.csr_array(problem.structure.shape)
        for share in _DISCOUNTS:
            run.report("seeking a Lyapunov matrix for the open loop")
            eased = discounted(problem.stabilization(), share * max(growth_rate(problem), 1e-3))
            if (opened := self.certified(zero, 0.5, eased)) is None:
                continue
            step = _pruned(_step(eased, opened))
            units = sparse.diags_array(units_of(plant.Cz.T @ plant.Cz))
            # The first gain spends about as much on the inputs as on the states.
            on_inputs = norm(plant.Dzu @ step @ plant.Cy @ units) or 1
            length = min(norm(plant.Cz @ units) / on_inputs, 1)
            for shorter in _SHORTER_STEPS:
                run.report("seeking a stabilizing gain")
                K = limited(problem, length * shorter * step)
                if (found := self.certified(K, 0.1)) is not None:
                    return found
        return None

    def descended(self, now: Certified) -> Iterator[Certified]:
        """Each bound is lower than the last."""
        yield now
        problem, length = self._problem, 1.0
        if problem.objective == "hinf":
            enough = _static_floor(problem.first) * (1 + 3 * _LEAST_PROGRESS)
            now = yield from self._amplified(now, enough)
            if now.bound < enough:
                return
        for _ in range(_MOST_STEPS):
            following = self.certified(limited(problem, now.K + length * _step(problem, now)))
            fall = -1.0 if following is None else 1 - following.bound / now.bound
            if following is not None and fall > 0:
                yield (now := following)
            if fall < _LEAST_PROGRESS and (fall > -_SLACK or (length := length / 4) < 0.05):
                return

    def _amplified(self, now: Certified, enough: float) -> Generator[Certified, None, Certified]:
        """Multiples of the gain. H-infinity needs high ones, which Kleinman's step nears slowly."""
        most = _MOST_AMPLIFICATION
        while now.bound >= enough and most > 2:
            # What a high gain can remove of the squared norm falls as the square of the gain.
            excess = (now.bound / (enough or 1e-9 * now.bound)) ** 2 - 1
            factor = min(np.sqrt(1 + excess / _LEAST_PROGRESS), most)
            following = self.certified(limited(self._problem, max(factor, 2) * now.K))
            if following is None or following.bound > now.bound * (1 - _LEAST_PROGRESS):
                most = np.sqrt(factor)
            else:
                yield (now := following)
        return now


def floor(problem: Problem, found: Certified) -> float:
    """An unchecked norm that no gain beats. It only decides whether to search on."""
    if problem.objective == "hinf":
        return _static_floor(problem.first)
    P = found.span.below(problem.first, 10 * _SLACK)
    return 0.0 if P is None else h2_bound(found.loop, P)


def _static_floor(plant: Plant) -> float:
    """A lower bound on the H-infinity norm: the steady gain from w to z under the best steady u.

    The power method finds the worst direction of w.
    """
    n, m = plant.B.shape
    rest = sparse.hstack([plant.A - plant.discrete * sparse.eye_array(n), plant.B])
    output = sparse.hstack([plant.Cz, plant.Dzu])
    weight = output.T @ output + 1e-10 * sparse.eye_array(n + m)
    try:
        factors = splu(sparse.block_array([[weight, rest.T], [rest, None]], format="csc"))
    except RuntimeError:
        return 0.0
    w, size = np.random.default_rng(0).standard_normal(plant.Bw.shape[1]), 0.0
    for _ in range(100):
        w /= np.linalg.norm(w) or 1.0
        solution = factors.solve(-np.append(output.T @ (plant.Dzw @ w), plant.Bw @ w))
        z = output @ solution[: n + m] + plant.Dzw @ w
        w, size = plant.Bw.T @ solution[n + m :] + plant.Dzw.T @ z, float(np.linalg.norm(z))
    return size


def _pruned(K: Matrix) -> Matrix:
    """Without the entries that are small in both their row and their column.

    They come from the roughness of the solves, and a high gain would amplify them.
    """
    entries = sparse.coo_array(K)
    rows, columns = (abs(K).max(axis=axis).toarray() for axis in (1, 0))
    entries.data[abs(entries.data) < 0.1 * np.minimum(rows[entries.row], columns[entries.col])] = 0
    entries.eliminate_zeros()
    return entries.tocsr()


def _step(problem: Problem, now: Certified) -> Matrix:
    sizes = sparse.diags_array(units_of(now.loop.C.T @ now.loop.C) ** 2)
    return gain_step(problem, now.loop, now.P, sizes)
