"""The search on a network whose Gramians fall off with distance."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sparsyn.analysis.gramians.decaying import Reach, units_of
from sparsyn.analysis.gramians.support import change, state_cost
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.engine.proposal import Run
from sparsyn.large.gramian.gain_step import gain_step, limited
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem, relative_to

_MOST_STEPS, _PATIENCE = 60, 7
_MOST_FAILURES_IN_A_ROW = 5
_TOLERANCE = 1e-3
# What truncation may leave of the equation in any row, as a share of the weight.
_SPILL, _MOST_SPILL = 0.5, 20.0
_LEAST_PROGRESS = 5e-4


@dataclass(frozen=True, eq=False)
class GainWithGramians:
    """A gain, with the truncated Gramians of its loop."""

    K: Matrix
    loop: Loop
    P: Matrix
    X: Matrix

    @property
    def cost(self) -> float:
        return state_cost(self.loop.B, self.P)


def discounted(problem: Problem, discount: float) -> Problem:
    """The plant whose poles are further in by `discount`."""
    return replace(problem, plant=relative_to(problem.first, problem.first.discrete + discount))


def regulator(problem: Problem) -> Problem:
    """The same plant, with every state disturbed and every state and input weighed alike."""
    plant = problem.first.replace(Bw=None, Cz=None, Dzu=None, Dzw=None, Dyw=None)
    return replace(problem, plant=plant)


def growth_rate(problem: Problem) -> float:
    """With no input, a state's length grows no faster than this."""
    A = problem.first.A
    if problem.first.discrete:
        return float(np.sqrt(abs(A).sum(axis=0).max() * abs(A).sum(axis=1).max()) - 1)
    return float(np.max(abs(A + A.T).sum(axis=1) / 2 + 2 * np.minimum(A.diagonal(), 0)))


def stabilized(problem: Problem, reach: Reach, run: Run) -> Matrix | None:
    """Shift the poles inward, by a discount, until the zero gain is stable.

    Each step on the gain damps the shifted plant more, so the shift can be reduced, down to none.
    """
    zero = sparse.csr_array(problem.structure.shape)
    discount = 1.1 * max(growth_rate(problem), 0.0) + 1e-2
    now, boldness, failures = evaluated(discounted(problem, discount), zero, reach), 1.0, 0
    recent = deque([np.inf], maxlen=_PATIENCE)
    for _ in range(_MOST_STEPS):
        creeping = discount > 0.75 * recent[0]
        if now is None or run.expired or creeping or failures >= _MOST_FAILURES_IN_A_ROW:
            break
        recent.append(discount)
        if not discount:
            return now.K
        run.report(f"seeking a stabilizing gain: the poles need a discount of {discount:.3g}")
        step = gain_step(discounted(problem, discount), now.loop, now.P, now.X)
        K = limited(problem, now.K + step / 2**failures)
        # The largest variance in X is about 1 / (2 r), for the slowest decay rate r.
        lower = max(discount - boldness / (2 * now.X.diagonal().max()), 0.0)
        if (following := evaluated(discounted(problem, lower), K, reach, now)) is None:
            boldness, failures = boldness / 3, failures + 1
        else:
            now, discount, boldness, failures = following, lower, min(1.3 * boldness, 4.0), 0
    return None


def descended(
    problem: Problem, start: Matrix, reach: Reach, run: Run
) -> Iterator[GainWithGramians]:
    """Gains of ever lower H2 cost, as far as truncated Gramians can tell."""
    now, length, earlier = evaluated(problem, start, reach), 1.0, np.inf
    for _ in range(_MOST_STEPS):
        if now is None:
            return
        yield now
        step = gain_step(problem, now.loop, now.P, now.X)
        for _ in range(_MOST_FAILURES_IN_A_ROW):
            following = evaluated(problem, limited(problem, now.K + length * step), reach, now)
            if following is not None and following.cost < now.cost * (1 + _LEAST_PROGRESS):
                break
            length /= 4
        else:
            return
        creeping = following.cost > earlier * (1 - 20 * _LEAST_PROGRESS)
        if creeping or following.cost > now.cost * (1 - 4 * _LEAST_PROGRESS * length):
            yield following
            return
        earlier, now, length = now.cost, following, min(2 * length, 1.0)


def evaluated(
    problem: Problem, K: Matrix, reach: Reach, near: GainWithGramians | None = None
) -> GainWithGramians | None:
    """None if the loop seems unstable, or its Gramians reach too far."""
    loop = close_loop(problem.first, K)
    G, W = loop.C.T @ loop.C, loop.B @ loop.B.T
    units, P = units_of(G), near and near.P
    G = G + sparse.diags_array(1e-3 / units**2)
    while True:
        equation, P = reach.gramian(loop, G, _TOLERANCE, near and P)
        if P is None or not (P.diagonal() > 0).all():
            return None
        residual = abs(change(loop.A, P, loop.discrete) + G)
        spill = np.max(units * ((residual - residual * reach.support.pattern) @ units))
        if spill <= _SPILL or not reach.widen(loop, P, units, _SPILL / 100):
            break
    if spill > _MOST_SPILL:
        return None
    # States that w barely moves still need a gain that keeps them stable.
    W = W + sparse.diags_array(1e-3 * state_cost(loop.B, P) / len(units) / P.diagonal())
    X = equation.solve(W, 3 * _TOLERANCE, near and near.X, dual=True)
    return GainWithGramians(K, loop, P, X) if X is not None and (X.diagonal() > 0).all() else None
