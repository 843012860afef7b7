"""Whether a certificate's inequalities hold for the user's own plant and gain.

They are written here afresh, and share nothing with the LMIs that the methods solve. Each is
written once, for doubles or for exact arithmetic. Either way it must hold for every plant and gain
within the errors of their conversions.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sparsyn.check.certificate import Certificate
from sparsyn.check.definiteness import (
    is_congruent_to_positive,
    is_exactly_positive_definite,
    is_positive_definite,
)
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.well_posed import effective_gain
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.matrices import (
    Array,
    Matrix,
    compact,
    identity,
    is_zero,
    stored,
    stored_as,
    zeros,
)
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES, Problem

Terms: TypeAlias = Sequence[Matrix]
"""Matrices of doubles that stand for their exact sum."""
Gain: TypeAlias = Matrix | Enclosure


class _Loop:
    """A plant closed by a gain, in `Enclosure` or `Dyadic`. Each matrix is formed on first use."""

    def __init__(self, plant: Plant, K: Enclosure, arithmetic: Any) -> None:
        """K is the `effective_gain`."""
        self.arithmetic, self.discrete, self.sparse = arithmetic, plant.discrete, plant.sparse
        self._plant, self._K = plant, K.rearranged(partial(stored_as, as_sparse=plant.sparse))

    A = cached_property(lambda self: self._closed("A", "B", "Cy"))
    B = cached_property(lambda self: self._closed("Bw", "B", "Dyw"))
    C = cached_property(lambda self: self._closed("Cz", "Dzu", "Cy"))
    D = cached_property(lambda self: self._closed("Dzw", "Dzu", "Dyw"))

    def _closed(self, *names: str) -> Any:
        direct, from_u, to_y = map(self._plant._enclosed, names)
        if from_u.is_zero or to_y.is_zero:
            return self.held(direct)
        K = self.held(self._K)
        u = K if self._plant.state_feedback else K @ self.held(to_y)
        return self.held(direct) + self.held(from_u) @ u

    def held(self, matrix: Enclosure) -> Any:
        return Dyadic.exact(matrix) if self.arithmetic is Dyadic else matrix.rearranged(compact)

    def sum(self, terms: Terms) -> Any:
        first, *rest = (self.arithmetic.exact(stored_as(term, self.sparse)) for term in terms)
        return sum(rest, first)

    def eye(self, size: int) -> Any:
        return self.sum([identity(size, self.sparse)])

    def zero(self, rows: int, columns: int) -> Any:
        return self.sum([zeros((rows, columns), self.sparse)])

    def change(self, terms: Terms, slack: Matrix | None = None, allowed: float = 0.0) -> Any:
        """The quadratic form of ``d(x'Px)/dt``, or of the next x'Px, less `allowed` times x'Px.

        It acts on x, or with a slack on (x, x+), where the slack's term is zero along trajectories.
        """
        P, blocks = self.sum(terms), self.arithmetic.from_blocks
        if slack is None:
            return (self.A.T @ (P @ self.A) if self.discrete else (P @ self.A).he()) - allowed * P
        zero, kept = self.zero(*P.shape), -allowed * P
        form = [[kept, zero], [zero, P]] if self.discrete else [[kept, P], [P, zero]]
        return blocks(form) + (self.sum([slack]) @ blocks([[self.A, -self.eye(P.shape[0])]])).he()

    def dissipation(self, terms: Terms, slack: Matrix | None, level: float | None) -> Any:
        """The matrix that is negative definite for an H-infinity `level`, or with none for H2."""
        change, blocks = (
            self.change(terms, slack, float(self.discrete)),
            self.arithmetic.from_blocks,
        )
        (nz, n), nw = self.C.shape, self.B.shape[1]
        C = self.C if slack is None else blocks([[self.C, self.zero(nz, n)]])
        if level is None:
            if self.sparse and has_wide_rows(self._plant.Cz, self._plant.Dzu, self._K.value):
                return blocks([[change, C.T], [C, -self.eye(nz)]])
            return change + C.T @ C
        cross, on_w = self.sum(terms if slack is None else [slack]) @ self.B, -level * self.eye(nw)
        if slack is None and self.discrete:
            cross, on_w = self.A.T @ cross, on_w + self.B.T @ cross
        on_z = -level * self.eye(nz)
        return blocks([[change, cross, C.T], [cross.T, on_w, self.D.T], [C, self.D, on_z]])

    def h2_cost(self, terms: Terms) -> tuple[Any, Any]:
        """Ends between which ``tr(B'P B)`` lies, with ``tr(D'D)`` added in discrete time."""
        pairs = [(self.B, self.sum(terms) @ self.B)] + [(self.D, self.D)] * self.discrete
        if self.arithmetic is Dyadic:
            entries = [left * right for left, right in pairs]
            return sum(each.sum(-1) for each in entries), sum(each.sum(1) for each in entries)
        total = doubt = 0.0
        for left, right in pairs:
            products = stored(sparse.csr_array(left.value * right.value))
            error = left.error * (abs(right.value) + right.error) + abs(left.value) * right.error
            # The constant covers underflow.
            doubt += 3 * EPSILON * np.abs(products).sum() + 2 * error.sum() + 1e-290
            total += math.fsum(products) if doubt < 1e290 else math.nan
        return total - doubt, total + doubt


class Corner:
    """Decides claims about one loop: in doubles, unless they cannot or `exact` forbids them."""

    def __init__(self, plant: Plant, K: Gain, exact: bool = False) -> None:
        gain = effective_gain(plant, Enclosure.of(K))
        self._exact = _Loop(plant, gain, Dyadic)
        self._enclosed = None if exact else _Loop(plant, gain, Enclosure)
        self._affordable = exact or plant.n_states <= MOST_DENSE_STATES

    def is_positive(self, form: Callable[[_Loop], Any]) -> bool:
        if self._enclosed is None:
            return is_exactly_positive_definite(form(self._exact))
        if is_positive_definite(enclosed := form(self._enclosed)):
            return True
        undecided = self._affordable and is_positive_definite(enclosed.densified(), lenient=True)
        return undecided and is_congruent_to_positive(form(self._exact))

    def motion(self) -> Enclosure:
        """The closed loop's A."""
        return self._exact.A.enclosed() if self._enclosed is None else self._enclosed.A.densified()

    def h2_cost_within(self, terms: Terms, low: Any, high: Any) -> bool:
        if self._enclosed is not None:
            least, most = map(float, self._enclosed.h2_cost(terms))
            if (within := low <= least and most <= high) or not self._affordable:
                return within
        least, most = self._exact.h2_cost(terms)
        return bool(low <= least and most <= high)


def has_feedthrough(plant: Plant, K: Matrix) -> bool:
    """Whether ``Dzw + Dzu K Dyw`` differs from zero by more than the rounding of K."""
    if is_zero(plant.Dzu) or is_zero(plant.Dyw):
        return not is_zero(plant.Dzw)
    gain = effective_gain(plant, Enclosure.exact(stored_as(K, plant.sparse)))
    D = _Loop(plant, gain, Enclosure).D
    terms = abs(plant.Dzw) + abs(plant.Dzu) @ (abs(gain.value) @ abs(plant.Dyw))
    # An error that is not small beside the terms comes from underflow, and excuses nothing.
    return not ((abs(D.value) - 16 * D.error).max() <= 0 and (D.error - 1e-9 * terms).max() <= 0)


def terms_of(P: Matrix, rest: Array | None) -> Terms:
    return [P] if rest is None else [P, *rest]


def exceeds_h2(plant: Plant, K: Matrix, P: Terms, floor: float) -> bool:
    """Whether P meets the H2 inequality reversed, and so puts a stable loop above `floor`."""
    corner, least = Corner(plant, K), Fraction(floor) ** 2
    with np.errstate(all="ignore"):
        return (
            _is_symmetric(P)
            and corner.is_positive(lambda x: x.change(P, None, float(x.discrete)) + x.C.T @ x.C)
            and corner.h2_cost_within(P, least, math.inf)
        )


def exceeds_every_h2(plant: Plant, F: Matrix, P: Matrix, floor: float) -> bool:
    """Whether z'z plus the change in x'Px is positive whatever u is, for ``u = F x + v``.

    No stabilizing controller then has a norm below `floor`. F only changes the coordinates.
    """

    def form(x: _Loop) -> Any:
        B, D, weight = x.held(plant._enclosed("B")), x.held(plant._enclosed("Dzu")), x.sum([P])
        cross, on_v = weight @ B, D.T @ D
        if x.discrete:
            cross, on_v = x.A.T @ cross, on_v + B.T @ cross
        cross, on_x = cross + x.C.T @ D, x.change([P], None, float(x.discrete)) + x.C.T @ x.C
        return x.arithmetic.from_blocks([[on_x, cross], [cross.T, on_v]])

    corner = Corner(plant.replace(Cy=None, Dyu=None), F)
    with np.errstate(all="ignore"):
        return (
            plant._enclosed("Dyw").is_zero
            and _is_symmetric([P])
            and corner.is_positive(form)
            and corner.h2_cost_within([P], Fraction(floor) ** 2, math.inf)
        )


def has_wide_rows(*matrices: Matrix) -> bool:
    """Whether some M'M would be dense, as for an output that sums over a network."""
    counts = ((matrix != 0).sum(axis=1).astype(float) for matrix in matrices)
    return any(row @ row > 100 * (row.sum() + row.size) for row in counts)


def flaw(problem: Problem, K: Gain, certificate: Certificate, exact: bool = False) -> str | None:
    """What is wrong with the certificate, or None if it proves all that it claims."""
    if problem.first.n_states > MOST_DENSE_STATES and isinstance(certificate.P, np.ndarray):
        problem = problem.densified()  # Sparse products of a full P would take far longer.
    with np.errstate(all="ignore"):
        return _malformation(problem, certificate) or next(
            _flaws(problem, K, certificate, exact), None
        )


def _flaws(problem: Problem, K: Gain, certificate: Certificate, exact: bool) -> Iterator[str]:
    slack, bound, objective = certificate.slack, certificate.bound or 0.0, problem.objective
    lyapunovs = [terms_of(certificate.P, certificate.P_rest)]
    if slack is not None:
        lyapunovs = [[P] for P in certificate.P]
    decaying = []
    if certificate.P_decay is not None:
        decaying = [terms_of(certificate.P_decay, certificate.P_decay_rest)]
    for name, matrices in (("P", lyapunovs), ("P_decay", decaying)):
        for terms in matrices:
            if not _is_symmetric(terms):
                yield f"{name} is not symmetric"
            if not Corner(problem.first, K, exact).is_positive(partial(_Loop.sum, terms=terms)):
                yield f"{name} is not positive definite"
    for index, plant in enumerate(problem.corners):
        where = f" at corner {index}" if len(problem.corners) > 1 else ""
        corner, P = Corner(plant, K, exact), lyapunovs[0 if slack is None else index]
        if objective != "stabilize":
            level = bound if objective == "hinf" else None
            if not corner.is_positive(_negated(_Loop.dissipation, P, slack, level)):
                yield f"P does not satisfy its inequality at the bound {bound:.9g}{where}"
        # With P varying too, the cost is not convex along the polytope: try every pair.
        for terms in lyapunovs if objective == "h2" else ():
            if not corner.h2_cost_within(terms, -math.inf, Fraction(bound) ** 2):
                yield f"tr(B'P B) exceeds the square of the bound {bound:.9g}{where}"
        if objective == "stabilize" or problem.decay:
            proof = (decaying[0], None) if decaying else (P, slack)
            if not corner.is_positive(_negated(_Loop.change, *proof, _allowed_change(problem))):
                rate = f" at the decay rate {problem.decay:g}" if problem.decay else ""
                yield f"P does not satisfy the Lyapunov inequality{rate}{where}"


def _is_symmetric(terms: Terms) -> bool:
    return all(is_zero(term - term.T) for term in terms)


def _negated(form: Callable[..., Any], *arguments: Any) -> Callable[[_Loop], Any]:
    return lambda loop: -form(loop, *arguments)


def _allowed_change(problem: Problem) -> float:
    """``-2 decay``, or in discrete time a double that is no larger than ``exp(-2 decay dt)``."""
    if not (problem.first.discrete and problem.decay):
        return problem.first.discrete - 2 * problem.decay
    digits = Context(prec=40)
    rate = digits.multiply(Decimal(-2 * problem.decay), Decimal(float(problem.first.dt)))
    return math.nextafter(float(digits.exp(rate)), 0)


def _malformation(problem: Problem, certificate: Certificate) -> str | None:
    n, bound = problem.first.n_states, certificate.bound
    stacked = () if certificate.slack is None else (len(problem.corners),)
    for name, shape in (
        ("P", (*stacked, n, n)),
        ("P_decay", (n, n)),
        ("slack", (2 * n, n)),
        ("P_rest", (*getattr(certificate.P_rest, "shape", ())[:1], n, n)),
        ("P_decay_rest", (*getattr(certificate.P_decay_rest, "shape", ())[:1], n, n)),
    ):
        if (matrix := getattr(certificate, name)) is None and name != "P":
            continue
        if matrix is None or matrix.shape != shape or matrix.dtype != float:
            return f"{name} is not a real array of shape {shape}"
        if not np.isfinite(stored(matrix)).all():
            return f"{name} has an entry that is not finite"
    if any(each is not None for each in (certificate.region, certificate.poles, certificate.pade)):
        return "region, poles and pade belong to certificates of damping or of dead time"
    if certificate.slack is not None and certificate.P_rest is not None:
        return "a certificate with a slack has no P_rest"
    if problem.objective == "stabilize":
        if certificate.P_decay is not None or bound is not None:
            return "a certificate of stability has P alone, with no bound"
    elif bound is None or not 0 <= bound < 1e150:
        return f"the bound is {bound}"
    return None
