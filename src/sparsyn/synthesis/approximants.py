"""Dead time: choose approximants under which a controller's figures are the true ones."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from sparsyn.analysis.dead_time import TrueLoop, agreeing_orders, true_loops
from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import stability_measure
from sparsyn.check.controller import gain_of
from sparsyn.check.verdict import Rejected
from sparsyn.engine.proposal import Candidate, Proposal, Run
from sparsyn.model.controllers import Realization
from sparsyn.model.measures import MEASURES
from sparsyn.model.specification import Specification

_MOST_ROUNDS = 6
# A design's figures are right to 0.1% on the true delay. The search needs less, since it corrects
# its limits by what is left. A controller whose figures are further off has exploited the
# approximants, and is no start for a local search.
_OF_DESIGN, _OF_SEARCH, _EXPLOITED = 7e-4, 1e-2, 0.15
# A limit is corrected unless the share of it that is truly unused lies between these.
_LEAST_ROOM, _MOST_ROOM = 1e-4, 2e-3


def loops_on_true_delay(
    specification: Specification, controller: Realization
) -> list[list[TrueLoop]]:
    """Those of each case. There are no cases if there is no dead time, or the form is wrong."""
    if not specification.lags or isinstance(found := gain_of(specification, controller), Rejected):
        return []
    return [
        true_loops(case.problem, found[0].value)
        for case in specification.cases(found[1], delayed=True)
    ]


def fitted(specification: Specification, loops: list[list[TrueLoop]]) -> Specification:
    """With the approximants for a design's certificates."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        least = dict.fromkeys(specification.lags, 1)
        return replace(
            specification, orders=agreeing_orders([*chain(*loops)], least, _OF_DESIGN, True)
        )
    return specification


def refined(
    search: Callable[[Specification, Run], Proposal],
    realized: Callable[[Candidate], Realization],
    aim: Specification,
    run: Run,
) -> Proposal:
    """Search again from the best controller, until it is as good on the true delay as it seems."""
    proposal, asked = search(aim, run), aim
    for _ in range(_MOST_ROUNDS * bool(aim.lags)):
        if run.expired or (best := next(rest := iter(proposal.candidates), None)) is None:
            break
        proposal = replace(proposal, candidates=chain([best], rest))
        if not (np.isfinite(best.K).all() and _is_stable(aim, controller := realized(best))):
            break
        with np.errstate(all="ignore"):
            loops = loops_on_true_delay(aim, controller)
            used = {lag: aim.order_of(lag) for lag in aim.lags}
            near = all(loop.misfit(used, _EXPLOITED, False) <= 1 for loop in chain(*loops))
            orders = agreeing_orders([*chain(*loops)], used, _OF_SEARCH)
            aims, settled = _corrected_limits(asked, aim, loops, orders)
        if orders == used and settled:
            break
        run.report(f"searching again, with approximants of order up to {max(orders.values())}")
        aim = replace(aim, orders=orders, aims=aims, start=controller)
        again = search(aim, replace(run, local=near and _is_stable(aim, controller)))
        proposal = replace(again, candidates=chain(again.candidates, [best]))
    return proposal


def _corrected_limits(
    asked: Specification,
    aim: Specification,
    loops: list[list[TrueLoop]],
    orders: Mapping[float, int],
) -> tuple[dict[int, float], bool]:
    """Limits for the approximants that put the true figures at theirs, and whether they are now."""
    aims, settled = dict(asked.aims), True
    for index, goal in enumerate(asked.goals):
        pairs = zip(aim.cases(), loops, strict=False)
        own = [loop for case, of_case in pairs if case.goal == index for loop in of_case]
        if (limit := asked.limit_of(index)) is None or not own:
            continue
        measure, aimed = MEASURES[goal.measure], aim.limit_of(index) or limit
        true, seeming = map(
            measure.worst, ([x.figure for x in own], [x.under(orders) for x in own])
        )
        if true and seeming and true * seeming > 0:
            aims[index] = limit * seeming / true
            room, seeming_room = 1 - measure.share(true, limit), 1 - measure.share(seeming, aimed)
            wasted = seeming_room < _MOST_ROOM / 2 and room > _MOST_ROOM
            settled &= seeming_room < -_MOST_ROOM or not (
                room < _LEAST_ROOM < seeming_room or wasted
            )
    return aims, settled


def _is_stable(specification: Specification, controller: Realization) -> bool:
    if isinstance(found := gain_of(specification, controller), Rejected):
        return False
    plants = (case.problem.first for case in specification.cases(found[1]) if case.searched)
    with suppress(np.linalg.LinAlgError):
        return all(stability_measure(close_loop(plant, found[0].value)) < 0 for plant in plants)
    return False
