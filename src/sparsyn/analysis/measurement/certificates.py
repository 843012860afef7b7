"""Dense certificates for one plant under a given gain, and the norms that they pin down.

A norm is reported only between two proofs: a certificate just above it, and just below it the
reversed Lyapunov inequality for H2, or a peak's true gain for H-infinity.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sparsyn.analysis.balancing import balancing_units, in_units
from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.measurement.gains import has_no_response, true_gain
from sparsyn.analysis.measurement.storage import LoopEquations, precise_solvers, solvers
from sparsyn.analysis.norms import highest_peak, hinf_norm
from sparsyn.analysis.precision.algebra import (
    FAILURES,
    MOST_STATES,
    MOST_TERMS,
    expansions,
    out_of_time,
    rounded,
    symmetrised,
)
from sparsyn.check.certificate import Certificate
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.inequalities import exceeds_h2, flaw
from sparsyn.model.matrices import Array
from sparsyn.model.problem import MOST_DENSE_STATES, Problem

# How far above the norm a bound is sought. The tight ones pin the norm down.
_TIGHT, _MODERATE, _LOOSE = (1e-6, 4e-5), (2e-4, 1e-3), (1e-3, 9e-3, 0.1, 1.0, 1e3)
# The tightest often leaves the check to exact arithmetic, which takes seconds on a larger plant.
_MOST_STATES_FOR_TIGHTEST = 100
# A norm of zero is bounded by such a share of what the loop's entries suggest.
_SHARE_FOR_ZERO = 1e-9


class CertifiedNorm(NamedTuple):
    """`value` is right to 1e-4, relatively. The certificate has passed its inequalities."""

    value: float | None = None
    certificate: Certificate | None = None
    ill_conditioned: bool = True


def stability_certificate(problem: Problem, K: Array, thorough: bool = True) -> Certificate | None:
    """A proof that one dense plant's poles meet `decay`. In doubles alone, unless `thorough`."""
    problem, eye = problem.stabilization(), np.eye(problem.first.n_states)
    for solver in _stability_solvers(problem, K, thorough):
        with suppress(*FAILURES):
            if certificate := _shortest(problem, K, _expansions(solver, solver.lyapunov(eye))):
                return certificate
    return None


def _stability_solvers(problem: Problem, K: Array, thorough: bool) -> Iterator[LoopEquations]:
    loop, eye = close_loop(problem.shifted(problem.first), K), np.eye(problem.first.n_states)
    first = units = balancing_units(loop.A - loop.discrete * eye)
    with suppress(np.linalg.LinAlgError):
        for _ in range(4):
            yield (solver := LoopEquations(in_units(loop, units), units))
            # Rounding errs by about |P||A|. Move to units in which that and the variances are even.
            errors = np.abs(solver.lyapunov(eye) * solver.loop.A).sum(axis=0)
            variances = np.abs(np.diag(solver.schur.controllability(eye)))
            units = units * np.exp2(np.round(np.log2(variances / errors) / 4))
    if thorough and len(eye) <= MOST_DENSE_STATES:
        exact, limit = close_loop(problem.first, K, Dyadic.exact), problem.stability_limit
        # A limit on the radius is rounded, so P is made for one a little inside it.
        stretch = (1 + 1e-14) / limit if problem.decay else 1.0
        A = stretch * exact.A if exact.discrete else exact.A - limit * eye
        yield from precise_solvers(replace(exact, A=A), first)


def certified_norm(problem: Problem, K: Array) -> CertifiedNorm:
    """For one dense plant. `decay` is left out, and `gamma` only draws the bound below itself."""
    gamma, problem = problem.gamma or math.inf, replace(problem, decay=0.0, gamma=None)
    plant, tried, kind = problem.first, [], _H2Prover if problem.objective == "h2" else _HinfProver
    for solver in solvers(plant, K):
        tried.append(search := kind(problem, K, solver))
        with suppress(*FAILURES):
            if (certificate := search.tight(gamma)) is not None:
                if certificate.P_rest is not None:  # A single P is easier for others to check.
                    certificate = tried[0].first(search.norm, _MODERATE, gamma, 1) or certificate
                return CertifiedNorm(search.norm, certificate, solver.exact)
        if out_of_time() and plant.n_states > MOST_STATES:
            return CertifiedNorm()
        if len(tried) == 1 and has_no_response(plant, K, plant.discrete or kind is _HinfProver):
            return _zero_norm((kind(problem, K, each) for each in solvers(plant, K)), gamma)
    for slack, search in product(_LOOSE, reversed(tried)):
        with suppress(*FAILURES):
            if (certificate := search.first(search.norm, [slack], gamma)) is not None:
                return CertifiedNorm(None, certificate)
    return CertifiedNorm()


def looser_certificates(problem: Problem, K: Array) -> Iterator[Certificate]:
    """For a norm of one dense plant, with ever wider margins. `decay` is left out."""
    gamma, problem = problem.gamma or math.inf, replace(problem, decay=0.0, gamma=None)
    kind = _H2Prover if problem.objective == "h2" else _HinfProver
    for solver in solvers(problem.first, K):
        found = []
        with suppress(*FAILURES), np.errstate(all="ignore"):
            (search := kind(problem, K, solver)).tight(gamma)
            found = [
                search.first(search.norm, [x], gamma) for x in (_TIGHT[1], _MODERATE[0], *_LOOSE)
            ]
        yield from filter(None, found)


def _zero_norm(searches: Iterable["_NormProver"], gamma: float) -> CertifiedNorm:
    for search in searches:
        loop = search.solver.doubles
        clock = 1.0 if loop.discrete else np.abs(loop.A).max()
        typical = float(np.abs(loop.B).max() * np.abs(loop.C).max() / clock) or 1.0
        if certificate := search.proving(0.0, min(_SHARE_FOR_ZERO * typical, gamma)):
            return CertifiedNorm(0.0, certificate, False)
    return CertifiedNorm()


def _expansions(solver: LoopEquations, P: Any, longest: int = MOST_TERMS) -> Iterator[list[Array]]:
    """P in the user's units, as ever longer sums of doubles."""
    P = symmetrised(P) * (1 / np.outer(solver.units, solver.units))
    return expansions(P, longest) if isinstance(P, Dyadic) else iter([[P]])


def _shortest(
    problem: Problem, K: Array, expanded: Iterable[list[Array]], bound: float | None = None
) -> Certificate | None:
    for leading, *rest in expanded:
        certificate = Certificate(leading, bound, P_rest=np.array(rest) if rest else None)
        if flaw(problem, K, certificate) is None:
            return certificate
    return None


class _NormProver:
    """Certificates of a norm from one solver."""

    norm: float

    def __init__(self, problem: Problem, K: Array, solver: LoopEquations) -> None:
        self.problem, self.K, self.solver = problem, K, solver
        # The Gramian of each of the solver's margins.
        self.extra = cache(lambda shape: solver.lyapunov(np.diag(solver.margins[shape])))

    def storage(self, norm: float, level: float, shape: int) -> Any:
        raise NotImplementedError

    def tight(self, gamma: float) -> Certificate | None:
        raise NotImplementedError

    def ample(self, shape: int, level: float) -> float:
        """A multiple of the margin past which a larger one gains nothing."""
        size = max(np.square(self.solver.doubles.C).sum(), level**2)
        return float(1e3 * size / self.solver.margins[shape].min())

    def proving(self, norm: float, level: float, longest: int = MOST_TERMS) -> Certificate | None:
        for shape in range(len(self.solver.margins)):
            if self.solver.exact and out_of_time():
                break
            with suppress(*FAILURES):
                expanded = _expansions(self.solver, self.storage(norm, level, shape), longest)
                if found := _shortest(self.problem, self.K, expanded, level):
                    return found
        return None

    def first(
        self, norm: float, slacks: Iterable[float], gamma: float, longest: int = MOST_TERMS
    ) -> Certificate | None:
        levels = {min(norm * (1 + each), gamma if gamma > norm else math.inf) for each in slacks}
        found = (self.proving(norm, level, longest) for level in sorted(levels) if level > 0)
        return next(filter(None, found), None)

    @property
    def slacks(self) -> tuple[float, ...]:
        """How far above the norm to try. With more digits, the tightest margin is enough."""
        if self.solver.exact:  # Digits do not remove a conversion's errors, which need the wider.
            return _TIGHT if self.problem.first._errors else _TIGHT[:1]
        return _TIGHT[1:] if self.problem.first.n_states > _MOST_STATES_FOR_TIGHTEST else _TIGHT


class _H2Prover(_NormProver):
    @cached_property
    def gramian(self) -> Any:
        return self.solver.lyapunov(self.solver.loop.C.T @ self.solver.loop.C)

    def cost(self, P: Any) -> float:
        return float((self.solver.loop.B * (P @ self.solver.loop.B)).sum())

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        loop = self.solver.doubles
        return math.sqrt(self.cost(self.gramian) + loop.discrete * np.square(loop.D).sum())

    def storage(self, norm: float, level: float, shape: int) -> Any:
        """Above the Gramian, or for a level below the norm, below it."""
        room, price = level**2 - norm**2, abs(self.cost(self.extra(shape)))
        size = min(0.7 * abs(room) / price if price else math.inf, self.ample(shape, level))
        return self.gramian + math.copysign(size, room) * self.extra(shape)

    def tight(self, gamma: float) -> Certificate | None:
        floor = self.norm * (1 - _TIGHT[-1])
        below = (
            terms
            for shape in range(len(self.solver.margins))
            for terms in _expansions(self.solver, self.storage(self.norm, floor, shape))
        )
        if floor > 0 and any(exceeds_h2(self.problem.first, self.K, P, floor) for P in below):
            return self.first(self.norm, self.slacks, gamma)
        return None


class _HinfProver(_NormProver):
    def storage(self, norm: float, level: float, shape: int) -> Any:
        room, margin = level**2 - norm**2, self.solver.margins[shape]
        price = self.price(shape)
        size = min(0.4 * room / price if price else math.inf, self.ample(shape, level))
        P = self.solver.bounded_real(size * margin, math.sqrt(level**2 - 0.2 * room))
        # A little more than P / level leaves a margin in z too, to cover this factor's rounding.
        return P * ((1 + 0.05 * room / level**2) / level)

    def price(self, shape: int) -> float:
        """The most that a margin adds to the square of the gain, by its Gramian's dissipation."""
        loop, root = self.solver.loop, np.sqrt(self.solver.margins[shape])[:, None]
        # On a stiff loop that bound can be a million times too high, so a small one is measured.
        if not self.solver.exact and len(root) <= _MOST_STATES_FOR_TIGHTEST:
            states = replace(loop, C=np.diag(root[:, 0]), D=np.zeros(loop.B.shape))
            if 0 < (price := 1.5 * hinf_norm(states, sweep=False) ** 2) < math.inf:
                return price
        EB = self.extra(shape) @ loop.B
        cross = np.linalg.norm(rounded(loop.A.T @ EB if loop.discrete else EB) / root, 2)
        direct = np.linalg.norm(rounded(loop.B.T @ EB), 2) if loop.discrete else 0.0
        return float(4 * cross**2 + 2 * direct)

    def tight(self, gamma: float) -> Certificate | None:
        """The certificate shows that no peak was missed, so the sweep waits until it fails."""
        self.norm = 0.0
        for sweep in (True,) if self.solver.exact else (False, True):
            frequency = highest_peak(self.solver.well_conditioned, sweep).frequency
            gain = true_gain(self.problem.first, self.K, self.solver.units, frequency)
            if gain > self.norm * (1 + 1e-7):
                self.norm = gain
                if found := self.first(gain, self.slacks if sweep else self.slacks[:1], gamma):
                    return found
            elif found := self.first(self.norm, _TIGHT[1:], gamma):
                return found
        return None
