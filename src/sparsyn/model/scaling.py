"""Units in which a problem's numbers are of order one.

Only diagonal changes are made, so every pattern is kept. The log-factors s minimise the sum, over
the nonzero entries, of ``exp(2v)/2 - v``, where v is the log of the scaled entry. That is convex,
is least at entries of size one, lets no tiny entry outweigh a large one, and gives the same scaled
problem whatever units the user chose.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from sparsyn.model.matrices import (
    Array,
    Matrix,
    frozen,
    identity,
    largest_entry,
    rescaled,
    stored,
)
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure

# A pull toward the user's units. Along a chain whose couplings lean one way, pure balancing would
# compound the factors node by node, and the certificate would span hundreds of decades. Weights
# on the states normally prevent that; stabilization has none.
_PULL_WITHOUT_WEIGHTS = 0.3
_LONG_CHAIN = 30
_PULL = 1e-9
_MOST_TO_FACTORISE = 5000


@dataclass(frozen=True, eq=False)
class Scaling:
    """A user's signal is its factor times the scaled one; scaled time is `rate` times theirs."""

    states: Array
    inputs: Array
    measurements: Array
    disturbance: float
    output: float
    rate: float

    def per_entry(self, structure: Structure) -> Array:
        """The scaled gain's entries over the user's."""
        rows, columns = structure.entries
        return self.measurements[columns] / self.inputs[rows]

    def problem(self, problem: Problem) -> Problem:
        structure, per_entry = problem.structure, self.per_entry(problem.structure)
        if structure.basis is not None:
            basis = structure.basis * per_entry[:, None]
            structure = replace(structure, basis=frozen(basis / np.abs(basis).max(axis=0)))
        problem = problem if problem.large else problem.densified()
        return replace(
            problem.with_vertices([self._plant(plant) for plant in problem.vertices]),
            structure=structure,
            gamma=None if problem.gamma is None else problem.gamma / self.norm_unit(problem),
            decay=problem.decay / self.rate,
            clock=self.rate,
            doubt=max(problem.doubt, *(plant._roundings for plant in problem.vertices)),
            band=problem.band and (problem.band[0] / self.rate, problem.band[1] / self.rate),
            units=self.states,
            gain_limits=None if problem.gain_limits is None else problem.gain_limits * per_entry,
            starts=tuple(rescaled(K, 1 / self.inputs, self.measurements) for K in problem.starts),
        )

    def with_gain_units_of(self, other: "Scaling") -> "Scaling":
        return replace(self, inputs=other.inputs, measurements=other.measurements, rate=other.rate)

    def _plant(self, plant: Plant) -> Plant:
        flow, z, y = 1 / (self.states * self.rate), 1 / self.output, 1 / self.measurements
        return Plant(
            rescaled(plant.A, flow, self.states),
            rescaled(plant.B, flow, self.inputs),
            Bw=rescaled(plant.Bw, flow, self.disturbance),
            Cz=rescaled(plant.Cz, z, self.states),
            Dzu=rescaled(plant.Dzu, z, self.inputs),
            Dzw=rescaled(plant.Dzw, z, self.disturbance),
            Cy=plant.Cy if self.measurements is self.states else rescaled(plant.Cy, y, self.states),
            Dyw=rescaled(plant.Dyw, y, self.disturbance),
            Dyu=rescaled(plant.Dyu, y, self.inputs),
            dt=plant.dt,
        )

    def norm_unit(self, problem: Problem) -> float:
        """The user's norm over the scaled one. A damping ratio has no unit."""
        if not problem.measure.is_norm:
            return 1.0
        clock = np.sqrt(self.rate) if problem.objective == "h2" else 1.0
        return float(clock * self.output / self.disturbance)

    def restore_gain(self, K: Matrix) -> Matrix:
        return rescaled(K, self.inputs, 1 / self.measurements)

    def restore_lyapunov(self, P: Matrix, problem: Problem) -> Matrix:
        """The user's P, for the inequality of the problem's objective."""
        unit = {"stabilize": 1.0, "h2": self.output**2, "hinf": self.output * self.disturbance}
        return rescaled(P, 1 / self.states, 1 / self.states) * (unit[problem.objective] / self.rate)


def balance(problem: Problem, deadline: float = np.inf) -> Scaling:
    """Any scaling is valid, so at the `deadline` of `time.monotonic` the best so far serves."""
    pull = _PULL_WITHOUT_WEIGHTS * min(problem.first.n_states / _LONG_CHAIN, 1.0) ** 2
    return _balance(problem, _PULL if problem.measure.is_norm else pull, deadline)


def balance_couplings(problem: Problem, deadline: float = np.inf) -> Scaling:
    """Units for the states that neither the weights nor the present units hold back.

    Along a cascade that amplifies, the certificate does span many decades, and these take them up.
    """
    scaling = _balance(problem.stabilization(), _PULL, deadline)
    plant = scaling.problem(problem).first
    entering, leaving = (largest_entry(each) or 1.0 for each in (plant.Bw, plant.Cz))
    return replace(
        scaling, disturbance=scaling.disturbance / entering, output=scaling.output * leaving
    )


def _balance(problem: Problem, pull_on_states: float, deadline: float) -> Scaling:
    first = problem.first
    n, m, p = first.n_states, first.n_inputs, first.n_measurements
    x, u = np.arange(n), n + np.arange(m)
    reads_states = all(plant.state_feedback for plant in problem.vertices)
    y = x if reads_states else n + m + np.arange(p)
    w_index, z_index, clock = n + m + p * (not reads_states) + np.arange(3)
    w, z = np.full(first.Bw.shape[1], w_index), np.full(first.Cz.shape[0], z_index)

    # A sampled plant moves by A - I in each step.
    still = identity(n, first.sparse) * first.discrete
    blocks = [("A", x, x), ("B", x, u)] + ([] if reads_states else [("Cy", y, x), ("Dyu", y, u)])
    if problem.measure.is_norm:
        blocks += [("Bw", x, w), ("Cz", z, x), ("Dzu", z, u), ("Dzw", z, w), ("Dyw", y, w)]
    targets, sources, timed, sizes = [], [], [], []
    for name, rows, columns in blocks:
        matrices = [getattr(plant, name) for plant in problem.vertices]
        size: Matrix = sum(abs(matrix - still if name == "A" else matrix) for matrix in matrices)
        if name == "A" and not first.discrete:  # The poles must move at least this fast.
            size = size + len(matrices) * problem.decay * identity(n, first.sparse)
        at_rows, at_columns = size.nonzero()
        targets.append(rows[at_rows])
        sources.append(columns[at_columns])
        timed.append(np.full(at_rows.size, float(name in ("A", "B", "Bw"))))
        sizes.append(stored(size)[stored(size) != 0] / len(matrices))
    logs = np.log(np.concatenate(sizes))
    source, target = np.concatenate(sources), np.concatenate(targets)
    moved = (source != target).astype(float)
    signs = np.array([moved, -moved, -np.concatenate(timed)])
    factors = np.array([source, target, np.full(logs.size, clock)])
    pull = np.full(clock + 1, _PULL)
    pull[:n] = pull_on_states
    s = np.exp(np.clip(_minimise(logs, factors, signs, pull, deadline), -80, 80))

    states = s[x]
    scaling = Scaling(
        states, s[u], states if reads_states else s[y], float(s[w_index]), float(s[z_index]), 1.0
    )
    if first.discrete:
        return scaling
    # Entries of size one on average could leave a stiff plant's fastest ones far above it.
    fastest = max(largest_entry(rescaled(v.A, 1 / states, states)) for v in problem.vertices)
    return replace(scaling, rate=float(max(s[clock], fastest / 10)))


def _minimise(logs: Array, factors: Array, signs: Array, pull: Array, deadline: float) -> Array:
    """Newton's method, from the least-squares fit of the logs. Each log has three `factors`."""
    count, ends = len(pull), 3 * np.arange(logs.size + 1)
    effects = sparse.csr_array((signs.T.ravel(), factors.T.ravel(), ends), (logs.size, count))
    transposed, full = effects.T, count < 150 or count**2 < 50 * logs.size
    if full:
        places, products = (factors[:, None] * count + factors).ravel(), signs[:, None] * signs

    def solve(weights: Array, right: Array) -> Array:
        if full:
            curvature = np.bincount(places, (products * weights).ravel(), count**2).reshape(
                count, -1
            )
        else:
            curvature = transposed @ (effects * weights[:, None])
        # Beside a large curvature the pull alone would be rounded away.
        ridge = pull + 1e-14 * curvature.diagonal()
        if full:
            return np.linalg.solve(curvature + np.diag(ridge), right)
        return _solve_definite((curvature + sparse.diags_array(ridge)).tocsc(), right)

    def cost(s: Array) -> float:
        v = logs + effects @ s
        return float(np.sum(np.exp(np.minimum(2 * v, 600)) / 2 - v) + pull @ s**2 / 2)

    s = solve(np.full(logs.size, 2.0), -2 * (transposed @ logs))
    for _ in range(100):
        if time.monotonic() > deadline:
            break
        squares = np.exp(np.minimum(2 * (logs + effects @ s), 600))
        gradient = transposed @ (squares - 1) + pull * s
        floor = 1e-6 + 1e-10 * squares.max(initial=0.0)
        step = -solve(np.maximum(2 * squares, floor), gradient)
        if np.abs(effects @ step).max(initial=0.0) < 1e-2:
            return s + step
        # Far from the minimum, Newton's step on an exponential is much too short or too long.
        s = s + _stretched(cost, s, step)
    return s


def _solve_definite(matrix: Matrix, right: Array) -> Array:
    """A factorisation's cost outgrows the network, so conjugate gradients are tried first.

    The weights on the states, or the pull, hold each factor in place, and few steps are needed.
    """
    if len(right) > _MOST_TO_FACTORISE:
        units = matrix.diagonal() ** -0.5
        found, failed = cg(rescaled(matrix, units, units), units * right, rtol=1e-7, maxiter=300)
        if not failed:
            return units * found
    # Pivoting on the clock's full row would fill the factors in.
    return splu(matrix, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve(right)


def _stretched(cost: Callable[[Array], float], s: Array, step: Array) -> Array:
    before, after = cost(s), cost(s + step)
    while (further := cost(s + 2 * step)) < min(before, after):
        step, after = 2 * step, further
    while after > before:
        step = step / 4
        after = cost(s + step)
    return step
