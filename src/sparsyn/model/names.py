"""What a plant's signals are called."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

Labels = tuple[str, ...] | None
_MOST_LISTED = 6


@dataclass(frozen=True)
class Names:
    """A name for each entry of x, u, y, w and z, or None for a signal that has no names."""

    states: Labels = None
    inputs: Labels = None
    measurements: Labels = None
    disturbances: Labels = None
    outputs: Labels = None

    def __post_init__(self) -> None:
        for signal, labels in vars(self).items():
            if labels is None:
                continue
            if not isinstance(labels, tuple | list) or not _are_distinct_texts(labels):
                raise InputError(f"names.{signal} is {labels!r}; expected distinct strings.")
            object.__setattr__(self, signal, tuple(labels))

    def fitted(self, sizes: Mapping[str, int]) -> "Names":
        """Without the names of those signals that now have another size."""
        stale = (signal for signal, labels in vars(self).items() if _misfit(labels, sizes[signal]))
        return replace(self, **dict.fromkeys(stale))


def as_names(value: object, sizes: Mapping[str, int], states: Array | None = None) -> Names | None:
    """None if no signal has names. If all of a descriptor's variables have, `states` picks some."""
    if value is None:
        return None
    expected = f"expected a dict with lists of names under any of {', '.join(sizes)}"
    if isinstance(value, Mapping):
        if unknown := [key for key in value if key not in sizes]:
            raise InputError(f"names has the key {unknown[0]!r}; {expected}.")
        value = Names(**value)
    if not isinstance(value, Names):
        raise InputError(f"names is a {type(value).__name__}; {expected}.")
    if states is not None and value.states is not None and len(value.states) == len(states):
        value = replace(value, states=tuple(compress(value.states, states)))
    for signal, labels in vars(value).items():
        if _misfit(labels, sizes[signal]):
            raise InputError(f"names.{signal} has {len(labels)} names; expected {sizes[signal]}.")
    return None if value == Names() else value


def labels_of(system: object, kind: str, size: int, part: slice = slice(None)) -> Labels:
    """Some of the names that python-control gives a system's "state", "input" or "output"."""
    labels = getattr(system, f"{kind}_labels", None)
    if isinstance(labels, list) and len(labels) == size and _are_distinct_texts(labels):
        return tuple(labels[part])
    return None


def listed_states(names: Names, states: Array) -> str:
    """As in "states 0, 2 and 5". Where they have no names, they are counted from 0."""
    words = [names.states[k] if names.states else str(k) for k in states[:_MOST_LISTED]]
    if len(states) > len(words):
        words.append(f"{len(states) - len(words)} more")
    return f"states {', '.join(words[:-1])} and {words[-1]}" if words[1:] else f"state {words[0]}"


def _misfit(labels: Labels, size: int) -> bool:
    return labels is not None and len(labels) != size


def _are_distinct_texts(labels: tuple[object, ...] | list[object]) -> bool:
    return all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
