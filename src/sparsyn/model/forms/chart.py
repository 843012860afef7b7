"""A form whose entries are not linear in its parameters, each of which has bounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

# The search stays just inside a bound. A parameter this near one, in its coordinate, is put on it.
_ON_BOUND = 3e-7
_MOST_GUESSES = 40


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates from -1 to 1 for the parameters between `low` and `high`.

    `entries_of` gives a template's free entries for the parameters' values, and `slopes_of` their
    derivatives, with a column for each parameter. The search sees ``units * (entries - offset)``.
    A parameter that keeps its sign has a logarithmic coordinate, unless all are `linear`. Those
    with the same number in `kinds` play the same part for different entries of K.
    """

    low: Array
    high: Array
    entries_of: Callable[[Array], Array]
    slopes_of: Callable[[Array], Array]
    kinds: Array | None = None
    offset: Array | float = 0.0
    units: Array | float = 1.0
    linear: bool = False

    def scaled(self, units: Array) -> "Chart":
        return replace(self, units=self.units * units)

    @property
    def _logarithmic(self) -> Array:
        return (np.sign(self.low) * np.sign(self.high) > 0) & (not self.linear)

    def _warped(self, values: Array) -> Array:
        return np.where(self._logarithmic, np.log(np.maximum(abs(values), 1e-300)), values)

    def values(self, x: Array) -> Array:
        low, high = self._warped(self.low), self._warped(self.high)
        warped = low + (x + 1) / 2 * (high - low)
        values = np.sign(self.low) * np.exp(warped * self._logarithmic)
        return np.clip(np.where(self._logarithmic, values, warped), self.low, self.high)

    def settled(self, x: Array) -> Array:
        """The values, with those that rest on a bound exactly there."""
        return np.select(
            [x < _ON_BOUND - 1, x > 1 - _ON_BOUND], [self.low, self.high], self.values(x)
        )

    def coordinates(self, values: Array) -> Array:
        low, high = self._warped(self.low), self._warped(self.high)
        return np.clip(2 * (self._warped(values) - low) / (high - low) - 1, -1, 1)

    def entries(self, x: Array) -> Array:
        return self.units * (self.entries_of(self.values(x)) - self.offset)

    def tangent(self, x: Array) -> Array:
        values, width = self.values(x), self._warped(self.high) - self._warped(self.low)
        rates = np.where(self._logarithmic, values, 1.0) * width / 2
        return np.reshape(self.units, (-1, 1)) * self.slopes_of(values) * rates

    @property
    def typical(self) -> Array:
        """Values from the middle of the box, none of them zero and no two in step."""
        return self.values(0.3 + 0.2 * np.sin(np.arange(len(self.low)) + 1.0))

    def guesses(self) -> Iterator[Array]:
        """Parameters of one kind move together: first a coarse grid, and then points between."""
        kinds = np.unique(
            self.kinds if self.kinds is not None else np.arange(len(self.low)), return_inverse=True
        )[1]
        gains, reach = ~self._logarithmic, np.where(self.high, self.high, self.low)
        for share, x in product((0.5, 0.1), (0.6, 0.0, -0.6)):
            yield np.where(gains, share * reach, self.values(np.full(len(kinds), x)))
        random = np.random.default_rng(0)
        for _ in range(_MOST_GUESSES):
            values = self.values(random.uniform(-1, 1, kinds.max(initial=0) + 1)[kinds])
            yield values * np.where(gains, min(1.0, 10 ** random.uniform(-4, 1)), 1.0)

    def drawn(self, random: np.random.Generator) -> Array:
        """Random values. Those whose range includes zero are often shrunk, as bounds are wide."""
        values = self.values(random.uniform(-1, 1, len(self.low)))
        return values * np.where(self._logarithmic, 1.0, min(1.0, 10 ** random.uniform(-3, 1)))


def require_bounds(name: str, low: Array, high: Array) -> None:
    if (low > high).any():
        where = np.argmax(low > high)
        first, second = (each.flat[where] for each in np.broadcast_arrays(low, high))
        raise InputError(
            f"{name} has the reversed bounds ({first:g}, {second:g}); expected (low, high)."
        )


def outside_bounds(values: Array | None, low: Array, high: Array) -> str | None:
    if values is None or values.shape != low.shape:
        return "it does not come with a value for each of its form's parameters"
    return (
        None if ((low <= values) & (values <= high)).all() else "a parameter is outside its bounds"
    )
