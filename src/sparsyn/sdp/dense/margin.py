"""Find a strictly feasible point, or the dual certificate that there is none.

Minimise t subject to ``tau F0 + A(y) + t I > 0``, ``tau + t > 0`` and a budget on the trace. That
has a known interior, in the primal and in the dual. A negative t gives the solution y / tau.
Otherwise t tends to zero, and the dual to a proof that there is no solution.
"""

import time
from collections.abc import Sequence

import numpy as np

from sparsyn.check.infeasible import Infeasible
from sparsyn.model.matrices import Array
from sparsyn.sdp.dense.cones import Cone, Scalars
from sparsyn.sdp.dense.newton import Pair, Subspace, diagonals
from sparsyn.sdp.dense.path import adjoint_of, follow_path
from sparsyn.sdp.infeasibility.facial_reduction import Refuter
from sparsyn.sdp.program import SHARP, Solution, SolverOutcome, Stopping
from sparsyn.sdp.settings import DENSE
from sparsyn.sdp.unknown import CONSTANT, SHIFT


def is_interior(cones: Sequence[Cone], point: Array) -> bool:
    try:
        return all(np.isfinite(np.linalg.cholesky(cone.value(point))).all() for cone in cones)
    except np.linalg.LinAlgError:
        return False


def find_interior(
    cones: list[Cone], size: int, basis: Array | None, stop: Stopping, refuter: Refuter
) -> Solution:
    """Solutions whose diagonals span many decades have margins too small to see.

    So a failure is tried again, scaled to the diagonals on which it ended.
    """
    weight = np.zeros((1, size))
    weight[0, [CONSTANT, SHIFT]] = 1.0
    cones = [*cones, Scalars(weight)]
    found, last = _search(cones, size, basis, stop, refuter)
    # Equalities hold only to rounding of the largest entries, which rescaling would exploit.
    for _ in range(stop.rescalings if basis is None else 0):
        if found.outcome is not SolverOutcome.STALLED:
            break
        cones = [_graded(cone, last) for cone in cones]
        found, last = _search(cones, size, basis, stop, None)
    return found


def _graded(cone: Cone, point: Array) -> Cone:
    sizes = np.maximum(diagonals(cone.value(point)), SHARP)
    graded = cone.scaled(np.eye(sizes.shape[1]) / np.sqrt(sizes)[:, None])
    graded.reset_shift()
    return graded


def _search(
    cones: list[Cone], size: int, basis: Array | None, stop: Stopping, refuter: Refuter | None
) -> tuple[Solution, Array]:
    """The outcome, and the last point of the homogeneous problem."""
    last = cost = np.zeros(size)
    cost[SHIFT] = 1.0
    identities = [cone.value(cost) for cone in cones]
    trace = adjoint_of(cones, identities)
    order, trace[SHIFT] = trace[SHIFT], 0.0
    pairs = [Pair.centred(slack, 1 / order) for slack in (*identities, np.ones((1, 1, 1)))]

    feasible: list[Array] = []
    untried, next_try, count = None, DENSE.first_refutation, 0

    def proof_from(pairs: list[Pair]) -> Infeasible | None:
        # The last two cones are the search's own.
        duals = [pair.dual.ravel() for pair in pairs[:-2]]
        return None if refuter is None else refuter.proof(np.concatenate(duals))

    path = follow_path([*cones, Scalars(-trace[None])], cost, Subspace(0, basis), last, pairs)
    for count, iterate in enumerate(path, 1):
        last = iterate.point
        if (margin := -last[SHIFT]) > SHARP:
            candidate = last / last[CONSTANT]
            candidate[SHIFT] = 0.0
            if is_interior(cones, candidate):
                feasible.append(candidate)
                # Within a small factor of the best margin is central enough.
                if iterate.gap < 3 * margin or not stop.centred:
                    break
        elif not feasible:
            untried = iterate.pairs
            if iterate.gap < next_try:
                if proof := proof_from(untried):
                    return Solution(SolverOutcome.INFEASIBLE, [], count, proof), last
                untried, next_try = None, iterate.gap * DENSE.next_refutation
            if iterate.gap < SHARP:
                break
        if time.monotonic() > stop.deadline and not feasible:
            return Solution(SolverOutcome.OUT_OF_TIME, [], count), last
    if feasible:
        return Solution(SolverOutcome.FEASIBLE, feasible, count), last
    if untried and (proof := proof_from(untried)):
        return Solution(SolverOutcome.INFEASIBLE, [], count, proof), last
    return Solution(SolverOutcome.STALLED, [], count), last
