"""What descent minimises: the largest of several smooth pieces, with a price on broken limits.

A piece is the logarithm of one plant's H2 norm, of one singular value at one of its peaks, or of
a function of one pole. The cost is the largest piece of the objective, plus
`price` times the largest positive piece of the constraints, plus the `penalties`. Once the price
exceeds the constraints' multipliers, its minimum is the constrained one (Han, 1977).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from sparsyn.analysis.loop import Loop, Ports, direct_gain, loop_closer, ports_of
from sparsyn.analysis.modal import Modal
from sparsyn.analysis.schur import Schur, outermost
from sparsyn.descent.h2 import H2Norm
from sparsyn.descent.peaks import Peaks
from sparsyn.descent.penalties import margin_penalty, size_penalty
from sparsyn.descent.poles import PoleMeasure, Spectrum
from sparsyn.descent.response import ModalResponse
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import ChartSpace, GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

Measure: TypeAlias = H2Norm | Peaks | PoleMeasure


class Term(NamedTuple):
    """`unit` times a measure of one plant. A `constraint` must stay below one.

    The measure is "h2", "hinf" or a function of the poles. With "stabilize", the plant need only
    keep its poles within the limit.
    """

    plant: Plant
    measure: str | Callable[[Spectrum], PoleMeasure]
    unit: float = 1.0
    constraint: bool = False


@dataclass(eq=False)
class _Closed:
    """What the goals on one loop share, such as its sensitivity and its effort."""

    ports: Ports
    loop: Loop
    factorised: type[Modal] | type[Schur] | None

    @cached_property
    def form(self) -> Modal | Schur:
        return (self.factorised or Schur)(self.loop.A, self.loop.discrete)

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.ports, self.loop)

    @property
    def outermost(self) -> float:
        poles = self.spectrum.poles if self.factorised is None else self.form.poles
        return outermost(poles, self.loop.discrete)


@dataclass(frozen=True, eq=False)
class Point:
    """A gain within the limit. `gaps` says how far each piece lies below the largest of its group.

    The cost is a sum over `groups`: 0 is the objective and 1 the constraints. `violation` is the
    logarithm of the worst constraint, or 0, and `norm` includes its price. `margin` is the
    stability margin: the distance from the slowest pole to the limit.
    """

    x: Array
    value: float
    norm: float
    margin: float
    violation: float
    gaps: Array
    gradients: Array
    groups: Array
    worst: H2Norm | None

    def slope(self, step: Array, modelled: bool = False) -> float:
        """The derivative along a step, or the change that the `modelled` pieces predict for it."""
        changes = self.gradients @ step - self.gaps
        if not self.groups[-1]:
            return float(changes.max() if modelled else changes[self.gaps.argmin()])
        parts = ((changes[own], self.gaps[own]) for own in (self.groups == 0, self.groups == 1))
        return float(sum(own.max() if modelled else own[gaps.argmin()] for own, gaps in parts))


@dataclass(eq=False)
class Cost:
    """`limit` bounds the poles. `weight` is that of the penalties."""

    terms: tuple[Term, ...]
    space: GainSpace
    limit: float
    weight: float = 0.0
    price: float = SETTINGS.first_price
    _missed: dict[int, list[float]] = field(default_factory=dict)
    _latest: dict[int, tuple[Peaks, float]] = field(default_factory=dict)
    _point: Point | None = None

    @cached_property
    def smooth(self) -> bool:
        """Whether each plant gives one smooth piece, which needs no confirming."""
        return all(
            term.measure in ("h2", "stabilize") and not term.constraint for term in self.terms
        )

    @cached_property
    def _closers(self) -> list[Callable[[Array], Loop]]:
        return [loop_closer(term.plant) for term in self.terms]

    def at(
        self, x: Array, ceiling: float = math.inf, accuracy: float = SETTINGS.peak_accuracy
    ) -> Point | None:
        """None if a pole is beyond the limit, or the value is not below `ceiling`."""
        try:
            point = self._evaluated(x, ceiling, accuracy)
        except np.linalg.LinAlgError:
            return None
        return point if point is not None and np.isfinite(point.gradients).all() else None

    @cached_property
    def _factorised(self) -> type[Modal] | type[Schur] | None:
        """None where poles alone are measured, and Gramians would only slow the search."""
        kinds = {term.measure for term in self.terms}
        if not kinds & {"h2", "hinf"} and by_poles_alone(self.terms[0].plant, self.space):
            return None
        return Modal if "hinf" in kinds else Schur

    def _evaluated(self, x: Array, ceiling: float, accuracy: float) -> Point | None:
        space, K = self.space, self.space.gain(x)
        penalty, pull = 0.0, np.zeros(len(space.rows))
        if not isinstance(space, ChartSpace):
            penalty, pull = size_penalty(space.entries(x), self.weight)
        if any(direct_gain(term.plant, K) > SETTINGS.most_direct_gain for term in self.terms):
            penalty += SETTINGS.direct_gain_price
        # The barrier on the slowest pole can be negative, so it cannot be left to the end.
        slack = 0.0 if self._factorised else 30 * self.weight
        highest = math.exp(min(ceiling - penalty + slack, 300))
        distinct: dict[bytes, _Closed] = {}
        measures: dict[int, Measure] = {}
        margin, tops = math.inf, [0.0, 1.0]
        worst: H2Norm | None = None
        for index, (plant, kind, unit, constraint) in enumerate(self.terms):
            loop, ports = self._closers[index](K), ports_of(plant, K)
            key = loop.A.tobytes() + ports.B.tobytes() if len(self.terms) > 1 else b""
            closed = distinct.setdefault(key, _Closed(ports, loop, self._factorised))
            if not (margin := min(margin, self.limit - closed.outermost)) > 0:
                return None
            h2 = H2Norm(ports, loop, closed.form) if self._factorised else None
            if kind == "stabilize":
                worst = worst or h2
                continue
            if kind == "hinf":
                assert isinstance(closed.form, Modal)
                near = self._latest[index][0] if index in self._latest else None
                allowed = math.inf if constraint else highest / unit
                response, missed = (
                    ModalResponse(ports, loop, closed.form),
                    self._missed.get(index, ()),
                )
                measures[index] = Peaks(response, near, missed, allowed, accuracy)
            else:
                measures[index] = (
                    cast(H2Norm, h2) if isinstance(kind, str) else kind(closed.spectrum)
                )
            if not (value := unit * measures[index].norm) < (math.inf if constraint else highest):
                return None
            if not constraint and (value > tops[0] or len(measures) == 1):
                worst = h2
            tops[constraint] = max(tops[constraint], value)
        if self.weight:
            extra, slope = self._margin_penalty(list(distinct.values()))
            penalty, pull = penalty + extra, pull + slope[space.rows, space.columns]
        violation = math.log(tops[1])
        norm = max(tops[0], SETTINGS.zero_norm)
        value = math.log(norm) + self.price * violation + penalty
        if not value < ceiling:
            return None
        self._remember(measures, tops)
        gaps, gradients, groups = self._pieces(measures, tops)
        gradients = space.pulled_back(gradients + pull * (groups == 0)[:, None], x)
        norm = norm * math.exp(min(self.price * violation, 300)) if violation else tops[0]
        self._point = Point(x, value, norm, margin, violation, gaps, gradients, groups, worst)
        return self._point

    def _margin_penalty(self, loops: list[_Closed]) -> tuple[float, Array]:
        if self._factorised is None:
            slowest = max(loops, key=lambda each: each.outermost)
            return slowest.spectrum.penalty(self.limit, self.weight)
        ports, forms = [each.ports for each in loops], [each.form for each in loops]
        return margin_penalty(ports, forms, self.limit, self.weight)

    def _pieces(
        self, measures: dict[int, Measure], tops: list[float]
    ) -> tuple[Array, Array, Array]:
        flat = np.zeros((1, len(self.space.rows)))
        pieces: list[list[tuple[Array, Array]]] = [[], []]
        if tops[0] <= SETTINGS.zero_norm:
            pieces[0].append((np.ones(1), flat))
        for index, measure in measures.items():
            _, _, unit, constraint = self.terms[index]
            least = SETTINGS.active_share * tops[constraint] / unit
            if measure.norm >= least and tops[constraint] > SETTINGS.zero_norm:
                values, gradients = measure.pieces(self.space, least)
                pieces[constraint].append((unit * values, gradients))
        if pieces[1]:  # A constraint that holds costs nothing.
            pieces[1].append((np.ones(1), flat))
        if len(pieces[0]) == 1 and not pieces[1]:
            values, gradients = pieces[0][0]
            return np.log(values.max() / values), gradients, np.zeros(len(values), dtype=int)
        gaps, slopes, groups = [], [], []
        for group, own in enumerate(filter(None, pieces)):
            values, gradients = map(np.concatenate, zip(*own, strict=True))
            price = self.price if group else 1.0
            gaps.append(price * np.log(values.max() / values))
            slopes.append(price * gradients)
            groups.append(np.full(len(values), group))
        return np.concatenate(gaps), np.concatenate(slopes), np.concatenate(groups)

    def _remember(self, measures: dict[int, Measure], tops: list[float]) -> None:
        """Each response's peaks, and the level above which one that was missed would count."""
        self._latest = {
            index: (each, tops[self.terms[index].constraint] / self.terms[index].unit)
            for index, each in measures.items()
            if isinstance(each, Peaks)
        }

    def confirmed(self, x: Array) -> Point | None:
        """The point, once level sets show that no peak was missed."""
        for _ in range(6):
            if (point := self.at(x)) is None or not self._found_more():
                break
        return point

    def reconfirmed(self, point: Point) -> Point | None:
        """The same for a point at hand. The latest one need not be evaluated again."""
        return point if point is self._point and not self._found_more() else self.confirmed(point.x)

    def _found_more(self) -> bool:
        found = False
        for index, (peaks, level) in self._latest.items():
            if level > SETTINGS.zero_norm:
                gap = max(SETTINGS.level_set_gap, 3 * peaks.accuracy)
                if (frequency := peaks.missed_frequency(level * (1 + gap))) is not None:
                    self._missed[index] = [*self._missed.get(index, [])[-7:], frequency]
                    found = True
        return found


def by_poles_alone(plant: Plant, space: GainSpace) -> bool:
    """Whether poles are best moved with no Gramian: those are dear, or bounds limit the gain."""
    return plant.n_states > SETTINGS.most_states_for_gramians or isinstance(space, ChartSpace)
