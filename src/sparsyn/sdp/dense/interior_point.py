"""Our primal-dual interior-point solver, for dense programs with low-rank coefficients.

A first phase finds a strictly feasible point, or the dual certificate that there is none. A second
minimises the cost from there.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import equality_matrix, slopes_of
from sparsyn.sdp.dense.compile import compile_cones
from sparsyn.sdp.dense.cones import Cone, LowRank
from sparsyn.sdp.dense.margin import find_interior, is_interior
from sparsyn.sdp.dense.newton import NewtonSystem, Pair, Subspace
from sparsyn.sdp.dense.path import follow_path
from sparsyn.sdp.infeasibility.dual_system import Blocks
from sparsyn.sdp.infeasibility.facial_reduction import Refuter
from sparsyn.sdp.program import Program, Solution, SolverOutcome, Stopping
from sparsyn.sdp.settings import DENSE
from sparsyn.sdp.unknown import FIRST_FREE


def solve_interior_point(program: Program, stop: Stopping) -> Solution:
    cones, rows = compile_cones(program.inequalities, program.size)
    basis = _null_space(program)
    if stop.start is not None and basis is None and is_interior(cones, stop.start):
        found = Solution(SolverOutcome.FEASIBLE, [stop.start])
    else:
        refuter = Refuter(program, _blocks(rows))
        found = find_interior(cones, program.size, basis, stop, refuter)
    if program.cost is None or not found.points:
        return found
    subspace = Subspace(FIRST_FREE, None if basis is None else basis[:, FIRST_FREE:])
    cost = slopes_of(program.cost, program.size)
    best = _minimise(cones, cost, subspace, found.points[-1], stop)
    return replace(best, iterations=found.iterations + best.iterations)


def _blocks(rows: list[Array]) -> Blocks:
    members = np.concatenate([np.zeros(0, dtype=int), *(each.ravel() for each in rows)])
    return Blocks(members, np.array([len(block) for each in rows for block in each]))


def _null_space(program: Program) -> Array | None:
    """An orthonormal basis of the points that meet the equalities, reserved scalars first."""
    if not program.equalities:
        return None
    matrix = equality_matrix(program).toarray()[:, FIRST_FREE:]
    if len(matrix) > matrix.shape[1]:
        matrix = np.linalg.qr(matrix, mode="r")
    free = linalg.null_space(matrix, rcond=1e-11) if len(matrix) else np.eye(matrix.shape[1])
    return linalg.block_diag(np.eye(FIRST_FREE), free)


def _minimise(
    cones: list[Cone], cost: Array, subspace: Subspace, point: Array, stop: Stopping
) -> Solution:
    slacks = [cone.value(point) for cone in cones]
    cones = [cone.moving_part() if isinstance(cone, LowRank) else cone for cone in cones]
    points, outcome = [point], SolverOutcome.STALLED
    try:
        pairs = _first_pairs(cones, slacks, cost, subspace)
    except np.linalg.LinAlgError:
        return Solution(outcome, points)
    if pairs is None:
        return Solution(SolverOutcome.OPTIMAL, points)
    # An optimum of zero has no size of its own to be accurate against.
    floor = 1e-7 * min(abs(float(cost @ point)), 1.0)
    for iterate in follow_path(cones, cost, subspace, point, pairs):
        points.append(iterate.point)
        value, dual_feasible = cost @ iterate.point, iterate.infeasibility < DENSE.dual_residual
        if value < stop.target and iterate.gap < 5 * (stop.target - value):
            outcome = SolverOutcome.FEASIBLE
        elif dual_feasible and iterate.gap < stop.tolerance * (abs(value) + floor):
            outcome = SolverOutcome.OPTIMAL
        elif time.monotonic() > stop.deadline:
            outcome = SolverOutcome.OUT_OF_TIME
        else:
            continue
        break
    return Solution(outcome, points, len(points) - 1)


def _first_pairs(
    cones: Sequence[Cone], slacks: Sequence[Array], cost: Array, subspace: Subspace
) -> list[Pair] | None:
    """Centred duals, as large as the cost is in the barrier's norm. None if the cost is flat."""
    units = [Pair.centred(slack, 1.0) for slack in slacks]
    scaled = [cone.scaled(unit.R) for cone, unit in zip(cones, units, strict=True)]
    system = NewtonSystem(subspace, cost.size)
    system.factorise(scaled)
    size = cost @ system.solve(cost)
    if not size > 0:
        return None
    root = size**0.25
    return [Pair(unit.R * np.sqrt(root), unit.roots * root) for unit in units]
