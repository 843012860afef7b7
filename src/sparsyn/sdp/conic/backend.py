"""Clarabel as a back end, for large sparse programs.

It stops on the boundary, or a little outside it. So a rough optimum is sought behind a margin, and
an accurate one is mixed with an interior point. No point is returned before it has been tested.
"""

from dataclasses import replace

import numpy as np

from sparsyn.check.definiteness import symmetric_factors
from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import slopes_of
from sparsyn.sdp.conic.call import Answer, Task, call
from sparsyn.sdp.conic.form import ConicForm, conic_form, principal_form
from sparsyn.sdp.infeasibility.facial_reduction import Refuter
from sparsyn.sdp.program import Program, Solution, SolverOutcome, Stopping
from sparsyn.sdp.settings import CONIC
from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE, SHIFT


def solve_clarabel(program: Program, stop: Stopping) -> Solution:
    form = conic_form(program)
    if program.cost is None:
        found = _find_interior(program, form, stop.deadline)
    else:
        found = _minimise(program, form, slopes_of(program.cost, form.point_size), stop)
    return replace(found, points=[point[: program.size] for point in found.points])


def _unit(form: ConicForm, scalar: int) -> Array:
    point = np.zeros(form.point_size)
    point[scalar] = 1.0
    return point


def _failure(answer: Answer) -> SolverOutcome:
    return SolverOutcome.STALLED if answer.outcome is SolverOutcome.OPTIMAL else answer.outcome


def _find_interior(program: Program, form: ConicForm, deadline: float) -> Solution:
    """Find ``tau F0 + A(y) >= I`` with ``tau >= 1``: any strict solution can be scaled up to it."""
    shift = _unit(form, SHIFT)
    weight = _unit(form, CONSTANT) + shift
    task = Task(0 * shift, -shift, np.flatnonzero(shift == 0), weight)
    # With no cost the gap means nothing, and beside a margin of one a rough point usually serves.
    for aim in (task._replace(gap=1e9, residual=CONIC.rough), task):
        answer = call(form, aim, deadline)
        if answer.point[CONSTANT] > 0:
            point = answer.point * (1 - shift) / answer.point[CONSTANT]
            if form.is_interior(point):
                return Solution(SolverOutcome.FEASIBLE, [point], answer.iterations)
        if answer.outcome is not SolverOutcome.OPTIMAL:
            break
    outcome = _failure(answer)
    if outcome is SolverOutcome.STALLED and form.necessary:
        stacks = form.stacks(answer.dual[form.equalities.shape[0] + 1 :])
        entries = np.concatenate([stack.ravel() for stack in stacks])
        if proof := Refuter(program, form.blocks).proof(entries):
            return Solution(SolverOutcome.INFEASIBLE, [], answer.iterations, proof)
    elif outcome is SolverOutcome.STALLED:
        # That the patches admit no solution proves nothing, but their principal submatrices can.
        principal = _find_interior(program, principal_form(program), deadline)
        if principal.outcome is not SolverOutcome.FEASIBLE:
            return replace(principal, iterations=answer.iterations)
    return Solution(outcome, [], answer.iterations)


def _satisfies(program: Program, point: Array) -> bool:
    """The whole inequalities often hold where one of their many pieces falls a little short."""
    try:
        factors = (symmetric_factors(each.at(point)) for each in program.inequalities)
        return all((f.U.diagonal() > 0).all() and (f.perm_r == f.perm_c).all() for f in factors)
    except RuntimeError:
        return False


def _minimise(program: Program, form: ConicForm, cost: Array, stop: Stopping) -> Solution:
    origin, shift = _unit(form, CONSTANT), _unit(form, SHIFT)
    task = Task(cost, origin, np.arange(FIRST_FREE, cost.size), origin, stop.tolerance)
    if rough := stop.tolerance >= CONIC.rough:
        # Clarabel's residual is relative to the whole point, so it must be far below the margin.
        margin = stop.tolerance / 1000
        task = task._replace(base=origin - margin * shift, residual=min(margin / 1000, 1e-8))
    answer = call(form, task, stop.deadline)
    optimum, converged = answer.point * (1 - shift), answer.outcome is SolverOutcome.OPTIMAL
    if rough and np.isfinite(optimum).all() and _satisfies(program, optimum):
        outcome = SolverOutcome.FEASIBLE if cost @ optimum < stop.target else answer.outcome
        return Solution(outcome, [optimum], answer.iterations)
    if not (converged or stop.retry):
        return Solution(answer.outcome, [], answer.iterations)

    if not (converged and form.is_interior(anchor := _recentred(form, cost, optimum, stop))):
        found = _find_interior(program, form, stop.deadline)
        if not found.points:
            return found
        anchor = found.points[0]
    points = _approach(form, cost, anchor, optimum, stop)
    accuracy = max(stop.tolerance, CONIC.accuracy) * abs(cost @ optimum)
    if cost @ points[-1] < stop.target:
        outcome = SolverOutcome.FEASIBLE
    else:
        outcome = answer.outcome if cost @ (points[-1] - optimum) <= accuracy else _failure(answer)
    return Solution(outcome, points, answer.iterations)


def _approach(
    form: ConicForm, cost: Array, anchor: Array, optimum: Array, stop: Stopping
) -> list[Array]:
    """The anchor and points ever nearer to the optimum, until one is near enough."""
    points, least = [anchor], cost @ optimum
    enough = max(stop.target, least + stop.tolerance * abs(least))
    for share in 10.0 ** -np.arange(1, 13):
        point = optimum + share * (anchor - optimum)
        if cost @ points[-1] < enough or not form.is_interior(point):
            break
        points.append(point)
    return points


def _recentred(form: ConicForm, cost: Array, optimum: Array, stop: Stopping) -> Array:
    """The point with the largest margin at a cost a little above the optimum."""
    origin, shift, least = _unit(form, CONSTANT), _unit(form, SHIFT), cost @ optimum
    level = max(least + CONIC.back_off * abs(least), (least + stop.target) / 2)
    below_level = level * origin - cost + abs(level) * shift
    task = Task(shift, origin, np.arange(SHIFT, cost.size), below_level)
    return call(form, task, stop.deadline).point * (1 - shift)
