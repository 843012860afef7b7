"""Method "auto": an ordered list of searches, each of which says when it suits."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.lmi.local.search import stabilizing
from sparsyn.lmi.method import require_pattern
from sparsyn.lmi.multistart import descended, search
from sparsyn.methods import Clique, Descent
from sparsyn.model.cover import Cover, clique_cover
from sparsyn.model.errors import TooLargeError, UnsuitableMethodError
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import layout_of
from sparsyn.model.specification import Specification
from sparsyn.results.tables import floor
from sparsyn.synthesis.attempt import Attempt, attempt
from sparsyn.synthesis.certify import common_pattern
from sparsyn.synthesis.network import by_gramians, gramians_suit
from sparsyn.synthesis.orders.search import OrderSearch
from sparsyn.synthesis.propose import controllers
from sparsyn.synthesis.review import Review

# A failed descent is followed by the LMI search only if P has at most this many entries.
_MOST_ENTRIES_FOR_SECOND_TRY = 1000
# Up to this size, ruling gamma out by Riccati equations is quicker than failing to meet it.
_MOST_STATES_FOR_FLOOR = 60


class AutoStep(NamedTuple):
    """`run` is given the best attempt so far, and returns the best after it."""

    suits: Callable[[Specification], bool]
    run: Callable[[Specification, Attempt | None, Run], Attempt | None]


def choose(specification: Specification, run: Run) -> Attempt:
    best = None
    for step in STEPS:
        if step.suits(specification):
            best = step.run(specification, best, run)
            if best is not None and (best.final or run.expired):
                break
    assert best is not None
    return best


def attempt_with(method: Method, specification: Specification, run: Run) -> Attempt:
    return attempt(_proposals, method, specification, run)


def _proposals(method: Method, specification: Specification, run: Run) -> Proposal:
    if specification.most_states.any():
        return OrderSearch(method, specification, run, choose).proposal()
    return controllers(method, specification, run)


def _settled(result: Attempt, specification: Specification, run: Run) -> Attempt:
    if result.final:
        return result
    hopeless = specification.one_gain and not (result.passed or run.expired)
    hopeless = hopeless and fixed_mode(specification.problem) is not None
    return replace(result, final=result.passed or hopeless)


def _floor_suits(specification: Specification) -> bool:
    problem = specification.problem
    small = problem.first.n_states <= _MOST_STATES_FOR_FLOOR and not problem.large
    return specification.one_gain and small and problem.gamma is not None


def _floor(specification: Specification, _: Attempt | None, run: Run) -> Attempt | None:
    """A gamma below the centralized optimum needs no search."""
    problem = specification.cases()[0].problem
    if not (least := centralized_optimum(problem, problem.gamma or 0.0, lambda: run.expired)):
        return None
    reason = f"No gain meets gamma: even with no structure the norm is at least {floor(least)}."
    return Attempt("auto", None, f"{reason} Raise gamma.", final=True)


class _Robust(Method):
    """The search of `Clique`, for any structure and with as dense a P as can be afforded."""

    name = "auto"
    in_any_coordinates = True

    def propose(self, problem: Problem, run: Run) -> Proposal:
        cover: Cover | None = None
        with suppress(UnsuitableMethodError):
            require_pattern(problem, self.name)
            layout = layout_of(problem.stabilization(), problem.network)
            cover = clique_cover(layout, problem.network.cliques)
        pattern = common_pattern(problem)
        found = search(problem, pattern, cover, run, thorough=False)
        if problem.objective == "stabilize":  # Descent's gains are the more moderate.
            first = (stabilizing(problem, pattern, K, run) for K in descended(problem, run))
            found = chain(chain.from_iterable(first), found)
        return Proposal(found)


def _robust_suits(specification: Specification) -> bool:
    problem = specification.cases()[0].problem
    return specification.one_gain and problem.uncertain and not problem.large


def _robust(specification: Specification, _: Attempt | None, run: Run) -> Attempt:
    """Descent sees only a polytope's vertices. This lowers the bound on the whole of it."""
    return _settled(attempt_with(_Robust(), specification, run), specification, run)


def _descent_suits(specification: Specification) -> bool:
    return not specification.problem.large


def _descent(specification: Specification, _: Attempt | None, run: Run) -> Attempt:
    """It reaches the best true norms, and takes every form and goal."""
    return _settled(attempt_with(Descent(), specification, run), specification, run)


def _second_try_suits(specification: Specification) -> bool:
    problem = specification.cases()[0].problem
    if not specification.one_gain or problem.uncertain or problem.large:
        return False
    entries = problem.network.lyapunov_pattern.nnz
    return entries <= _MOST_ENTRIES_FOR_SECOND_TRY


def _second_try(specification: Specification, failed: Attempt | None, run: Run) -> Attempt | None:
    """LMIs sometimes stabilize what descent could not."""
    # Where descent has stabilized nothing, `clique` need not ask it again for a start.
    in_vain = failed is not None and failed.review is None
    try:
        result = attempt_with(Clique(), specification, replace(run, local=in_vain))
    except (UnsuitableMethodError, TooLargeError):
        return failed
    if not result.passed or result.review is None:
        return failed
    # A Lyapunov matrix of the graph's sparsity proves less than a dense one.
    tight = Review(specification, result.review.controller, run)
    return replace(result, review=tight) if tight.passed else result


def _sparse_lmi_suits(specification: Specification) -> bool:
    return specification.problem.large


def _sparse_lmi(specification: Specification, best: Attempt | None, run: Run) -> Attempt:
    """For a large network that Gramians do not suit, fail on, or leave with a wide gap."""
    if best is None or not best.passed:
        return attempt_with(Clique(), specification, run)
    try:
        other = attempt_with(Clique(), specification, run)
    except (UnsuitableMethodError, TooLargeError, MemoryError):
        return best
    return replace(other, note=f"{best.note} {other.note}") if other.rank < best.rank else best


STEPS = (
    AutoStep(_floor_suits, _floor),
    AutoStep(_robust_suits, _robust),
    AutoStep(_descent_suits, _descent),
    AutoStep(_second_try_suits, _second_try),
    AutoStep(gramians_suit, by_gramians),
    AutoStep(_sparse_lmi_suits, _sparse_lmi),
)
