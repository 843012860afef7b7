"""The peaks of one closed loop's frequency response, with their derivatives in the gain.

This is the quick search that descent repeats thousands of times. It samples the response and
refines each peak; `missed_frequency` is the slower proof that none was overlooked.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.response import (
    boundary_points,
    continuous_poles,
    largest_singular_values,
    probes_above,
    state_responses,
)
from sparsyn.analysis.schur import Schur
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

Sample = tuple[float, float]
"""A frequency's square and the gain's inverse square: a resonance is a parabola in these."""


class Response:
    """The response from [w; u] to [z; y], through eigenvectors unless they are nearly dependent."""

    def __init__(self, plant: Plant, loop: Loop, schur: Schur) -> None:
        self.loop = loop
        self._B, self._C = np.hstack([loop.B, plant.B]), np.vstack([loop.C, plant.Cy])
        self._poles, vectors = np.linalg.eig(schur.T)
        inverse, singular = lapack.zgesv(vectors, schur.U.T)[2:]
        self._modal = not singular and np.abs(inverse).max() < SETTINGS.worst_condition
        if self._modal:
            self._B, self._C = inverse @ self._B, self._C @ schur.U @ vectors

    def dynamic(self, frequencies: Array, outputs: int | None, inputs: int | None) -> Array:
        """The leading rows and columns of the response, without the feedthrough."""
        B, C, loop = self._B[:, :inputs], self._C[:outputs], self.loop
        if not self._modal:
            return C @ state_responses(Loop(loop.A, B, C, loop.D, loop.discrete), frequencies)
        points = boundary_points(frequencies, loop.discrete)
        weighted = C * (1 / (points[:, None, None] - self._poles))
        return (weighted.reshape(-1, len(B)) @ B).reshape(len(points), len(C), -1)

    def gains(self, frequencies: Array) -> Array:
        return largest_singular_values(self.dynamic(frequencies, *self.loop.D.shape) + self.loop.D)


class Peaks:
    """`known_peaks` are frequencies that mattered for nearby gains.

    The search stops early if the norm is seen to reach `ceiling`.
    """

    def __init__(
        self, plant: Plant, loop: Loop, schur: Schur, known_peaks: Sequence[float], ceiling: float
    ) -> None:
        self.plant, self.loop = plant, loop
        self._response = Response(plant, loop, schur)
        self.frequencies = self._heights = self._near_peaks = np.zeros(0)
        # Most gains that fail do so at a known peak. Where samples are dear, look there first.
        if known_peaks and min(loop.D.shape) > 6:
            self.norm = float(self._response.gains(np.array(known_peaks[:4])).max())
            if self.norm >= ceiling:
                return
        frequencies = _grid(continuous_poles(schur.poles, loop.discrete), known_peaks, loop.D.shape)
        gains = self._response.gains(frequencies)
        self.norm = float(gains.max())
        if 0 < self.norm < ceiling:
            self.frequencies, self._heights = self._refined(frequencies, gains)
            self.norm = float(self._heights.max())
            near = np.abs(frequencies[:, None] - self.frequencies).min(axis=1) <= 0.05 * frequencies
            self._near_peaks = frequencies[(gains > SETTINGS.near_peak * self.norm) & ~near]

    def _refined(self, frequencies: Array, gains: Array) -> tuple[Array, Array]:
        padded = np.concatenate([[0.0], gains, [0.0]])
        is_peak = (gains > padded[:-2]) & (gains >= padded[2:]) & (gains > 0.3 * self.norm)
        peaks = sorted(np.flatnonzero(is_peak).tolist(), key=lambda k: -gains[k])
        depths = (self.norm / np.maximum(gains, 1e-9 * self.norm)) ** 2
        samples = list(zip((frequencies**2).tolist(), depths.tolist(), strict=True))
        last = len(samples) - 1
        brackets = [
            samples[k - 1 : k + 2] if 0 < k < last - 1 else [samples[k]]
            for k in peaks[: SETTINGS.most_peaks]
        ]
        for attempt in range(8):
            trials = [_next_trials(bracket, attempt == 0) for bracket in brackets]
            if not (squares := [square for trial in trials for square in trial]):
                break
            found = iter(((self.norm / self._response.gains(np.sqrt(squares))) ** 2).tolist())
            brackets = [
                _narrowed(bracket + [(square, next(found)) for square in trial])
                if trial
                else bracket
                for bracket, trial in zip(brackets, trials, strict=True)
            ]
        tops = np.sqrt([bracket[len(bracket) // 2] for bracket in brackets])
        return tops[:, 0], self.norm / tops[:, 1]

    def pieces(self, space: GainSpace, least: float) -> tuple[Array, Array]:
        """The singular values above `least` at and near the peaks, and their logs' gradients."""
        plant, (nz, nw) = self.plant, self.loop.D.shape
        frequencies = np.append(self.frequencies[self._heights >= least], self._near_peaks)
        whole = self._response.dynamic(frequencies, None, None)
        U, values, V = np.linalg.svd(whole[:, :nz, :nw] + self.loop.D, full_matrices=False)
        most = SETTINGS.most_singular_values
        U, values, V = U[:, :, :most].conj(), values[:, :most], V[:, :most].conj()
        kept = values >= min(least, values.max())
        left = (U.swapaxes(1, 2) @ (whole[:, :nz, nw:] + plant.Dzu))[kept]
        right = (V @ (whole[:, nz:, :nw] + plant.Dyw).swapaxes(1, 2))[kept]
        gradients = (left[:, space.rows] * right[:, space.columns]).real
        return values[kept], gradients / values[kept][:, None]

    def missed_frequency(self, level: float) -> float | None:
        """A frequency at which the gain exceeds `level`, if there is one."""
        probes = probes_above(self.loop, level)
        if not probes.size:
            return None
        gains = self._response.gains(probes)
        return float(probes[gains.argmax()]) if gains.max() > level else None


def _grid(poles: Array, known_peaks: Sequence[float], shape: tuple[int, int]) -> Array:
    """Zero, a lattice over the poles, resonances, known_peaks, and a stand-in for infinity."""
    # Fewer samples to the decade where each needs a large decomposition.
    sizes, density = np.abs(poles), 6 if min(shape) <= 4 else 4 if min(shape) <= 12 else 3
    low, high = math.log10(sizes.min() / 4), math.log10(sizes.max() * 4)
    lattice = 10 ** (np.arange(math.floor(low * density), high * density + 1) / density)
    ringing = poles[poles.imag > -2 * poles.real]
    if len(ringing) > 6 * density:
        ringing = ringing[np.argsort(-ringing.real)[: 6 * density]]
    frequencies = np.sort(
        np.concatenate([[0.0, 1e6 * lattice[-1]], lattice, ringing.imag, known_peaks])
    )
    # Near twins would make peaks out of rounding.
    return frequencies[np.append(frequencies[1:] > frequencies[:-1] * (1 + 1e-7), True)]


def _next_trials(bracket: list[Sample], first: bool) -> list[float]:
    """Three points about the parabola's vertex, or none once the peak is known well enough."""
    if len(bracket) < 3:
        return []
    (a, at_a), (b, at_b), (c, at_c) = bracket
    falling, rising = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    bend = (rising - falling) / (c - a)
    if not bend > 0:
        return []
    vertex = (a + b) / 2 - falling / (2 * bend)
    # A peak far below the top need not be known exactly.
    tolerance = SETTINGS.peak_accuracy + 1e-3 * max(at_b - 1, 0) ** 2
    promise, drop = bend * (vertex - b) ** 2, max(at_a, at_c) - at_b
    if drop < tolerance or (promise < tolerance and drop**2 < 100 * tolerance and not first):
        return []
    spread = max(abs(vertex - b) / 3, min(vertex - a, c - vertex) / 30)
    trials = (vertex - spread, vertex, vertex + spread)
    return [x for x in trials if a < x < c and abs(x - b) > 1e-3 * spread]


def _narrowed(samples: list[Sample]) -> list[Sample]:
    samples = sorted(dict(samples).items())
    best = min(range(1, len(samples) - 1), key=lambda k: samples[k][1])
    return samples[best - 1 : best + 2]
