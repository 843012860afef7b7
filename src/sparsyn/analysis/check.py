"""The independent check: the only way in which a design becomes solved.

It sees the user's own matrices, a gain and a certificate, and never a solver's status.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.norms import h2_norm, hinf_norm
from sparsyn.analysis.poles import is_surely_within, stability_measure
from sparsyn.check.certificate import Certificate
from sparsyn.check.inequalities import flaw, has_feedthrough
from sparsyn.check.verdict import FEEDTHROUGH
from sparsyn.model.matrices import Matrix, first_outside, frozen, stored, stored_as
from sparsyn.model.problem import Problem

# The computed norm may exceed a proven bound by its own error, and no more.
_NORM_ACCURACY = 1e-7


@dataclass(frozen=True, eq=False)
class Passed:
    """A gain that met the whole problem. `achieved` is None for a plant too large to measure."""

    K: Matrix
    achieved: float | None
    certificate: Certificate | None


@dataclass(frozen=True)
class Rejected:
    """`gain_at_fault` is False where another certificate might still pass with the same gain."""

    reason: str
    gain_at_fault: bool = True
    achieved: float | None = None


def check(problem: Problem, K: Matrix, certificate: Certificate | None) -> Passed | Rejected:
    """Without a certificate, only a single plant whose poles are surely stable can pass."""
    measured = measure(problem, K)
    return measured if isinstance(measured, Rejected) else measured.judged(certificate)


@dataclass(frozen=True, eq=False)
class Measured:
    """A gain that looks right at every vertex and awaits its certificate."""

    problem: Problem
    K: Matrix
    achieved: float | None

    def judged(self, certificate: Certificate | None) -> Passed | Rejected:
        fault = self._fault_without_proof() if certificate is None else self._fault(certificate)
        if fault is not None:
            return Rejected(fault, gain_at_fault=False, achieved=self.achieved)
        return Passed(self.K, self.achieved, certificate and self._sealed(certificate))

    def _fault(self, certificate: Certificate) -> str | None:
        if (fault := flaw(self.problem, self.K, certificate)) or certificate.bound is None:
            return fault
        bound, gamma = certificate.bound, self.problem.gamma
        if self.achieved is not None and self.achieved > bound * (1 + _NORM_ACCURACY):
            return f"the bound {bound:.9g} is below the true norm {self.achieved:.9g}"
        if gamma is not None and bound > gamma:
            return f"the certificate proves only {bound:.6g}, above gamma = {gamma:g}"
        return None

    def _fault_without_proof(self) -> str | None:
        problem = self.problem
        if problem.uncertain:
            return "no certificate covers the polytope, and stable vertices prove nothing"
        if self.achieved is None:
            return "no certificate was found, and the plant is too large to check without one"
        if not is_surely_within(problem.densified().first, self.K, problem.stability_limit):
            return "a pole is too near the stability boundary to tell on which side it lies"
        if problem.gamma is not None and self.achieved * (1 + 1e-4) > problem.gamma:
            return "the norm is too near gamma to tell on which side it lies"
        return None

    def _sealed(self, certificate: Certificate) -> Certificate:
        """A read-only copy, whose `sparse` is what we see and not what was claimed."""

        def copied(matrix: Matrix | None) -> Matrix | None:
            return None if matrix is None else frozen(matrix.copy())

        pattern = self.problem.network.lyapunov_pattern
        return replace(
            certificate,
            P=copied(certificate.P),
            sparse=certificate.slack is None and first_outside(certificate.P, pattern) is None,
            P_decay=copied(certificate.P_decay),
            slack=copied(certificate.slack),
        )


def measure(problem: Problem, K: Matrix) -> Measured | Rejected:
    """Everything that can be decided from the gain alone."""
    structure = problem.structure
    if K.shape != structure.shape or K.dtype != float or not np.isfinite(stored(K)).all():
        return Rejected(f"K is not a finite real matrix of shape {structure.shape}")
    K = frozen(stored_as(K, problem.first.sparse).copy())
    if violation := structure.violation(K):
        return Rejected(violation)
    sizes = np.abs(structure.values(K))
    if problem.gain_limits is not None and (sizes > problem.gain_limits).any():
        return Rejected(f"K has an entry of size {sizes.max():.6g}, above max_gain")
    if problem.large:
        return Measured(problem, K, None)
    with np.errstate(all="ignore"):
        return _measure_loops(problem, K)


def _measure_loops(problem: Problem, K: Matrix) -> Measured | Rejected:
    loops = [close_loop(plant, K).densified() for plant in problem.vertices]
    if not all(np.isfinite(part).all() for loop in loops for part in (loop.A, loop.B, loop.C)):
        return Rejected("the closed loop overflows")
    discrete, stabilize = problem.first.discrete, problem.objective == "stabilize"
    slowest = max(map(stability_measure, loops))
    if not slowest < problem.stability_limit:
        stable = slowest < (1 if discrete else 0)
        return Rejected(
            f"the closed loop is {'slower than decay asks' if stable else 'not stable'}: "
            f"its spectral {'radius' if discrete else 'abscissa'} is {slowest:.6g}",
            achieved=slowest if stabilize else None,
        )
    if stabilize:
        return Measured(problem, K, slowest)
    if problem.objective == "h2" and not discrete:
        if any(has_feedthrough(plant, K) for plant in problem.vertices):
            return Rejected(FEEDTHROUGH)
    norm = float(np.max([(h2_norm if problem.objective == "h2" else hinf_norm)(x) for x in loops]))
    if not np.isfinite(norm):
        return Rejected("the closed loop is too near instability for its norm to be computed")
    if problem.gamma is not None and norm >= problem.gamma:
        return Rejected(f"the norm is {norm:.6g}, above gamma = {problem.gamma:g}", achieved=norm)
    return Measured(problem, K, norm)
