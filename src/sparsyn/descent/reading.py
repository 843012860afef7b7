"""One closed loop under one gain, and every term that is measured on it.

A reading depends only on its arguments, so a worker can take it. Derivatives wait until they are
asked for, unless the reading must travel.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from sparsyn.analysis.loop import Loop, loop_closer, ports_of, solved_gain
from sparsyn.analysis.modal import Modal
from sparsyn.analysis.schur import Schur, outermost
from sparsyn.descent.h2 import H2Norm
from sparsyn.descent.peaks import Peaks, Trail
from sparsyn.descent.penalties import gramian_trace
from sparsyn.descent.poles import PoleMeasure, Spectrum
from sparsyn.descent.response import ModalResponse
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

Measure: TypeAlias = H2Norm | Peaks | PoleMeasure
_closers: WeakKeyDictionary[Plant, Callable[[Array], Loop]] = WeakKeyDictionary()


class Term(NamedTuple):
    """`unit` times a measure of one plant. A `constraint` must stay below one.

    The measure is "h2", "hinf" or a function of the poles. With "stabilize", the plant need only
    keep its poles within the limit.
    """

    plant: Plant
    measure: str | Callable[[Spectrum], PoleMeasure]
    unit: float = 1.0
    constraint: bool = False


class Request(NamedTuple):
    """The reading is given up once the objective reaches `highest`, or a pole the `limit`.

    The loop is `factorised` one way for all its terms, or not at all if only poles count.
    """

    K: Array
    space: GainSpace
    limit: float
    factorised: type[Modal] | type[Schur] | None
    highest: float
    accuracy: float


class Reading:
    """`norms` has one for each term that has a measure, by its place. It is None if given up."""

    def __init__(self, terms: Sequence[Term], trails: Sequence[Trail], request: Request) -> None:
        self._terms, self._request = terms, request
        self._measures: dict[int, Measure] = {}
        self._pieces: dict[int, tuple[Array, Array]] = {}
        self._loops = [self._closed(terms[0].plant)]
        poles = self._form.poles if request.factorised else self._spectrum.poles
        self.margin = request.limit - outermost(poles, self._loops[0].discrete)
        self.norms = self._measured(trails) if self.margin > 0 else None

    def _closed(self, plant: Plant) -> Loop:
        if self._request.factorised is None:  # Only poles count, and w and z may be many.
            A = plant.A + plant.B @ (solved_gain(plant, self._request.K) @ plant.Cy)
            return Loop(A, A[:, :0], A[:0], A[:0, :0], plant.discrete)
        if plant not in _closers:
            _closers[plant] = loop_closer(plant)
        return _closers[plant](self._request.K)

    @cached_property
    def _form(self) -> Modal | Schur:
        return (self._request.factorised or Schur)(self._loops[0].A, self._loops[0].discrete)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(ports_of(self._terms[0].plant, self._request.K), self._loops[0])

    def _measured(self, trails: Sequence[Trail]) -> dict[int, float] | None:
        request = self._request
        for place, (plant, kind, unit, constraint) in enumerate(self._terms):
            self._loops[place:] = [loop := self._closed(plant) if place else self._loops[0]]
            allowed = math.inf if constraint else request.highest / unit
            if kind == "hinf":
                assert isinstance(self._form, Modal)
                response = ModalResponse(ports_of(plant, request.K), loop, self._form)
                self._measures[place] = Peaks(response, trails[place], allowed, request.accuracy)
            elif kind == "h2":
                self._measures[place] = H2Norm(ports_of(plant, request.K), loop, self._form)
            elif callable(kind):
                self._measures[place] = kind(self._spectrum)
            if place in self._measures and not self._measures[place].norm < allowed:
                return None
        return {place: each.norm for place, each in self._measures.items()}

    def h2(self, place: int) -> H2Norm:
        """The H2 norm of a term's loop, whose curvature suits every measure."""
        plant = self._terms[place].plant
        if isinstance(known := self._measures.get(place), H2Norm):
            return known
        loop = self._closed(plant)
        form = vars(self).get("_form") or Schur(loop.A, loop.discrete)
        return H2Norm(ports_of(plant, self._request.K), loop, form)

    def pieces(self, place: int) -> tuple[Array, Array]:
        """The values near a term's norm, and the gradients of their logarithms."""
        if place not in self._pieces:
            measure = self._measures[place]
            self._pieces[place] = measure.pieces(
                self._request.space, SETTINGS.active_share * measure.norm
            )
        return self._pieces[place]

    @property
    def trails(self) -> dict[int, Trail]:
        if "_trails" in vars(self):
            return vars(self)["_trails"]
        return {k: each.trail for k, each in self._measures.items() if isinstance(each, Peaks)}

    @cached_property
    def slowness(self) -> tuple[float, Array]:
        """What grows as a pole nears the limit, and its gradient in K."""
        if self._request.factorised is None:
            return self._spectrum.slowness(self._request.limit)
        ports = ports_of(self._terms[0].plant, self._request.K)
        return gramian_trace(self._request.limit, ports, self._form)

    def missed_frequency(self, place: int, level: float) -> float | None:
        """One at which a term's gain exceeds `level`, if there is one."""
        peaks = self._measures[place]
        assert isinstance(peaks, Peaks)
        return peaks.response.missed_frequency(level)

    def __getstate__(self) -> dict[str, Any]:
        """Only the figures travel. `received` makes it whole again."""
        kept = ("margin", "norms", "_pieces", "slowness")
        return {name: vars(self)[name] for name in kept if name in vars(self)} | {
            "_trails": self.trails
        }

    def received(self, terms: Sequence[Term], request: Request) -> "Reading":
        vars(self).setdefault("_measures", {})
        self._terms, self._request = terms, request
        return self


def missed_frequency(plant: Plant, K: Array, level: float) -> float | None:
    loop = loop_closer(plant)(K)
    with np.errstate(all="ignore"):
        return ModalResponse(
            ports_of(plant, K), loop, Modal(loop.A, loop.discrete)
        ).missed_frequency(level)


@np.errstate(all="ignore")
def whole_reading(
    terms: Sequence[Term], trails: Sequence[Trail], request: Request, penalised: bool
) -> Reading | None:
    """With all that might be asked of it. None if the numbers fail."""
    try:
        reading = Reading(terms, trails, request)
        for place, norm in (reading.norms or {}).items():
            if terms[place].unit * norm > SETTINGS.active_share * SETTINGS.zero_norm:
                reading.pieces(place)
        if penalised and reading.norms is not None:
            _ = reading.slowness
    except np.linalg.LinAlgError:
        return None
    return reading
