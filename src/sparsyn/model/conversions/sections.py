"""Zeros, poles and a gain, as a cascade of sections. Multiplied out, crowded poles would move."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix
from sparsyn.model.signals import Signal, Source, stacked

# Computed roots may miss being real, or each other's conjugates, by this share.
_ROUNDING = 1e-14


class Roots(NamedTuple):
    """A complex pair is listed once, by its upper member."""

    zeros: list[complex]
    poles: list[complex]
    gain: float


def roots_of(name: str, zeros: object, poles: object, gain: object) -> Roots:
    factor = as_matrix(f"{name}'s gain", gain)
    if factor.size != 1:
        raise InputError(f"{name}'s gain has {factor.size} entries; expected one number.")
    roots = Roots(_upper(f"{name}'s zeros", zeros), _upper(f"{name}'s poles", poles), factor.item())
    if (top := _degree(roots.zeros)) > (bottom := _degree(roots.poles)):
        raise InputError(
            f"{name} is improper: it has {top} zeros and {bottom} poles; "
            "expected no more zeros than poles. Add a fast pole."
        )
    return roots if roots.gain else Roots([], [], 0.0)


def _degree(roots: list[complex]) -> int:
    return sum(2 if each.imag else 1 for each in roots)


def _upper(name: str, given: Any) -> list[complex]:
    parts = (as_matrix(name, part(given)).ravel() for part in (np.real, np.imag))
    roots = next(parts) + 1j * next(parts)
    roots = np.where(abs(roots.imag) <= _ROUNDING * abs(roots), roots.real, roots)
    upper, lower = roots[roots.imag > 0], list(roots[roots.imag < 0].conj())
    for root in upper if len(upper) == len(lower) else ():
        gaps = abs(np.array(lower) - root)
        if gaps.min() <= _ROUNDING * abs(root):
            del lower[gaps.argmin()]
    if lower or 2 * len(upper) != np.count_nonzero(roots.imag):
        raise InputError(f"{name} are not in conjugate pairs; expected a real system.")
    return [complex(each) for each in roots if each.imag >= 0]


def without_common(roots: Roots, share: float, discrete: bool) -> tuple[Roots, list[complex]]:
    """And the poles that go: those within this share of their stability margin from a zero."""
    zeros, poles, gone = list(roots.zeros), [], []
    for pole in roots.poles:
        margin = abs(abs(pole) - 1 if discrete else pole.real)
        alike = (each for each in zeros if bool(each.imag) == bool(pole.imag))
        if (zero := next((z for z in alike if abs(z - pole) <= share * margin), None)) is None:
            poles.append(pole)
        else:
            zeros.remove(zero)
            gone.append(pole)
    return Roots(zeros, poles, roots.gain), gone


def cascade(roots: Roots, discrete: bool) -> tuple[Enclosure, ...]:
    """A, B, C and D. The poles stand in A as they were given."""
    signal: Signal = (entering := Source("u", 1))
    motions, gain = {}, Fraction(roots.gain)
    for index, (poles, zeros) in enumerate(_sections(roots)):
        A, B, C, D, level = _section(poles, zeros, discrete)
        state, gain = Source(f"x{index}", len(A)), gain * level
        motions[state] = state.through(A) + signal.through(B)
        signal = state.through(C) + signal.through(D)
    signal = signal.through(Enclosure.of_fractions(np.array([[gain]])))
    whole, n = stacked(*motions.values(), signal).on([*motions, entering]), _degree(roots.poles)
    return whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]


def _sections(roots: Roots) -> list[tuple[list[complex], list[complex]]]:
    """Each has one or two poles, and no more zeros than that: the nearest that were left."""
    sections: list[tuple[list[complex], list[complex]]] = [([p], []) for p in roots.poles]
    for zero in sorted(roots.zeros, key=lambda each: not each.imag):
        sections.sort(key=lambda each: abs(each[0][0] - zero))
        room = [each for each in sections if _degree(each[0]) >= _degree([*each[1], zero])]
        if not room:  # A pair of zeros needs two real poles.
            first, second = [each for each in sections if not each[1]][:2]
            first[0].extend(second[0])
            sections, room = [each for each in sections if each is not second], [first]
        room[0][1].append(zero)
    return sorted(sections, key=lambda each: abs(each[0][0]))


def _polynomial(roots: list[complex], size: int) -> Array:
    product = np.array([Fraction(1)])
    for root in roots:
        a, b = Fraction(root.real), Fraction(root.imag)
        product = np.convolve(product, np.array([1, -2 * a, a * a + b * b] if b else [1, -a]))
    return np.array([Fraction(0)] * (size - len(product)) + list(product))


def _section(
    poles: list[complex], zeros: list[complex], discrete: bool
) -> tuple[Array, Array, Enclosure, Enclosure, Fraction]:
    """Its matrices give the section divided by the last result, which leaves a gain near one."""
    n, first, last = _degree(poles), poles[0], poles[-1]
    speed = _power_of_two(abs(first - discrete) or 1.0)
    top, bottom = _polynomial(zeros, n + 1), _polynomial(poles, n + 1)
    rest = (top - top[0] * bottom)[1:]
    if n == 1:
        A, C = np.array([[first.real]]), rest
    else:
        # The second state is the first through ``link / (s - last.real)``.
        link = first.imag or speed
        A = np.array([[first.real, -first.imag], [link, last.real]])
        C = np.array([rest[0], (rest[1] + rest[0] * Fraction(last.real)) / Fraction(link)])
    C = C / Fraction(speed)
    level = Fraction(_power_of_two(float(max(*abs(C), top[0]))))
    on_state, direct = (Enclosure.of_fractions(each[None] / level) for each in (C, top[:1]))
    return A, speed * np.eye(n, 1), on_state, direct, level


def _power_of_two(size: float) -> float:
    return math.ldexp(1.0, math.frexp(size)[1] - 1)
