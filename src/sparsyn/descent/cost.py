"""What descent minimises: the largest of several smooth pieces.

A piece is the logarithm of one vertex's H2 norm, or of one singular value at one peak of one
vertex, plus the `penalties`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.schur import Schur, outermost
from sparsyn.descent.h2 import H2
from sparsyn.descent.peaks import Peaks
from sparsyn.descent.penalties import margin_penalty, size_penalty
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


@dataclass(frozen=True, eq=False)
class Point:
    """A gain within the limit. `gaps` says how far each piece lies below `value`.

    `margin` is the stability margin: the distance from the slowest pole to the limit.
    """

    x: Array
    value: float
    norm: float
    margin: float
    gaps: Array
    gradients: Array
    worst: H2


@dataclass(eq=False)
class Cost:
    """`limit` bounds the poles. `weight` is that of the penalties."""

    plants: tuple[Plant, ...]
    space: GainSpace
    objective: str
    limit: float
    weight: float = 0.0
    _missed: dict[int, list[float]] = field(default_factory=dict)
    _latest: list[Peaks] = field(default_factory=list)

    @property
    def smooth(self) -> bool:
        """Whether each plant gives one smooth piece, which needs no confirming."""
        return self.objective != "hinf"

    def at(self, x: Array, ceiling: float = math.inf) -> Point | None:
        """None if a pole is beyond the limit, or the value is not below `ceiling`."""
        try:
            point = self._evaluated(x, ceiling)
        except np.linalg.LinAlgError:
            return None
        return point if point is not None and np.isfinite(point.gradients).all() else None

    def _evaluated(self, x: Array, ceiling: float) -> Point | None:
        space, K = self.space, self.space.gain(x)
        penalty, pull = size_penalty(space.entries(x), self.weight)
        highest = math.exp(min(ceiling - penalty, 300))
        loops: list[H2] = []
        measures: list[H2 | Peaks] = []
        margin = math.inf
        for index, plant in enumerate(self.plants):
            loop = close_loop(plant, K)
            schur = Schur(loop.A, loop.discrete)
            margin = min(margin, self.limit - outermost(schur.poles, loop.discrete))
            if not margin > 0:
                return None
            loops.append(H2(plant, loop, schur))
            if self.objective == "hinf":
                latest = self._latest[index].frequencies.tolist() if self._latest else []
                known_peaks = latest + self._missed.get(index, [])
                measures.append(Peaks(plant, loop, schur, known_peaks, highest))
            else:
                measures.append(loops[-1])
            if not measures[-1].norm < highest:
                return None
        if self.weight:
            schurs = [each.schur for each in loops]
            extra, slope = margin_penalty(self.plants, schurs, self.limit, self.weight)
            penalty, pull = penalty + extra, pull + slope[space.rows, space.columns]
        norms = [each.norm for each in measures]
        norm = max(norms)
        value = math.log(max(norm, SETTINGS.zero_norm)) + penalty
        if not value < ceiling:
            return None
        self._latest = [each for each in measures if isinstance(each, Peaks)]
        gaps, gradients = self._pieces(measures, norm)
        gradients = space.pulled_back(gradients + pull)
        return Point(x, value, norm, margin, gaps, gradients, loops[norms.index(norm)])

    def _pieces(self, measures: list[H2 | Peaks], norm: float) -> tuple[Array, Array]:
        if norm <= SETTINGS.zero_norm:
            return np.zeros(1), np.zeros((1, len(self.space.rows)))
        least = SETTINGS.active_share * norm
        pieces = [each.pieces(self.space, least) for each in measures if each.norm >= least]
        values, gradients = map(np.concatenate, zip(*pieces, strict=True))
        return np.log(values.max() / values), gradients

    def confirmed(self, x: Array) -> Point | None:
        """The point, once level sets show that no peak was missed."""
        for _ in range(6):
            point = self.at(x)
            if point is None or not self._found_more(point.norm):
                break
        return point

    def _found_more(self, norm: float) -> bool:
        if norm <= SETTINGS.zero_norm:
            return False
        found, level = False, norm * (1 + SETTINGS.level_set_gap)
        for index, peaks in enumerate(self._latest):
            if (frequency := peaks.missed_frequency(level)) is not None:
                self._missed[index] = [*self._missed.get(index, [])[-7:], frequency]
                found = True
        return found
