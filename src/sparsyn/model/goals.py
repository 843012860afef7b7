"""Goals. Each is a plant of its own, which the one controller must serve."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from sparsyn.model.errors import InputError
from sparsyn.model.filters import Filter, own_copy
from sparsyn.model.interconnection import Source, assembled, respond, silence, sources
from sparsyn.model.matrices import Array, as_number
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope

Channels: TypeAlias = int | slice | Sequence[int] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Goal:
    """`plant` is another operating point, or a polytope, on which the goal must hold."""

    plant: Plant | Polytope | None = None
    measure: ClassVar[str]

    def __post_init__(self) -> None:
        if not (self.plant is None or isinstance(self.plant, Plant | Polytope)):
            raise InputError(
                f"a goal's plant is a {type(self.plant).__name__}; expected a Plant or a Polytope."
            )

    @property
    def limit(self) -> float | None:
        """The level that must be met, if there is one."""
        raise NotImplementedError

    def _posed_on(self, plant: Plant) -> Plant:
        """The dense plant whose response from w to z is this goal's."""
        return plant

    def __repr__(self) -> str:
        given = ((each, getattr(self, each.name)) for each in fields(self) if each.init)
        shown = [
            f"{each.name}={_shown(value)}"
            for each, value in sorted(given, key=lambda pair: pair[0].name == "plant")
            if value is not each.default and not (isinstance(value, str) and value == each.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _shown(value: object) -> str:
    """Numbers keep every digit, since a claim may quote them. A system shows only its kind."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(_shown, value)))
    text = repr(value)
    is_brief = len(text) <= 40 and "\n" not in text and not hasattr(value, "poles")
    return text if is_brief or isinstance(value, Real) else f"<{type(value).__name__}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Norm(Goal):
    """`below` is its limit. `weight` filters its output: a number, a pair or a stable system."""

    below: float | None = None
    weight: Any = None
    measure = "hinf"
    _filter: Filter | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.below is not None:
            object.__setattr__(self, "below", as_number("below", self.below))
        if self.weight is not None:
            object.__setattr__(self, "_filter", Filter.of(self.weight))
            object.__setattr__(self, "weight", own_copy(self.weight))

    def __getstate__(self) -> dict[str, Any]:
        # Python-control's systems hold lambdas, which do not pickle.
        if self._filter and hasattr(self.weight, "ninputs"):
            return vars(self) | {"weight": self._filter.realization}
        return vars(self)

    @property
    def limit(self) -> float | None:
        return self.below

    def _channel(self, plant: Plant) -> Plant:
        raise NotImplementedError

    def _posed_on(self, plant: Plant) -> Plant:
        plant = self._channel(plant)
        return plant if self._filter is None else self._filter.after(plant)


@dataclass(frozen=True, eq=False, repr=False)
class _Between(Norm):
    w: Channels = None
    z: Channels = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("w", "z"):
            if isinstance(channels := getattr(self, name), list | np.ndarray):
                object.__setattr__(self, name, deepcopy(channels))

    def _channel(self, plant: Plant) -> Plant:
        if self.w is None and self.z is None:
            return plant
        x, every, u = sources(plant)
        chosen = indices("w", self.w, every.size)
        w = Source("w", len(chosen))
        motion, z, y = respond(plant, x, w.through(np.eye(every.size)[:, chosen]), u)
        return assembled(plant, {x: motion}, w=w, u=u, z=z[indices("z", self.z, z.size)], y=y)


class H2(_Between):
    """The H2 norm from the channels `w` to the channels `z`: indices or slices. None is all."""

    measure = "h2"


class Hinf(_Between):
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


@dataclass(frozen=True, eq=False, repr=False)
class _LoopNorm(Norm):
    _: KW_ONLY
    at: Literal["outputs", "inputs"] = "outputs"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.at, str) or self.at not in ("outputs", "inputs"):
            raise InputError(f"at is {self.at!r}; expected 'outputs' or 'inputs'.")

    def _broken(self, plant: Plant, at: str, read: Literal["sum", "returning", "u"]) -> Plant:
        """w is added where the loop is broken. z is what returns there, that plus w, or u."""
        x, unused, u = sources(plant)
        if at == "inputs":
            w = Source("w", plant.n_inputs)
            motion, _, y = respond(plant, x, silence(unused.size), u + w)
            signals = {"returning": u, "sum": u + w, "u": u}
        else:
            w = Source("w", plant.n_measurements)
            motion, _, returning = respond(plant, x, silence(unused.size), u)
            y = returning + w
            signals = {"returning": returning, "sum": y, "u": u}
        return assembled(plant, {x: motion}, w=w, u=u, z=signals[read], y=y)


class Sensitivity(_LoopNorm):
    """The H-infinity norm of ``S = (I - G K)^-1``, or ``at="inputs"`` of ``(I - K G)^-1``."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, self.at, "sum")


class Complementary(_LoopNorm):
    """The H-infinity norm of ``S - I``."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, self.at, "returning")


class Effort(_LoopNorm):
    """The H-infinity norm of ``K S``, which is the same wherever the loop is broken."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, "outputs", "u")


@dataclass(frozen=True, eq=False, repr=False)
class Damping(Goal):
    """Every pole s of the closed loop has ``-Re(s) / |s|`` above `ratio`. Sampled, s is log(z)."""

    ratio: float
    measure = "damping"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "ratio", as_number("ratio", self.ratio))
        if self.ratio >= 1:
            raise InputError(f"ratio is {self.ratio:g}; expected a damping ratio below 1.")

    @property
    def limit(self) -> float:
        return self.ratio
