"""Lower the bound on a norm by convex steps in P and K."""

from collections.abc import Iterator

import numpy as np

from sparsyn.engine.backoff import bound_of
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.large.settings import SETTINGS
from sparsyn.large.step import ConvexStep, LyapunovPair
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem
from sparsyn.sdp.program import Stopping


def improved(
    problem: Problem, pattern: Matrix, best: Candidate, steps: int, run: Run
) -> Iterator[Candidate]:
    """`best` itself, and then candidates with ever lower bounds."""
    yield best
    first = bound_of(best)
    for count in range(1, steps + 1):
        before = bound_of(best)
        if run.expired or before < (problem.gamma or 0.0):
            return
        found = _stepped(problem, pattern, best, run)
        if found is None or bound_of(found) >= before:
            return
        yield (best := found)
        fall = 1 - bound_of(best) / first
        run.report(f"step {count} in P and K: the bound has fallen {fall:.1%}")
        if bound_of(best) > before * (1 - SETTINGS.least_progress):
            return


def _stepped(problem: Problem, pattern: Matrix, best: Candidate, run: Run) -> Candidate | None:
    assert best.certificate is not None
    start = LyapunovPair(best.certificate.P, best.K)
    everywhere = np.ones(pattern.shape[0], dtype=bool)
    step = ConvexStep(problem, start, pattern, problem.structure.pattern, everywhere)
    step.impose_objective()
    step.limit_change(*SETTINGS.norm_region)
    assert step.level is not None
    points = step.minimise(step.level.cost, Stopping(SETTINGS.gap, retry=False), run).points
    return step.candidate(points[-1]) if points else None
