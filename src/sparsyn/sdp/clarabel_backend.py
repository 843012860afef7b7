"""Clarabel as a back end, for large sparse programs.

Clarabel takes ``A x + s = b`` with s in a product of cones. A semidefinite cone lists its upper
triangle by columns, with off-diagonal entries times sqrt 2. It stops on the boundary, so its
optimum is mixed with interior points before anything is returned.
"""

import time
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from sparsyn.sdp.coefficients import (
    Coefficients,
    coefficients_of,
    diagonal_blocks,
    equality_matrix,
    joined,
    ranks_within,
    slopes_of,
)
from sparsyn.sdp.program import Goal, Outcome, Program, Solution
from sparsyn.sdp.refutation import LOOSEST, refutation_error
from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE, SHIFT, Array


@dataclass(frozen=True, eq=False)
class ConicForm:
    """``stacked @ point`` lists the cones' triangles in the order of `sizes`, which ascends."""

    stacked: sparse.csr_array
    sizes: Array
    equalities: sparse.csr_array

    @property
    def identity(self) -> Array:
        return self.stacked[:, [SHIFT]].toarray().ravel()

    def least_eigenvalue(self, triangles: Array) -> float:
        least, start = np.inf, 0
        for size, count in zip(*np.unique(self.sizes, return_counts=True), strict=True):
            rows, columns = np.tril_indices(size)
            listed = triangles[start : start + count * rows.size].reshape(count, -1)
            stack = np.zeros((count, size, size))
            stack[:, rows, columns] = listed * np.where(rows == columns, 1, np.sqrt(0.5))
            least, start = min(least, np.linalg.eigvalsh(stack).min()), start + listed.size
        return least

    def is_interior(self, point: Array) -> bool:
        return bool(np.isfinite(point).all()) and self.least_eigenvalue(self.stacked @ point) > 0


def conic_form(program: Program) -> ConicForm:
    parts, order = [], 0
    for inequality in program.inequalities:
        rows, columns, *rest = coefficients_of(inequality)
        parts.append(Coefficients(rows + order, columns + order, *rest))
        order += inequality.shape[0]
    every = np.arange(order)
    shift = Coefficients(every, every, np.full(order, SHIFT), np.ones(order))
    listed = joined([*parts, shift])
    listed = listed.where(listed.rows >= listed.columns)
    blocks = diagonal_blocks(listed.rows, listed.columns, order)
    sizes, place = np.bincount(blocks), ranks_within(blocks)
    by_size = np.argsort(sizes, kind="stable")
    lengths = (sizes * (sizes + 1) // 2)[by_size]
    starts = np.empty_like(lengths)
    starts[by_size] = np.cumsum(lengths) - lengths
    i, j = place[listed.rows], place[listed.columns]
    stacked = sparse.csr_array(
        (
            listed.values * np.where(i == j, 1, np.sqrt(2)),
            (starts[blocks[listed.rows]] + i * (i + 1) // 2 + j, listed.scalars),
        ),
        shape=(lengths.sum(), program.size),
    )
    stacked.eliminate_zeros()
    return ConicForm(stacked, sizes[by_size], equality_matrix(program))


def solve_clarabel(program: Program, goal: Goal) -> Solution:
    form = conic_form(program)
    if goal.start is not None and not program.equalities and form.is_interior(goal.start):
        found = Solution(Outcome.FEASIBLE, [goal.start])
    else:
        found = _find_interior(form, goal.deadline)
    if program.cost is None or not found.points:
        return found
    return _minimise(form, slopes_of(program.cost, program.size), found.points[-1], goal)


def _find_interior(form: ConicForm, deadline: float) -> Solution:
    """Find ``tau F0 + A(y) >= I`` with ``tau >= 1``: any strict solution can be scaled up to it."""
    size = form.stacked.shape[1]
    free = np.flatnonzero(np.arange(size) != SHIFT)
    base = np.zeros(size)
    base[SHIFT] = -1.0
    weight = np.zeros(size)
    weight[[CONSTANT, SHIFT]] = 1.0
    answer = _call(form, np.zeros(size), base, free, weight, 1e-8, deadline)
    if answer is None:
        return Solution(Outcome.STALLED)
    if answer.point[CONSTANT] > 0:
        point = answer.point / answer.point[CONSTANT]
        point[SHIFT] = 0.0
        if form.is_interior(point):
            return Solution(Outcome.FEASIBLE, [point], answer.iterations)
    if _refutes(form, weight, answer.dual):
        return Solution(Outcome.INFEASIBLE, [], answer.iterations)
    return Solution(answer.failure, [], answer.iterations)


def _refutes(form: ConicForm, weight: Array, dual: Array) -> bool:
    count = form.equalities.shape[0]
    multipliers, on_weight, triangles = dual[:count], max(dual[count], 0.0), dual[count + 1 :]
    if not np.isfinite(dual).all():
        return False
    triangles = triangles - min(form.least_eigenvalue(triangles), 0.0) * form.identity
    products = triangles @ form.stacked + multipliers @ form.equalities + on_weight * weight
    lengths = np.sqrt((form.stacked * form.stacked).sum(axis=0))
    return refutation_error(products, lengths) < LOOSEST


def _minimise(form: ConicForm, cost: Array, interior: Array, goal: Goal) -> Solution:
    base = np.zeros_like(interior)
    base[CONSTANT] = 1.0
    free = np.arange(FIRST_FREE, cost.size)
    answer = _call(form, cost, base, free, base, goal.tolerance, goal.deadline)
    if answer is None or not np.isfinite(answer.point).all():
        return Solution(Outcome.STALLED, [interior])
    optimum, points = answer.point, [interior]
    # Re-centre: the largest margin at a cost a little above the optimum.
    level = cost @ optimum + 1e-3 * abs(cost @ optimum)
    if goal.target > level:
        level = (cost @ optimum + goal.target) / 2
    shift = np.zeros_like(base)
    shift[SHIFT] = 1.0
    below_level = level * base - cost + abs(level) * shift
    centred = _call(
        form, shift, base, np.arange(SHIFT, cost.size), below_level, 1e-8, goal.deadline
    )
    if centred is not None and form.is_interior(point := centred.point * (1 - shift)):
        points.append(point)
    anchor = points[-1]
    for share in 10.0 ** -np.arange(1, 13):
        if cost @ points[-1] < goal.target:
            return Solution(Outcome.FEASIBLE, points, answer.iterations)
        if not form.is_interior(point := optimum + share * (anchor - optimum)):
            break
        points.append(point)
    near = cost @ (points[-1] - optimum) <= max(1e3 * goal.tolerance, 1e-5) * abs(cost @ optimum)
    outcome = Outcome.OPTIMAL if answer.converged and near else answer.failure
    return Solution(outcome, points, answer.iterations)


@dataclass(frozen=True, eq=False)
class _Answer:
    point: Array
    dual: Array
    status: str
    iterations: int

    @property
    def converged(self) -> bool:
        return self.status in ("Solved", "AlmostSolved")

    @property
    def failure(self) -> Outcome:
        return Outcome.OUT_OF_TIME if self.status == "MaxTime" else Outcome.STALLED


def _call(
    form: ConicForm,
    cost: Array,
    base: Array,
    free: Array,
    positive: Array,
    tolerance: float,
    deadline: float,
) -> _Answer | None:
    """Move the `free` scalars of `base`, keeping ``positive @ point >= 0`` too. None on a panic."""
    rows = sparse.vstack([form.equalities, positive[None], form.stacked], format="csc")
    if not np.isfinite(rows.data).all():  # Clarabel would call NaN infeasible.
        return None
    cones: list[Any] = [
        clarabel.ZeroConeT(form.equalities.shape[0]),
        clarabel.NonnegativeConeT(1 + int(np.sum(form.sizes == 1))),
        *(clarabel.PSDTriangleConeT(size) for size in form.sizes.tolist() if size > 1),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = max(deadline - time.monotonic(), 1e-3)
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.tol_infeas_rel = LOOSEST / 100
    no_quadratic = sparse.csc_array((free.size, free.size))
    try:
        result = clarabel.DefaultSolver(
            no_quadratic, cost[free], -rows[:, free], rows @ base, cones, settings
        ).solve()
    except BaseException as error:
        # Rust's panics are not subclasses of Exception, and their class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    point = base.copy()
    point[free] += result.x
    return _Answer(point, np.array(result.z), str(result.status), result.iterations)
