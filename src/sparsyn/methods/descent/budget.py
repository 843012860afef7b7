"""How long descent may go on. Work is counted in evaluations, so a run can be repeated exactly."""

import time

from sparsyn.methods.base import Run
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem

# Prices are in evaluations of the smallest H-infinity problem, which take about a millisecond.
_MOST_WORK = 180_000
# What the check costs, in evaluations. That much time is left before a deadline.
_RESERVE = {"stabilize": 4, "h2": 6, "hinf": 20}


class Budget:
    """The allowances are numbers of evaluations. They shrink slowly as those grow dearer."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.run, self.spent = run, 0
        count, hinf = len(problem.vertices), problem.objective == "hinf"
        gramians = count * _gramian_price(problem.first)
        self._price = gramians + hinf * count * _peak_price(problem.first)
        self._reserve = _RESERVE[problem.objective]
        self._began = time.monotonic()

        self.for_stabilizing = 1200 * gramians**-0.5
        whole = max(30.0, min(900 * self._price**-0.17, _MOST_WORK / self._price))
        self.for_finishing = whole / 4
        self.for_searching = whole - self.for_finishing
        # The H2 norm has few local minima, so other starts are tried only where they are cheap.
        self.for_rivals = self.for_searching if hinf else min(self.for_searching, 200 / gramians)

    @property
    def expired(self) -> bool:
        return not self.affords(0)

    def affords(self, evaluations: float) -> bool:
        """Whether this much uninterrupted work, and then the check, would end by the deadline."""
        pace = (time.monotonic() - self._began + self._price / 1000) / (self.spent + 1)
        return self.run.remaining > (evaluations + self._reserve) * pace


def _gramian_price(plant: Plant) -> float:
    n = plant.n_states
    return 0.35 + (n / 40) ** 2 + (n / 90) ** 3


def _peak_price(plant: Plant) -> float:
    n, (nz, nw) = plant.n_states, plant.Dzw.shape
    return 0.5 + (n / 60) ** 2 + nz * nw * (n + min(nz, nw)) / 60_000 + min(nz, nw) ** 2 / 400
