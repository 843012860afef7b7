"""Run one search, and hold its candidates to the check until one passes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.analysis.precision.algebra import out_of_time, seconds_left
from sparsyn.analysis.precision.coordinates import Coordinates, better_coordinates
from sparsyn.check.certificate import Certificate
from sparsyn.engine.pace import seconds_to_certify
from sparsyn.engine.proposal import Candidate, Method, Proposal, Run
from sparsyn.model.controllers import Realization
from sparsyn.model.matrices import stored
from sparsyn.model.problem import MOST_DENSE_STATES
from sparsyn.model.specification import Specification
from sparsyn.synthesis.approximants import refined
from sparsyn.synthesis.review import Review

CUT_SHORT = "The time limit cut the search short."
TOO_LATE = "The time limit left too little time to certify a controller. Try a longer time_limit."
_MOST_TIGHTENINGS = 3

Search: TypeAlias = Callable[[Method, Specification, Run], Proposal]
"""It proposes ``[D C; B A]`` in the user's signals and units, as `propose.controllers` does."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """`review` is that of the controller that passed, or else of the nearest miss, if any.

    `note` adds to the reason. It is `final` if no later search of "auto" is worth running.
    """

    method: str
    review: Review | None
    note: str
    infeasible: bool = False
    local: bool = False
    doubtful: bool = False
    final: bool = False

    @property
    def passed(self) -> bool:
        return self.review is not None and self.review.passed is not None

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better."""
        return (math.inf, math.inf) if self.review is None else self.review.rank


def attempt(search: Search, method: Method, specification: Specification, run: Run) -> Attempt:
    """Where a certificate falls short of a limit, or doubles fail the search, search again."""
    tried = partial(_tried, search, method, specification, run)
    best = latest = tried(aim := specification)
    for _ in range(_MOST_TIGHTENINGS):
        if latest.passed or run.expired or (tighter := _tightened(aim, latest.review)) is None:
            break
        latest = tried(aim := tighter)
        best = min(best, latest, key=lambda each: each.rank)
    if _may_be_ill_conditioned(best, method, specification, run):
        mixable = specification.mixable and specification.start is None
        if coordinates := better_coordinates(specification.problem, mixable):
            run.report("searching again in better coordinates")
            again = tried(replace(specification, problem=coordinates.problem), coordinates)
            return again if again.passed and again.rank < best.rank else best
    return best


def _tried(
    search: Search,
    method: Method,
    specification: Specification,
    run: Run,
    aim: Specification,
    coordinates: Coordinates | None = None,
) -> Attempt:
    """The search works on `aim`, and the check on what the user asked."""
    # A polytope's certificate may need an LMI of its own afterwards.
    searching = run.part(0.75) if specification.problem.uncertain else run
    proposal = refined(partial(search, method), partial(realized, aim), aim, searching)
    nearest, fault = None, ""
    for candidate in proposal.candidates:
        if candidate.certificate is None and _too_late_to_certify(specification, run):
            return Attempt(method.name, nearest, TOO_LATE, final=True)
        if not np.isfinite(stored(candidate.K)).all():
            fault = "The gain failed the check: it is not finite. "
            continue
        review = _review(specification, candidate, coordinates, run)
        if review.passed is not None:
            note = " ".join(filter(None, [candidate.note, CUT_SHORT * searching.expired]))
            return Attempt(method.name, review, note, doubtful=proposal.doubtful)
        nearest = review if nearest is None or review.miss < nearest.miss else nearest
        if run.remaining < -0.3:
            break
    note = proposal.failure if nearest else fault + proposal.failure
    return Attempt(method.name, nearest, note, proposal.proved_infeasible, proposal.local)


def _too_late_to_certify(specification: Specification, run: Run) -> bool:
    """A dense certificate costs several Schur forms, which cannot be cut short."""
    problem = specification.problem
    if problem.large or run.deadline == math.inf:
        return False
    if problem.first.n_states <= MOST_DENSE_STATES:
        return out_of_time()
    # The figure is rough, so the benefit of the doubt goes to the design.
    return out_of_time() or seconds_to_certify([problem]) / 2 > seconds_left()


def realized(specification: Specification, candidate: Candidate) -> Realization:
    if candidate.values is not None:
        return specification.form._realized(specification.problem, candidate.values)
    return Realization._of_gain(candidate.K, specification.problem.structure.shape)


def _review(
    specification: Specification, candidate: Candidate, coordinates: Coordinates | None, run: Run
) -> Review:
    """With the method's own certificate where it has one, and otherwise any that can be found."""
    if coordinates is not None:
        candidate = replace(candidate, K=coordinates.restore_gain(candidate.K))
    review, own = (
        Review(specification, realized(specification, candidate), run),
        candidate.certificate,
    )
    if own is None or (coordinates is not None and not specification.elementary):
        return review
    if own.P is None:
        return replace(review, bounds=(own.bound,))
    offered: Iterator[Certificate] = iter([own])
    if coordinates is not None:
        offered = coordinates.restore_certificate(own)
    return replace(review, offered=(offered,), searches=False)


def _may_be_ill_conditioned(
    result: Attempt, method: Method, specification: Specification, run: Run
) -> bool:
    problem, review = specification.problem, result.review
    if result.infeasible or result.final or run.expired:
        return False
    if result.passed and review is not None:
        doubtful = specification.minimises and (result.doubtful or review.ill_conditioned)
    else:
        # A controller that is proved to miss a requirement is no sign of rounding.
        missed = specification.requirements and review is not None and review.miss < math.inf
        doubtful = not missed and fixed_mode(problem) is None
    return doubtful and (method.in_any_coordinates or problem.network.size == 1)


def _tightened(aim: Specification, review: Review | None) -> Specification | None:
    """Stricter requirements, if only a polytope's certificates fall short of the real ones.

    The search sees the vertices alone, and a certificate must cover the plants between them.
    """
    if review is None or not aim.requirements:
        return None
    aims = dict(aim.aims)
    for case, result in zip(review.cases, review.results, strict=False):
        if result.met or case.goal is None or case.goal < len(aim.objectives):
            continue
        reached, limit, measure = result.achieved, case.problem.gamma, case.problem.measure
        if reached is None or limit is None or not measure.within(reached, limit):
            return None
        # Lower a norm's target by a little more than the factor by which its bound missed.
        stricter = reached * (limit / (result.bound or 1.2 * limit)) ** 1.1
        stricter = stricter if measure.is_norm else reached + (1 - reached) / 4 - 1e-3
        if measure.within(stricter, aims.get(case.goal, limit)):
            aims[case.goal] = stricter
    return None if aims == aim.aims else replace(aim, aims=aims)
