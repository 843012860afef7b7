"""The starts from which a gain and one Lyapunov matrix of a given pattern are sought."""

from collections.abc import Iterator
from dataclasses import replace
from heapq import merge
from itertools import islice

from sparsyn.descent.propose import propose_by_descent
from sparsyn.engine.backoff import bound_of
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.local.corners import far_apart
from sparsyn.lmi.local.search import optimised, stabilizing
from sparsyn.lmi.method import require_pattern
from sparsyn.lmi.settings import SETTINGS
from sparsyn.lmi.tangent import by_tangent_steps
from sparsyn.model.cases import Tuning
from sparsyn.model.cover import Cover, node_cover
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import layout_of


def search(
    problem: Problem, pattern: Matrix, cover: Cover | None, run: Run, thorough: bool = True
) -> Iterator[Candidate]:
    """Gains with one Lyapunov matrix within `pattern`. A cover adds tangent steps.

    A `thorough` search is never worse than the block-diagonal LMI, however many corners that has.
    """
    if cover is not None and cover.block_pattern.nnz > SETTINGS.most_lifted_entries:
        cover = None
    if problem.objective == "stabilize":
        return _stabilizing(problem, pattern, cover, run)
    some = _on_some_corners(problem)
    diagonal = list(_block_diagonal(problem if thorough else some, run))
    whole = thorough or some is problem
    allowed = [candidate for candidate in diagonal if whole and problem.allows(candidate.K)]
    if allowed and problem.gamma is not None:
        return iter(allowed)
    found = optimised(problem, pattern, _starts(some, cover, diagonal, run), run)
    return merge(allowed, found, key=bound_of)


def _on_some_corners(problem: Problem) -> Problem:
    """The same problem, or if it has many corners, that of a few vertices far from each other."""
    if len(problem.corners) <= SETTINGS.few_corners:
        return problem
    return problem.with_vertices([problem.vertices[k] for k in far_apart(problem.vertices)])


def _stabilizing(
    problem: Problem, pattern: Matrix, cover: Cover | None, run: Run
) -> Iterator[Candidate]:
    reached, feasible = _tangent(problem, cover, run)
    if reached is not None and feasible:
        yield reached
    if cover is not None:
        yield from _block_diagonal(problem, run)
    for K in descended(problem, run):
        yield from stabilizing(problem, pattern, K, run)
    if cover is None:
        yield from _block_diagonal(problem, run)


def _starts(
    problem: Problem, cover: Cover | None, diagonal: list[Candidate], run: Run
) -> Iterator[Matrix]:
    yield from problem.starts
    if (reached := _tangent(problem, cover, run)[0]) is not None:
        yield reached.K
    yield from (each.K for each in diagonal[:1])
    if problem.objective == "hinf":
        noise_free = [plant.replace(Dzw=None, Dyw=None) for plant in problem.vertices]
        smooth = replace(problem.with_vertices(noise_free), objective="h2")
        if not (found := list(descended(smooth, run))):
            return  # Descent would only fail to stabilize once more.
        yield from found
    states = problem.first.n_states * len(problem.corners)
    if problem.objective == "h2" or problem.gamma or states <= SETTINGS.most_states_for_peaks:
        yield from descended(problem, run)


def _tangent(problem: Problem, cover: Cover | None, run: Run) -> tuple[Candidate | None, bool]:
    if cover is None:
        return None, False
    return by_tangent_steps(layout_of(problem.stabilization(), problem.network), cover, run)


def _block_diagonal(problem: Problem, run: Run) -> Iterator[Candidate]:
    try:
        require_pattern(problem, "block-diagonal")
        layout = layout_of(problem, problem.network)
    except UnsuitableMethodError:
        return
    lifted = Lifted(layout, node_cover(layout))
    yield from lifted.candidates(lifted.solve(run).points)


def descended(problem: Problem, run: Run) -> Iterator[Matrix]:
    if not run.expired:
        tuning = Tuning.of(replace(problem, gamma=None))
        proposal = propose_by_descent(tuning, run.part(SETTINGS.side_time))
        yield from (candidate.K for candidate in islice(proposal.candidates, 1))
