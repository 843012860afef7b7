"""What a gain achieves: its true norm, or for stabilization its outermost pole."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsyn.analysis.gramians.bounds import pinned_h2
from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.measurement.certificates import (
    CertifiedNorm,
    certified_norm,
    looser_certificates,
    stability_certificate,
)
from sparsyn.analysis.measurement.damping import damping_certificate, least_damping
from sparsyn.analysis.measurement.poles import Outermost, in_doubles, in_more_digits
from sparsyn.analysis.precision.algebra import out_of_time
from sparsyn.analysis.schur import stability_measure
from sparsyn.check.certificate import Certificate
from sparsyn.check.verdict import gain_fault
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.problem import MOST_DENSE_STATES, Problem

# Products of larger entries overflow.
_LARGEST_ENTRY = 1e140
_POLE_ACCURACY = 3e-5


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each figure is found when it is first asked for, at every vertex."""

    problem: Problem
    K: Matrix
    stop: Callable[[], bool] = lambda: False
    """Ends the search for a large network's norm."""

    @cached_property
    def fault(self) -> str | None:
        """Why no certificate can exist, where the gain or its poles show that quickly."""
        problem = self.problem
        if (fault := gain_fault(problem, self.K)) or problem.large:
            return fault
        if problem.objective == "dead_time":
            return None
        with np.errstate(all="ignore"):
            if self._overflows:
                return "the closed loop overflows"
            loops = (close_loop(vertex.first, self._gain) for vertex in self._vertices)
            seems_stable = max(map(stability_measure, loops)) < problem.stability_limit
        return None if seems_stable else self._instability

    @property
    def shortfall(self) -> str | None:
        """Why the gain fails whatever the certificate, if that is known. It may take long."""
        if self.fault or self.problem.large or self.problem.objective == "dead_time":
            return self.fault
        norm, gamma = self.achieved, self.problem.gamma
        if self.problem.measure.is_norm and gamma and norm is not None and norm >= gamma:
            return f"the norm is {norm:.6g}, above gamma = {gamma:g}"
        return self._instability

    @cached_property
    def achieved(self) -> float | None:
        """Right to 1e-4, relatively, or None."""
        if self.problem.large:
            with np.errstate(all="ignore"):
                pinnable = self.problem.objective == "h2" and not self.fault
                return pinned_h2(self.problem, self.K, self.stop) if pinnable else None
        if self.problem.objective == "dead_time":
            return None
        if gain_fault(self.problem, self.K) or self._overflows:
            return None
        if self.problem.objective == "damping":
            with np.errstate(all="ignore"):
                return least_damping(self.problem, self._gain, self._proved_damping)
        if self.problem.objective == "stabilize":
            return self._outermost.value if _is_sharp(self._outermost) else None
        if self.fault:
            return None
        known = [norm.value for norm in self._norms if norm.value is not None]
        return max(known) if len(known) == len(self._norms) else None

    def _proved_damping(self) -> float | None:
        found = None if self.fault or self.problem.uncertain else self.certificate
        return None if found is None else found.bound

    @property
    def ill_conditioned(self) -> bool:
        """Whether the norm took more digits than doubles have."""
        measured = self.problem.measure.is_norm and not self.problem.large
        return measured and any(norm.ill_conditioned for norm in self._norms)

    @property
    def caveat(self) -> str:
        """A sentence for the reason of a solved design, if its `achieved` is None."""
        name = "true norm" if self.problem.measure.is_norm else self.problem.measure.title
        if self.problem.large and self.problem.objective == "h2":
            unpinned = "No affordable pair of sparse proofs pins the true norm to four digits."
            return unpinned if self.achieved is None else ""
        if self.problem.large:
            return (
                f"The {name} is not computed for a sparse plant of over {MOST_DENSE_STATES} states."
            )
        if self.achieved is None and out_of_time():
            return f"The time limit ran out before the {name} was found to four digits."
        if self.achieved is None:
            return f"The loop is too ill-conditioned for its {name} to be found to four digits."
        return ""

    @cached_property
    def certificate(self) -> Certificate | None:
        """For one plant that is not large, the tightest dense certificate that was found."""
        problem = self._vertices[0]
        with np.errstate(all="ignore"):
            if problem.objective == "damping":
                return damping_certificate(problem, self._gain)
            if problem.objective == "stabilize":
                return stability_certificate(problem, self._gain)
            if (certificate := self._norms[0].certificate) is None or not problem.decay:
                return certificate
            decay = stability_certificate(problem, self._gain)
        return decay and replace(certificate, P_decay=decay.P, P_decay_rest=decay.P_rest)

    def looser_certificates(self) -> Iterator[Certificate]:
        """For a gain with errors of its own, which the tightest certificate may not cover."""
        problem = self.problem
        if not problem.measure.is_norm or problem.uncertain or problem.large:
            return
        if (tightest := self.certificate) and (tightest.bound or 0) <= (problem.gamma or math.inf):
            for each in looser_certificates(self._vertices[0], self._gain):
                yield replace(tightest, P=each.P, P_rest=each.P_rest, bound=each.bound)

    @cached_property
    def _gain(self) -> Array:
        return dense(self.K)

    @cached_property
    def _vertices(self) -> list[Problem]:
        problem = self.problem.densified()
        return [replace(problem, plant=plant) for plant in problem.vertices]

    @cached_property
    def _overflows(self) -> bool:
        with np.errstate(all="ignore"):
            loops = [close_loop(vertex.first, self._gain, abs) for vertex in self._vertices]
        return not all(M.max() < _LARGEST_ENTRY for x in loops for M in x.matrices)

    @cached_property
    def _norms(self) -> list[CertifiedNorm]:
        with np.errstate(all="ignore"):
            return [certified_norm(vertex, self._gain) for vertex in self._vertices]

    @cached_property
    def _outermost(self) -> Outermost:
        with np.errstate(all="ignore"):
            return Outermost.of([_outermost(vertex, self._gain) for vertex in self._vertices])

    @property
    def _instability(self) -> str | None:
        pole, limit = self._outermost, self.problem.stability_limit
        discrete = self.problem.first.discrete
        name = f"its spectral {'radius' if discrete else 'abscissa'}"
        if pole.low >= limit:
            kind = "slower than decay asks" if pole.value < discrete else "not stable"
            value = f"{pole.value:.6g}" if _is_sharp(pole) else f"at least {pole.low:.6g}"
            return f"the closed loop is {kind}: {name} is {value}"
        if pole.high >= limit and pole.high - pole.low <= 1e-20 * max(abs(limit), 1):
            limit += 0.0  # With no decay it is minus zero.
            return f"the closed loop is on the stability limit: {name} is {limit:g} to 20 digits"
        return None


def _is_sharp(pole: Outermost) -> bool:
    return pole.high - pole.low <= _POLE_ACCURACY * abs(pole.value)


def _outermost(problem: Problem, K: Array) -> Outermost:
    """Sharp enough, where it can be had, to tell on which side of the limit it lies."""
    plant, limit = problem.first, problem.stability_limit
    try:
        pole = in_doubles(plant, K)
    except np.linalg.LinAlgError:
        pole = Outermost()
    ceiling = pole.value + _POLE_ACCURACY / 2 * min(abs(pole.value), abs(pole.value - limit))
    # Repeated poles further in have wide errors, but a certificate can fence them off.
    if pole.high > ceiling > pole.value and _is_sharp(fenced := pole._replace(high=ceiling)):
        decay = -math.log(ceiling) / plant.dt if plant.discrete else -ceiling
        if stability_certificate(replace(problem, decay=decay), K, thorough=False):
            pole = fenced
    if _is_sharp(pole) and not pole.low < limit <= pole.high:
        return pole
    return in_more_digits(plant, K) or pole
