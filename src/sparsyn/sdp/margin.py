"""Find a strictly feasible point, or the dual certificate that there is none.

Minimise t subject to ``tau F0 + A(y) + t I > 0``, ``tau + t > 0`` and a budget on the trace. That
has a known interior, in the primal and in the dual. A negative t gives the solution y / tau.
Otherwise t tends to zero, and the dual to a proof that there is no solution.
"""

import time
from collections.abc import Sequence

import numpy as np

from sparsyn.sdp.cones import Cone, Scalars
from sparsyn.sdp.newton import Freedom, Pair, diagonals
from sparsyn.sdp.path import follow_path, gram_of, pulled_back
from sparsyn.sdp.program import Goal, Outcome, Solution
from sparsyn.sdp.refutation import LOOSEST, SHARP, refutation_error
from sparsyn.sdp.unknown import CONSTANT, SHIFT, Array

_FINAL = (Outcome.FEASIBLE, Outcome.OUT_OF_TIME)


def is_interior(cones: Sequence[Cone], point: Array) -> bool:
    try:
        return all(np.isfinite(np.linalg.cholesky(cone.value(point))).all() for cone in cones)
    except np.linalg.LinAlgError:
        return False


def find_interior(cones: list[Cone], size: int, basis: Array | None, goal: Goal) -> Solution:
    """Solutions whose diagonals span many decades have margins too small to see.

    So a failure is tried again, scaled to the diagonals on which it ended.
    """
    weight = np.zeros((1, size))
    weight[0, [CONSTANT, SHIFT]] = 1.0
    cones = [*cones, Scalars(weight)]
    first, last = _search(cones, size, basis, goal)
    latest = first
    # Equalities hold only to rounding of the largest entries, which rescaling would exploit.
    for _ in range(goal.rescalings if basis is None else 0):
        if latest.outcome in _FINAL:
            break
        cones = [_graded(cone, last) for cone in cones]
        latest, last = _search(cones, size, basis, goal)
    return latest if latest.outcome in _FINAL else first


def _graded(cone: Cone, point: Array) -> Cone:
    sizes = np.maximum(diagonals(cone.value(point)), SHARP)
    graded = cone.scaled(np.eye(sizes.shape[1]) / np.sqrt(sizes)[:, None])
    graded.reset_shift()
    return graded


def _search(
    cones: list[Cone], size: int, basis: Array | None, goal: Goal
) -> tuple[Solution, Array]:
    """The outcome, and the last point of the homogeneous problem."""
    last = cost = np.zeros(size)
    cost[SHIFT] = 1.0
    identities = [cone.value(cost) for cone in cones]
    trace = pulled_back(cones, identities)
    order, trace[SHIFT] = trace[SHIFT], 0.0
    pairs = [Pair.centred(slack, 1 / order) for slack in (*identities, np.ones((1, 1, 1)))]

    feasible: list[Array] = []
    lengths, least_error, count = None, np.inf, 0
    path = follow_path([*cones, Scalars(-trace[None])], cost, Freedom(0, basis), last, pairs)
    for count, iterate in enumerate(path, 1):
        last = iterate.point
        if (margin := -last[SHIFT]) > SHARP:
            candidate = last / last[CONSTANT]
            candidate[SHIFT] = 0.0
            if is_interior(cones, candidate):
                feasible.append(candidate)
                # Within a small factor of the best margin is central enough.
                if iterate.gap < 3 * margin or not goal.centred:
                    break
        elif iterate.gap < 1e3 * LOOSEST and not feasible:
            if lengths is None:
                lengths = np.sqrt(np.abs(gram_of(cones, size).diagonal()))
            products = pulled_back(cones, [pair.dual for pair in iterate.pairs[:-1]])
            if basis is not None:
                products = basis @ (products @ basis)
            least_error = min(least_error, refutation_error(products, lengths))
            if max(least_error, iterate.gap) < SHARP:
                break
        if time.monotonic() > goal.deadline and not feasible:
            return Solution(Outcome.OUT_OF_TIME, [], count), last
    if feasible:
        return Solution(Outcome.FEASIBLE, feasible, count), last
    outcome = Outcome.INFEASIBLE if least_error < LOOSEST else Outcome.STALLED
    return Solution(outcome, [], count), last
