"""The peaks of one closed loop's frequency response, with their derivatives in the gain.

This is the quick search that descent repeats thousands of times. It samples the response and
refines each peak; `missed_frequency` is the slower proof that none was overlooked.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, islice, pairwise
from typing import NamedTuple

import numpy as np

from sparsyn.descent.response import Directions, ModalResponse
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array

Sample = tuple[float, float, float, float]
"""A frequency's square and the gain's inverse square, in which a resonance is a parabola; then the
frequency and the gain."""


class Trail(NamedTuple):
    """Where a nearby gain's response peaked, its `worst` inputs, and peaks that were `missed`."""

    summits: tuple[float, ...] = ()
    worst: Directions | None = None
    missed: tuple[float, ...] = ()


class Peaks:
    """Heights are found to `accuracy`, relatively. It stops if the norm reaches `ceiling`."""

    def __init__(
        self, response: ModalResponse, near: Trail, ceiling: float, accuracy: float
    ) -> None:
        self.response, self.accuracy, self.norm, self._missed = response, accuracy, 0.0, near.missed
        self._summits: list[tuple[float, float]] = []
        self._worst: Directions | None = None
        # Most gains that fail do so where the last one peaked. Where samples are dear, look there.
        if near.worst is not None and response.width > 2:
            self.norm = float(response.lengths(near.worst).max())
            if self.norm >= ceiling:
                return
        known = [*near.summits, *near.missed]
        floor = SETTINGS.active_share * self.norm
        self._samples = _grid(response.poles, known, response.width)
        self._gains = response.gains(self._samples, floor)
        if floor and SETTINGS.near_peak * self._gains.max() <= floor:  # The grid missed that peak.
            floor, self._gains = 0.0, response.gains(self._samples)
        self.norm = float(self._gains.max())
        if 0 < self.norm < ceiling:
            self._summits = self._refined(floor, ceiling)
            self.norm = max(height for _, height in self._summits)

    def _refined(self, floor: float, ceiling: float) -> list[tuple[float, float]]:
        """Each peak's frequency and height."""
        norm, gains, frequencies = self.norm, self._gains.tolist(), self._samples.tolist()
        least, last = max(floor, SETTINGS.lowest_peak * norm), len(gains) - 1
        around = enumerate(zip([0.0, *gains], gains, [*gains[1:], 0.0], strict=False))
        peaks = [
            k for k, (before, gain, after) in around if before < gain >= after and gain > least
        ]
        peaks.sort(key=gains.__getitem__, reverse=True)

        def sample(frequency: float, gain: float) -> Sample:
            return frequency * frequency, (norm / max(gain, 1e-9 * norm)) ** 2, frequency, gain

        spans = (slice(k - 1, k + 2) if 0 < k < last - 1 else slice(k, k + 1) for k in peaks)
        brackets = [[*map(sample, frequencies[span], gains[span])] for span in spans]
        del brackets[SETTINGS.most_peaks :]
        unsettled = brackets
        for attempt in range(SETTINGS.most_refinements):
            trials = [_next_trials(each, attempt == 0, self.accuracy) for each in unsettled]
            if self.response.wide:
                trials = [trial[len(trial) // 2 :][:1] for trial in trials]
            if not (tried := [math.sqrt(square) for trial in trials for square in trial]):
                break
            heights = self.response.gains(np.array(tried)).tolist()
            found, unsettled = map(sample, tried, heights), list(compress(unsettled, trials))
            for bracket, trial in zip(unsettled, filter(None, trials), strict=True):
                bracket[:] = _narrowed([*bracket, *islice(found, len(trial))])
            if max(heights) >= ceiling:
                break
        return [bracket[len(bracket) // 2][2:] for bracket in brackets]

    def pieces(self, space: GainSpace, least: float) -> tuple[Array, Array]:
        """The singular values above `least` at and near the peaks, and their logs' gradients."""
        frequencies = [frequency for frequency, height in self._summits if height >= least]
        high = self._samples[self._gains > SETTINGS.near_peak * self.norm].tolist()
        frequencies += [w for w in high if all(abs(w - top) > 0.05 * w for top in frequencies)]
        self._worst = self.response.leading(np.array(frequencies), least)
        values, left, right = self.response.derivatives(self._worst)
        return values, (left.take(space.rows, 1) * right.take(space.columns, 1)).real

    @property
    def trail(self) -> Trail:
        return Trail(tuple(frequency for frequency, _ in self._summits), self._worst, self._missed)


def _grid(poles: Array, known_peaks: Sequence[float], width: int) -> Array:
    """Zero, a lattice over the poles, resonances, known peaks, and a stand-in for infinity."""
    # Fewer samples to the decade, and beyond the poles, where each needs a large decomposition.
    density, reach = (6, 4) if width <= 4 else (4, 4) if width <= 12 else (3, 1)
    sizes = np.abs(poles).tolist()
    low, high = math.log10(min(sizes) / reach), math.log10(max(sizes) * reach)
    lattice = _lattice(math.floor(low * density), math.ceil(high * density), density)
    ringing = sorted((-s.real, s.imag) for s in poles.tolist() if s.imag > -2 * s.real)
    frequencies = sorted([*lattice, *(w for _, w in ringing[: 6 * density]), *known_peaks])
    # Near twins would make peaks out of rounding.
    return np.array([0.0, *(w for below, w in pairwise(frequencies) if w > below * (1 + 1e-7))])


@lru_cache
def _lattice(first: int, last: int, density: int) -> tuple[float, ...]:
    lattice = (10 ** (np.arange(first, last + 1) / density)).tolist()
    return 0.0, *lattice, 1e6 * lattice[-1]


def _next_trials(bracket: list[Sample], first: bool, accuracy: float) -> list[float]:
    """Three points about the parabola's vertex, or none once the peak is known well enough."""
    if len(bracket) < 3:
        return []
    (a, at_a, _, _), (b, at_b, _, _), (c, at_c, _, _) = bracket
    falling, rising = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    bend = (rising - falling) / (c - a)
    if not bend > 0:
        return []
    vertex = (a + b) / 2 - falling / (2 * bend)
    # A peak far below the top need not be known exactly.
    tolerance = accuracy + SETTINGS.lower_accuracy * max(at_b - 1, 0) ** 2
    promise, drop = bend * (vertex - b) ** 2, max(at_a, at_c) - at_b
    if drop < tolerance or (promise < tolerance and drop**2 < 100 * tolerance and not first):
        return []
    spread = max(abs(vertex - b) / 3, min(vertex - a, c - vertex) / 30)
    trials = (vertex - spread, vertex, vertex + spread)
    return [x for x in trials if a < x < c and abs(x - b) > 1e-3 * spread]


def _narrowed(samples: list[Sample]) -> list[Sample]:
    samples = sorted({each[0]: each for each in samples}.values())
    depths = [each[1] for each in samples[1:-1]]
    before = depths.index(min(depths))
    return samples[before : before + 3]
