"""Damped Newton steps on ``cost / weight + barriers``. Every iterate is feasible."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from sparsyn.lmi.local.barriers import Barrier, paired
from sparsyn.lmi.local.unknowns import Unknowns, Values
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array


class Newton:
    """The cost is the logarithm of t if `relative`, and otherwise t. If `held`, K stays."""

    def __init__(
        self,
        unknowns: Unknowns,
        barriers: Sequence[Barrier],
        start: Values,
        *,
        relative: bool,
        held: bool,
    ) -> None:
        self._unknowns, self._relative, self._held = unknowns, relative, held
        self.restart(barriers, start)

    def restart(self, barriers: Sequence[Barrier], start: Values) -> None:
        self.barriers, self._vector = barriers, self._unknowns.vector(start)
        self._order, self._damping = sum(each.order for each in barriers), 0.0
        self._barrier = self._barrier_at(self._vector)

    @property
    def values(self) -> Values:
        return self._unknowns.values(self._vector)

    @property
    def feasible(self) -> bool:
        return math.isfinite(self._barrier)

    @property
    def level(self) -> float:
        return float(self._vector[-1])

    def _barrier_at(self, vector: Array) -> float:
        values, total = self._unknowns.values(vector), 0.0
        for barrier in self.barriers:
            if (total := total + barrier.value(values)) == math.inf:
                break
        return total

    def step(self, gap: float) -> bool:
        """Move toward the centre that is `gap` above the optimum. Return whether that is reached.

        LinAlgError if rounding has stopped it.
        """
        unknowns, values, price = self._unknowns, self.values, self._order / gap
        found = unknowns.derivatives(self._held)
        for barrier in self.barriers:
            barrier.add_derivatives(values, found)
        gradient, hessian = unknowns.gathered(found)
        gradient[-1] += price / self.level if self._relative else price
        diagonal = np.einsum("ii->i", hessian)
        diagonal += np.where(diagonal != 0, SETTINGS.shift * np.abs(diagonal), 1.0)
        factor, metric = self._factor(hessian, values)
        direction = -_solved(factor, gradient)
        if metric is not None and -gradient @ direction < SETTINGS.centred:
            # A damped step is short near a minimum, but also on a saddle and on a long slope.
            undamped, indefinite = lapack.dpotrf(hessian.T, lower=True, clean=False)
            if indefinite:
                return self._off_saddle(gradient, hessian, factor, metric, price)
            direction, self._damping = -_solved(undamped, gradient), self._damping / 100
        if not math.isfinite(expected := float(-gradient @ direction)):
            raise np.linalg.LinAlgError("The barrier overflowed.")
        if expected > SETTINGS.least_decrease:
            if (length := self._search(direction, price, expected)) >= SETTINGS.good_length:
                self._damping /= SETTINGS.damping_fall
            if not length:
                raise np.linalg.LinAlgError("The barrier does not fall along Newton's direction.")
        return expected < SETTINGS.centred

    def _off_saddle(
        self, gradient: Array, hessian: Array, factor: Array, metric: Array, price: float
    ) -> bool:
        """Follow the most negative curvature. Return whether there was nothing to gain."""
        way = newton = -_solved(factor, gradient)
        for _ in range(SETTINGS.inverse_iterations):
            way = _solved(factor, metric @ way)
            way /= np.sqrt(way @ metric @ way)
        self._damping /= SETTINGS.damping_fall
        if not (curvature := way @ hessian @ way) < 0:
            self._search(newton, price, float(-gradient @ newton))
            return False
        way *= math.copysign(math.sqrt(-2 / curvature), -gradient @ way)
        return (
            self._search(newton + way, price, 1 - gradient @ (newton + way)) < SETTINGS.good_length
        )

    def _factor(self, hessian: Array, at: Values) -> tuple[Array, Array | None]:
        """Cholesky's factor, once the Hessian is damped enough to have one, and by what."""
        metric = None
        for _ in range(SETTINGS.most_dampings):
            if self._damping > SETTINGS.least_damping and metric is None:
                metric = self._relative_change(at)
            damped = hessian if metric is None else hessian + self._damping * metric
            factor, indefinite = lapack.dpotrf(damped.T, lower=True, clean=False)
            if not indefinite:
                return factor, metric
            self._damping = SETTINGS.damping_rise * max(self._damping, SETTINGS.least_damping)
        raise np.linalg.LinAlgError("No damping makes the Hessian positive definite.")

    def _relative_change(self, at: Values) -> Array:
        """A step's square, with P and each row of K measured against themselves.

        Under a high gain the barriers' curvature spans many decades. Damping by its diagonal, as
        Marquardt does, would then stop the long steps that change only a row's scale.
        """
        found, inverse = self._unknowns.derivatives(self._held), np.linalg.inv(at.P)
        of_P, (rows, columns), H = found.of_P, found.of_K, found.hessian
        H[found.P, found.P] = paired(inverse[None], inverse[None], of_P, of_P)
        H[-1, -1] = 1 / (at.t * at.t + (not self._relative))
        if not self._held:
            B, Cy = self._unknowns.plant.B, self._unknowns.plant.Cy
            spread, effects = Cy @ inverse @ Cy.T, (B * (at.P @ B)).sum(axis=0)
            # The squares of the rates that the rows give, and a floor for the rows that are small.
            squares = effects * (at.K * (at.K @ spread)).sum(axis=1)
            weights = effects / (1 + squares + squares.mean() / 10)
            alike = (rows[:, None] == rows) * (SETTINGS.gain_weight * weights[rows])
            H[found.K, found.K] = alike * spread[:, columns].take(columns, axis=0)
        metric = self._unknowns.gathered(found)[1]
        np.einsum("ii->i", metric)[:] *= 1 + SETTINGS.metric_shift
        return metric

    def _search(self, direction: Array, price: float, expected: float) -> float:
        """Shorten the step until it gains enough, or lengthen it for as long as it gains more."""
        start, level, barrier = self._vector, self.level, self._barrier
        direction = self._unknowns.whole(direction, self._held)
        length, taken, best = 1.0, 0.0, 0.0
        for _ in range(SETTINGS.most_backtracks):
            vector = start + length * direction
            reached, change = self._barrier_at(vector), vector[-1] - level
            if self._relative:
                change = np.log(vector[-1] / level) if vector[-1] > 0 else math.inf
            gained = barrier - reached - price * change
            if gained > (best if taken else SETTINGS.armijo * length * expected):
                self._vector, self._barrier, taken, best = vector, reached, length, gained
                if length < 1 or gained < SETTINGS.extend * length * expected:
                    break
                length *= 2
            elif taken:
                break
            else:
                length *= SETTINGS.backtrack
        return taken


def _solved(factor: Array, right: Array) -> Array:
    return lapack.dpotrs(factor, right, lower=True)[0]
