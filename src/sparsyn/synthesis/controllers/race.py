"""The best controller of one order, from several starts."""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparsyn.engine.proposal import Run
from sparsyn.model.matrices import Array
from sparsyn.model.specification import Specification
from sparsyn.synthesis.controllers.merit import HOPELESS, NEGLIGIBLE, Merit, estimated
from sparsyn.synthesis.controllers.parts import Controller
from sparsyn.synthesis.controllers.riccati import FullOrder
from sparsyn.synthesis.controllers.tuning import tuned

# For each round, the share of a whole descent that a start gets, and how many starts go on.
_ROUNDS = ((0.06, 3), (0.15, 1), (0.6, 1))


class Descended(NamedTuple):
    """`controller` is the first of descent's `candidates`, balanced."""

    merit: Merit
    controller: Controller
    candidates: list[tuple[Controller, str]]


class Race:
    def __init__(self, specification: Specification, full: FullOrder) -> None:
        self._specification, self._full = specification, full
        self.cases = cache(specification.cases)

    def estimated(self, controller: Controller) -> Merit:
        if np.abs(controller.loop.D).max() > self._specification.max_gain:
            return HOPELESS
        return estimated(self.cases(len(controller.owners)), controller.gain)

    def winner(self, starts: list[Controller], run: Run) -> Descended | None:
        """Short descents from all the starts, and then longer ones from the leaders."""
        problem, leaders = self._specification.problem, list[Descended]()
        for effort, kept in _ROUNDS:
            trial, ended = replace(run, effort=effort * run.effort, local=True), []
            for start in starts:
                if (result := self.descended(start.orders, [start], trial)) is not None:
                    if result.merit.suffices(problem) and not problem.uncertain:
                        return result
                    ended.append(result)
            ended = sorted(ended or leaders, key=lambda each: each.merit)
            # Those that tie have found the same minimum.
            others = (b for a, b in pairwise(ended) if a.merit.beats(b.merit, NEGLIGIBLE))
            leaders = [*ended[:1], *others][:kept]
            starts = [each.controller for each in leaders]
        return leaders[0] if leaders else None

    def descended(self, orders: Array, starts: list[Controller], run: Run) -> Descended | None:
        """None if it does not stabilize."""
        specification, gains = self._specification, [each.gain for each in starts]
        if run.expired or not np.isfinite(gains).all():
            return None
        found = [
            (Controller(K, orders, specification.problem.first.discrete), note)
            for K, note in tuned(specification, specification.template(orders), gains, run)
        ]
        if not found:
            return None
        controller = self._full.balanced(found[0][0])
        merit = self.estimated(controller)
        return Descended(merit, controller, found) if merit < HOPELESS else None

    def trimmed(self, winner: Descended, run: Run) -> Controller:
        """Without the states, and the fast poles, that together win next to nothing."""
        controller = winner.controller
        for agent in range(len(controller.orders)):
            while not run.expired:
                options = self._full.simpler(controller, agent)
                good = (K for K in options if self.estimated(K).beats(winner.merit, -NEGLIGIBLE))
                if (simpler := next(good, None)) is None:
                    break
                controller = self._full.balanced(simpler)
        return controller
