"""The order of work: Riccati where it applies, then stabilize, lower the norm and finish."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from sparsyn.check.verdict import FEEDTHROUGH
from sparsyn.descent.cases import search_cases
from sparsyn.descent.finish import FALLBACK, finished
from sparsyn.descent.multistart import Multistart
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import gain_space
from sparsyn.descent.stabilize import shifted
from sparsyn.descent.unsampled import unsampled
from sparsyn.engine.proposal import Candidate, Proposal, Run, refuse_large
from sparsyn.engine.regulator import riccati_candidates
from sparsyn.model.errors import either
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance


def propose_by_descent(problem: Problem, run: Run) -> Proposal:
    refuse_large(problem, "descent")
    if (space := gain_space(problem)) is None:
        return Proposal(
            failure=f"Under every allowed gain {FEEDTHROUGH}. "
            "Filter the disturbance, or use objective 'hinf'."
        )
    if problem.cases:
        return Proposal(search_cases(problem, space, run))
    search = Multistart(problem, space, run)
    with np.errstate(all="ignore"):
        if exact := _exact(search):
            return Proposal(_exact_then_searched(exact, search), _failure(search, True))
        found = _searched(search)
        nearest = found or _searched_near_the_limit(search)
        return Proposal(chain(nearest, _as_continuous(problem, run)), _failure(search, bool(found)))


def _exact(search: Multistart) -> list[Candidate]:
    """With nothing to restrict the gain, the optimum needs no search."""
    if search.warm or not search.budget.affords(SETTINGS.riccati_evaluations):
        return []
    return riccati_candidates(search.problem, search.budget.run.part(0.5))


def _exact_then_searched(exact: list[Candidate], search: Multistart) -> Iterator[Candidate]:
    yield from exact
    with np.errstate(all="ignore"):
        searched = _searched(search)
    yield from searched


def _searched(search: Multistart) -> list[Candidate]:
    if (stable := search.stable_gain()) is None:
        return []
    stabilizer, gain = search.stabilizer, search.space.gain
    if search.problem.objective == "stabilize":
        found = [stabilizer.centred(stable, 25)]
        if search.warm:
            found = sorted([*found, *search.warm], key=stabilizer.excess)
        return [Candidate(gain(x)) for x in [*found, stable]]
    local = search.budget.run.local
    centred = stable if local else stabilizer.centred(stable, search.budget.for_centring)
    starts = [stable] if local else [*search.warm, centred, stable]
    if (descent := search.best_descent(starts)) is None:
        note = "The gain stabilizes, but its norm could not be lowered in the time allowed."
        starts = [*search.warm, centred]
        return [Candidate(gain(x), note=note if search.budget.expired else "") for x in starts]
    return [*finished(search, descent), Candidate(gain(centred), note=FALLBACK)]


def _searched_near_the_limit(search: Multistart) -> list[Candidate]:
    """Doubles cannot tell on which side of the limit a very slow pole lies, but the check can."""
    problem, excess = search.problem, search.stabilizer.least_excess
    if not search.space.dimension:
        return [Candidate(search.space.gain(np.zeros(0)))]
    if not excess < SETTINGS.undecided_margin or search.budget.expired:
        return []
    shift = 2 * SETTINGS.undecided_margin
    eased = problem.with_vertices([shifted(plant, shift) for plant in problem.vertices])
    return _searched(Multistart(replace(eased, gamma=None), search.space, search.budget.run))


def _as_continuous(problem: Problem, run: Run) -> Iterator[Candidate]:
    """Fast sampling crowds the poles at 1, where doubles blur them. Unsampled, they stay apart."""
    if not problem.first.discrete or run.expired or run.local:
        return
    plants = [plant for each in problem.vertices if (plant := unsampled(each)) is not None]
    if len(plants) < len(problem.vertices):
        return
    twin = replace(problem.with_vertices(plants), decay=1 - problem.stability_limit, gamma=None)
    for each in [twin] if problem.objective == "stabilize" else [twin, twin.stabilization()]:
        scaling = balance(each, run.part(0.3).deadline)
        for candidate in propose_by_descent(scaling.problem(each), run).candidates:
            note = candidate.note if each is twin else FALLBACK
            yield Candidate(scaling.restore_gain(candidate.K), note=note)


def _failure(search: Multistart, stabilized: bool) -> str:
    problem, free = search.problem, bool(search.space.dimension)
    if search.budget.expired:
        return "Descent ran out of time. Try a longer time_limit."
    # Links, sensors and larger gains stabilize or lower a norm. They cure no failed check.
    short = not stabilized or problem.gamma is not None
    blind = any(np.linalg.matrix_rank(plant.Cy) < plant.n_states for plant in problem.vertices)
    eased = {
        "a larger gamma": stabilized and problem.gamma is not None,
        "a lower decay": bool(problem.decay),
        "a larger max_gain": short and free and problem.gain_limits is not None,
        "more links": short and not problem.structure.unrestricted,
        "more sensors": short and blind,
        "another seed": free,
    }
    advice = either(eased)
    failure = (
        "Descent found no gain that meets the problem, and its search is only local."
        if free
        else "No entry of K is left free, and the one allowed gain does not meet the problem."
    )
    return f"{failure} Try {advice}." if advice else failure
