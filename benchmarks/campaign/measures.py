"""The poles and norms of a loop, from its exact transfer function.

Polynomials are hopeless in doubles. Formed exactly and then used with hundreds of digits, they are
indifferent to the realization, which is what makes the plants of this campaign hard.
"""

from decimal import Decimal
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from benchmarks.campaign.digits import (
    bilinear,
    characteristic,
    digits,
    exact,
    exactly,
    eye,
    shifted,
    solve,
    stretched,
    times,
    value,
)

NAMES = ("A", "B", "Bw", "Cz", "Dzu", "Dzw", "Cy", "Dyw")
# The true H-infinity norm lies between the one returned and this much more, relatively.
PEAK_ACCURACY = 1e-10
_ROUTH_DIGITS = 250
# A pivot that cancels this far belongs to a pole on the axis.
_CANCELLED = Decimal("1e-170")


def close(vertex, K, discrete):
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (exact(vertex[name]) for name in NAMES)
    with exactly():
        on_x, on_w = times(exact(K), Cy), times(exact(K), Dyw)
        parts = (
            A + times(B, on_x),
            Bw + times(B, on_w),
            Cz + times(Dzu, on_x),
            Dzw + times(Dzu, on_w),
        )
    return Loop(parts, discrete)


class Loop:
    def __init__(self, parts, discrete):
        self.parts, self.discrete = parts, discrete

    @cached_property
    def _factors(self):
        A = self.parts[0]
        count, labels = connected_components(A.astype(bool), connection="strong")
        with exactly():
            return [characteristic(A[np.ix_(labels == k, labels == k)]) for k in range(count)]

    def within(self, limit):
        """Whether the spectral abscissa, or radius, is below `limit`."""
        limit = Decimal(limit)
        if self.discrete and limit <= 0:
            return False
        with exactly():
            moved = [
                bilinear(stretched(factor, limit)) if self.discrete else shifted(factor, limit)
                for factor in self._factors
            ]
        return all(map(_is_hurwitz, moved))

    @cached_property
    def stable(self):
        return self.within(int(self.discrete))

    @cached_property
    def slowest(self):
        """The spectral abscissa or radius, to 14 digits. Below 1e-90 it counts as 0."""
        sign = -1 if self.within(0) else 1
        low, high = 1e-90, 1e60
        if self.within(sign * low) == (sign > 0):
            return 0.0
        while high > low * (1 + 1e-14):
            middle = (low * high) ** 0.5
            low, high = (
                (low, middle) if self.within(sign * middle) == (sign > 0) else (middle, high)
            )
        return sign * high

    def norm(self, objective):
        if not self.stable:
            return np.inf
        return self._h2 if objective == "h2" else self._hinf

    @cached_property
    def _transfer(self):
        """The numerator and denominator; in discrete time, after the bilinear map."""
        A, B, C, D = self.parts
        if B.shape[1] > len(C):
            A, B, C, D = A.T, C.T, B.T, D.T
        with exactly():
            below = exact([1])
            for factor in self._factors:
                below = np.convolve(below, factor)
            above, adjugate = [D], B
            for coefficient in below[1:]:
                above.append(times(C, adjugate) + D * coefficient)
                adjugate = times(A, adjugate) + B * coefficient
            return (bilinear(above), bilinear(below)) if self.discrete else (above, list(below))

    @cached_property
    def _h2(self):
        """By Routh's table (Astrom, Introduction to Stochastic Control Theory, chapter 5)."""
        above, below = self._transfer
        if not self.discrete and above[0].any():
            return np.inf
        with digits(_ROUTH_DIGITS):
            if self.discrete:  # The bilinear map weighs frequencies by 2 / |s + 1|^2.
                below = np.convolve(below, [1, 1])
            above, below, total = list(above[not self.discrete :]), list(below), Decimal(0)
            while above:
                alpha, beta = below[0] / below[1], above[0] / below[1]
                total += np.sum(beta * beta) / (2 * alpha)
                for k in range(2, len(above), 2):
                    above[k] = above[k] - beta * below[k + 1]
                    below[k] -= alpha * below[k + 1]
                above, below = above[1:], below[1:]
            return float((total * (1 + self.discrete)).sqrt())

    @cached_property
    def _hinf(self):
        above, below = self._transfer
        if not any(coefficient.any() for coefficient in above):
            return 0.0
        n = len(below) - 1
        with digits(20):
            centre = (below[-1] / below[0]) ** (Decimal(1) / n)
            sizes = [coefficient.adjusted() for coefficient in stretched(below, centre)]
        # Interpolation loses digits with the spread of the poles, and a level near D with its size.
        with digits(80 + 4 * n + 4 * (max(sizes) - min(sizes)) + 10 * above[0].shape[1]):
            return _Response(stretched(above, centre), stretched(below, centre)).peak()


def _is_hurwitz(polynomial):
    with digits(_ROUTH_DIGITS):
        row = [+coefficient for coefficient in polynomial]
        if not all(coefficient * row[0] > 0 for coefficient in row):
            return False
        while len(row) > 2:
            for k in range(2, len(row) - 1, 2):
                left = row[k] - row[0] / row[1] * row[k + 1]
                if left / row[k] < _CANCELLED:
                    return False
                row[k] = left
            row = row[1:]
    return True


class _Response:
    """The largest singular value of a stable transfer matrix, as a function of x = omega^2.

    A level is crossed only at the positive roots of a polynomial, and Descartes' rule clears an
    interval of them. So no peak is missed, however narrow.
    """

    def __init__(self, above, below):
        self.above, self.below = above, below
        # Real values of s. The odd factor keeps them off the mirrored poles.
        points = [Decimal("0.3183098861837907") * (k + 1) for k in range(len(below))]
        self.nodes = [-s * s for s in points]
        self.weights = [value(below, s) * value(below, -s) for s in points]
        self.grams = [value(above, -s).T @ value(above, s) for s in points]

    def gain(self, x):
        (real, odd), (a, b) = (
            (value(p[::-2][::-1], -x), value(p[-2::-2][::-1], -x)) for p in (self.above, self.below)
        )
        size = a * a + x * b * b
        with digits(20):
            size, omega = (+size).sqrt(), (+x).sqrt()
            response = (real / size).astype(float) + 1j * (odd * (omega / size)).astype(float)
        return np.linalg.svd(response, compute_uv=False)[0]

    def peak(self):
        at_infinity = np.linalg.norm((self.above[0] / self.below[0]).astype(float), 2)
        best = max(at_infinity, self.gain(Decimal(0)), *(self.gain(-x) for x in self.nodes))
        while bracket := self._exceeding(best * (1 + PEAK_ACCURACY)):
            best = self._summit(*bracket)
        return float(best)

    def _crossings(self, level):
        """det(level^2 - G* G) times the squared denominator, by Newton's interpolation."""
        square = eye(len(self.grams[0])) * Decimal(level) ** 2
        table = [
            weight * solve(square - gram / weight, square[:, :0])[0]
            for weight, gram in zip(self.weights, self.grams, strict=True)
        ]
        for order in range(1, len(table)):
            for k in range(len(table) - 1, order - 1, -1):
                table[k] = (table[k] - table[k - 1]) / (self.nodes[k] - self.nodes[k - order])
        polynomial = [table[-1]]
        for node, difference in zip(self.nodes[-2::-1], table[-2::-1], strict=True):
            polynomial = np.convolve(polynomial, [1, -node])
            polynomial[-1] += difference
        return list(polynomial)

    def _exceeding(self, level):
        """Three points, the middle one above the level and the others not, or None."""
        polynomial = self._crossings(level)
        intervals = [(1 / _root_bound(polynomial[::-1]), _root_bound(polynomial))]
        for low, high in intervals:
            if high - low < low * Decimal("1e-45"):
                continue
            mapped = shifted(stretched(shifted(polynomial, low), high - low)[::-1], 1)
            if all(coefficient > 0 for coefficient in mapped):
                continue
            middle = _between(low, high)
            if self.gain(middle) > level:
                return low, middle, high
            intervals += [(low, middle), (middle, high)]
        return None

    def _summit(self, *bracket):
        points = [(x, self.gain(x)) for x in bracket]
        for _ in range(150):
            if min(points[0][1], points[2][1]) > points[1][1] * (1 - PEAK_ACCURACY / 10):
                break
            halves = [_between(left[0], right[0]) for left, right in pairwise(points)]
            points = sorted(points + [(x, self.gain(x)) for x in halves])
            top = max((2, 1, 3), key=lambda k, points=points: points[k][1])
            points = points[top - 1 : top + 2]
        return points[1][1]


def _root_bound(polynomial):
    """A power of ten above every root, after Fujiwara."""
    first = polynomial[0].adjusted()
    ratios = [(c.adjusted() + 1 - first) // k for k, c in enumerate(polynomial) if k and c]
    return Decimal(10) ** (max(ratios) + 2)


def _between(low, high):
    with digits(60):
        return (low * high).sqrt() if high > 4 * low else (low + high) / 2
