"""Whether a controller with states keeps the ties of a basis, at every frequency.

Markov parameters cannot tell, since the fastest pole rules them. So each entry of the response is
formed exactly, as a ratio of polynomials, and evaluated exactly along the axis or the unit circle.

Equal laws in different realizations differ by rounding. So the gap from the basis may be what a
change of `_ROUNDING` in each entry of the realization could explain. A badly conditioned
realization could explain anything, so the gap must also be a small share of the response.

Throughout, the variable is s, or z - 1 for a sampled controller, which keeps slow poles apart.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from sparsyn.check.dyadic import Dyadic
from sparsyn.check.polynomials import characteristic
from sparsyn.model.controllers import Realization
from sparsyn.model.matrices import Array, dense
from sparsyn.model.structure import Structure

_ROUNDING = 1e-12  # As for the ties of a static gain.
_LARGEST_SHARE = 1e-6
# Frequencies are multiples of this, so that none falls on a pole or a zero that is a round number.
_ODD = 0.7390851332


class _Law(NamedTuple):
    """One input's law, on the states that drive it and the measurements that it may read."""

    A: Array
    B: Array
    C: Array
    D: Array


def tie_fault(structure: Structure, controller: Realization, discrete: bool) -> str | None:
    """The controller's zeros must already have the structure's pattern."""
    if structure.basis is None or not controller.n_states:
        return None
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            kept = _keeps_ties(structure, _laws(structure, controller), discrete)
    except (ArithmeticError, np.linalg.LinAlgError):
        return "the controller's response leaves the range of floating point"
    return None if kept else "the controller's response is not in the span of the basis"


def _laws(structure: Structure, controller: Realization) -> list[_Law]:
    A, B, C, D = controller.A, controller.B, controller.C, dense(controller.D)
    groups = connected_components(A != 0, directed=False)[1]
    laws = []
    for row, read in enumerate(structure.mask):
        own = np.isin(groups, groups[C[row] != 0])
        laws.append(_Law(A[own][:, own], B[own][:, read], C[[row]][:, own], D[[row]][:, read]))
    return laws


def _keeps_ties(structure: Structure, laws: list[_Law], discrete: bool) -> bool:
    ratios = [_polynomials(law, discrete) for law in laws]
    poles = np.concatenate([np.linalg.eigvals(_shifted(law.A, discrete)) for law in laws])
    if not poles.size:
        return True
    frequencies, (slowest, fastest) = _frequencies(ratios, poles, discrete)
    points = np.expm1(1j * frequencies) if discrete else 1j * frequencies
    responses = np.vstack([_response(each, points) for each in ratios])
    changes = np.vstack([_sensitivity(law, points, discrete) for law in laws])
    # Rounding moves an integrator a little, which changes the response near it by any share.
    moved = _ROUNDING * np.abs(poles + discrete).max()
    shares = _LARGEST_SHARE + moved / np.maximum(np.abs(points - poles[:, None]).min(axis=0), moved)
    # Beyond the poles a response may tend to zero, and leave only rounding.
    within = np.searchsorted(frequencies, frequencies.clip(slowest, fastest))
    for entries, basis in structure._tied_groups:
        units = np.abs(basis).max(axis=1, keepdims=True)
        span, response = linalg.qr(basis / units, mode="economic")[0], responses[entries] / units
        gaps = np.abs(response - span @ (span.T @ response)).max(axis=0)
        if (gaps > _ROUNDING * (changes[entries] / units).max(axis=0)).any():
            return False
        sizes = np.abs(response).max(axis=0)
        if (gaps > shares * np.maximum(sizes, sizes[within])).any():
            return False
    return True


def _shifted(A: Array, discrete: bool) -> Array:
    return A - np.eye(len(A)) if discrete else A


def _polynomials(law: _Law, discrete: bool) -> Dyadic:
    """The denominator's coefficients, highest power first, then a column for each numerator."""
    A = Dyadic.exact(law.A) - discrete * np.eye(len(law.A))
    state, rows = Dyadic.exact(0 * law.C), []
    for power, integer in enumerate(characteristic(A.integers)):
        coefficient = Dyadic(np.array([[integer]], object), power * A.exponent)
        rows.append([coefficient, state @ law.B + coefficient * law.D])
        state = state @ A + coefficient * law.C
    return Dyadic.from_blocks(rows)


def _frequencies(
    ratios: list[Dyadic], poles: Array, discrete: bool
) -> tuple[Array, tuple[float, float]]:
    """Where to compare, in rising order, and the range of the poles that are not integrators."""
    denominators = {tuple(each.integers[:, 0]) for each in ratios}
    of_poles = [end for each in denominators for end in _root_range(each)]
    numerators = {tuple(column) for each in ratios for column in each.integers.T[1:]}
    ends = of_poles + [end for each in numerators for end in _root_range(each)] or [1.0]
    slowest, fastest = min(of_poles or ends), max(of_poles or ends)
    # Enough to determine a response whose order is that of all the different laws together.
    count = 2 + sum(len(each) for each in denominators)
    parts = [_octaves(min(ends), max(ends)), np.geomspace(_ODD * slowest, fastest / _ODD, count)]
    if discrete:
        parts.append(np.pi * (np.arange(count) + _ODD) / count)
        poles = np.log(1 + poles[poles != -1].astype(complex))
    for pole in np.unique(poles[poles.imag > 4 * np.abs(poles.real)]):  # Narrow resonances.
        width = max(abs(pole.real), _ROUNDING * pole.imag)
        parts.append(pole.imag - _octaves(width / 4, pole.imag / 2)[::2])
    frequencies = np.unique(np.concatenate(parts))
    if discrete:
        frequencies = frequencies[frequencies < np.pi]
    return frequencies, (min(slowest, frequencies[-1]), min(fastest, frequencies[-1]))


def _root_range(polynomial: tuple[int, ...]) -> list[float]:
    """Bounds on the moduli of its nonzero roots, if it has any (Fujiwara, 1916)."""
    places = np.flatnonzero([each != 0 for each in polynomial])
    if len(places) < 2:
        return []
    bits = np.array([polynomial[place].bit_length() for place in places])
    least = np.min((bits[-1] - bits[:-1]) / (places[-1] - places[:-1]))
    most = np.max((bits[1:] - bits[0]) / (places[1:] - places[0]))
    return [float(np.exp2(least - 2)), float(np.exp2(most + 2))]


def _octaves(low: float, high: float) -> Array:
    return _ODD * np.exp2(np.arange(np.floor(np.log2(low)), np.log2(high) + 1))


def _response(polynomials: Dyadic, points: Array) -> Array:
    """A row for each numerator. Horner's rule is exact, and only the last division rounds."""
    x, y = Dyadic.exact(points.real), Dyadic.exact(points.imag)
    real = imaginary = Dyadic.exact(np.zeros((polynomials.shape[1], len(points))))
    for k in range(len(polynomials)):
        real, imaginary = real * x - imaginary * y + polynomials[[k]].T, real * y + imaginary * x
    least = min(real.exponent, imaginary.exponent)
    a, b = real.over(least), imaginary.over(least)
    square = a[0] * a[0] + b[0] * b[0]
    parts = (a[1:] * a[0] + b[1:] * b[0]) / square, (b[1:] * a[0] - a[1:] * b[0]) / square
    return parts[0].astype(float) + 1j * parts[1].astype(float)


def _sensitivity(law: _Law, points: Array, discrete: bool) -> Array:
    """To first order, the most that the response moves for a relative change in each entry."""
    A, B, C, D = law
    resolvent = np.linalg.inv(points[:, None, None] * np.eye(len(A)) - _shifted(A, discrete))
    left, right = np.abs(C @ resolvent), np.abs(resolvent @ B)
    return ((left @ np.abs(A) + np.abs(C)) @ right + left @ np.abs(B) + np.abs(D))[:, 0].T
