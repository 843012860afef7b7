"""A second try for a cascade, whose Lyapunov matrix must span many decades."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.engine.proposal import Candidate, Proposal, Run
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance_couplings


def with_rebalancing(
    problem: Problem, propose: Callable[[Problem], Proposal], run: Run
) -> Proposal:
    """The proposal, followed by that for the same problem in units that balance its couplings."""
    first = propose(problem)
    if first.proved_infeasible:
        return first
    return replace(first, candidates=chain(first.candidates, rebalanced(problem, propose, run)))


def rebalanced(
    problem: Problem, propose: Callable[[Problem], Proposal], run: Run
) -> Iterator[Candidate]:
    if run.expired:
        return
    scaling = balance_couplings(problem, run.part(SETTINGS.side_time).deadline)
    if np.max(scaling.states) > SETTINGS.least_span * np.min(scaling.states):
        run.report("trying again in units that balance the couplings")
        scaled = replace(scaling.problem(problem), clock=problem.clock * scaling.rate)
        for candidate in propose(scaled).candidates:
            yield _restored(candidate, problem, scaling)


def _restored(candidate: Candidate, problem: Problem, scaling: Scaling) -> Candidate:
    K, own = scaling.restore_gain(candidate.K), candidate.certificate
    if own is None:
        return replace(candidate, K=K)
    P, P_decay = (
        None if each is None else scaling.restore_lyapunov(each, problem)
        for each in (own.P, own.P_decay)
    )
    bound = None if own.bound is None else own.bound * scaling.norm_unit(problem)
    return Candidate(K, Certificate(P, bound, P_decay=P_decay), candidate.note)
