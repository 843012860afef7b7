"""The best gains with no structure for one dense, regular plant, by Riccati equations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.norms import h2_cost
from sparsyn.analysis.riccati import Riccati, RiccatiTerms
from sparsyn.analysis.schur import Schur
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

_RANK = 1e-13
_ACCURACY = 2e-7
# A norm that has fallen to this share of the first one found is on its way to zero.
NEARLY_ZERO = 1e-7

_Design = TypeVar("_Design")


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

    @cached_property
    def _regulator(self) -> RiccatiTerms | None:
        solution = Riccati(self.controlled).solve()
        return solution if solution is not None and _is_regular(solution.R) else None

    def h2_design(self) -> tuple[Array, float] | None:
        """The optimal gain on x and its norm, or None if the problem is not regular."""
        if (solution := self._regulator) is None:
            return None
        u, w = self.controlled, self.part(slice(self.nw))
        pull = u.D.T @ w.D + u.discrete * u.B.T @ solution.P @ w.B
        on_w = -np.linalg.solve(solution.R, self.sees_w * pull)
        C = u.C + u.D @ solution.F
        loop = Loop(solution.motion, w.B + u.B @ on_w, C, w.D + u.D @ on_w, u.discrete)
        return solution.F, math.sqrt(max(h2_cost(loop, solution.P), 0.0))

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

    def least_level(self, stop: Callable[[], bool] = lambda: False) -> float | None:
        """A level that can be met, and is nearly the least unless `stop` ends the search."""
        if (design := self.h2_design()) is None:
            return None
        start = max(design[1], 1e-3)
        rising = (start * 8.0**k for k in range(14))
        found = least_level(self.hinf_gains, rising, _ACCURACY, 1e-6 * start, stop)
        return None if found is None else found[0]


def least_level(
    design: Callable[[float], _Design | None],
    rising: Iterable[float],
    accuracy: float,
    floor: float,
    stop: Callable[[], bool],
    earlier: float = 0.0,
) -> tuple[float, _Design] | None:
    """Bisection for the least level at which `design` succeeds, and what it gives there.

    It starts from the first of `rising` that is met, and goes no lower than `floor`. If that start
    fell from an `earlier` level, the first step down is half as long as that fall.
    """
    low = 0.0
    for high in rising:
        if (best := design(high)) is not None:
            break
        if stop():
            return None
        low = high
    else:
        return None
    floor = max(floor, NEARLY_ZERO * high)
    step = math.sqrt(earlier / high) if earlier > high else 4.0
    while high > max(low, floor) * (1 + accuracy) and not stop():
        level = math.sqrt(low * high) if low else max(high / step, floor)
        if (lower := design(level)) is None:
            low = level
        else:
            high, best, step = level, lower, min(step**2, 100.0)
    return high, best


def _is_regular(R: Array) -> bool:
    """Whether every combination of the inputs has a cost."""
    if not (R.diagonal() > 0).all():
        return False
    units = np.sqrt(R.diagonal())
    return bool((np.linalg.eigvalsh(R / np.outer(units, units)) > _RANK).all())
