"""Find certificates for a gain that came without one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.analysis.certificate import Certificate
from sparsyn.analysis.check import Measured
from sparsyn.analysis.lyapunov import dense_certificates
from sparsyn.methods.base import Run
from sparsyn.methods.joint import Analysis
from sparsyn.model.matrices import Matrix, rescaled
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance


def certificates(measured: Measured, run: Run, bound: float | None = None) -> Iterator[Certificate]:
    """Proposals for the check, the most useful first. `bound` is one that a method has proved."""
    problem = measured.problem
    if problem.large:
        yield from sparse_certificates(measured, run)
    elif problem.uncertain:
        yield from _from_lmi(measured, np.ones((problem.first.n_states,) * 2), run)
    elif measured.achieved is not None:
        yield from dense_certificates(problem, measured.K, measured.achieved, bound)


def sparse_certificates(measured: Measured, run: Run) -> Iterator[Certificate]:
    return _from_lmi(measured, measured.problem.network.lyapunov_pattern, run)


def _from_lmi(measured: Measured, pattern: Matrix, run: Run) -> Iterator[Certificate]:
    problem = measured.problem
    scaling = balance(problem)
    scaled = scaling.problem(replace(problem, starts=(measured.K,)))
    analysis = Analysis(scaled, pattern, scaled.starts[0])
    for candidate in analysis.candidates(analysis.solve(run).points):
        assert candidate.certificate is not None
        yield restored(candidate.certificate, problem, scaling)


def restored(certificate: Certificate, problem: Problem, scaling: Scaling) -> Certificate:
    """A scaled problem's certificate in the user's units."""
    bound = None if certificate.bound is None else certificate.bound * scaling.norm_unit(problem)
    P = scaling.restore_lyapunov(certificate.P, problem)
    P_decay, slack = certificate.P_decay, certificate.slack
    if P_decay is not None:
        P_decay = scaling.restore_lyapunov(P_decay, problem)
    if slack is not None:
        halves = (scaling.restore_lyapunov(half, problem) for half in np.split(slack, 2))
        slack = rescaled(
            np.vstack(list(halves)), np.repeat([1, 1 / scaling.rate], len(slack) // 2), 1.0
        )
    return Certificate(P, bound, P_decay=P_decay, slack=slack)
