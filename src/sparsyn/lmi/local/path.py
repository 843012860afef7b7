"""From one gain to a feasible pair (P, K), and on along the centres of ever smaller gaps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.descent.space import GainSpace
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.local.barriers import Dissipation, H2Cost, Region
from sparsyn.lmi.local.corners import Barriers, BindingCorners
from sparsyn.lmi.local.newton import Newton
from sparsyn.lmi.local.unknowns import Unknowns, Values
from sparsyn.lmi.parametrisation import CLEARANCE
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, Matrix, dense, largest_entry
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Centre:
    """The point reached for one gap. Unless it is `settled`, the steps ran out first."""

    values: Values
    gap: float
    settled: bool

    @property
    def bound(self) -> float:
        # A cost that is a plain trace has no slack of its own to absorb rounding.
        return math.sqrt(self.values.t) * (1 + CLEARANCE / 10)


class Paths:
    """Those of one problem, for a P within `pattern`."""

    def __init__(self, problem: Problem, pattern: Matrix, space: GainSpace, run: Run) -> None:
        self.problem, self._space, self._run = problem, space, run
        entries, corners = np.count_nonzero(dense(pattern)) + len(space.rows), problem.corners
        require_memory(
            8.0 * (5 + 3 * min(len(corners), 40)) * entries**2,
            f"A search in {entries} entries of P and K",
            "Pass sparse matrices and a sparser graph with solver='auto', or use method 'descent'.",
        )
        self._unknowns = Unknowns(problem.first, pattern, space)
        self._shifted = {plant: problem.shifted(plant) for plant in corners}
        self._corners = BindingCorners(corners)
        dearness = entries**2 * len(corners) / SETTINGS.full_work
        self._share = run.effort * min(max(dearness**-0.5, SETTINGS.least_share), 1.0)
        finest = SETTINGS.h2_tolerance if problem.objective == "h2" else SETTINGS.tolerance
        coarse = min(dearness**2 / run.effort, 10) * SETTINGS.coarse_tolerance
        self.last_gap, self.least_gain = 3 * finest, max(finest, coarse)
        """The share of the bound that a narrower gap must gain. It is more where steps are dear."""

    def _region(self, sizes: Array, largest: float) -> Region:
        space = self._space
        limits = np.minimum(np.full(len(space.rows), largest), _limits(space))
        return Region(sizes, (space.rows, space.columns), limits)

    def _of_decay(self, corners: Sequence[Plant]) -> list[Dissipation | H2Cost]:
        return [Dissipation([self._shifted[each] for each in corners], None, "P")]

    def _of_norm(self, corners: Sequence[Plant]) -> list[Dissipation | H2Cost]:
        barriers: list[Dissipation | H2Cost] = [Dissipation(corners, "hinf", "w")]
        if self.problem.objective == "h2":
            barriers = [Dissipation(corners, "h2"), H2Cost(corners)]
        if self.problem.decay:
            barriers.append(Dissipation([self._shifted[each] for each in corners], None))
        return barriers

    def _stage(
        self, newton: Newton, barriers: Barriers, gap: float, steps: float, done: Callable[[], bool]
    ) -> bool:
        """It ends feasible at every corner, though its steps see only those that bind."""
        start, settled = newton.values, True
        while newton.feasible:
            settled = self._stepped(newton, gap, steps, done)
            if not self._corners.took_in_more(barriers, newton.values):
                break
            newton.restart([newton.barriers[0], *barriers(self._corners.held)], start)
        return settled

    def _stepped(self, newton: Newton, gap: float, steps: float, done: Callable[[], bool]) -> bool:
        """Whether it got as near to the centre as it can."""
        try:
            for _ in range(math.ceil(steps * self._share)):
                if done() or self._run.expired or newton.step(gap):
                    return True
        except np.linalg.LinAlgError:
            return True
        return False

    def feasible(self, K: Matrix, held: bool) -> Values | None:
        """A P that proves the decay, for this gain if it is `held`, or else for one near it."""
        growths = SETTINGS.feasibility_gains[-1:] if held else SETTINGS.feasibility_gains
        return next(filter(None, (self._feasible(K, held, growth) for growth in growths)), None)

    def _feasible(self, K: Matrix, held: bool, growth: float) -> Values | None:
        """``t P`` is added to the Lyapunov inequality, so that t measures what is missing."""
        space, eye = self._space, np.eye(self._unknowns.n)
        inside = space if held else replace(space, limits=SETTINGS.pulled_back * _limits(space))
        K = space.gain(inside.nearest(dense(K)))
        stability = Dissipation(list(self._shifted.values()), None, "P")
        if not np.isfinite(slacks := stability.slacks(Values(eye, K, 0.0))).all():
            return None
        gap = 3 * max(-np.linalg.eigvalsh(slacks).min(), 1e-3)
        region = self._region(2 * eye.diagonal(), growth * gain_size(K))
        start, barriers = Values(eye, K, gap), [region, *self._of_decay(self._corners.held)]
        newton = Newton(self._unknowns, barriers, start, relative=False, held=held)

        def enough() -> bool:
            return newton.level < -min(SETTINGS.feasibility_margin, gap)

        unsettled = 0
        while newton.feasible and gap > SETTINGS.least_gap and unsettled < SETTINGS.most_unsettled:
            settled = self._stage(newton, self._of_decay, gap, SETTINGS.feasibility_steps, enough)
            # At a centre, no more than the gap is left to gain.
            if (
                enough()
                or self._run.expired
                or (settled and newton.level > SETTINGS.hopeless * gap)
            ):
                break
            gap, unsettled = gap * SETTINGS.gap_cut, unsettled + (not settled)
        return newton.values if newton.level < 0 else None

    def first_centre(self, stable: Values) -> Centre | None:
        """A stabilizing P can be scaled to prove some bound. Then the best P for this gain."""
        P, K, _ = stable
        corners, n = self.problem.corners, len(P)
        try:
            root = np.linalg.cholesky(Dissipation(corners, None).slacks(Values(P, K, 0.0)))
            output = -Dissipation(corners, "h2").slacks(Values(0 * P, K, 0.0))
            needed = np.linalg.solve(root, np.linalg.solve(root, output).mT)
            unbounded = Values(P * (2 * np.linalg.eigvalsh(needed).max() or 1.0), K, 0.0)
            if self.problem.objective == "h2":
                least = H2Cost(corners).costs(unbounded).max()
            else:
                S = Dissipation(corners, "hinf").slacks(unbounded)
                passed = S[:, n:, :n] @ np.linalg.solve(S[:, :n, :n], S[:, :n, n:]) - S[:, n:, n:]
                least = np.linalg.eigvalsh(passed).max()
        except np.linalg.LinAlgError:
            return None
        start = unbounded._replace(t=max(2 * least, SETTINGS.zero_level))
        newton = self._newton(start, math.inf, held=True)
        if not newton.feasible:
            return None
        gap = SETTINGS.h2_gap if self.problem.objective == "h2" else SETTINGS.hinf_gap
        # Going straight for the narrow gap would leave the point against the boundary.
        self.centre(newton, SETTINGS.widest_gap)
        return self.centre(newton, gap)

    def newton_from(self, centre: Centre, largest: float) -> Newton:
        """P and K both free, with no entry of K above `largest`."""
        return self._newton(centre.values, largest, held=not self._space.dimension)

    def _newton(self, start: Values, largest: float, held: bool) -> Newton:
        region = self._region(SETTINGS.lyapunov_growth * start.P.diagonal(), largest)
        barriers = [region, *self._of_norm(self._corners.held)]
        return Newton(self._unknowns, barriers, start, relative=True, held=held)

    def centre(self, newton: Newton, gap: float) -> Centre:
        settled = self._stage(
            newton, self._of_norm, gap, SETTINGS.stage_steps, lambda: self.suffices(newton.level)
        )
        self._run.report(f"refining P and K: within {gap / 2:.2g} of a local optimum")
        return Centre(newton.values, gap, settled)

    def suffices(self, level: float) -> bool:
        """Whether the square of a bound meets gamma, or is zero but for rounding."""
        gamma = (self.problem.gamma or 0) * (1 - CLEARANCE)
        return level < max(gamma * gamma, SETTINGS.zero_level)

    def candidate(self, centre: Centre) -> Candidate:
        P, K, _ = centre.values
        scale = centre.bound if self.problem.objective == "hinf" else 1.0
        return Candidate(K, Certificate(P / scale, centre.bound))


def gain_size(K: Matrix) -> float:
    return max(largest_entry(K), 1.0)


def _limits(space: GainSpace) -> Array:
    return np.full(len(space.rows), math.inf) if space.limits is None else space.limits
