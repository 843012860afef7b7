"""Polynomials with exact coefficients, as tuples of fractions with the highest power first.

Zero is the empty tuple. Every double is a fraction, so what a user typed is held exactly.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

Polynomial: TypeAlias = tuple[Fraction, ...]

ONE: Polynomial = (Fraction(1),)
_PRIME = 2**61 - 1


def polynomial(coefficients: Iterable[float | Fraction]) -> Polynomial:
    exact = tuple(Fraction(each) for each in coefficients)
    return exact[next((k for k, each in enumerate(exact) if each), len(exact)) :]


def monic(f: Polynomial) -> Polynomial:
    return tuple(each / f[0] for each in f)


def times(f: Polynomial, g: Polynomial) -> Polynomial:
    product = [Fraction(0)] * (len(f) + len(g) - 1)
    for i, a in enumerate(f):
        for j, b in enumerate(g if a else ()):
            product[i + j] += a * b
    return polynomial(product)


def divided(f: Polynomial, g: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    rest, count = list(f), max(len(f) - len(g) + 1, 0)
    for k in range(count):
        rest[k] /= g[0]
        for j in range(1, len(g) if rest[k] else 0):
            rest[k + j] -= rest[k] * g[j]
    return tuple(rest[:count]), polynomial(rest[count:])


def common_factor(f: Polynomial, g: Polynomial) -> Polynomial:
    """The monic greatest common divisor."""
    if _are_coprime(f, g):
        return ONE
    while g:
        f, g = g, monic(divided(f, g)[1])
    return monic(f)


def _are_coprime(f: Polynomial, g: Polynomial) -> bool:
    """Euclid's algorithm modulo a prime, where no number grows. False may only mean bad luck."""
    if not (f and g) or any(each.denominator % _PRIME == 0 for each in f + g):
        return False
    a, b = ([x.numerator * pow(x.denominator, -1, _PRIME) % _PRIME for x in h] for h in (f, g))
    if not (a[0] and b[0]):
        return False
    while b:
        inverse = pow(b[0], -1, _PRIME)
        while a and (len(a) >= len(b) or not a[0]):
            share = a[0] * inverse
            a = [(x - share * y) % _PRIME for x, y in zip(a, b, strict=False)][1:] + a[len(b) :]
        a, b = b, a
    return len(a) == 1
