"""The outermost pole of an exact matrix or polynomial, if it is proved not to be within a limit."""

import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import linalg

from sparsyn.analysis.balancing import balancing_units
from sparsyn.analysis.modes.modular import common_factor, unreached_part
from sparsyn.check.dyadic import Dyadic, bit_length
from sparsyn.check.fixed_modes import proves_unstable, quotient
from sparsyn.check.polynomials import characteristic, divided, is_stable
from sparsyn.model.matrices import Array

MOST_DEGREE = 30
# The length in bits to which the numbers of Routh's table may grow.
_MOST_BITS = 40_000


def affords_polynomial(integers: Array) -> bool:
    return len(integers) <= MOST_DEGREE and integers.size * bit_length(integers) <= _MOST_BITS


@dataclass(frozen=True)
class Limit:
    """A pole is within it if its real part, or in discrete time its modulus, is below `value`."""

    value: float
    discrete: bool

    def excess(self, poles: Array) -> Array:
        return (np.abs(poles) if self.discrete else np.real(poles)) - self.value

    def outermost(self, poles: Array) -> complex:
        pole = complex(poles[self.excess(poles).argmax()])
        return complex(pole.real, abs(pole.imag))

    def suspicion(self, A: Array) -> float:
        """Negative if doubles leave no doubt that A's poles are within the limit."""
        return float(self.excess(np.linalg.eigvals(A)).max() + 1e-6 * np.abs(A).max())

    def root_beyond(self, monic: list[int], unit: Fraction) -> complex | None:
        """For the polynomial whose roots are the poles, counted in `unit`."""
        slope = [each * (len(monic) - 1 - k) for k, each in enumerate(monic[:-1])]
        simple = divided(monic, common_factor(monic, slope))[0]
        if is_stable(simple, Fraction(self.value) / unit, self.discrete):
            return None
        return self.outermost(_roots(simple, unit))

    def pole_beyond(self, F: Dyadic, d: int = 1) -> complex | None:
        """For the matrix F / d."""
        A, unit = quotient(F, d), Fraction(2) ** F.exponent / d
        if self.suspicion(A) < 0:
            return None
        if affords_polynomial(F.integers * (1 << Fraction(self.value).denominator.bit_length())):
            return self.root_beyond(characteristic(F.integers), unit)
        pole = self.outermost(np.linalg.eigvals(A))
        if self._grows(F, d, A, pole):
            return pole
        # No inequality shows a pole on the limit, but a null vector does.
        shifted = F - Dyadic(np.array([[d]], object)) * (self.value * np.eye(len(F)))
        return complex(self.value) if unreached_part(0 * F, shifted) else None

    def _grows(self, F: Dyadic, d: int, A: Array, pole: complex) -> bool:
        if (excess := float(self.excess(np.array(pole)))) <= 0:
            return False
        # An odd share of the way to the pole, so that no two poles mirror each other in the line.
        line, units, eye = self.value + 0.382 * excess, balancing_units(A), np.eye(len(A))
        A = A * (units / units[:, None])
        with warnings.catch_warnings():  # P is only a guess, which the proof then judges.
            warnings.simplefilter("ignore")
            if self.discrete:
                P = linalg.solve_discrete_lyapunov(A.T / line, -eye)
            else:
                P = linalg.solve_continuous_lyapunov(A.T - line * eye, eye)
        x, P = np.linalg.eigh(P + P.T)[1][:, -1] * units, (P + P.T) / np.outer(units, units)
        return bool(np.isfinite(P).all()) and proves_unstable(F, d, P, x, line, self.discrete)


def _roots(monic: list[int], unit: Fraction) -> Array:
    """Simple roots to the last digits, by Aberth's iteration on exact values of the polynomial."""
    power = max(each.bit_length() // k for k, each in enumerate(monic[1:], 1))
    f = [each << power * k for k, each in enumerate(monic[::-1])][::-1]
    z = np.roots([each / f[0] for each in f]).astype(complex)
    z *= 1 + 1e-6 * np.exp(1j * np.arange(1, len(f)))  # Off the real axis, and off each other.
    for _ in range(100):
        newton = np.array([_newton_step(f, each) for each in z])
        gaps = z[:, None] - z
        step = newton / (1 - newton * (1 / np.where(gaps == 0, np.inf, gaps)).sum(axis=1))
        z = z - step
        if (abs(step) <= 1e-15 * abs(z)).all():
            break
    real, imaginary = (np.where(abs(part) > 2e-16 * abs(z), part, 0) for part in (z.real, z.imag))
    return (real + 1j * imaginary) * float(unit * 2**power)


def _newton_step(f: list[int], z: complex) -> complex:
    point = Dyadic.exact([[z.real, z.imag, 1.0]])
    x, y, one = point.integers[0]
    a = b = c = d = 0  # The value is a + bi and the slope c + di, times powers of `one`.
    for k, each in enumerate(f):
        c, d = c * x - d * y + a, c * y + d * x + b
        a, b = a * x - b * y + each * one**k, a * y + b * x
    size = (c * c + d * d) * one or 1
    return complex((a * c + b * d) / size, (b * c - a * d) / size)
