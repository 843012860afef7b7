"""The best norm that any controller can reach on one dense plant, by Riccati equations.

Where the equations do not apply as they stand, the plant is replaced by an easier one, so that
what comes out is still a lower bound.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.norms import h2_cost, hinf_norm
from sparsyn.analysis.riccati import Iterate, Riccati
from sparsyn.analysis.schur import Schur
from sparsyn.check.enclosure import EPSILON
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

_RANK = 1e-13
_ACCURACY = 2e-7
_NEARLY_ZERO = 1e-6
_DAMPINGS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2)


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

    def closed(self, on_x: Array, on_w: Array) -> Loop:
        u, w = self.controlled, self.disturbed
        return Loop(
            u.A + u.B @ on_x, w.B + u.B @ on_w, u.C + u.D @ on_x, w.D + u.D @ on_w, u.discrete
        )

    @cached_property
    def _regulator(self) -> Iterate | None:
        solution = Riccati(self.controlled).solve()
        return solution if solution is not None and _is_regular(solution.R) else None

    def h2_design(self) -> tuple[Array, float] | None:
        """The optimal gain on x and its norm, or None if the problem is not regular."""
        if (solution := self._regulator) is None:
            return None
        return solution.F, math.sqrt(max(h2_cost(self._regulated(solution), solution.P), 0.0))

    def _regulated(self, solution: Iterate) -> Loop:
        u, w = self.controlled, self.disturbed
        pull = u.D.T @ w.D + u.discrete * u.B.T @ solution.P @ w.B
        return self.closed(solution.F, -np.linalg.solve(solution.R, self.sees_w * pull))

    def hinf_gains(self, level: float) -> tuple[Array, Array] | None:
        """The central gains on x and on w, or None if the level cannot be met."""
        nw, u = self.nw, self.controlled
        if (solution := Riccati(self.system, nw, level).solve()) is None:
            return None
        F, R = solution.F, solution.R
        if not _is_regular(R[nw:, nw:]):
            return None
        on_w = -np.linalg.solve(R[nw:, nw:], self.sees_w * R[nw:, :nw])
        on_x = F[nw:] - on_w @ F[:nw]
        concave = np.linalg.eigvalsh(R[:nw, :nw] + R[:nw, nw:] @ on_w)[-1] < 0
        # That the gain alone stabilizes is the test of P >= 0 that rounding disturbs least.
        return (on_x, on_w) if concave and Schur(u.A + u.B @ on_x, u.discrete).stable else None

    def hinf_levels(self, stop: Callable[[], bool] = lambda: False) -> tuple[float, float] | None:
        """A level that was not met and one that was, close together unless `stop` says so."""
        if (design := self.h2_design()) is None:
            return None
        start = max(design[1], 1e-3)
        low, high = 0.0, start
        while self.hinf_gains(high) is None:
            low, high = high, 8 * high
            if high > 1e12 * start or stop():
                return None
        while high > low * (1 + _ACCURACY) and not stop():
            middle = math.sqrt(low * high) if low else high / 8
            if middle < _NEARLY_ZERO * start:
                return 0.0, high
            low, high = (middle, high) if self.hinf_gains(middle) is None else (low, middle)
        return low, high

    def h2_range(self) -> tuple[float, float] | None:
        """The least H2 norm, less and plus what the equation's residual leaves in doubt."""
        if (solution := self._regulator) is None:
            return None
        loop, size = self._regulated(solution), np.abs(solution.P).max()
        terms = size * (loop.discrete + np.abs(loop.A).max()) + np.square(self.system.C).max()
        residual = np.linalg.norm(solution.residual, 2) + EPSILON * terms
        # A pole near the boundary magnifies the residual.
        variance = Schur(loop.A, loop.discrete).controllability(loop.B @ loop.B.T).trace()
        cost, doubt = h2_cost(loop, solution.P), 4 * residual * abs(variance)
        if doubt < _ACCURACY * cost:
            doubt = 0.0  # It is a worst case, and the real error is then mere rounding.
        return math.sqrt(max(cost - doubt, 0.0)), math.sqrt(max(cost + doubt, 0.0))

    def least_hinf(self) -> float | None:
        """Rounding, too, can make a level fail. The design just above it then does far better."""
        if (levels := self.hinf_levels()) is None or (gains := self.hinf_gains(levels[1])) is None:
            return None
        bound, reached = levels[0] * (1 - _ACCURACY), hinf_norm(self.closed(*gains))
        return bound if reached >= bound else 0.0 if reached < _NEARLY_ZERO else None


def _is_regular(R: Array) -> bool:
    """Whether every combination of the inputs has a cost."""
    if not (R.diagonal() > 0).all():
        return False
    units = np.sqrt(R.diagonal())
    return bool((np.linalg.eigvalsh(R / np.outer(units, units)) > _RANK).all())


def least_norm(plant: Plant, objective: str) -> float | None:
    """A lower bound on the norm under any gain. Sharp for state feedback, bar zeros on the axis."""
    game, floor = Game.of(plant), 0.0
    if not plant.discrete:
        if objective == "hinf" and not game.sees_w:
            floor = float(np.linalg.norm(plant.Dzw, 2))
        game = replace(game, sees_w=True)
    game = _without_free_inputs(game)
    if plant.discrete and not _is_left_invertible(game.controlled):
        return None
    if not len(game.system.A):
        u, w = game.controlled.D, game.disturbed.D
        left = w - u @ np.linalg.lstsq(u, w)[0]
        return max(floor, float(np.linalg.norm(left, 2))) if objective == "hinf" else 0.0
    easier = (_damped(game, rate) for rate in _DAMPINGS)
    if objective == "h2":
        return _least_h2(easier)
    norm = next((each for each in map(Game.least_hinf, easier) if each is not None), None)
    return None if norm is None else max(floor, norm)


def _least_h2(games: Iterable[Game]) -> float | None:
    """More damping lowers the optimum, but also the doubt about it."""
    bounds = []
    for low, high in filter(None, map(Game.h2_range, games)):
        bounds.append(low)
        if high <= max(bounds):
            break
    return max(bounds, default=None)


def _damped(game: Game, rate: float) -> Game:
    """Damping lowers every stable loop's norms, and moves zeros off the stability boundary."""
    A, B = game.system.A, game.system.B
    if game.system.discrete:
        return replace(game, system=replace(game.system, A=A * (1 - rate), B=B * (1 - rate)))
    return replace(game, system=replace(game.system, A=A - rate * np.eye(len(A))))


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


def _is_left_invertible(system: Loop) -> bool:
    """Whether no sequence of inputs leaves the output at zero. It is tried beyond every pole."""
    point = (1 + np.abs(system.A).sum(axis=1).max()) * np.exp(1j)
    pencil = np.block([[system.A - point * np.eye(len(system.A)), system.B], [system.C, system.D]])
    return bool(np.linalg.matrix_rank(pencil) == pencil.shape[1])
