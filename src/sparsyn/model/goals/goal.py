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
from sparsyn.model.problem import Problem
from sparsyn.model.recorded import Recorded

# The options that are shown after a goal's own.
_LAST = {"domain": 1, "plant": 2}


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

    def _settled(self, problem: Problem) -> Problem:
        """The goal's case, once it is posed in one variant, with any options of its own."""
        return problem

    def _words(self) -> str:
        """What it measures, as a phrase."""
        return repr(self)

    def _warnings(self, plant: Plant) -> list[str]:
        """Sentences for the reason, where the goal may not mean what the user meant."""
        return []

    def _set_points(self, plant: Plant) -> list[int]:
        """The measurements that it says have set-points."""
        return []

    def _in_variable_of(self, plant: Plant) -> Self:
        """The same goal, saying for itself whether a pair of polynomials is in s or z."""
        return self

    @property
    def _is_whole(self) -> bool:
        """Whether it is a norm of the user's own plant, from all of w to all of z, unweighted."""
        return False

    @property
    def _has_name(self) -> bool:
        """Whether the string "h2" or "hinf" stands for it."""
        return self._is_whole and self.limit is None

    def __repr__(self) -> str:
        given = ((each, getattr(self, each.name)) for each in fields(self) if each.init)
        shown = [
            f"{each.name}={_shown(value)}"
            for each, value in sorted(given, key=lambda pair: _LAST.get(pair[0].name, 0))
            if value is not each.default and not (isinstance(value, str) and value == each.default)
        ]
        shown += ["domain='z'"] * vars(self).get("_assumed", False)
        return f"{type(self).__name__}({', '.join(shown)})"


def _shown(value: object) -> str:
    """Numbers keep every digit, since a claim may quote them. A system shows only its kind."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(_shown, value)))
    text = repr(value.realization if isinstance(value, Filter) else value)
    is_brief = len(text) <= 40 and "\n" not in text and not hasattr(value, "poles")
    return text if is_brief or isinstance(value, Real) else f"<{type(value).__name__}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Norm(Goal):
    """`below` is its limit. `weight` filters its output: a number, a pair or a stable system.

    A pair of coefficient lists is in the plant's own variable, s or z, unless `domain` says which.
    A weight in s is sampled for a sampled plant, by Tustin's rule.
    """

    below: float | None = None
    weight: Any = None
    domain: str | None = None
    measure: ClassVar[Objective] = "hinf"
    _filter: Filter | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.below is not None:
            object.__setattr__(self, "below", as_number("below", self.below))
        if self.domain not in (None, "s", "z"):
            raise InputError(f"domain is {self.domain!r:.40}; expected 's' or 'z'.")
        if self.weight is not None:
            object.__setattr__(self, "_filter", Filter.of(self.weight, self.domain))
            object.__setattr__(self, "weight", own_copy(self.weight))

    def _filters(self) -> dict[str, Filter | None]:
        """The options that are systems, by name."""
        return {"weight": self._filter}

    def __getstate__(self) -> dict[str, Any]:
        # Python-control's systems hold lambdas, which do not pickle.
        given = {name: own for name, own in self._filters().items() if own is not None}
        foreign = (name for name in given if hasattr(getattr(self, name), "ninputs"))
        return vars(self) | {name: given[name] for name in foreign}

    @property
    def limit(self) -> float | None:
        return self.below

    def _channel(self, plant: Plant) -> Plant:
        raise NotImplementedError

    def _posed_on(self, plant: Plant) -> Plant:
        plant = self._channel(plant)
        return plant if self._filter is None else self._filter.after(plant)

    def _subject(self) -> str:
        """`_words`, less the weight."""
        return type(self).__name__

    def _words(self) -> str:
        return self._subject() + (
            "" if self._filter is None else f", weighted by {self._filter.text}"
        )

    def _in_variable_of(self, plant: Plant) -> Self:
        pairs = any(isinstance(getattr(self, name), tuple) for name in self._filters())
        if not (pairs and plant.discrete and self.domain is None):
            return self
        goal = replace(self)
        vars(goal)["_assumed"] = True
        for own in filter(None, goal._filters().values()):
            vars(own)["variable"] = "z"
        return goal

    def _warnings(self, plant: Plant) -> list[str]:
        found = ((name, own) for name, own in self._filters().items() if own is not None)
        return [
            f"The {name} of {self!r} is read in z, since the plant is sampled, but it looks meant "
            "for s. If it is, give the goal domain='s'."
            for name, own in found
            if plant.discrete and own.looks_continuous
        ]

    def _record(self) -> dict[str, Any]:
        """A number or a pair is kept as it was given, and any other system as a `Filter`."""
        record = super()._record()
        for name, own in self._filters().items():
            if own is not None and not isinstance(record[name], Real | tuple):
                record[name] = own
        return record
