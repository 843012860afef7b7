"""What a change of structure is worth, from a quadratic model of the cost about one gain.

The model is ``2 <G, dK> + <dK, R dK Y>``. For H2, G is half the gradient of the squared norm, and
R and Y give the curvature on which Anderson and Moore's steps rest. The H-infinity norm has no
gradient at its minima, so its model is that of the H2 cost under the worst disturbance for a level
just above the norm (the entropy), which weighs every peak by its height.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsyn.analysis.loop import close_loop, ports_of
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.analysis.riccati import Riccati
from sparsyn.analysis.schur import Schur
from sparsyn.descent.h2 import H2Norm
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance

_LEVEL_ABOVE_NORM = 1.005
_RIDGE = 1e-8


class Move(NamedTuple):
    """The cost changes by `change` if the free entries take `step` and `entries` take `values`."""

    change: float
    step: Array
    entries: Array
    values: Array


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """All in scaled units. `free` lists the structure's places in the flattened K."""

    K: Array
    G: Array
    R: Array
    Y: Array
    free: Array
    restore: Callable[[Matrix], Matrix]

    @classmethod
    def about(cls, problem: Problem, K: Matrix) -> "QuadraticModel":
        """K must stabilize. Its entries outside the problem's structure are to be given up."""
        scaling = balance(problem)
        scaled = scaling.problem(replace(problem, starts=(K,)))
        gain = dense(scaled.starts[0])
        norm = h2_norm if problem.objective == "h2" else hinf_norm
        norms = [norm(close_loop(plant, gain)) for plant in scaled.vertices]
        level = _LEVEL_ABOVE_NORM * max(norms) if problem.objective == "hinf" else None
        G, R, Y = _terms(scaled.vertices[int(np.argmax(norms))], gain, level)
        inside = problem.structure.mask
        kept = gain * inside
        return cls(
            kept, G + R @ (kept - gain) @ Y, R, Y, np.flatnonzero(inside), scaling.restore_gain
        )

    def adding(self, entries: Array) -> Move:
        """The model's minimum once these entries are free too."""
        across = self._curvature(self.free, entries)
        response = self._inverse @ across
        slope = self.G.flat[entries] + across.T @ self._step
        values = -np.linalg.solve(self._curvature(entries, entries) - across.T @ response, slope)
        return Move(float(slope @ values), self._step - response @ values, entries, values)

    def removing(self, entries: Array) -> Move:
        """The model's minimum once these entries are zero."""
        places = np.searchsorted(self.free, entries)
        lost = self.K.flat[entries] + self._step[places]
        force = np.linalg.solve(self._inverse[np.ix_(places, places)], lost)
        step = self._step - self._inverse[:, places] @ force
        return Move(float(lost @ force), step, entries, np.zeros(entries.size))

    def gain(self, move: Move) -> Array:
        """In the user's units."""
        K = self.K.copy()
        K.flat[self.free] += move.step
        K.flat[move.entries] = move.values
        return self.restore(K)

    def _curvature(self, first: Array, second: Array) -> Array:
        (a, b), (c, d) = (np.divmod(places, self.K.shape[1]) for places in (first, second))
        return self.R[np.ix_(a, c)] * self.Y[np.ix_(b, d)]

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._curvature(self.free, self.free))

    @cached_property
    def _step(self) -> Array:
        """To the model's minimum within the present structure."""
        return -self._inverse @ self.G.flat[self.free]


def _terms(plant: Plant, K: Array, level: float | None) -> tuple[Array, Array, Array]:
    loop = close_loop(plant, K)
    worst = None if level is None else Riccati(loop, loop.B.shape[1], level).solve()
    if worst is not None:
        # The worst disturbance is a state feedback, w = F x, and becomes part of the plant.
        F = worst.F
        plant = plant.replace(
            A=plant.A + plant.Bw @ F, Cz=plant.Cz + plant.Dzw @ F, Cy=plant.Cy + plant.Dyw @ F
        )
        loop = close_loop(plant, K)
    h2 = H2Norm(
        ports_of(plant, K), loop, Schur(loop.A, loop.discrete), None if worst is None else worst.P
    )
    R, Y = h2.curvature()
    return h2.gradient(), _definite(R), _definite(Y)


def _definite(matrix: Array) -> Array:
    """An input that does nothing, or a measurement that never moves, leaves a zero row."""
    sizes = np.abs(np.diag(matrix))
    return matrix + _RIDGE * np.diag(sizes + (_RIDGE * sizes.max() or 1.0))
