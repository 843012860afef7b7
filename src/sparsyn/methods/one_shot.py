"""The frame of a method that solves an LMI in the change of variables."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.methods.base import Candidate, Method, Proposal, Run
from sparsyn.methods.joint import refined, sought
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.matrices import Matrix, as_pattern
from sparsyn.model.network import Network
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout, layout_of


class LmiMethod(Method):
    """A subclass gets state feedback from a layout; measurements and `max_gain` are met here."""

    honours_basis = False

    @abstractmethod
    def solve(self, layout: Layout, run: Run) -> Proposal: ...

    def network(self, problem: Problem) -> Network:
        return problem.network

    def propose(self, problem: Problem, run: Run) -> Proposal:
        if not self.honours_basis:
            require_pattern(problem, self.name)
        proposal = self.solve(layout_of(problem, self.network(problem)), run)
        if problem.gain_limits is None or problem.large:
            return proposal
        return replace(proposal, candidates=_limited(problem, iter(proposal.candidates), run))


def require_pattern(problem: Problem, method: str) -> None:
    structure = problem.structure
    if structure.basis is not None and structure.basis.shape[1] < structure.pattern.nnz:
        raise UnsuitableMethodError(
            f"method '{method}' cannot honour a structure with tied entries (from_basis); "
            "expected 'combined-fdr', 'descent' or 'auto'."
        )


def within_limits(problem: Problem, K: Matrix) -> bool:
    limits = problem.gain_limits
    return limits is None or bool((np.abs(problem.structure.values(K)) <= limits).all())


def _limited(problem: Problem, candidates: Iterator[Candidate], run: Run) -> Iterator[Candidate]:
    """A limit on K is not convex in (Q, Z), so a gain past it is moved in (P, K) itself.

    P keeps the pattern that the method gave it.
    """
    best = next(candidates, None)
    if best is None:
        return
    if not within_limits(problem, best.K):
        P = None if best.certificate is None else best.certificate.P
        pattern = np.ones((problem.first.n_states,) * 2) if P is None else as_pattern(P)
        if (found := sought(problem, pattern, best.K, run)) is not None:
            stabilize = problem.objective == "stabilize"
            yield from [found] if stabilize else refined(problem, pattern, found.K, run)
    yield best
    yield from candidates
