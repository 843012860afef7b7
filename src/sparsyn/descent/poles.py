"""Measures of one closed loop's poles, with their derivatives in the gain."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sparsyn.analysis.loop import Loop, Ports
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array

# A damping ratio's piece is its difference over this, so it stays smooth as a pole turns unstable.
DAMPING_UNIT = 0.2
# A pole outside the band counts as better damped by this much for each relative step away from it.
# The first step is free, so that no pole rests on the band's very edge.
_BAND_SLOPE, _BAND_EDGE = 3.0, 2e-3


class Spectrum:
    """The poles of a loop in the upper half plane, and how a change of the gain moves them."""

    def __init__(self, poles: Array, left: Array, right: Array, discrete: bool) -> None:
        """A pole moves by ``left dK right``, for its row of each."""
        self.poles, self.left, self.right, self.discrete = poles, left, right, discrete

    @classmethod
    def of(cls, ports: Ports, loop: Loop) -> "Spectrum":
        """LinAlgError if the loop overflows."""
        if not np.isfinite(A := loop.A).all():
            raise np.linalg.LinAlgError("The loop overflows.")
        real, imaginary, left, right, failed = lapack.dgeev(A, lwork=130 * len(A))
        if failed:
            raise np.linalg.LinAlgError("The poles were not found.")
        upper = np.flatnonzero(imaginary >= 0)
        # LAPACK keeps a complex pair's vectors as their real and imaginary parts.
        second, turn = upper + (imaginary[upper] > 0), 1j * (imaginary[upper] > 0)[:, None]

        def rows(M: Array, sign: int) -> Array:
            return M[upper] + sign * turn * M[second]

        overlap = (rows(left.T, -1) * rows(right.T, 1)).sum(axis=1, keepdims=True)
        on_u, on_y = rows(left.T @ ports.B, -1) / overlap, rows(right.T @ ports.Cy.T, 1)
        return cls((real + 1j * imaginary)[upper], on_u, on_y, loop.discrete)

    @cached_property
    def s(self) -> Array:
        """Sampled, the logarithms."""
        return (
            np.log(np.where(self.poles == 0, 1e-300, self.poles)) if self.discrete else self.poles
        )

    def gradients(self, space: GainSpace, kept: Array, weights: Array) -> Array:
        """Of some functions of a pole each, which move by ``Re(weights ds)``."""
        weights = weights / self.poles[kept] if self.discrete else weights
        left = np.where(weights[:, None] == 0, 0, weights[:, None] * self.left[kept])
        return (left[:, space.rows] * self.right[kept][:, space.columns]).real

    def slowness(self, limit: float) -> tuple[float, Array]:
        """The slowest pole's part of a Gramian's trace, and its gradient in K."""
        margins = limit - (abs(self.poles) if self.discrete else self.poles.real)
        k = int(margins.argmin())
        outward = self.poles[k].conjugate() / (abs(self.poles[k]) or 1.0) if self.discrete else 1.0
        slope = np.outer(outward * self.left[k], self.right[k]).real
        return 1 / margins[k], np.nan_to_num(slope) / margins[k] ** 2


class PoleMeasure:
    """`norm` is the exponential of the largest of a function of each pole. Less is better."""

    def __init__(self, spectrum: Spectrum, logs: Array, weights: Array) -> None:
        self._spectrum, self._logs, self._weights = spectrum, np.clip(logs, -300, 300), weights
        self.norm = math.exp(self._logs.max())

    def pieces(self, space: GainSpace, least: float) -> tuple[Array, Array]:
        """The values above `least`, and the gradients of their logarithms."""
        kept = self._logs >= min(math.log(least), self._logs.max())
        return np.exp(self._logs[kept]), self._spectrum.gradients(space, kept, self._weights[kept])


def ringing(spectrum: Spectrum, band: tuple[float, float] | None) -> PoleMeasure:
    """It falls as the damping ratios rise. `band` is in the units of s."""
    s = np.where(spectrum.s == 0, 1e-300, spectrum.s)
    # A real pole's ratio cannot change, and its vectors may be dependent.
    logs, weights = s.real / abs(s), (s.imag > 0.04 * abs(s)) * (1 - s.real / s) / abs(s)
    if band is not None:
        above, below = np.log(abs(s) / band[1]), np.log(max(band[0], 1e-300) / abs(s))
        outside = np.maximum(np.maximum(above, below) - _BAND_EDGE, 0)
        logs = logs - _BAND_SLOPE * outside
        weights = weights - _BAND_SLOPE * (outside > 0) * np.sign(above - below) / s * (s.imag > 0)
    return PoleMeasure(spectrum, logs / DAMPING_UNIT, weights / DAMPING_UNIT)


def growth(spectrum: Spectrum, unit: float) -> PoleMeasure:
    """It is below one if every pole is stable. `unit` is a real part that counts as large."""
    return PoleMeasure(spectrum, spectrum.s.real / unit, np.full(len(spectrum.s), 1 / unit + 0j))


def speed(spectrum: Spectrum) -> PoleMeasure:
    """The largest modulus."""
    s = np.where(spectrum.s == 0, 1e-300, spectrum.s)
    return PoleMeasure(spectrum, np.log(abs(s)), 1 / s)
