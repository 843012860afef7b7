"""The norms from some of the plant's own w to some of its own z."""

import json
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from sparsyn.model.errors import InputError
from sparsyn.model.goals.goal import Norm
from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.matrices import Array
from sparsyn.model.measures import MEASURES
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Source

Channels: TypeAlias = int | slice | Sequence[int] | None


class OnChannels(Norm):
    """A norm with options that pick channels. A record keeps those as text."""

    _picking: ClassVar[tuple[str, ...]]

    def _record(self) -> dict[str, Any]:
        record = super()._record()
        return record | {key: _as_text(record[key]) for key in self._picking if key in record}

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        read = {key: _from_text(key, record[key]) for key in cls._picking if key in record}
        return cls(**record | read)

    def _picked(self, name: str) -> str:
        """As in "w[0, 2]", or "w" for all of it."""
        channels = getattr(self, name)
        return name if channels is None else f"{name}[{_as_text(channels).strip('[]')}]"


@dataclass(frozen=True, eq=False, repr=False)
class _Between(OnChannels):
    w: Channels = None
    z: Channels = None
    _picking = ("w", "z")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self._picking:
            if isinstance(channels := getattr(self, name), list | np.ndarray):
                object.__setattr__(self, name, deepcopy(channels))

    @property
    def _is_whole(self) -> bool:
        return all(each is None for each in (self.w, self.z, self.weight, self.plant))

    def _subject(self) -> str:
        return f"the {MEASURES[self.measure].title} from {self._picked('w')} to {self._picked('z')}"

    def _channel(self, plant: Plant) -> Plant:
        if self.w is None and self.z is None:
            return plant
        x, every, u = sources(plant)
        chosen = indices("w", self.w, every.size)
        w = Source("w", len(chosen))
        motion, z, y = respond(plant, x, w.through(np.eye(every.size)[:, chosen]), u)
        return assembled(plant, {x: motion}, w=w, u=u, z=z[indices("z", self.z, z.size)], y=y)


class H2(_Between, kind="h2"):
    """The H2 norm from the channels `w` to the channels `z`: indices or slices. None is all."""

    measure = "h2"


class Hinf(_Between, kind="hinf"):
    """The H-infinity norm from the channels `w` to the channels `z`. None is all."""


def indices(name: str, chosen: Any, count: int) -> Array:
    expected = f"expected indices from 0 to {count - 1}, a slice of them, or None for all"
    if chosen is None:
        return np.arange(count)
    if isinstance(chosen, slice):
        ends = [end for end in (chosen.start, chosen.stop, chosen.step) if end is not None]
        within = all(isinstance(end, Integral) and abs(int(end)) <= count for end in ends)
        listed = list(range(count)[chosen]) if within and chosen.step != 0 else []
    else:
        listed = list(chosen) if isinstance(chosen, list | tuple | range | np.ndarray) else [chosen]
    whole = all(isinstance(each, Integral) and not isinstance(each, bool) for each in listed)
    if not (listed and whole and all(-count <= each < count for each in listed)):
        raise InputError(f"the channel {name}={chosen!r} is out of range; {expected}.")
    return np.array(listed) % count


def _as_text(channels: Any) -> str:
    """As Python writes an index, a list of them, or a slice."""
    if isinstance(channels, slice):
        ends = (channels.start, channels.stop, channels.step)
        return ":".join("" if end is None else str(int(end)) for end in ends)
    return json.dumps(np.asarray(channels).tolist())


def _from_text(name: str, text: Any) -> Any:
    try:
        if ":" in text:
            return slice(*(int(end) if end else None for end in text.split(":")))
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{name} is damaged; expected an index, a list or a slice.") from None
