"""The check: the only way in which a design becomes solved.

It sees the user's own matrices, a gain and a certificate, and never a solver's status or a norm.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsyn.check.certificate import MATRIX_FIELDS, Certificate
from sparsyn.check.damping import damping_flaw
from sparsyn.check.dead_time import dead_time_flaw
from sparsyn.check.inequalities import Gain, flaw, has_feedthrough, terms_of
from sparsyn.check.well_posed import ILL_POSED, is_well_posed
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Matrix, first_outside, frozen, stored, stored_as
from sparsyn.model.problem import Problem

FEEDTHROUGH = (
    "the closed loop's feedthrough Dzw + Dzu K Dyw is not zero, so white noise passes straight "
    "to z and the continuous-time H2 norm is infinite"
)
_TESTS = {"damping": damping_flaw, "dead_time": dead_time_flaw}


@dataclass(frozen=True, eq=False)
class Passed:
    """A gain that meets the whole problem, as its certificate proves. Both are read-only copies."""

    K: Matrix
    certificate: Certificate


@dataclass(frozen=True)
class Rejected:
    """`proved` is the certificate, if its only fault is that its bound misses the limit."""

    reason: str
    proved: Certificate | None = None


def check(
    problem: Problem, gain: Gain, certificate: Certificate, exact: bool = False
) -> Passed | Rejected:
    """With `exact`, no inequality is decided in floating point."""
    K = gain.value if isinstance(gain, Enclosure) else gain
    test = _TESTS.get(problem.objective, flaw)
    try:
        if fault := gain_fault(problem, K) or test(problem, gain, certificate, exact):
            return Rejected(fault)
    except np.linalg.LinAlgError:
        return Rejected(ILL_POSED)
    sealed, limit, measure = _sealed(problem, certificate), problem.gamma, problem.measure
    if limit is not None and sealed.bound is not None and not measure.within(sealed.bound, limit):
        named = f"gamma = {limit:g}" if measure.is_norm else f"{limit:g}"
        reason = f"the certificate proves only {sealed.bound:.6g}, {measure.beyond} {named}"
        return Rejected(reason, sealed)
    return Passed(frozen(stored_as(K, problem.first.sparse).copy()), sealed)


def structure_fault(problem: Problem, K: Matrix) -> str | None:
    structure = problem.structure
    if K.shape != structure.shape or K.dtype != float or not np.isfinite(stored(K)).all():
        return f"K is not a finite real matrix of shape {structure.shape}"
    if violation := structure.violation(K):
        return violation
    if not problem.allows(K):
        return f"K has an entry of size {np.abs(structure.values(K)).max():.6g}, above max_gain"
    return None


def gain_fault(problem: Problem, K: Matrix) -> str | None:
    """What no certificate could make up for."""
    if fault := structure_fault(problem, K):
        return fault
    if problem.first._is_delayed and problem.objective != "dead_time":
        return "this kind of certificate does not cover the plant's dead time"
    if not all(is_well_posed(plant, K) for plant in problem.vertices):
        return ILL_POSED
    if problem.objective == "h2" and not problem.first.discrete:
        with np.errstate(all="ignore"):
            if any(has_feedthrough(plant, K) for plant in problem.corners):
                return FEEDTHROUGH
    return None


def _sealed(problem: Problem, certificate: Certificate) -> Certificate:
    """A read-only copy, whose `sparse` is what we see and not what was claimed."""
    matrices = {name: getattr(certificate, name) for name in MATRIX_FIELDS}
    copies = {name: frozen(each.copy()) for name, each in matrices.items() if each is not None}
    single = certificate.slack is None and problem.objective not in _TESTS
    sparse = single and not any(
        first_outside(term, problem.network.lyapunov_pattern)
        for term in terms_of(certificate.P, certificate.P_rest)
    )
    return replace(certificate, sparse=sparse, **copies)
