"""The inequalities in P and K themselves: analysis of a given gain, and local refinement of both.

For a fixed K they are LMIs in P, the paper's analysis lemmas. With K free they are bilinear, and
limits on the gain, tied entries and any Cy and Dyw come at no cost.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.objectives import Form
from sparsyn.lmi.parametrisation import Parametrisation, solve_program
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, Matrix, as_pattern, is_zero, largest_entry
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.dense.local import minimise_locally
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Stopping


class Analysis(Parametrisation):
    """A Lyapunov matrix with the given pattern, for a given gain."""

    def __init__(self, problem: Problem, pattern: Matrix, K: Matrix) -> None:
        super().__init__(problem)
        self.P = self.program.symmetric(pattern)
        self.K = Expression(self.program.constant(K))
        self.program.require_positive(self.P)

    def form(self, plant: Plant) -> Form:
        P = self.P
        A, C = self._closed(plant, plant.A, plant.Cz, plant.Cy)
        B, D = self._closed(plant, plant.Bw, plant.Dzw, plant.Dyw)
        h2_cost = (lambda: (B.constant.T @ (P @ B)).trace()) if B.is_constant else None
        return Form(Q=P, F=P @ A, W=P @ B, H=C, D=D, h2_cost=h2_cost)

    def _closed(
        self, plant: Plant, into_x: Matrix, into_z: Matrix, into_y: Matrix
    ) -> tuple[Expression, Expression]:
        if is_zero(into_y):
            return Expression(into_x), Expression(into_z)
        u = self.K @ into_y
        return plant.B @ u + into_x, plant.Dzu @ u + into_z

    def gain(self, point: Array) -> Matrix:
        return self.K.at(point)

    def lyapunov(self, point: Array) -> Matrix:
        return self.P.at(point)


class Joint(Analysis):
    """P and K both free, K within the structure and its limits, and no entry above `largest`."""

    def __init__(self, problem: Problem, pattern: Matrix, K: Matrix, largest: float) -> None:
        super().__init__(problem, pattern, K)
        structure, program = problem.structure, self.program
        basis = _basis_without_feedthrough(problem)
        self.K = program.matrix(structure.pattern, basis)
        limits = np.full(structure.pattern.nnz, largest)
        if problem.gain_limits is not None:
            limits = np.minimum(limits, problem.gain_limits)
        if basis is not None:  # An entry that is pinned to zero is no unknown.
            limits = limits[basis.any(axis=1)]
        shares = np.diag(1 / limits) @ program.diagonal_of_entries(self.K)
        for sign in (1.0, -1.0):
            program.require_positive(program.eye(limits.size) + sign * shares)

    def affordable(self, steps: int) -> int:
        """Fewer steps where each is dear."""
        work = self.program.size**2 * len(self.problem.corners)
        return int(steps * np.clip(np.sqrt(SETTINGS.full_work / work), 0.25, 1.0))

    def limit_size(self, P: Matrix, factor: float) -> None:
        """Keep the unknown P's diagonal, on average, within `factor` times that of this P."""
        weights = np.diag(1 / (factor * len(P) * P.diagonal()))
        self.program.require_positive(self.program.eye(1) - (weights @ self.P).trace())


def gain_size(K: Matrix) -> float:
    return max(largest_entry(K), 1.0)


def _basis_without_feedthrough(problem: Problem) -> Array | None:
    """The structure's basis, less the entries that would make a continuous H2 norm infinite."""
    structure = problem.structure
    if problem.objective != "h2" or problem.first.discrete:
        return structure.basis
    rows, columns = structure.entries
    passing = np.zeros(rows.size, dtype=bool)
    for plant in problem.corners:
        passing |= plant.Dzu.any(axis=0)[rows] & plant.Dyw.any(axis=1)[columns]
    if not passing.any():
        return structure.basis
    if structure.basis is None:
        return np.eye(rows.size)[:, ~passing]
    return structure.basis[:, ~structure.basis[passing].any(axis=0)]


def refined(
    problem: Problem, pattern: Matrix, K: Matrix, largest: float, stage: tuple[float, int], run: Run
) -> list[Candidate]:
    """Improve a gain that has a Lyapunov matrix of this pattern, together with that matrix."""
    basis = _basis_without_feedthrough(problem)
    if not problem.structure.pattern.nnz or (basis is not None and not basis.size):
        analysis = Analysis(problem, pattern, 0 * K)
        return list(analysis.candidates(analysis.solve(run).points))
    joint, (share, steps) = Joint(problem, pattern, K, largest), stage
    joint.impose_objective()
    assert joint.level is not None
    held = joint.program.origin()
    joint.K.assign(held, K)
    fixed = copy(joint.program)
    unknown = joint.K.terms[0].unknown
    fixed.inequalities = [each.holding(unknown, held) for each in fixed.inequalities]
    fixed.cost = joint.level.cost
    points = solve_program(fixed, Stopping(share, joint.target()), run).points
    for point in points:
        joint.K.assign(point, K)
    if points and joint.level.cost.at(points[-1])[0, 0] >= joint.target():
        start = points[-1]
        joint.limit_size(joint.P.at(start), SETTINGS.lyapunov_growth)
        stop = Stopping(10 * joint.tolerance, joint.target(), run.deadline)
        gap = share * joint.level.cost.at(start)[0, 0]
        local = minimise_locally(
            joint.program, joint.level.cost, start, stop, gap, joint.affordable(steps)
        )
        run.report(f"refined P and K in {local.iterations} steps")
        points = points + local.points
    return list(joint.candidates(points))


class _Feasibility(Joint):
    """The Lyapunov inequality with ``T = t P``, so that t measures what is missing."""

    def __init__(self, problem: Problem, pattern: Matrix, K: Matrix) -> None:
        super().__init__(problem, pattern, K, SETTINGS.feasibility_gain * gain_size(K))
        n = problem.first.n_states
        self.violation = self.program.matrix(as_pattern(sparse.eye_array(n)), np.ones((n, 1)))

    def form(self, plant: Plant) -> Form:
        return replace(super().form(plant), T=self.violation @ self.P)


def feasible_pair(problem: Problem, pattern: Matrix, K: Matrix, run: Run) -> Candidate | None:
    """From any gain, seek one within the limits that has a Lyapunov matrix of this pattern."""
    structure, n = problem.structure, problem.first.n_states
    phase_one = _Feasibility(problem, pattern, K)
    phase_one.problem = problem.stabilization()
    phase_one.impose_objective()
    program, start = phase_one.program, phase_one.program.origin()
    phase_one.K.assign(start, K)
    if problem.gain_limits is not None:
        values = structure.values(phase_one.K.at(start))
        shrink = 1 / np.maximum(np.abs(values) / (0.9 * problem.gain_limits), 1.0)
        tied = structure.basis is not None
        phase_one.K.assign(start, structure.gain(values * (shrink.min() if tied else shrink)))
    phase_one.P.assign(start, np.eye(n))
    phase_one.limit_size(np.eye(n), 2.0)
    program.require_positive(phase_one.P - program.eye(n) * 1e-8)
    loops = [phase_one.form(problem.shifted(plant)).F.at(start) for plant in problem.corners]
    size = max(np.linalg.norm(A, 2) for A in loops) + 1e-3
    first = 2 * size**2 if problem.first.discrete else 3 * size
    phase_one.violation.assign(start, first * np.eye(n))
    cost = (1 / n) * phase_one.violation.trace()
    stop = Stopping(1e-4, -SETTINGS.feasibility_margin, run.deadline)
    point = minimise_locally(
        program, cost, start, stop, first, phase_one.affordable(SETTINGS.feasibility_steps)
    ).points[-1]
    return phase_one.candidate(point) if cost.at(point)[0, 0] < 0 else None
