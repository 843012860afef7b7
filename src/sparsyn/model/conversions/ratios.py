"""One entry of a transfer matrix: its poles, partial fractions and companion form."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.polynomial import polynomial as ascending
from scipy import linalg

from sparsyn.model.conversions.rational import (
    ONE,
    Polynomial,
    common_factor,
    divided,
    monic,
    polynomial,
    times,
)
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Array

Ratio: TypeAlias = tuple[Array, Array]
"""A numerator and a monic denominator of no lower degree, highest power first."""
Dynamics: TypeAlias = tuple[Array, Array, Array]
"""A, B and C."""

# What computing a polynomial leaves in its coefficients, relative to their size.
_ROUNDING = 1e-13


def vanishes_between(polynomial: Array, root: Array | complex, others: Array | complex) -> Array:
    """Whether rounding the coefficients could move `root` as far as half way to `others`."""
    points = np.array([root + share * (others - root) for share in (0.29, 0.53)])
    noise = _ROUNDING * np.polyval(np.abs(polynomial), np.abs(points))
    return np.all(np.abs(np.polyval(polynomial, points)) <= noise, axis=0)


def feedthrough(ratio: Ratio) -> float:
    return ratio[0][0] if len(ratio[0]) == len(ratio[1]) else 0.0


def companion(ratio: Ratio) -> Dynamics:
    """The controllable form of the strictly proper part, scaled by powers of two."""
    top, bottom = ratio
    n = len(bottom) - 1
    A, B = np.eye(n, k=-1), np.eye(n, 1)
    C = (np.r_[np.zeros(n + 1 - len(top)), top] - feedthrough(ratio) * bottom)[None, 1:]
    if not n:
        return A, B, C
    A[0] = -bottom[1:]
    with np.errstate(invalid="ignore"):  # SciPy also casts the scales to integers.
        A, (scales, _) = linalg.matrix_balance(A, permute=False, separate=True)
    B, C = B / scales[:, None], C * scales
    level = 2.0 ** np.round(np.log2(np.abs(C).max() / B.max()) / 2) if C.any() else 1.0
    return A, B * level, C / level


def lowest_terms(ratio: Ratio) -> tuple[Polynomial, Polynomial, Polynomial]:
    """The numerator and a monic denominator, exactly, and the factor that they shared."""
    top, bottom = map(polynomial, ratio)
    shared = common_factor(top, bottom)
    top, bottom = (divided(each, shared)[0] for each in (top, bottom))
    return tuple(each / bottom[0] for each in top), monic(bottom), shared


def exact_companion(ratios: list[tuple[Polynomial, Polynomial]]) -> tuple[Enclosure, ...]:
    """A, B, C and D of the `companion` form for ratios in lowest terms, with one input for all."""
    bottom = ONE
    for _, own in ratios:
        bottom = times(bottom, divided(own, common_factor(own, bottom))[0])
    n, bottoms = len(bottom) - 1, np.array(bottom)
    raised = (times(top, divided(bottom, own)[0]) for top, own in ratios)
    tops = np.array([[Fraction(0)] * (n + 1 - len(top)) + list(top) for top in raised])
    near = companion(
        (max(tops, key=lambda top: max(abs(top))).astype(float), bottoms.astype(float))
    )
    # The scales are powers of two, so they can be read off the entries that were ones.
    units = np.cumprod([Fraction(each) for each in (*near[1][:1, 0], *np.diag(near[0], -1))])
    A, B = np.eye(n, k=-1, dtype=object), np.eye(n, 1, dtype=object)
    A[:1] = -bottoms[1:]
    C = (tops - tops[:, :1] * bottoms)[:, 1:]
    exact = A * units[:, None] / units, B * units[:, None], C / units, tops[:, :1]
    return tuple(map(Enclosure.of_fractions, exact))


def principal_part(top: Array, inside: Array, outside: Array, unit: float) -> Dynamics:
    """The partial fractions, at the poles `inside`, of `top` over all the poles. It is complex.

    With J bidiagonal and those poles on its diagonal, the last column of f(J) holds the divided
    differences of f, which stay accurate as the poles meet.
    """
    eye = np.eye(len(inside))
    J = np.diag(inside) + unit * np.eye(len(inside), k=1)
    B = np.zeros((len(inside), 1), dtype=J.dtype)
    for coefficient in top:
        B = J @ B + coefficient * eye[:, -1:]
    for pole in outside:
        B = np.linalg.solve(J - pole * eye, B)
    return J, B / unit ** (len(inside) - 1), eye[:1]


def remainder(top: Array, removed: Array, kept: Array) -> Ratio:
    """The partial fractions at the poles `kept`, as one ratio. Fractions lose no slow pole."""
    bottom = np.atleast_1d(np.poly(kept).real)
    if not kept.size:
        return np.zeros(1), bottom
    numerator, factor, modulus = (
        np.array([Fraction(each) for each in polynomial[::-1]], dtype=object)
        for polynomial in (top, np.poly(removed).real, bottom)
    )
    # Euclid's algorithm, for the inverse of `factor` modulo `modulus`.
    last, rest = modulus, ascending.polydiv(factor, modulus)[1]
    before, inverse = np.array([Fraction(0)]), np.array([Fraction(1)])
    while len(rest) > 1:
        last, (quotient, rest) = rest, ascending.polydiv(last, rest)
        before, inverse = inverse, ascending.polysub(before, ascending.polymul(quotient, inverse))
    exact = ascending.polydiv(ascending.polymul(numerator, inverse), modulus)[1] / rest[0]
    return exact[::-1].astype(float), bottom
