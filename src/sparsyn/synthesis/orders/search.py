"""Raise the order one state at a time, and keep a controller only if it beats all before it.

What is done at one order does not depend on how many more may follow. So a higher order repeats
the search of a lower one, and cannot end worse. Only the Riccati controller skips this.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sparsyn.descent.finish import OUT_OF_TIME
from sparsyn.descent.propose import LOCAL_FAILURE, TIME_FAILURE
from sparsyn.engine.proposal import WORTHWHILE, Candidate, Method, Proposal, Run
from sparsyn.model.controllers import Realization
from sparsyn.model.forms.form import Static
from sparsyn.model.matrices import Array, dense
from sparsyn.model.specification import Specification
from sparsyn.results.loops import owners_of
from sparsyn.synthesis.attempt import Attempt
from sparsyn.synthesis.orders.growth import Growth
from sparsyn.synthesis.orders.merit import HOPELESS, NEGLIGIBLE, Merit, binding, reviewed
from sparsyn.synthesis.orders.parts import Controller
from sparsyn.synthesis.orders.race import Descended, Race
from sparsyn.synthesis.orders.riccati import FullOrder
from sparsyn.synthesis.orders.robust import with_least_bound
from sparsyn.synthesis.review import Review

# The starts with a new pole, and with a new pair.
_POLES, _PAIRS = 3, 2
# Above this order the effort falls in proportion.
_THOROUGH_ORDER = 6
# After this many orders in a row that gained little, only a start that is already better is run.
_MOST_STALLS = 3
# Past this many states in all the agents' copies, the full order is too dear to serve as a start.
_MOST_STATES_TO_REDUCE = 150
# A polytope's bound is lowered directly where it is this far above the worst vertex.
_LOOSE_BOUND = 0.02
# Up to this order, testing the Riccati controller by descent takes a fraction of a second.
_MOST_STATES_TO_DOUBT = 12


class Found(NamedTuple):
    merit: Merit
    candidate: Candidate


class OrderSearch:
    """`static` designs the gain that the search starts from, as "auto" does."""

    def __init__(
        self,
        method: Method,
        specification: Specification,
        run: Run,
        static: Callable[[Specification, Run], Attempt],
    ) -> None:
        self._design_static, self._one_goal = static, len(specification.cases()) == 1
        self._specification, self._problem, self._run = specification, specification.problem, run
        self._full, self._most = FullOrder(specification, run), specification.most_states
        self._race = Race(method, specification, self._full)
        self._found: list[Found] = []
        # Where the search ended at each order, even if that gained nothing.
        self._ends: dict[int, Controller] = {}
        self._cut_short = self._unproved = False

    def proposal(self) -> Proposal:
        """Each controller that was the best so far, the latest first."""
        with np.errstate(all="ignore"):
            if not ((self._run.local and self._specification.start) or self._solved_by_riccati()):
                # Set the results so far aside, so that the climb repeats that of a lower order.
                earlier, self._found = self._found, []
                self._climb()
                self._found = sorted([*self._found, *earlier], key=lambda each: each.merit)
            self._from_start()
        found = [each.candidate for each in self._found]
        if (self._cut_short or self._full.cut_short) and not self.satisfied:
            return Proposal([replace(each, note=OUT_OF_TIME) for each in found], TIME_FAILURE)
        return Proposal(found, LOCAL_FAILURE, local=True, doubtful=self._unproved)

    @property
    def satisfied(self) -> bool:
        return self._best.suffices

    @property
    def _best(self) -> Merit:
        return self._found[0].merit if self._found else HOPELESS

    @property
    def _reducible(self) -> bool:
        """Where nothing else stabilizes, one full order is worth any price."""
        copies, n = self._full.copies, self._full.n_states
        return copies * n <= _MOST_STATES_TO_REDUCE or (copies == 1 and 0 not in self._ends)

    def _from_start(self) -> None:
        specification, start = self._specification, self._specification.start
        if start is None or self.satisfied:
            return
        orders = np.bincount(owners_of(self._problem.structure, start), minlength=len(self._most))
        gain = specification.free_gain(specification.template(orders), start)
        run = replace(self._run, local=True)
        if found := self._race.descended(
            orders, [Controller(gain, orders, self._problem.first.discrete)], run
        ):
            self._take(found, run)

    def _solved_by_riccati(self) -> bool:
        problem, full, run = self._problem, self._full, self._run
        if not (self._one_goal and full.centralized) or problem.uncertain:
            return False
        if self._most.max() < full.n_states:
            return False
        # Where a limit bars the optimum, a search does better than a gentler controller would.
        if not (found := full.optimal()) or self._race.estimated(found[0]) == HOPELESS:
            return False
        self._offer((each, "") for each in found)
        if not (self.satisfied or run.expired):
            self._static(run)
        if self.satisfied or run.expired:
            return True
        merit = self._race.estimated(found[0])
        # Rounding can spoil the equations, and a short descent then shows it.
        if full.n_states <= _MOST_STATES_TO_DOUBT:
            trial = replace(run, effort=0.2 * run.effort, local=True)
            lower = self._race.descended(found[0].orders, found[:1], trial)
            if lower is not None and lower.merit.beats(merit, 5 * WORTHWHILE):
                self._take(lower, run)
        return self._reached(merit.norm)

    def _reached(self, optimum: float) -> bool:
        """A norm well below the Riccati controller's shows that rounding spoilt that one."""
        return 1 - 5 * WORTHWHILE <= np.divide(self._best.norm, optimum) <= 1 + 2 * NEGLIGIBLE

    def _at_optimum(self) -> bool:
        known = self._one_goal and not self._problem.uncertain and self._reducible
        return known and bool(self._found) and self._reached(self._full.norm)

    def _climb(self) -> None:
        top, stalls = int(self._most.max()), 0
        # The check of a polytope solves LMIs, which need time of their own.
        run = self._run.part(0.7 if self._problem.uncertain else 0.9)
        self._static(run.part(0.4) if top else self._run)
        for order in range(1, top + 1):
            if self.satisfied or run.expired:
                break
            if self._at_optimum() or run.expired:  # Finding the optimum can use up the time.
                break
            before, stalled = self._best, stalls >= _MOST_STALLS
            if stalled and order > self._full.n_states:
                break
            effort = run.effort * min(1.0, _THOROUGH_ORDER / order)
            share = replace(run if order == top else run.part(0.6), effort=effort)
            self._at_order(order, share, stalled and bool(self._ends))
            self._cut_short |= share.expired
            stalls = 0 if self._best.beats(before, WORTHWHILE) else stalls + 1
        if top and run.expired:
            self._cut_short = True
            if self._full.solved:
                self._offer((each, "") for each in self._reductions(self._most, self._best))

    def _static(self, run: Run) -> None:
        """The gain of `auto`. Failing that, one that misses a limit is still a start."""
        result = self._design_static(replace(self._specification, form=Static(), start=None), run)
        found = []
        if result.review is not None and result.review.judgement.cases:
            gain, discrete = dense(result.review.measured[0].K), self._problem.first.discrete
            found = [(Controller(gain, 0 * self._most, discrete), result.note * result.passed)]
        self._cut_short |= run.expired
        if found and self._race.estimated(found[0][0]) < HOPELESS:
            self._ends[0] = found[0][0]
        self._offer(found, by=-NEGLIGIBLE)

    def _at_order(self, order: int, run: Run, stalled: bool) -> None:
        orders = np.minimum(self._most, order)
        run.report(f"searching with up to {order} state{'s' * (order > 1)} for each agent")
        if stalled:
            starts, afresh = self._reductions(orders, self._best)[:1], False
        else:
            starts = self._reductions(orders)
            # A grown controller stays near the one that it grew from. So unless a reduction
            # stabilizes, descent also runs from its own starts.
            afresh = bool(self._ends) and not (
                starts and self._race.estimated(starts[0]) < HOPELESS
            )
            starts += self._grown(order, 1, _POLES) + self._grown(order, 2, _PAIRS)
        if (winner := self._race.winner(orders, starts, afresh, run)) is None and not self._ends:
            winner = self._race.descended(orders, [], run)
        if winner is not None:
            self._ends[order] = winner.controller
            self._take(winner, run)

    def _grown(self, order: int, added: int, count: int) -> list[Controller]:
        if (base := self._ends.get(order - added)) is None or self._run.expired:
            return []
        cases = [case for case in self._race.cases(base) if not case.controller_alone]
        template, limit = self._specification.template(base.orders), self._problem.stability_limit
        with suppress(np.linalg.LinAlgError):
            growth = Growth(*binding(cases, base.gain), base, template, limit)
            grown = growth.grown(np.minimum(self._most, order), self._full.reads)
            return list(map(self._full.balanced, islice(grown, count)))
        return []

    def _reductions(self, orders: Array, below: Merit | None = None) -> list[Controller]:
        """One of each full-order controller, the best first."""
        found, estimated = [], self._race.estimated
        with suppress(np.linalg.LinAlgError):
            for options in self._full.reduced(orders) if self._reducible else ():
                found.append(min(((estimated(K), K) for K in options), key=lambda each: each[0]))
        found.sort(key=lambda each: each[0])
        return [K for merit, K in found if below is None or merit < below]

    def _take(self, winner: Descended, run: Run) -> None:
        if not winner.merit.beats(self._best, NEGLIGIBLE):
            return
        trimmed = self._race.trimmed(winner, self._run)
        self._offer([(trimmed, winner.candidates[0][1]), *winner.candidates])
        if self._problem.uncertain and not (self.satisfied or run.expired):
            if winner.merit.beats(self._best, _LOOSE_BOUND):
                joint = with_least_bound(self._specification, winner.controller, run)
                for found, note in islice(joint, 1):
                    self._offer([(self._full.balanced(found), note), (found, note)])

    def _offer(self, candidates: Iterable[tuple[Controller, str]], by: float = NEGLIGIBLE) -> None:
        """Keep the first that can be certified, if it beats the best so far `by` this share."""
        specification = self._specification
        for controller, note in islice(candidates, 2 if self._problem.uncertain else None):
            template = specification.template(controller.orders)
            K = specification.whole_gain(template, controller.gain)
            if not np.isfinite(K).all():
                continue
            realization = Realization._of_gain(K, self._problem.structure.shape)
            merit = reviewed(Review(specification, realization, self._run))
            self._unproved |= merit == HOPELESS
            if merit.beats(self._best, by):
                self._found.insert(0, Found(merit, Candidate(K, note=note)))
            if merit < HOPELESS or self._run.remaining < -0.3:
                return
