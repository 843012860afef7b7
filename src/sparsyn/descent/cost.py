"""What descent minimises: the largest of several smooth pieces, with a price on broken limits.

A piece is the logarithm of one plant's H2 norm, of one singular value at one of its peaks, or of
a function of one pole. The cost is the largest piece of the objective, plus
`price` times the largest positive piece of the constraints, plus the `penalties`. Once the price
exceeds the constraints' multipliers, its minimum is the constrained one (Han, 1977).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from sparsyn.analysis.loop import direct_gain
from sparsyn.analysis.modal import Modal
from sparsyn.analysis.schur import Schur
from sparsyn.descent.h2 import H2Norm
from sparsyn.descent.peaks import Trail
from sparsyn.descent.penalties import margin_penalty, size_penalty
from sparsyn.descent.reading import Reading, Request, Term, missed_frequency, whole_reading
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import ChartSpace, GainSpace
from sparsyn.engine.crew import Crew
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

Place = tuple[int, int]
"""The number of a loop, and of a term on it."""


@dataclass(frozen=True, eq=False)
class Point:
    """A gain within the limit. `gaps` says how far each piece lies below the largest of its group.

    The cost is a sum over `groups`: 0 is the objective and 1 the constraints. `violation` is the
    logarithm of the worst constraint, or 0, and `norm` includes its price. `margin` is the
    stability margin: the distance from the slowest pole to the limit. `worst` gives the H2 norm
    of the loop that decides the cost.
    """

    x: Array
    value: float
    norm: float
    margin: float
    violation: float
    gaps: Array
    gradients: Array
    groups: Array
    worst: Callable[[], H2Norm] | None

    def slope(self, step: Array, modelled: bool = False) -> float:
        """The derivative along a step, or the change that the `modelled` pieces predict for it."""
        changes = self.gradients @ step - self.gaps
        if not self.groups[-1]:
            return float(changes.max() if modelled else changes[self.gaps.argmin()])
        parts = ((changes[own], self.gaps[own]) for own in (self.groups == 0, self.groups == 1))
        return float(sum(own.max() if modelled else own[gaps.argmin()] for own, gaps in parts))


@dataclass(eq=False)
class Cost:
    """`limit` bounds the poles. `weight` is that of the penalties. A `crew` takes dear loops.

    With a finite `sharpness`, a soft maximum of the objective's pieces replaces the largest.
    """

    terms: tuple[Term, ...]
    space: GainSpace
    limit: float
    weight: float = 0.0
    crew: Crew | None = None
    price: float = SETTINGS.first_price
    sharpness: float = math.inf
    _trails: dict[Place, Trail] = field(default_factory=dict)
    _point: Point | None = None
    _latest: tuple[list[Reading], list[float], float] | None = None

    @cached_property
    def smooth(self) -> bool:
        """Whether each plant gives one smooth piece, which needs no confirming."""
        return all(
            term.measure in ("h2", "stabilize") and not term.constraint for term in self.terms
        )

    @cached_property
    def _loops(self) -> list[list[Term]]:
        """Goals on one loop, such as its sensitivity and its effort, share their poles."""
        loops: dict[bytes, list[Term]] = {}
        for term in self.terms:
            loops.setdefault(loop_key(term.plant) if len(self.terms) > 1 else b"", []).append(term)
        return list(loops.values())

    @cached_property
    def _factorised(self) -> type[Modal] | type[Schur] | None:
        """None where poles alone are measured, and Gramians are dear or bounds limit the gain."""
        kinds = {term.measure for term in self.terms}
        dear = self.terms[0].plant.n_states > SETTINGS.most_states_for_gramians
        if not kinds & {"h2", "hinf"} and (dear or isinstance(self.space, ChartSpace)):
            return None
        return Modal if "hinf" in kinds else Schur

    @cached_property
    def _crew(self) -> Crew | None:
        worthwhile = self.terms[0].plant.n_states >= SETTINGS.least_states_to_spread
        return self.crew if worthwhile and len(self._loops) > 1 else None

    def at(
        self, x: Array, ceiling: float = math.inf, accuracy: float = SETTINGS.peak_accuracy
    ) -> Point | None:
        """None if a pole is beyond the limit, or the value is not below `ceiling`."""
        try:
            point = self._evaluated(x, ceiling, accuracy)
        except np.linalg.LinAlgError:
            return None
        return point if point is not None and np.isfinite(point.gradients).all() else None

    def _evaluated(self, x: Array, ceiling: float, accuracy: float) -> Point | None:
        space, K = self.space, self.space.gain(x)
        penalty, pull = 0.0, np.zeros(len(space.rows))
        if not isinstance(space, ChartSpace):
            penalty, pull = size_penalty(space.entries(x), self.weight)
        if any(direct_gain(terms[0].plant, K) > SETTINGS.most_direct_gain for terms in self._loops):
            penalty += SETTINGS.direct_gain_price
        highest = math.exp(min(ceiling - penalty, 300))
        readings = self._read(
            Request(K, space.plain, self.limit, self._factorised, highest, accuracy)
        )
        if readings is None:
            return None
        values, tops = self._values(readings), [0.0, 1.0]
        for (loop, place), value in values.items():
            kind = self._loops[loop][place].constraint
            tops[kind] = max(tops[kind], value)
        if self.weight:
            extra, slope = margin_penalty([each.slowness for each in readings], self.weight)
            penalty, pull = penalty + extra, pull + slope[space.rows, space.columns]
        violation, norm = math.log(tops[1]), max(tops[0], SETTINGS.zero_norm)
        if not (value := math.log(norm) + self.price * violation + penalty) < ceiling:
            return None
        gaps, gradients, groups = self._pieces(readings, values, tops)
        if self.sharpness < math.inf:
            excess, gaps, gradients, groups = _softened(gaps, gradients, groups, self.sharpness)
            if not (value := value + excess) < ceiling:
                return None
        gradients = space.pulled_back(gradients + pull * (groups == 0)[:, None], x)
        norm = norm * math.exp(min(self.price * violation, 300)) if violation else tops[0]
        loop, place = next(
            (each for each in values if values[each] == tops[0]), next(iter(values), (0, 0))
        )
        worst = cache(partial(readings[loop].h2, place)) if self._factorised else None
        margin, self._latest = min(each.margin for each in readings), (readings, tops, accuracy)
        self._point = Point(x, value, norm, margin, violation, gaps, gradients, groups, worst)
        return self._point

    def _read(self, request: Request) -> list[Reading] | None:
        calls = [
            (terms, [self._trails.get((loop, k), Trail()) for k in range(len(terms))], request)
            for loop, terms in enumerate(self._loops)
        ]
        readings = []
        if self._crew is not None:
            found = self._crew.map(whole_reading, [(*call, bool(self.weight)) for call in calls])
        for loop, call in enumerate(calls):
            reading = Reading(*call) if self._crew is None else found[loop]
            if reading is None or reading.norms is None:
                return None
            readings.append(reading.received(call[0], request))
        return readings

    def _values(self, readings: list[Reading]) -> dict[Place, float]:
        return {
            (loop, place): self._loops[loop][place].unit * norm
            for loop, reading in enumerate(readings)
            for place, norm in (reading.norms or {}).items()
        }

    def _pieces(
        self, readings: list[Reading], values: dict[Place, float], tops: list[float]
    ) -> tuple[Array, Array, Array]:
        """It also remembers where each response peaked, for the next gain."""
        flat = np.zeros((1, len(self.space.rows)))
        pieces: list[list[tuple[Array, Array]]] = [[], []]
        if tops[0] <= SETTINGS.zero_norm:
            pieces[0].append((np.ones(1), flat))
        for (loop, place), value in values.items():
            _, _, unit, constraint = self._loops[loop][place]
            least = SETTINGS.active_share * tops[constraint]
            if active := value >= least and tops[constraint] > SETTINGS.zero_norm:
                own, gradients = readings[loop].pieces(place)
                kept = unit * own >= min(least, unit * own.max())
                pieces[constraint].append((unit * own[kept], gradients[kept]))
            if (trail := readings[loop].trails.get(place)) is not None:
                self._trails[loop, place] = trail if active else trail._replace(worst=None)
        if pieces[1]:  # A constraint that holds costs nothing.
            pieces[1].append((np.ones(1), flat))
        if len(pieces[0]) == 1 and not pieces[1]:
            own, gradients = pieces[0][0]
            return np.log(own.max() / own), gradients, np.zeros(len(own), dtype=int)
        gaps, slopes, groups = [], [], []
        for group, listed in enumerate(filter(None, pieces)):
            own, gradients = map(np.concatenate, zip(*listed, strict=True))
            price = self.price if group else 1.0
            gaps.append(price * np.log(own.max() / own))
            slopes.append(price * gradients)
            groups.append(np.full(len(own), group))
        return np.concatenate(gaps), np.concatenate(slopes), np.concatenate(groups)

    def confirmed(self, x: Array) -> Point | None:
        """The point, once level sets show that no peak was missed."""
        for _ in range(6):
            if (point := self.at(x)) is None or not self._found_more(point):
                break
        return point

    def reconfirmed(self, point: Point) -> Point | None:
        """The same for a point at hand. The latest one need not be evaluated again."""
        return (
            point
            if point is self._point and not self._found_more(point)
            else self.confirmed(point.x)
        )

    def _found_more(self, point: Point) -> bool:
        """Whether a response of the latest point has a peak that would count, and was missed."""
        assert self._latest is not None
        (readings, tops, accuracy), levels = self._latest, {}
        for loop, place in self._trails:
            _, _, unit, constraint = self._loops[loop][place]
            if (level := tops[constraint] / unit) > SETTINGS.zero_norm:
                levels[loop, place] = level * (1 + max(SETTINGS.level_set_gap, 3 * accuracy))
        if self._crew is None:
            found = [
                readings[loop].missed_frequency(k, level) for (loop, k), level in levels.items()
            ]
        else:
            K = self.space.gain(point.x)
            calls = [(self._loops[loop][k].plant, K, level) for (loop, k), level in levels.items()]
            found = self._crew.map(missed_frequency, calls)
        for key, frequency in zip(levels, found, strict=True):
            if frequency is not None:
                trail = self._trails[key]
                self._trails[key] = trail._replace(missed=(*trail.missed[-7:], frequency))
        return any(frequency is not None for frequency in found)


def loop_key(plant: Plant) -> bytes:
    """Equal for plants whose loops have the same poles."""
    return b"".join(each.tobytes() for each in (plant.A, plant.B, plant.Cy, plant.Dyu))


def _softened(
    gaps: Array, gradients: Array, groups: Array, sharpness: float
) -> tuple[float, Array, Array, Array]:
    """Blend the objective's pieces into one, their log-sum-exp.

    Return how far that lies above the largest piece, and the new gaps, gradients and groups.
    """
    count = np.count_nonzero(groups == 0)
    weights = np.exp(-sharpness * gaps[:count])
    blend = weights @ gradients[:count] / weights.sum()
    excess = math.log(weights.sum()) / sharpness
    rest = slice(count, None)
    return (
        excess,
        np.append(0, gaps[rest]),
        np.vstack([blend, gradients[rest]]),
        groups[count - 1 :],
    )
