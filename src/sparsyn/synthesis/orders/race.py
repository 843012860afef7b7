"""The best controller of one order, from several starts."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sparsyn.descent.race import Round, raced
from sparsyn.engine.proposal import WORTHWHILE, Method, Run
from sparsyn.model.cases import Case
from sparsyn.model.matrices import Array, dense
from sparsyn.model.specification import Specification
from sparsyn.synthesis.orders.merit import HOPELESS, NEGLIGIBLE, Merit, estimated
from sparsyn.synthesis.orders.parts import Controller
from sparsyn.synthesis.orders.riccati import FullOrder
from sparsyn.synthesis.propose import gains

# The share of a whole descent that a start gets in each round.
_TRIAL, _AFRESH = 0.06, 0.2
_ROUNDS = (Round(3, 0.15), Round(1, 0.6))


class Descended(NamedTuple):
    """`controller` is the first of descent's `candidates`, balanced."""

    merit: Merit
    controller: Controller
    candidates: list[tuple[Controller, str]]
    forecast: Merit | None = None


class Race:
    def __init__(self, method: Method, specification: Specification, full: FullOrder) -> None:
        self._method, self._specification, self._full = method, specification, full
        self._cases = cache(specification.cases)

    def cases(self, controller: Controller) -> list[Case]:
        return [case for case in self._cases(tuple(controller.owners)) if case.searched]

    def estimated(self, controller: Controller) -> Merit:
        if np.abs(controller.loop.D).max() > self._specification.problem.max_gain:
            return HOPELESS
        return estimated(self.cases(controller), controller.gain)

    def winner(
        self, orders: Array, starts: list[Controller], afresh: bool, run: Run
    ) -> Descended | None:
        """Short descents from all the starts, and longer ones from those that promise most.

        With `afresh`, a descent from its own usual starts runs too.
        """
        problem, ended = self._specification.problem, list[Descended]()

        def advanced(start: Controller | None, effort: float) -> Descended | None:
            if not problem.uncertain and any(each.merit.suffices for each in ended):
                return None
            trial = replace(run, effort=effort * run.effort, local=start is not None)
            if result := self.descended(orders, [] if start is None else [start], trial):
                ended.append(result)
            return result

        # A start that descent cannot improve counts as a result, but goes no further.
        moving = [
            result
            for start in starts
            if (result := advanced(start, _TRIAL))
            and result.merit.beats(self.estimated(start), NEGLIGIBLE)
        ]
        moving += filter(None, [advanced(None, _AFRESH)] if afresh else [])

        def further(runner: Descended, effort: float) -> Descended | None:
            result = advanced(runner.controller, effort)
            return result and result._replace(forecast=_forecast(runner.merit, result.merit))

        def tied(a: Descended, b: Descended) -> bool:
            return not a.merit.beats(b.merit, NEGLIGIBLE)

        if finalists := raced(moving, _ROUNDS, further, lambda x: x.forecast or x.merit, tied):
            leader = min(ended, key=lambda each: each.merit)
            if leader.merit.beats(finalists[0].merit, WORTHWHILE):
                advanced(leader.controller, _ROUNDS[0].share)
        return min(reversed(ended), key=lambda each: each.merit, default=None)

    def descended(self, orders: Array, starts: list[Controller], run: Run) -> Descended | None:
        """None if it does not stabilize."""
        specification, given = self._specification, [each.gain for each in starts]
        if run.expired or not np.isfinite(given).all():
            return None
        proposal = gains(self._method, specification, specification.template(orders), given, run)
        found = [
            (Controller(dense(each.K), orders, specification.problem.first.discrete), each.note)
            for each in proposal.candidates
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


def _forecast(before: Merit, after: Merit) -> Merit:
    """Where two more rounds like the last would end."""
    miss, norm = (b * (b / a) ** 2 if b < a else b for a, b in zip(before, after, strict=True))
    return Merit(max(miss, 1.0), norm)
