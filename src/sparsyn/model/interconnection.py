"""The one way in which a plant is joined to anything else.

A `Signal` is a linear function of some named sources. `respond` evaluates a plant's equations on
signals, and `assembled` reads a new plant off the signals that result. Both work from the table
`EQUATIONS`, so every interconnection carries each of a plant's matrices, with its error. Picking
and stacking are exact, and the rounding of sums and products is bounded. All matrices are dense.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsyn.model.converted import Converted
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# For each equation, the matrix by which each signal enters it. The motion is dx/dt, or the next x.
EQUATIONS = {
    "motion": {"x": "A", "w": "Bw", "u": "B"},
    "z": {"x": "Cz", "w": "Dzw", "u": "Dzu"},
    "y": {"x": "Cy", "w": "Dyw"},
}


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector of `size` entries: the sum, over its `terms`, of a matrix times a source."""

    size: int
    terms: Mapping[str, Enclosure]

    def __add__(self, other: "Signal") -> "Signal":
        assert self.size == other.size
        terms = dict(self.terms)
        for name, term in other.terms.items():
            terms[name] = terms[name].plus(term) if name in terms else term
        return Signal(self.size, terms)

    def __getitem__(self, rows: Any) -> "Signal":
        size = len(np.arange(self.size)[rows])
        return Signal(size, {name: term[rows] for name, term in self.terms.items()})

    def through(self, gain: Enclosure | Array) -> "Signal":
        """The matrix `gain` times this signal."""
        gain = _enclosed(gain)
        terms = {name: gain.times(term) for name, term in self.terms.items()}
        return Signal(gain.shape[0], terms)

    def on(self, source: "Source") -> Enclosure:
        """The matrix by which a source enters."""
        return self.terms.get(source.name) or Enclosure.exact(np.zeros((self.size, source.size)))


class Source(Signal):
    """A signal that depends on no other: a state, a disturbance or an input."""

    def __init__(self, name: str, size: int) -> None:
        super().__init__(size, {name: Enclosure.exact(np.eye(size))})

    @property
    def name(self) -> str:
        return next(iter(self.terms))

    def through(self, gain: Enclosure | Array) -> Signal:
        assert gain.shape[1] == self.size
        return Signal(gain.shape[0], {self.name: _enclosed(gain)})


class Response(NamedTuple):
    motion: Signal
    z: Signal
    y: Signal


def _enclosed(gain: Enclosure | Array) -> Enclosure:
    return (gain if isinstance(gain, Enclosure) else Enclosure.exact(gain)).densified()


def silence(size: int) -> Signal:
    return Signal(size, {})


def stacked(*signals: Signal) -> Signal:
    widths = {name: term.shape[1] for signal in signals for name, term in signal.terms.items()}
    terms = {}
    for name, width in widths.items():
        blocks = (s.terms.get(name) or Enclosure.exact(np.zeros((s.size, width))) for s in signals)
        terms[name] = Enclosure.from_blocks([[block] for block in blocks])
    return Signal(sum(signal.size for signal in signals), terms)


def sources(plant: Plant) -> tuple[Source, Source, Source]:
    """The plant's own x, w and u."""
    return Source("x", plant.n_states), Source("w", plant.Bw.shape[1]), Source("u", plant.n_inputs)


def equation(plant: Plant, name: str, **signals: Signal) -> Signal:
    """One of the `EQUATIONS`. Every signal that enters it must be given."""
    first, *rest = (
        signals[signal].through(plant._enclosed(matrix))
        for signal, matrix in EQUATIONS[name].items()
    )
    return sum(rest, first)


def respond(plant: Plant, x: Signal, w: Signal, u: Signal) -> Response:
    return Response(*(equation(plant, name, x=x, w=w, u=u) for name in Response._fields))


def filtered(system: Converted, state: Signal, signal: Signal) -> tuple[Signal, Signal]:
    """The motion of a realization's state, and its output, when `signal` drives it."""
    A, B, C, D = map(system._enclosed, "ABCD")
    return state.through(A) + signal.through(B), state.through(C) + signal.through(D)


def assembled(
    like: Plant,
    motions: Mapping[Source, Signal],
    *,
    w: Source,
    u: Source | Iterable[Source],
    z: Signal,
    y: Signal,
) -> Plant:
    """The plant whose states move as `motions` says, with the period and the caveats of `like`."""
    entering = {"x": list(motions), "w": [w], "u": [u] if isinstance(u, Source) else list(u)}
    matrices = {}
    for name, signal in (("motion", stacked(*motions.values())), ("z", z), ("y", y)):
        unused = set(signal.terms)
        for kind, matrix in EQUATIONS[name].items():
            matrices[matrix] = Enclosure.from_blocks([list(map(signal.on, entering[kind]))])
            unused -= {source.name for source in entering[kind]}
        assert not unused, f"a plant has no matrix from {unused} to {name}"
    return like.replace(**matrices, names=None)
