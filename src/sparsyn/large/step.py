"""A convex step in P and K themselves, whose inequalities keep the graph's sparsity.

At ``P = P0 + dP`` and ``K = K0 + dK`` every inequality is its tangent plus ``He(U V')``, with U
linear in dP and V in dK. For any diagonal s,

    He(U V')  >=  -(U s - V / s) (U s - V / s)' / 2

so a Schur complement, one row for each input, gives an LMI whose every solution is a certificate.
Each new row meets only its input's neighbours, where the lifted inequality would also grow with
the number of cliques at a node.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sparsyn.engine.proposal import Run
from sparsyn.large.settings import SETTINGS
from sparsyn.lmi.analysis import Analysis
from sparsyn.lmi.parametrisation import Parametrisation, solve_program
from sparsyn.model.matrices import Array, Matrix, as_pattern, rescaled
from sparsyn.model.problem import Problem
from sparsyn.sdp.expression import Expression, symmetric_blocks
from sparsyn.sdp.program import Solution, Stopping
from sparsyn.sdp.unknown import Unknown


class LyapunovPair(NamedTuple):
    P: Matrix
    K: Matrix


def diagonal(values: Array) -> sparse.csr_array:
    return sparse.diags_array(values.astype(float), format="csr")


def limited(problem: Problem, iterate: LyapunovPair) -> LyapunovPair:
    """The same, with the gain cut down to the structure and its limits."""
    structure, limits = problem.structure, problem.gain_limits
    values = structure.values(sparse.csr_array(iterate.K))
    if limits is not None:
        values = np.clip(values, -SETTINGS.within_limits * limits, SETTINGS.within_limits * limits)
    return LyapunovPair(iterate.P, structure.gain(values, as_sparse=True))


def gain_scales(problem: Problem, pair: LyapunovPair) -> Array:
    """For each input, the r at which ``K Cy`` and ``r B'P`` are alike, as in a Riccati gain."""
    units = pair.P.diagonal() ** -0.5

    def lengths(matrix: Matrix) -> Array:
        return np.sqrt(rescaled(matrix, 1.0, units).power(2).sum(axis=1))

    gain = sum(lengths(pair.K @ plant.Cy) for plant in problem.vertices)
    pull = sum(lengths(plant.B.T @ pair.P) for plant in problem.vertices)
    pull = np.where(pull > 0, pull, 1.0)
    return np.maximum(gain, SETTINGS.least_gain / pull) / pull


class ConvexStep(Analysis):
    """The entries of P in `pattern` move, and those of K in `free`.

    Only the rows of the states in `window` are constrained, and all are scaled by P0's diagonal.
    """

    step_length = 1.0
    """Divides s: a longer step lets P move further, and the gain grow less."""

    def __init__(
        self, problem: Problem, start: LyapunovPair, pattern: Matrix, free: Matrix, window: Array
    ) -> None:
        Parametrisation.__init__(self, problem)
        self.start, self.window = start, window
        self.units = start.P.diagonal() ** -0.5
        sizes = diagonal(1 / self.units)
        self.dP = sizes @ self.program.symmetric(pattern) @ sizes
        self.dK = self.program.matrix(free)
        self.P, self.K = self.dP + start.P, self.dK + start.K

    def lyapunov(self, point: Array) -> Matrix:
        P = self.P.at(point)
        return (P + P.T) / 2

    def limit_change(self, shrink: float, grow: float) -> None:
        """Keep P above `shrink` times P0, and its diagonal below `grow` times that of P0."""
        program, P0, X = self.program, self.start.P, self.dP.terms[0].unknown
        on = X.rows == X.columns
        growth = Unknown(X.shape, X.rows[on], X.rows[on], X.scalars[on], X.weights[on], True)
        room = (grow - 1) * program.eye(X.shape[0]) - program.expression(growth)
        program.require_positive(diagonal(P0.diagonal()) @ room)
        program.require_positive(self.P - shrink * P0)

    def minimise(self, cost: Expression, stop: Stopping, run: Run) -> Solution:
        """Solve the restriction of the inequalities that have been imposed."""
        program = self.program
        program.inequalities = list(map(self._restricted, program.inequalities))
        self._limit_gain()
        program.cost = cost
        return solve_program(program, stop, run)

    def _restricted(self, inequality: Expression) -> Expression:
        order, n = inequality.shape[0], self.units.size
        if order < n:
            return inequality
        # In discrete time a Lyapunov inequality has two rows for each state.
        copies = 2 if self.problem.first.discrete and order >= 2 * n else 1
        weights = np.ones(order)
        weights[: copies * n] = np.tile(self.units * self.window, copies)
        pick = diagonal(weights)[np.flatnonzero(weights)]
        linear = tuple(term for term in inequality.terms if term.second is None)
        tangent = pick @ replace(inequality, terms=linear) @ pick.T
        P = self.dP.terms[0].unknown
        products = [term for term in inequality.terms if term.second and term.unknown is P]
        if not products:
            return tangent
        s = np.sqrt(gain_scales(self.problem, self.start)) / self.step_length
        _, left, _, _, middle, _ = products[0]
        U = (pick @ left) @ self.program.expression(P) @ rescaled(middle, 1.0, s)
        right = pick @ sum(term.weight * term.right for term in products)
        factor = U - right @ self.dK.T @ diagonal(1 / s)
        factor = factor @ self.program.eye(s.size)[:, _used_columns(factor)]
        return symmetric_blocks([[tangent], [factor.T, 2 * self.program.eye(factor.shape[1])]])

    def _limit_gain(self) -> None:
        limits, free = self.problem.gain_limits, self.dK.terms[0].unknown
        if limits is None or not free.rows.size:
            return
        own = self.problem.structure.gain(limits, True)[free.rows, free.columns]
        held = diagonal(self.start.K[free.rows, free.columns])
        entries = self.program.diagonal_of_entries(self.dK) + held
        shares = diagonal(1 / own) @ entries
        for sign in (1.0, -1.0):
            self.program.require_positive(self.program.eye(own.size) + sign * shares)


def _used_columns(matrix: Expression) -> Array:
    used = np.zeros(matrix.shape[1])
    for _, left, X, right, _, _ in matrix.terms:
        live = as_pattern(left).sum(axis=0)[X.rows] > 0
        used += abs(right) @ np.bincount(X.columns[live], minlength=X.shape[1])
    return np.flatnonzero(used)
