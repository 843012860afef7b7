"""What the rest of sparsyn asks of a goal, and what every norm has: a limit and a weight."""

from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from sparsyn.model.errors import InputError
from sparsyn.model.filters import Filter, own_copy
from sparsyn.model.matrices import as_number
from sparsyn.model.measures import Objective
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.recorded import Recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Goal(Recorded):
    """`plant` is another operating point, or a polytope, on which the goal must hold."""

    plant: Plant | Polytope | None = None
    measure: ClassVar[Objective]
    _kinds: ClassVar[dict[str, Any]] = {}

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

    @property
    def _is_whole(self) -> bool:
        """Whether it is a norm of the user's own plant, from all of w to all of z, unweighted."""
        return False

    @property
    def _has_name(self) -> bool:
        """Whether the string "h2" or "hinf" stands for it."""
        return self._is_whole and self.limit is None

    def _stricter(self, limit: float, reached: float, bound: float | None) -> Self:
        """What to aim at, if a polytope's vertices `reached` the limit but its bound did not."""
        raise NotImplementedError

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
    measure: ClassVar[Objective] = "hinf"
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

    def _stricter(self, limit: float, reached: float, bound: float | None) -> Self:
        below = reached * (limit / (bound or 1.2 * limit)) ** 1.1
        return replace(self, below=min(self.below or limit, below))

    def _record(self) -> dict[str, Any]:
        """A number or a pair is kept as it was given, and any other weight as its realization."""
        record = super()._record()
        if self._filter is not None and not isinstance(self.weight, Real | tuple):
            record["weight"] = self._filter.realization
        return record
