"""How long descent may go on. Work is counted in evaluations, so a run can be repeated exactly."""

import math
import time

from sparsyn.descent.settings import SETTINGS
from sparsyn.engine.pace import CHECK
from sparsyn.engine.proposal import Run
from sparsyn.model.cases import Tuning
from sparsyn.model.plant import Plant


class Budget:
    """The allowances are numbers of evaluations. They shrink slowly as those grow dearer."""

    def __init__(self, tuning: Tuning, run: Run) -> None:
        self.run, self.spent = run, 0
        problems = [case.problem for case in tuning.cases]
        plants = [(plant, each.objective == "hinf") for each in problems for plant in each.vertices]
        # Where the limits of several cases meet, the cost has kinks as an H-infinity norm does.
        constrained = tuning.limited and not tuning.alone
        hinf = constrained or any(each.objective in ("hinf", "damping") for each in problems)
        self._gramians = sum(_gramian_price(plant) for plant, _ in plants)
        self._price = self._gramians + sum(_peak_price(plant) for plant, peaked in plants if peaked)
        self._check = CHECK[tuning.first.objective] * self._price
        self._began, self._work = time.monotonic(), 0.0

        self.for_stabilizing = run.effort * SETTINGS.stabilizing_evaluations * self._gramians**-0.5
        wanted = max(SETTINGS.least_evaluations, SETTINGS.norm_evaluations * self._price**-0.4)
        whole = max(30.0, run.effort * min(wanted, SETTINGS.most_work / self._price))
        whole *= SETTINGS.effort_with_limits if constrained else 1
        self.for_finishing = whole / 4
        self.for_searching = whole - self.for_finishing
        work = SETTINGS.hinf_starts_work if hinf else SETTINGS.h2_starts_work
        most = SETTINGS.hinf_starts_share * self.for_searching if hinf else math.inf
        self.for_multistart = min(run.effort * work / self._price, most)
        self.for_guesses = max(6.0, run.effort * SETTINGS.guesses_work / self._gramians)
        self.for_centring = min(10, SETTINGS.centring_work // self._gramians)
        cheap, coarsest = SETTINGS.coarse_hinf if hinf else SETTINGS.coarse_h2
        if tuning.first.objective == "damping":
            cheap, coarsest = SETTINGS.coarse_damping
        dearness = self._price / cheap / run.effort - 1
        self.least_gain = min(max(dearness, 0) * SETTINGS.tolerance, coarsest)
        """A floor under every tolerance: steps that take long must gain more."""

    def spend(self, gramians_only: bool) -> None:
        """Count one evaluation."""
        self.spent += 1
        self._work += self._gramians if gramians_only else self._price

    def takes_on(self, gramians: float) -> bool:
        """Book other work if there is time for it, so that it does not pass for a slow machine."""
        affordable = self.affords(gramians)
        self._work += affordable * gramians * self._gramians
        return affordable

    @property
    def expired(self) -> bool:
        return not self.affords(1)

    def affords(self, gramians: float) -> bool:
        """Whether work worth this many H2 evaluations, and then the check, would end in time."""
        # The guess of a millisecond counts for less as measurements come in.
        guessed = 3 * self._gramians + 100
        pace = (time.monotonic() - self._began + guessed / 1000) / (self._work + guessed)
        for_check = max(0.0, self._check * pace - SETTINGS.grace_seconds)
        return self.run.remaining > gramians * self._gramians * pace + for_check


def _gramian_price(plant: Plant) -> float:
    """Prices are estimates from the sizes alone, in units of about a millisecond."""
    n = plant.n_states
    return 0.35 + (n / 40) ** 2 + (n / 70) ** 3


def _peak_price(plant: Plant) -> float:
    n, (nz, nw) = plant.n_states, plant.Dzw.shape
    samples = nz * nw * (n + min(nz, nw)) / 150_000 + min(nz, nw) ** 2 / 400
    return 0.5 + (n / 25) ** 2 + (n / 75) ** 3 + samples
