"""The best norm that any controller can reach on one dense plant, by Riccati equations.

Where the equations do not apply as they stand, the plant is replaced by an easier one, so that
what comes out is still a lower bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.norms import h2_cost
from sparsyn.analysis.riccati import Riccati
from sparsyn.analysis.schur import Schur
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

_RANK = 1e-13
_LEVEL_ACCURACY = 2e-7


@dataclass(frozen=True, eq=False)
class Game:
    """`system` has the inputs [w; u]. If `sees_w`, u may depend on w as well as on x."""

    system: Loop
    nw: int
    sees_w: bool = False

    @classmethod
    def of(cls, plant: Plant) -> "Game":
        B, D = np.hstack([plant.Bw, plant.B]), np.hstack([plant.Dzw, plant.Dzu])
        system = Loop(plant.A, B, plant.Cz, D, plant.discrete)
        return cls(system, plant.Bw.shape[1], bool(plant.Dyw.any()))

    def part(self, inputs: slice) -> Loop:
        return replace(self.system, B=self.system.B[:, inputs], D=self.system.D[:, inputs])

    @property
    def controlled(self) -> Loop:
        return self.part(slice(self.nw, None))

    @property
    def disturbed(self) -> Loop:
        return self.part(slice(self.nw))

    def h2_design(self) -> tuple[Array, float] | None:
        """The optimal gain on x and its norm, or None if the problem is not regular."""
        u, w = self.controlled, self.disturbed
        if (solution := Riccati(u).solve()) is None:
            return None
        if self.sees_w:
            pull = u.D.T @ w.D + u.discrete * u.B.T @ solution.P @ w.B
            forward = -np.linalg.solve(solution.R, pull)
            w = replace(w, B=w.B + u.B @ forward, D=w.D + u.D @ forward)
        return solution.F, math.sqrt(max(h2_cost(w, solution.P), 0.0))

    def hinf_gain(self, level: float) -> Array | None:
        """The central gain on x, or None if the level cannot be met."""
        nw, u = self.nw, self.controlled
        if (solution := Riccati(self.system, nw, level).solve()) is None:
            return None
        F, R = solution.F, solution.R
        on_w, gain = R[:nw, :nw], F[nw:]
        if not (np.linalg.eigvalsh(R[nw:, nw:]) > 0).all():
            return None
        if self.sees_w:
            forward = -np.linalg.solve(R[nw:, nw:], R[nw:, :nw])
            on_w, gain = on_w + R[:nw, nw:] @ forward, gain - forward @ F[:nw]
        # That the gain alone stabilizes is the test of P >= 0 that rounding disturbs least.
        met = np.linalg.eigvalsh(on_w)[-1] < 0 and Schur(u.A + u.B @ gain, u.discrete).stable
        return gain if met else None

    def hinf_levels(self, stop: Callable[[], bool] = lambda: False) -> tuple[float, float] | None:
        """A level that cannot be met and one that can, close together unless `stop` says so."""
        if (design := self.h2_design()) is None:
            return None
        start = design[1] or 1.0
        low, high = 0.0, start
        while self.hinf_gain(high) is None:
            low, high = high, 8 * high
            if high > 1e12 * start:
                return None
        while high > low * (1 + _LEVEL_ACCURACY) and not stop():
            middle = math.sqrt(low * high) if low else high / 8
            if middle < 1e-6 * start:
                return 0.0, high
            low, high = (middle, high) if self.hinf_gain(middle) is None else (low, middle)
        return low, high


def least_norm(plant: Plant, objective: str) -> float | None:
    """A lower bound on the norm under any gain. Sharp for state feedback, bar zeros on the axis."""
    game, floor = Game.of(plant), 0.0
    if not plant.discrete:
        if objective == "hinf" and not game.sees_w:
            floor = float(np.linalg.norm(plant.Dzw, 2))
        game = replace(game, sees_w=True)
    game = _without_free_inputs(game)
    if not len(game.system.A):
        u, w = game.controlled.D, game.disturbed.D
        left = w - u @ np.linalg.lstsq(u, w)[0]
        return max(floor, float(np.linalg.norm(left, 2))) if objective == "hinf" else 0.0
    for damping in (0.0, 1e-10, 1e-8, 1e-6, 1e-4):
        easier = _damped(game, damping)
        if objective == "h2" and (design := easier.h2_design()) is not None:
            return design[1]
        if objective == "hinf" and (levels := easier.hinf_levels()) is not None:
            return max(floor, levels[0] * (1 - _LEVEL_ACCURACY))
    return None


def _damped(game: Game, rate: float) -> Game:
    """Damping lowers every stable loop's norms, and moves zeros off the stability boundary."""
    A, B = game.system.A, game.system.B
    A, B = (
        (A * (1 - rate), B * (1 - rate)) if game.system.discrete else (A - rate * np.eye(len(A)), B)
    )
    return replace(game, system=replace(game.system, A=A, B=B))


def _without_free_inputs(game: Game) -> Game:
    """Remove the inputs that cost nothing.

    In continuous time such an input can set the states that it drives at will, so those states
    become inputs in its place. The infimum is the same, and the problem ends up regular.
    """
    size = np.abs(np.hstack([game.system.C, game.controlled.D])).max()
    reach = np.abs(np.hstack([game.system.A, game.controlled.B])).max()
    while len(game.system.A):
        u, w = game.controlled, game.disturbed
        if u.discrete:
            useful = _split(np.vstack([u.B, u.D]).T, max(size, reach))[0]
            B, D = np.hstack([w.B, u.B @ useful]), np.hstack([w.D, u.D @ useful])
            return replace(game, system=replace(u, B=B, D=D))
        costly, free = _split(u.D.T, size)
        if not free.size:
            break
        driven, rest = _split(u.B @ free, reach)
        B = rest.T @ np.hstack([w.B, u.B @ costly, u.A @ driven])
        D = np.hstack([w.D, u.D @ costly, u.C @ driven])
        game = replace(game, system=Loop(rest.T @ u.A @ rest, B, u.C @ rest, D, False))
    return game


def _split(matrix: Array, size: float) -> tuple[Array, Array]:
    """Orthonormal bases of the range and of its complement."""
    U, values, _ = np.linalg.svd(matrix)
    rank = np.count_nonzero(values > _RANK * size)
    return U[:, :rank], U[:, rank:]
