"""One entry of a transfer matrix: its poles, partial fractions and companion form."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.polynomial import polynomial as ascending
from scipy import linalg

from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Array
from sparsyn.model.rational import common_factor, divided, polynomial

Ratio: TypeAlias = tuple[Array, Array]
"""A numerator and a monic denominator of no lower degree, highest power first."""
Dynamics: TypeAlias = tuple[Array, Array, Array]
"""A, B and C."""

# What computing a polynomial leaves in its coefficients, relative to their size.
_ROUNDING = 1e-13


def with_exact_integrators(ratio: Ratio) -> Ratio:
    """Zero the last coefficients where they are rounding, as conversion from state space leaves."""
    top, bottom = ratio
    sizes = np.sort(np.abs(np.roots(bottom)))
    for count in range(len(sizes) - 1, 0, -1):
        if sizes[count] and _ends_in_rounding(bottom, count, sizes[count]):
            bottom = np.r_[bottom[:-count], np.zeros(count)]
            for zeros in range(min(count, len(top) - 1), 0, -1):
                if _ends_in_rounding(top, zeros, sizes[count]):
                    return np.r_[top[:-zeros], np.zeros(zeros)], bottom
            break
    return top, bottom


def _ends_in_rounding(polynomial: Array, count: int, frequency: float) -> bool:
    terms = np.abs(polynomial[-count - 1 :]) / frequency ** np.arange(count + 1)
    return bool(terms[1:].max() <= _ROUNDING * terms[0])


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


def exact_companion(ratio: Ratio) -> tuple[Enclosure, ...]:
    """A, B, C and D of the `companion` form in lowest terms. The denominator need not be monic."""
    top, bottom = map(polynomial, ratio)
    shared = common_factor(top, bottom)
    top, bottom = (divided(each, shared)[0] for each in (top, bottom))
    n = len(bottom) - 1
    tops = np.array([Fraction(0)] * (n + 1 - len(top)) + list(top)) / bottom[0]
    bottoms = np.array(bottom) / bottom[0]
    near = companion((tops.astype(float), bottoms.astype(float)))
    # The scales are powers of two, so they can be read off the entries that were ones.
    units = np.cumprod([Fraction(each) for each in (*near[1][:1, 0], *np.diag(near[0], -1))])
    A, B = np.eye(n, k=-1, dtype=object), np.eye(n, 1, dtype=object)
    A[:1] = -bottoms[1:]
    C = (tops - tops[0] * bottoms)[None, 1:]
    exact = A * units[:, None] / units, B * units[:, None], C / units
    return *map(Enclosure.of_fractions, exact, near), Enclosure.of_fractions(tops[None, :1])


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
