"""Coordinates for the gains that a problem allows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sparsyn.engine.proposal import Candidate
from sparsyn.model.cases import Tuning
from sparsyn.model.forms.chart import Chart
from sparsyn.model.matrices import Array, dense

_NEGLIGIBLE = 1e-12
_WIDEST_STEP = 0.3


@dataclass(frozen=True, eq=False)
class GainSpace:
    """The entries of K at `rows` and `columns` are ``offset + basis @ x``, and the rest zero.

    A basis of None stands for the identity. `limits` bound the size of the entries.
    """

    shape: tuple[int, int]
    rows: Array
    columns: Array
    offset: Array
    basis: Array | None
    limits: Array | None

    @property
    def dimension(self) -> int:
        return len(self.offset) if self.basis is None else self.basis.shape[1]

    @cached_property
    def plain(self) -> "GainSpace":
        """That in which x is the entries themselves. It is small enough to send to a worker."""
        return GainSpace(self.shape, self.rows, self.columns, np.zeros(len(self.rows)), None, None)

    def change(self, step: Array) -> Array:
        """What a step in x adds to the entries."""
        return step if self.basis is None else self.basis @ step

    def entries(self, x: Array) -> Array:
        return self.offset + self.change(x)

    def gain(self, x: Array) -> Array:
        return self._placed(self.entries(x))

    def _placed(self, entries: Array) -> Array:
        K = np.zeros(self.shape)
        K[self.rows, self.columns] = entries
        return K

    def tangent(self, x: Array) -> Array | None:
        """The derivatives of K's entries in x. None stands for the identity."""
        return self.basis

    def pulled_back(self, gradients: Array, x: Array) -> Array:
        """Gradients in K's entries, along the last axis, as gradients in x."""
        return gradients if (tangent := self.tangent(x)) is None else gradients @ tangent

    def size(self, x: Array) -> float:
        """That of the gain, if it is free to run away."""
        return float(np.sqrt(1 + x @ x))

    def reach(self, x: Array, step: Array) -> float:
        """The longest multiple to try. More than doubling a gain tends to land on a plateau."""
        return math.sqrt((len(x) + x @ x) / (step @ step))

    def drawn(self, random: np.random.Generator) -> Array:
        """A gain of any size from modest to high, since good ones lie at either end."""
        return self.nearest(10 ** random.uniform(-1, 1.5) * random.standard_normal(self.shape))

    def perturbed(self, x: Array, random: np.random.Generator) -> Array:
        """A gain like x, mostly smaller, and far enough away to reach another minimum."""
        return self.nearest(self.gain(x * np.exp(random.normal(-0.3, 0.5, len(x)))))

    def starts(self, tuning: Tuning) -> list[Array]:
        return [self.nearest(dense(K)) for K in tuning.first.starts]

    def guesses(self, tuning: Tuning) -> list[Array]:
        return [self.nearest(self._placed(entries)) for entries in tuning.guesses]

    def candidates(self, x: Array, note: str) -> list[Candidate]:
        return [Candidate(self.gain(x), note=note)]

    def nearest(self, K: Array) -> Array:
        """The coordinates of an allowed gain near K."""
        x = K[self.rows, self.columns] - self.offset
        if self.basis is not None:
            x = self._inverse @ x
        elif self.limits is not None:
            x = np.clip(x, -self.limits, self.limits)
        return x * min(1.0, self.longest_step(np.zeros_like(x), x))

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(np.asarray(self.basis))

    def longest_step(self, x: Array, direction: Array) -> float:
        """The largest multiple of `direction` that stays within the limits."""
        if self.limits is None:
            return np.inf
        change = self.change(direction)
        moving = change != 0
        slack = self.limits - np.sign(change) * self.entries(x)
        return max(0.0, float(np.min(slack[moving] / np.abs(change[moving]), initial=np.inf)))


@dataclass(frozen=True, eq=False)
class ChartSpace(GainSpace):
    """x holds a chart's coordinates. They stand in for the `entries`, and their limits are one."""

    chart: Chart

    def gain(self, x: Array) -> Array:
        return self._placed(self.chart.entries(x))

    def tangent(self, x: Array) -> Array:
        return self.chart.tangent(x)

    def size(self, x: Array) -> float:
        return 1.0

    def reach(self, x: Array, step: Array) -> float:
        """A gain that leaps to zero leaves the rest of its chain with no gradient to follow."""
        return _WIDEST_STEP / abs(step).max()

    def nearest(self, K: Array) -> Array:
        """No parameters can be read off a gain, so this is the middle of their box."""
        return np.zeros(self.dimension)

    def drawn(self, random: np.random.Generator) -> Array:
        return self.chart.coordinates(self.chart.drawn(random))

    def perturbed(self, x: Array, random: np.random.Generator) -> Array:
        return self.chart.coordinates(
            self.chart.values(x) * np.exp(random.normal(-0.3, 0.6, len(x)))
        )

    def starts(self, tuning: Tuning) -> list[Array]:
        return list(map(self.chart.coordinates, tuning.values))

    def guesses(self, tuning: Tuning) -> list[Array]:
        return list(map(self.chart.coordinates, self.chart.guesses()))

    def candidates(self, x: Array, note: str) -> list[Candidate]:
        found = {each.tobytes(): each for each in (self.chart.settled(x), self.chart.values(x))}
        return [Candidate(self.gain(x), note=note, values=each) for each in found.values()]


def gain_space(tuning: Tuning) -> GainSpace | None:
    """None if no allowed gain cancels the feedthrough that continuous-time H2 forbids."""
    problem, structure = tuning.first, tuning.first.structure
    rows, columns = structure.entries
    if (chart := tuning.chart) is not None:
        ones = np.ones(len(chart.low))
        return ChartSpace(structure.shape, rows, columns, 0 * ones, None, ones, chart)
    offset, basis = np.zeros(len(rows)), structure.basis
    if not problem.first.discrete:
        equations, targets = _feedthrough_equations(tuning)
        if len(targets):
            tied = np.eye(len(rows)) if basis is None else basis
            if (solutions := _solutions(equations @ tied, targets)) is None:
                return None
            offset, basis = tied @ solutions[0], tied @ solutions[1]
    return GainSpace(structure.shape, rows, columns, offset, basis, problem.gain_limits)


def _feedthrough_equations(tuning: Tuning) -> tuple[Array, Array]:
    """``Dzu K Dyw = -Dzw`` at every corner, as equations in the entries of K."""
    rows, columns = tuning.first.structure.entries
    equations, targets = [np.zeros((0, len(rows)))], [np.zeros(0)]
    h2 = (case.problem for case in tuning.cases if case.problem.objective == "h2")
    for plant in (corner for problem in h2 for corner in problem.corners):
        touched = np.outer(plant.Dzu.any(axis=1), plant.Dyw.any(axis=0))
        z, w = np.nonzero(touched | (plant.Dzw != 0))
        equations.append(plant.Dzu[z][:, rows] * plant.Dyw.T[w][:, columns])
        targets.append(-plant.Dzw[z, w])
    return np.vstack(equations), np.concatenate(targets)


def _solutions(equations: Array, targets: Array) -> tuple[Array, Array] | None:
    """One solution and a basis of the null space.

    They come from elimination, so that an entry which must vanish is exactly zero.
    """
    count = equations.shape[1]
    if not equations.any():
        return None if targets.any() else (np.zeros(count), np.eye(count))
    Q, R, order = linalg.qr(equations, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(R)) > _NEGLIGIBLE * abs(R[0, 0]))
    known = np.column_stack([Q[:, :rank].T @ targets, -R[:rank, rank:]])
    solved = linalg.solve_triangular(R[:rank, :rank], known)
    solved[np.abs(solved) < _NEGLIGIBLE * np.abs(solved).max(axis=0)] = 0
    solved[:, 1:][np.abs(solved[:, 1:]) < _NEGLIGIBLE] = 0
    both = np.vstack([solved, np.eye(count - rank, count - rank + 1, k=1)])[np.argsort(order)]
    if np.abs(equations @ both[:, 0] - targets).max() > 1e-9 * np.abs(targets).max():
        return None
    return both[:, 0], both[:, 1:]
