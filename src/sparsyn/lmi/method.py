"""The frame of a method that solves an LMI in the change of variables."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from heapq import merge

import numpy as np

from sparsyn.engine.backoff import bound_of
from sparsyn.engine.proposal import Candidate, Method, Proposal, Run
from sparsyn.lmi.local.search import optimised, stabilizing
from sparsyn.lmi.parametrisation import takes_sparse_path
from sparsyn.lmi.rebalancing import with_rebalancing
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.matrices import as_pattern
from sparsyn.model.network import Network
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout, layout_of


class LmiMethod(Method):
    """A subclass gets state feedback from a layout; measurements and `max_gain` are met here."""

    honours_basis = False
    has_sparse_form = True

    @abstractmethod
    def solve(self, layout: Layout, run: Run) -> Proposal: ...

    def network(self, problem: Problem) -> Network:
        return problem.network

    def propose(self, problem: Problem, run: Run) -> Proposal:
        if not self.honours_basis:
            require_pattern(problem, self.name)
        if self.has_sparse_form and takes_sparse_path(problem, run):
            problem = problem.sparsified()

        def in_units_of(posed: Problem) -> Proposal:
            return within_limits(posed, self.solve(layout_of(posed, self.network(posed)), run), run)

        return with_rebalancing(problem, in_units_of, run)


def require_pattern(problem: Problem, method: str) -> None:
    structure = problem.structure
    if structure.basis is not None and structure.basis.shape[1] < structure.pattern.nnz:
        raise UnsuitableMethodError(
            f"method '{method}' cannot honour a structure with tied entries (from_basis); "
            "expected 'combined-fdr', 'descent' or 'auto'."
        )


def within_limits(problem: Problem, proposal: Proposal, run: Run) -> Proposal:
    if problem.gain_limits is None or problem.first.sparse:
        return proposal
    return replace(proposal, candidates=_limited(problem, iter(proposal.candidates), run))


def _limited(problem: Problem, candidates: Iterator[Candidate], run: Run) -> Iterator[Candidate]:
    """A limit on K is not convex in (Q, Z), so a gain past it is moved in (P, K) itself.

    P keeps the pattern that the method gave it.
    """
    best = next(candidates, None)
    if best is None:
        return
    if not problem.allows(best.K):
        P = None if best.certificate is None else best.certificate.P
        pattern = np.ones((problem.first.n_states,) * 2) if P is None else as_pattern(P)
        if problem.objective == "stabilize":
            yield from stabilizing(problem, pattern, best.K, run)
        else:
            others = list(candidates)
            allowed = [each for each in others if problem.allows(each.K)]
            found = optimised(problem, pattern, [*(each.K for each in allowed[:1]), best.K], run)
            yield from merge(allowed, found, key=bound_of)
    yield best
    yield from candidates
