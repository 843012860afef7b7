"""Repair a Lyapunov inequality where it fails, and leave the rest of the network alone.

A sparse factorisation has one negative pivot for each negative eigenvalue, and shows where each
direction of growth peaks. Only the entries around those states move, under the inequality's
principal submatrix on a window about them. The next factorisation tells whether that was enough.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.analysis.loop import close_loop
from sparsyn.check.definiteness import is_positive_definite, symmetric_factors
from sparsyn.engine.proposal import Run
from sparsyn.large.links import Links
from sparsyn.large.settings import SETTINGS
from sparsyn.large.step import ConvexStep, LyapunovPair, diagonal, gain_scales, limited
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Array, Matrix, as_pattern, rescaled
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.program import Stopping


class _RepairStep(ConvexStep):
    """Minimise the sum of violations, one for each state, that are added to the diagonal."""

    def solved(self, idle_rounds: int, run: Run) -> LyapunovPair | None:
        margin, self.step_length = _margin(idle_rounds), SETTINGS.step_lengths[idle_rounds % 2]
        program, P0 = self.program, self.start.P
        sizes, eye = diagonal(P0.diagonal()), program.eye(P0.shape[0])
        violations = program.symmetric(diagonal(self.window))
        self.T = sizes @ violations
        self.impose_objective()
        program.require_positive(sizes @ (violations + margin * eye))
        self.limit_change(*SETTINGS.repair_region)
        cost = (1 / (margin * self.window.sum())) * violations.trace()
        points = self.minimise(cost, Stopping(SETTINGS.rough_gap), run).points
        return LyapunovPair(self.lyapunov(points[-1]), self.gain(points[-1])) if points else None

    def form(self, plant: Plant) -> ParametrisedLoop:
        return replace(super().form(plant), T=self.T)


def repaired(
    problem: Problem, links: Links, iterate: LyapunovPair, run: Run
) -> LyapunovPair | None:
    """A gain that stabilizes at the required decay, with its Lyapunov matrix.

    The matrix uses only the needed links, until two rounds have made no progress.
    """
    patterns = links.pattern(links.needed), links.pattern(links.affordable)
    any_gain, problem = problem.objective == "stabilize", problem.stabilization()
    near = as_pattern(patterns[1] + sum(abs(plant.A) for plant in problem.vertices))
    near, fewest, idle = near + near.T, np.inf, 0
    if any_gain and not problem.first.discrete:
        iterate = _with_more_damping(problem, iterate, near)
    for _ in range(SETTINGS.most_rounds):
        failing = _failing(problem, iterate, near, SETTINGS.enough_margin * _margin(idle))
        if not failing.any():
            return iterate
        idle, fewest = idle + int(failing.sum() >= fewest), min(fewest, failing.sum())
        if idle > SETTINGS.most_idle_rounds or run.expired:
            break
        run.report(f"repairing the Lyapunov inequality at {failing.sum()} of {failing.size} states")
        moving = _around(near, failing, min(1 + idle // 2, SETTINGS.largest_radius))
        window = _around(near, moving, SETTINGS.buffer)
        for part in _parts(near, window):
            acting = sum(abs(plant.B).T @ (moving & part) for plant in problem.vertices) > 0
            following = _RepairStep(
                problem,
                iterate,
                rescaled(patterns[idle > 1], moving & part, moving & part),
                rescaled(problem.structure.pattern, acting, 1.0),
                part,
            ).solved(idle, run)
            if following is not None and is_definite(following.P):
                iterate = following
            if run.expired:
                break
    return None if _failing(problem, iterate, near, 0.0).any() else iterate


def _with_more_damping(problem: Problem, iterate: LyapunovPair, near: Matrix) -> LyapunovPair:
    """Add ``u = -r B'P x`` at the inputs beside each failure, which costs no LMI.

    In continuous time that makes x'Px fall faster by ``2 r |B'P x|^2``, so it cures most failures
    of a good start. Where the gain cannot read all of ``B'P x``, it is kept only if it helps.
    """
    plant, margin = problem.first, SETTINGS.enough_margin * _margin(0)
    damper = rescaled(plant.B.T @ iterate.P @ plant.Cy.T, gain_scales(problem, iterate), 1.0)
    failing = _failing(problem, iterate, near, margin)
    for share in SETTINGS.dampings:
        acting = abs(plant.B).T @ _around(near, failing, 1) > 0
        K = iterate.K - rescaled(damper, share * acting, 1.0)
        damped = limited(problem, LyapunovPair(iterate.P, K))
        if (left := _failing(problem, damped, near, margin)).sum() >= failing.sum():
            break
        iterate, failing = damped, left
    return iterate


def _parts(near: Matrix, window: Array) -> Iterator[Array]:
    """The window's connected pieces, in groups that are repaired separately.

    The solver's tolerance is relative to a group's total violation, which one hard piece dominates.
    """
    states = np.flatnonzero(window)
    pieces = connected_components(near[states][:, states], directed=False)[1]
    groups = (np.cumsum(np.bincount(pieces)) // SETTINGS.states_in_a_repair)[pieces]
    for group in np.unique(groups):
        yield np.isin(np.arange(window.size), states[groups == group])


def is_definite(P: Matrix) -> bool:
    return is_positive_definite(Enclosure.exact(P))


def _margin(idle_rounds: int) -> float:
    return SETTINGS.first_margin / SETTINGS.margin_cut**idle_rounds


def _around(near: Matrix, states: Array, radius: int) -> Array:
    for _ in range(radius):
        states = near @ states
    return states


def _failing(problem: Problem, iterate: LyapunovPair, near: Matrix, margin: float) -> Array:
    """The states at which a direction peaks along which x'Px does not fall by the margin."""
    P, units = iterate.P, iterate.P.diagonal() ** -0.5
    heights = np.zeros(units.size)
    for plant in map(problem.shifted, problem.corners):
        A = close_loop(plant, iterate.K).A
        fall = P - A.T @ P @ A if plant.discrete else -(P @ A + A.T @ P)
        scaled = rescaled(fall, units, units) - margin * sparse.eye_array(units.size)
        heights = np.maximum(heights, np.abs(_negative_directions(scaled)))
    highest_near = np.maximum.reduceat(heights[near.indices], near.indptr[:-1])
    return (heights > 0.5) & (heights >= highest_near)


def _negative_directions(matrix: Matrix) -> Array:
    """The sum of ``L^-T e`` over the pivots e that are negative. Each term is 1 at its pivot."""
    try:
        factors = symmetric_factors(matrix)
    except RuntimeError:
        return np.ones(matrix.shape[0])
    pivots = factors.U.diagonal()
    if not np.array_equal(factors.perm_r, factors.perm_c):  # A pivot was exactly zero.
        return (factors.perm_r != factors.perm_c).astype(float)
    return factors.solve((factors.L @ np.minimum(pivots, 0.0))[factors.perm_r])
