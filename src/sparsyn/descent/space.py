"""Coordinates for the gains that a problem allows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Array

_NEGLIGIBLE = 1e-12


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
        return len(self.rows) if self.basis is None else self.basis.shape[1]

    def change(self, step: Array) -> Array:
        """What a step in x adds to the entries."""
        return step if self.basis is None else self.basis @ step

    def entries(self, x: Array) -> Array:
        return self.offset + self.change(x)

    def gain(self, x: Array) -> Array:
        K = np.zeros(self.shape)
        K[self.rows, self.columns] = self.entries(x)
        return K

    def pulled_back(self, gradients: Array) -> Array:
        """Gradients in the entries, along the last axis, as gradients in x."""
        return gradients if self.basis is None else gradients @ self.basis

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


def gain_space(tuning: Tuning) -> GainSpace | None:
    """None if no allowed gain cancels the feedthrough that continuous-time H2 forbids."""
    problem, structure = tuning.first, tuning.first.structure
    rows, columns = structure.entries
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
