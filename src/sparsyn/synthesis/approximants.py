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
from sparsyn.model.specification import Specification

_MOST_ROUNDS = 6
# A controller whose figures are further off than this has exploited the approximants.
_EXPLOITED = 0.15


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


def fitted(
    specification: Specification, loops: list[list[TrueLoop]], least: Mapping[float, int]
) -> Specification:
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        orders = agreeing_orders(list(chain(*loops)), specification.lags, least)
        return replace(specification, orders=orders)
    return specification


def refined(
    search: Callable[[Specification, Run], Proposal],
    realized: Callable[[Candidate], Realization],
    aim: Specification,
    run: Run,
) -> Proposal:
    """Search again from the best controller, for as long as that needs higher orders."""
    proposal = search(aim, run)
    for _ in range(_MOST_ROUNDS * bool(aim.lags)):
        if run.expired or (best := next(rest := iter(proposal.candidates), None)) is None:
            break
        proposal = replace(proposal, candidates=chain([best], rest))
        if not (np.isfinite(best.K).all() and _is_stable(aim, controller := realized(best))):
            break
        loops, used = (
            loops_on_true_delay(aim, controller),
            {lag: aim.order_of(lag) for lag in aim.lags},
        )
        aim = replace(fitted(aim, loops, used), start=controller)
        if not aim.orders or aim.orders == used:
            break
        run.report(f"raising the delays' approximants to order {max(aim.orders.values())}")
        with np.errstate(all="ignore"):
            near = all(loop.gap(used) < _EXPLOITED for loop in chain(*loops))
        again = search(aim, replace(run, local=near and _is_stable(aim, controller)))
        proposal = replace(again, candidates=chain(again.candidates, [best]))
    return proposal


def _is_stable(specification: Specification, controller: Realization) -> bool:
    if isinstance(found := gain_of(specification, controller), Rejected):
        return False
    plants = (case.problem.first for case in specification.cases(found[1]) if case.searched)
    with suppress(np.linalg.LinAlgError):
        return all(stability_measure(close_loop(plant, found[0].value)) < 0 for plant in plants)
    return False
