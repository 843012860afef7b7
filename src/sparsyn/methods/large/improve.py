"""Lower the bound on a norm by convex steps in P and K."""

from collections.abc import Iterator

import numpy as np

from sparsyn.methods.backoff import bound_of
from sparsyn.methods.base import WORTHWHILE, Candidate, Run
from sparsyn.methods.large.step import Iterate, Step
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem
from sparsyn.sdp.program import Goal

_GAP = 1e-3
# Far from the H-infinity peak nothing holds P, and it would drift until the solver stalls.
_SHRINK, _GROW = 0.05, 3.0


def improved(
    problem: Problem, pattern: Matrix, start: Iterate, steps: int, run: Run
) -> Iterator[Candidate]:
    """Each candidate has a lower bound than the one before. The start need not be feasible."""
    before = np.inf
    for _ in range(steps):
        if run.expired or (found := _stepped(problem, pattern, start, run)) is None:
            return
        if (bound := bound_of(found)) < before:
            yield found
        if bound > before * (1 - WORTHWHILE) or bound < (problem.gamma or 0.0):
            return
        start, before = Iterate.of(found), bound


def _stepped(problem: Problem, pattern: Matrix, start: Iterate, run: Run) -> Candidate | None:
    everywhere = np.ones(problem.first.n_states, dtype=bool)
    step = Step(problem, start, pattern, problem.structure.pattern, everywhere)
    step.impose_objective()
    step.limit_change(_SHRINK, _GROW)
    assert step.level is not None
    points = step.minimise(step.level.cost, Goal(_GAP), run).points
    return step.candidate(points[-1]) if points else None
