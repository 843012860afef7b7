"""Whether a certificate confines a closed loop's poles to those of a least damping ratio.

Its `region` lists points of the complex plane. The poles lie to the left of the line from one point
to the next exactly when A, moved and turned to put that line on the imaginary axis, is stable. P
stacks a Lyapunov matrix for each line. In continuous time one line through the origin, with its
mirror image, bounds the sector. In discrete time the ratio's curve is a spiral, whose upper half
bounds a convex set, and the points are the corners of a polygon within it.

For a band of frequencies, or a large loop, the certificate gives `discs` around the poles instead.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.check.discs import are_damped, discs_of, room_of
from sparsyn.check.inequalities import Corner, Gain, Terms, terms_of
from sparsyn.model.matrices import Array
from sparsyn.model.problem import Problem

# Far more than the rounding of a logarithm, an angle and a root.
_SAFETY = 1 + 1e-12


def turned(A: Any, eye: Any, start: Array, end: Array, blocks: Callable[..., Any]) -> Any:
    """The real form of ``j conj(end - start) (A - start)``, in any arithmetic."""
    (x0, y0), (x1, y1) = start.tolist(), end.tolist()
    real, imaginary = A - x0 * eye, -y0 * eye
    X = y1 * real - y0 * real - (x1 * imaginary - x0 * imaginary)
    Y = x1 * real - x0 * real + (y1 * imaginary - y0 * imaginary)
    return blocks([[X, -Y], [Y, X]])


def damping_flaw(
    problem: Problem, K: Gain, certificate: Certificate, exact: bool = False
) -> str | None:
    """What is wrong with the certificate, or None if every pole's ratio exceeds its bound."""
    if certificate.poles is not None:
        return _discs_flaw(problem, K, certificate, exact)
    region, bound, size = certificate.region, certificate.bound, 2 * problem.first.n_states
    if region is None or region.shape[1:] != (2,) or bound is None or not 0 < bound < 1:
        return "a certificate of damping needs a region, and a bound between 0 and 1"
    if not (np.isfinite(region).all() and _is_within(region, bound, problem.first.discrete)):
        return f"the region is not within the damping ratio {bound:.9g}"
    terms = terms_of(certificate.P, certificate.P_rest)
    shape = (size * (len(region) - 1), size)
    if not all(each.shape == shape and np.isfinite(each).all() for each in terms):
        return f"P is not a finite array of shape {shape}"
    for index, (start, end) in enumerate(pairwise(region)):
        P = [term[index * size : (index + 1) * size] for term in terms]
        if not is_left_of(problem, K, P, start, end, exact):
            return f"P does not keep the poles within side {index} of its region"
    return None


def _discs_flaw(problem: Problem, K: Gain, certificate: Certificate, exact: bool) -> str | None:
    n, parts, poles, bound = (
        problem.first.n_states,
        certificate.P,
        certificate.poles,
        certificate.bound,
    )
    assert poles is not None
    if problem.uncertain or bound is None or not 0 < bound < 1:
        return "discs prove the damping of one plant, with a bound between 0 and 1"
    if (parts.shape, poles.shape) != ((2 * n, n), (2, n)) or not isinstance(parts, np.ndarray):
        return f"P and poles are not arrays of shapes {2 * n, n} and {2, n}"
    with np.errstate(all="ignore"):
        A = Corner(problem.first, K, exact).motion()
        discs = discs_of(A, parts[:n] + 1j * parts[n:], poles[0] + 1j * poles[1])
        if discs is None or not are_damped(room_of(discs, problem, bound)):
            return f"the discs around the poles are not within the damping ratio {bound:.9g}"
    return None


def is_left_of(
    problem: Problem, K: Gain, P: Terms, start: Array, end: Array, exact: bool = False
) -> bool:
    def fall(loop: Any) -> Any:
        eye, blocks = loop.eye(problem.first.n_states), loop.arithmetic.from_blocks
        return -(loop.sum(P) @ turned(loop.A, eye, start, end, blocks)).he()

    corners = list(map(partial(Corner, K=K, exact=exact), problem.corners))
    with np.errstate(all="ignore"):
        return (
            all((term == term.T).all() for term in P)
            and corners[0].is_positive(lambda loop: loop.sum(P))
            and all(corner.is_positive(fall) for corner in corners)
        )


def _is_within(region: Array, ratio: float, discrete: bool) -> bool:
    if len(region) < 2 or region[0].tolist() != [discrete, 0] or (region[:, 1] < 0).any():
        return False
    if not discrete:
        x, y = map(Fraction, region[1].tolist())
        return x < 0 and x**2 >= Fraction(ratio) ** 2 * (x**2 + y**2)
    # A point left of every side, and not below the axis, lies in the hull of the corners.
    if region[-1, 1] != 0:
        return False
    slope = ratio / math.sqrt(1 - Fraction(ratio) ** 2)
    for x, y in region[1:].tolist():
        square = Fraction(x) ** 2 + Fraction(y) ** 2
        if not 1e-300 < square < 1:
            return False
        logarithm = math.log(square) if square < 0.5 else math.log1p(square - 1)
        if -logarithm / 2 < _SAFETY * slope * math.atan2(abs(y), x):
            return False
    return True
