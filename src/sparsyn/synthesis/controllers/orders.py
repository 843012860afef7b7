"""Raise the order one state at a time, and keep a controller only if it beats all before it.

What is done at one order does not depend on how many more may follow. So a higher order repeats
the search of a lower one, and cannot end worse.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple
import os

import numpy as np

from sparsyn.engine.proposal import WORTHWHILE, Run
from sparsyn.model.controllers import Dynamic, Realization
from sparsyn.model.matrices import Array, dense
from sparsyn.model.specification import Specification
from sparsyn.synthesis.auto import choose
from sparsyn.synthesis.controllers.growth import Growth
from sparsyn.synthesis.controllers.merit import HOPELESS, Merit, binding, estimated, reviewed
from sparsyn.synthesis.controllers.parts import Controller
from sparsyn.synthesis.controllers.riccati import FullOrder
from sparsyn.synthesis.controllers.robust import with_least_bound
from sparsyn.synthesis.controllers.tuning import tuned
from sparsyn.synthesis.review import Review

# The race at each order: how many starts run in each round, and with what share of a descent.
_ROUNDS = eval(os.environ.get("ROUNDS", "((7, 0.07), (3, 0.15), (1, 0.6))"))
# The starts of each kind: new poles, new pairs, and reductions.
_POLES, _PAIRS, _REDUCTIONS = 3, 2, 2
# Orders above this share the effort that it gets, in proportion.
_THOROUGH_ORDER = 6
# After this many orders in a row that gained little, only a start that is already better is run.
_MOST_STALLS = 3
# States that win less than this share of the norm do nothing.
_NEGLIGIBLE = 1e-4
# Past this many states in all the agents' copies, the full order is too dear to serve as a start.
_MOST_STATES_TO_REDUCE = 150
# A polytope's bound is lowered directly where it is this far above the worst vertex.
_LOOSE_BOUND = 0.02
_CUT_SHORT = "The time limit stopped the search; a longer one may lower the norm."


class Found(NamedTuple):
    merit: Merit
    realization: Realization
    note: str


class _Runner(NamedTuple):
    merit: Merit
    controller: Controller
    candidates: Iterable[tuple[Array, str]] = ()
    kind: str = ""


class OrderSearch:
    """`found` holds each controller that was the best so far, the latest first."""

    def __init__(self, specification: Specification, run: Run) -> None:
        self.found: list[Found] = []
        self.ill_conditioned = False
        """Whether some controller that doubles favour failed the check, or needed more digits."""
        self._specification, self._problem, self._run = specification, specification.problem, run
        self._full, self._most = FullOrder(specification, run), specification.most_states
        self._cases = cache(specification.cases)
        self._bases: dict[int, Controller] = {}
        self._cut_short = False
        self._reducible = False

    @property
    def best(self) -> Merit:
        return self.found[0].merit if self.found else HOPELESS

    def search(self) -> list[Found]:
        with np.errstate(all="ignore"):
            if not self._solved_by_riccati():
                self._climb()
        if self._cut_short and not self.satisfied:
            return [each._replace(note=_CUT_SHORT) for each in self.found]
        return self.found

    @property
    def satisfied(self) -> bool:
        """Whether nothing is left to minimise."""
        enough = self._problem.gamma is not None or self.best.norm == 0
        return self.best.miss == 1 and enough

    def _solved_by_riccati(self) -> bool:
        specification, problem, full = self._specification, self._problem, self._full
        agents = [agent for agent, (rows, _) in enumerate(full.reads) if len(rows)]
        if not (specification.one_norm and problem.structure.unrestricted and len(agents) == 1):
            return False
        if problem.uncertain or self._most.max() < full.n_states:
            return False
        found = full.optimal(gamma=problem.gamma is not None)
        # Where a limit bars the optimum, a gentler controller may meet it, but a search does better.
        if not found or not self._allowed(found[0]):
            return False
        self._offer((each, "") for each in found)
        self._cut_short = full.cut_short
        if self.satisfied or self._run.expired:
            return True
        self._static(self._run)
        return self._at_optimum()

    def _allowed(self, controller: Controller) -> bool:
        within = np.abs(controller.loop.D).max() <= self._specification.max_gain
        return bool(within and self._estimated(controller) < HOPELESS)

    def _at_optimum(self) -> bool:
        """A norm well below the Riccati controller's shows that rounding spoilt that one."""
        if not self._specification.one_norm or self._problem.uncertain or self.best == HOPELESS:
            return False
        return 1 - 5 * WORTHWHILE <= self.best.norm / self._full.norm <= 1 + _NEGLIGIBLE if self._full.norm else True

    def _climb(self) -> None:
        top, stalls = int(self._most.max()), 0
        # The check of a polytope solves LMIs, which need time of their own.
        run = self._run.part(0.7 if self._problem.uncertain else 0.9)
        copies = np.count_nonzero([len(columns) for _, columns in self._full.reads])
        if 0 not in self._bases:
            self._static(run.part(0.4) if top else self._run)
        self._reducible = copies * self._full.n_states <= _MOST_STATES_TO_REDUCE or (copies == 1 and not self.found)
        for order in range(1, top + 1):
            if self.satisfied or run.expired or (self._reducible and self._at_optimum()):
                break
            if stalls >= _MOST_STALLS and order > self._full.n_states:
                break
            before = self.best
            effort = run.effort * min(1.0, _THOROUGH_ORDER / order)
            share = run if order == top else run.part(0.6)
            self._at_order(order, replace(share, effort=effort), stalled=stalls >= _MOST_STALLS)
            self._cut_short |= share.expired
            stalls = 0 if self.best.beats(before, WORTHWHILE) else stalls + 1
        if top and run.expired:
            self._cut_short = True
            for runner in self._reductions(np.minimum(self._most, self._full.n_states))[:1]:
                self._offer([(runner.controller, "")] if runner.merit < self.best else [])

    def _static(self, run: Run) -> None:
        """The gain of `auto`, where that can pose the problem."""
        specification, orders = self._specification, 0 * self._most
        gains: Iterable[tuple[Array, str]] = []
        if specification.one_norm and (result := choose(self._problem, run)).passed is not None:
            gains = [(dense(result.passed.K), result.note)]
        elif not specification.one_norm or self._problem.gamma is not None or self._problem.uncertain:
            gains = tuned(specification, specification.template(orders), [], run)
        self._cut_short |= run.expired
        discrete = self._problem.first.discrete
        found = [(Controller(K, orders, discrete), note) for K, note in gains]
        self._cut_short |= run.expired
        if found and self._estimated(found[0][0]) < HOPELESS:
            self._bases[0] = found[0][0]
        self._offer(found, ties=True)

    def _at_order(self, order: int, run: Run, stalled: bool) -> None:
        orders = np.minimum(self._most, order)
        run.report(f"searching with up to {order} state{'s' * (order > 1)} for each agent")
        starts = self._reductions(orders)
        if stalled:
            starts = [each for each in starts[:1] if each.merit < self.best or not self.found]
        else:
            starts = [*self._grown(order, 1, _POLES), *starts, *self._grown(order, 2, _PAIRS)]
        winner = self._race(starts, run)
        if winner is None and not self._bases and not stalled:
            winner = self._descended(orders, [each.controller for each in starts], run)
        if winner is None:
            return
        self._bases[order] = winner.controller
        if winner.merit.beats(self.best, _NEGLIGIBLE):
            found = [(replace(winner.controller, gain=K), note) for K, note in winner.candidates]
            if os.environ.get("V"): print("   winner", order, winner.merit, winner.kind)
            self._offer([(self._trimmed(winner), found[0][1]), *found])
            self._lower_the_bound(winner, run)

    def _grown(self, order: int, added: int, count: int) -> list[_Runner]:
        if (base := self._bases.get(order - added)) is None or self._run.expired:
            return []
        cases = [case for case in self._cases(len(base.owners)) if not case.controller_alone]
        template, limit = self._specification.template(base.orders), self._problem.stability_limit
        with suppress(np.linalg.LinAlgError):
            growth = Growth(*binding(cases, base.gain), base, template, limit)
            grown = islice(growth.grown(np.minimum(self._most, order), self._full.reads), count)
            return [_Runner(HOPELESS, self._full.balanced(each), kind=f"g{added}.{i}") for i, each in enumerate(grown)]
        return []

    def _reductions(self, orders: Array) -> list[_Runner]:
        found = []
        with suppress(np.linalg.LinAlgError):
            for i, each in enumerate(self._full.reduced(orders) if self._reducible else ()):
                found.append(_Runner(self._estimated(each), each, kind=f"r{i}"))
        return sorted(found, key=lambda each: each.merit)[:_REDUCTIONS]

    def _race(self, runners: list[_Runner], run: Run) -> _Runner | None:
        """Short descents from all the starts, then longer ones from the leaders."""
        for count, effort in _ROUNDS:
            trial, ended = replace(run, effort=effort * run.effort, local=True), []
            for runner in runners[:count]:
                result = self._descended(runner.controller.orders, [runner.controller], trial)
                if result is not None:
                    ended.append(result._replace(kind=runner.kind))
                    if self._problem.gamma is not None and result.merit.miss == 1 and not self._problem.uncertain:
                        return ended[-1]
            if os.environ.get("V"): print("  ", [f"{e.kind} {e.merit.norm:.5g}" for e in ended])
            if not ended:
                break
            runners = sorted(ended, key=lambda each: each.merit)
        return runners[0] if runners and runners[0].candidates else None

    def _descended(self, orders: Array, starts: list[Controller], run: Run) -> _Runner | None:
        gains = [each.gain for each in starts if np.isfinite(each.gain).all()]
        if run.expired or (run.local and not gains):
            return None
        template = self._specification.template(orders)
        if not (found := list(tuned(self._specification, template, gains, run))):
            return None
        controller = Controller(found[0][0], orders, self._problem.first.discrete)
        controller = self._full.balanced(controller)
        merit = self._estimated(controller)
        return _Runner(merit, controller, found) if merit < HOPELESS else None

    def _trimmed(self, winner: _Runner) -> Controller:
        """Without the states, and the fast poles, that together win next to nothing."""
        controller = winner.controller
        for agent in range(len(controller.orders)):
            while not self._run.expired:
                for each in self._full.simpler(controller, agent):
                    within = np.abs(each.loop.D).max() <= self._specification.max_gain
                    if within and self._estimated(each).beats(winner.merit, -_NEGLIGIBLE):
                        controller = self._full.balanced(each)
                        break
                else:
                    break
        return controller

    def _lower_the_bound(self, winner: _Runner, run: Run) -> None:
        specification, controller = self._specification, winner.controller
        if not self._problem.uncertain or self.satisfied or run.expired:
            return
        template = specification.template(controller.orders)
        if (problem := specification.static(template)).cases:
            return
        if winner.merit.beats(self.best, _LOOSE_BOUND):
            for K, note in with_least_bound(problem, template, [controller.gain], run):
                found = replace(controller, gain=K)
                self._offer([(self._full.balanced(found), note), (found, note)])

    def _estimated(self, controller: Controller) -> Merit:
        return estimated(self._cases(len(controller.owners)), controller.gain)

    def _offer(self, candidates: Iterable[tuple[Controller, str]], ties: bool = False) -> None:
        """Keep the first that can be certified, if it is the best so far."""
        specification = self._specification
        for controller, note in candidates:
            template = specification.template(controller.orders)
            realization = specification.realization(template, controller.gain)
            review = Review(specification, realization, self._run)
            merit = reviewed(review)
            self.ill_conditioned |= merit == HOPELESS or review.ill_conditioned
            if merit < HOPELESS and (merit <= self.best if ties else merit.beats(self.best, _NEGLIGIBLE)):
                self.found.insert(0, Found(merit, realization, note))
            if merit < HOPELESS or self._problem.uncertain or self._run.remaining < -0.3:
                return
