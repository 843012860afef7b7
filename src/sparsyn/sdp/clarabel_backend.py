"""Clarabel as a back end, for large sparse programs.

It stops on the boundary, or a little outside it. So a rough optimum is sought behind a margin, and
an accurate one is mixed with an interior point. No point is returned before it has been tested.
"""

from dataclasses import replace

import numpy as np

from sparsyn.sdp.coefficients import slopes_of
from sparsyn.sdp.conic import ConicForm, conic_form, principal_form, triangle_size
from sparsyn.sdp.conic_call import Answer, Task, call
from sparsyn.sdp.program import Goal, Outcome, Program, Solution
from sparsyn.sdp.refutation import LOOSEST, refutation_error
from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE, SHIFT, Array

# From this tolerance up, a single call with a margin serves.
ROUGH = 1e-4


def solve_clarabel(program: Program, goal: Goal) -> Solution:
    form = conic_form(program)
    if program.cost is None:
        found = _find_interior(form, goal.deadline)
    else:
        found = _minimise(form, slopes_of(program.cost, form.point_size), goal)
    if found.outcome is Outcome.INFEASIBLE and not form.necessary:
        # That the patches admit no solution proves nothing, but their principal submatrices can.
        outcome = _find_interior(principal_form(program), goal.deadline).outcome
        found = replace(found, outcome=Outcome.STALLED if outcome is Outcome.FEASIBLE else outcome)
    return replace(found, points=[point[: program.size] for point in found.points])


def _unit(form: ConicForm, scalar: int) -> Array:
    point = np.zeros(form.point_size)
    point[scalar] = 1.0
    return point


def _failure(answer: Answer) -> Outcome:
    return Outcome.STALLED if answer.outcome is Outcome.OPTIMAL else answer.outcome


def _find_interior(form: ConicForm, deadline: float) -> Solution:
    """Find ``tau F0 + A(y) >= I`` with ``tau >= 1``: any strict solution can be scaled up to it."""
    shift = _unit(form, SHIFT)
    weight = _unit(form, CONSTANT) + shift
    task = Task(0 * shift, -shift, np.flatnonzero(shift == 0), weight)
    answer = call(form, task, deadline)
    if answer.point[CONSTANT] > 0:
        point = answer.point * (1 - shift) / answer.point[CONSTANT]
        if form.is_interior(point):
            return Solution(Outcome.FEASIBLE, [point], answer.iterations)
    outcome = Outcome.INFEASIBLE if _refutes(form, weight, answer.dual) else _failure(answer)
    return Solution(outcome, [], answer.iterations)


def _refutes(form: ConicForm, weight: Array, dual: Array) -> bool:
    if not np.isfinite(dual).all():
        return False
    count = form.equalities.shape[0]
    multipliers, on_weight, triangles = dual[:count], max(dual[count], 0.0), dual[count + 1 :]
    lacking = np.maximum(-form.least_eigenvalues(triangles), 0.0)
    triangles = triangles + np.repeat(lacking, triangle_size(form.sizes)) * form.identity
    products = triangles @ form.stacked + multipliers @ form.equalities + on_weight * weight
    lengths = np.sqrt((form.stacked * form.stacked).sum(axis=0))
    return refutation_error(products, lengths) < LOOSEST


def _minimise(form: ConicForm, cost: Array, goal: Goal) -> Solution:
    origin, shift = _unit(form, CONSTANT), _unit(form, SHIFT)
    task = Task(cost, origin, np.arange(FIRST_FREE, cost.size), origin, goal.tolerance)
    if goal.tolerance >= ROUGH:
        margin = goal.tolerance / 1000
        behind = task._replace(base=origin - margin * shift, residual=margin / 100)
        answer = call(form, behind, goal.deadline)
        if form.is_interior(point := answer.point * (1 - shift)):
            outcome = Outcome.FEASIBLE if cost @ point < goal.target else answer.outcome
            return Solution(outcome, [point], answer.iterations)
    found = _find_interior(form, goal.deadline)
    if not found.points:
        return found
    answer = call(form, task, goal.deadline)
    optimum, points = answer.point, found.points
    if not np.isfinite(optimum).all():
        return Solution(_failure(answer), points, found.iterations)

    def is_near(tolerance: float) -> bool:
        return cost @ (points[-1] - optimum) <= tolerance * abs(cost @ optimum)

    accuracy = max(100 * goal.tolerance, 1e-6)
    points += _approach(form, cost, points[-1], optimum, goal.target)
    if not (cost @ points[-1] < goal.target or is_near(accuracy)):
        if form.is_interior(centre := _recentred(form, cost, optimum, goal)):
            points += [centre, *_approach(form, cost, centre, optimum, goal.target)]
            points.sort(key=lambda point: -cost @ point)
    if cost @ points[-1] < goal.target:
        outcome = Outcome.FEASIBLE
    else:
        outcome = answer.outcome if is_near(10 * accuracy) else _failure(answer)
    return Solution(outcome, points, found.iterations + answer.iterations)


def _approach(
    form: ConicForm, cost: Array, anchor: Array, optimum: Array, target: float
) -> list[Array]:
    """Interior points ever nearer to the optimum, until one is below the target."""
    points = [anchor]
    for share in 10.0 ** -np.arange(1, 13):
        point = optimum + share * (anchor - optimum)
        if cost @ points[-1] < target or not form.is_interior(point):
            break
        points.append(point)
    return points[1:]


def _recentred(form: ConicForm, cost: Array, optimum: Array, goal: Goal) -> Array:
    """The point with the largest margin at a cost a little above the optimum."""
    origin, shift, least = _unit(form, CONSTANT), _unit(form, SHIFT), cost @ optimum
    level = max(least + 1e-3 * abs(least), (least + goal.target) / 2)
    below_level = level * origin - cost + abs(level) * shift
    task = Task(shift, origin, np.arange(SHIFT, cost.size), below_level)
    return call(form, task, goal.deadline).point * (1 - shift)
