"""A controller in its form's own terms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sparsyn.model.matrices import Array, dense, frozen
from sparsyn.results.tables import text_table

_MOST_NAMED = 4


class Parameters(Mapping[str, Any]):
    """The tuned values by name: numbers, or read-only matrices. It prints as a table.

    `at_bounds` holds, in the same shapes, -1 where a value rests on its lower bound, 1 where it
    rests on its upper one, and otherwise 0.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        at_bounds: Mapping[str, Any],
        entries: tuple[Array, Array],
        labels: tuple[tuple[str, ...], tuple[str, ...]],
    ) -> None:
        self._values = {
            name: frozen(each.copy()) if np.ndim(each) else each for name, each in values.items()
        }
        self.at_bounds = {name: at_bounds.get(name, 0) for name in values}
        self._entries, self._labels = entries, labels

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _rows(self) -> list[list[str]]:
        """Values of K's shape stand side by side, with a row for each entry of the structure."""
        shape = tuple(map(len, self._labels))
        if self._values.keys() == set("ABCD") or not any(
            np.shape(x) == shape for x in self.values()
        ):
            listed = ((name, place) for name in self for place in np.ndindex(np.shape(self[name])))
            cells = (
                [name + str(list(place)) * bool(place), self._cell(name, place)]
                for name, place in listed
            )
            return [["parameter", "value"], *cells]
        rows = [
            [self._labels[0][i], self._labels[1][j], *(self._cell(name, (i, j)) for name in self)]
            for i, j in zip(*self._entries, strict=True)
        ]
        return [["input", "reads", *self], *rows]

    def _cell(self, name: str, place: tuple[int, ...]) -> str:
        value, side = (
            each[place] if np.ndim(each) else each for each in (self[name], self.at_bounds[name])
        )
        return f"{value + 0.0:.6g}" + {-1: " (low)", 0: "", 1: " (high)"}[int(side)]

    def _resting(self) -> str:
        """A sentence on those that rest on a bound, if any do."""
        counts = {name: np.count_nonzero(dense(sides)) for name, sides in self.at_bounds.items()}
        named = [
            name + f" ({count} of them)" * bool(count > 1)
            for name, count in counts.items()
            if count
        ]
        listed = ", ".join(named[:_MOST_NAMED]) + " and others" * (len(named) > _MOST_NAMED)
        return listed and f"Resting on a bound: {listed}."

    def __repr__(self) -> str:
        return text_table(self._rows())
