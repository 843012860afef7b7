"""Linear functions of named sources, from which systems are wired together.

Picking and stacking are exact, and the rounding of sums and products is bounded. All is dense.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Array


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
        gain = Enclosure.of(gain).densified()
        terms = {name: gain.times(term) for name, term in self.terms.items()}
        return Signal(gain.shape[0], terms)

    def on(self, sources: Iterable["Source"]) -> Enclosure:
        """The matrix by which these sources enter, side by side."""
        blocks = [
            self.terms.get(each.name) or Enclosure.exact(np.zeros((self.size, each.size)))
            for each in sources
        ]
        return Enclosure.from_blocks([blocks])


class Source(Signal):
    """A signal that depends on no other: a state, a disturbance or an input."""

    def __init__(self, name: str, size: int, lags: Array | None = None) -> None:
        super().__init__(size, {name: Enclosure.exact(np.eye(size))})
        self.lags = np.zeros(size) if lags is None else lags
        """For each entry of a state, the dead time that it stands for, or 0."""

    @property
    def name(self) -> str:
        return next(iter(self.terms))

    def through(self, gain: Enclosure | Array) -> Signal:
        assert gain.shape[1] == self.size
        return Signal(gain.shape[0], {self.name: Enclosure.of(gain).densified()})


def silence(size: int) -> Signal:
    return Signal(size, {})


def stacked(*signals: Signal) -> Signal:
    widths = {name: term.shape[1] for signal in signals for name, term in signal.terms.items()}
    terms = {}
    for name, width in widths.items():
        blocks = (s.terms.get(name) or Enclosure.exact(np.zeros((s.size, width))) for s in signals)
        terms[name] = Enclosure.from_blocks([[block] for block in blocks])
    return Signal(sum(signal.size for signal in signals), terms)


class Delay:
    """Delays each entry of a signal by its own amount, which may be zero.

    Sampled, `state` is a line of past values, the newest first. In continuous time it holds the
    delayed entries themselves. Their "motion" is then the signal before the delay.
    """

    def __init__(self, name: str, amounts: Array, discrete: bool) -> None:
        steps = amounts.astype(int) if discrete else 1 * (amounts > 0)
        ages, self._entries = np.nonzero(np.arange(steps.max(initial=0))[:, None] < steps)
        self.state = Source(name, len(ages), None if discrete else amounts[self._entries])
        # Where each entry is at each age, in the signal followed by the state.
        places = np.tile(np.arange(len(steps)), (1 + steps.max(initial=0), 1))
        places[ages + 1, self._entries] = len(steps) + np.arange(len(ages))
        self._taken, self._leaving = places[ages, self._entries], places[steps, places[0]]

    def motion(self, signal: Signal) -> Signal:
        return stacked(signal, self.state)[self._taken]

    def output(self, signal: Signal) -> Signal:
        return stacked(signal, self.state)[self._leaving]
