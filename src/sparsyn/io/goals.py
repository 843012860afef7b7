"""Read a file of goals, which is in TOML."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from sparsyn.io.atomic import PathLike, as_path
from sparsyn.io.formats.faults import located, quoted
from sparsyn.io.formats.limits import require_at_most
from sparsyn.io.formats.toml_files import is_number, read_toml, shown
from sparsyn.io.plants.find import read_plant
from sparsyn.model.errors import InputError
from sparsyn.model.goals.goal import Goal
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.specify import specify

_MOST_COEFFICIENTS = 100
_MOST_GOALS = 200
_MOST_CHANNELS = 10**4
_TABLES = ("objective", "require")
_LIMITS = ("below", "ratio")
_RATIO = ("numerator", "denominator")


@dataclass
class GoalsFile:
    """`places` says where each goal stands, and `plants` lists the files that the goals name."""

    objective: list[Goal] = field(default_factory=list)
    require: list[Goal] = field(default_factory=list)
    places: dict[Goal, str] = field(default_factory=dict)
    plants: list[str] = field(default_factory=list)

    def require_posable(self, plant: Plant | Polytope) -> None:
        """Raise, with its place, for a goal that does not fit the plant."""
        for goal, place in self.places.items():
            with located(place):
                if goal in self.require:
                    specify(plant, require=goal)
                else:
                    specify(plant, objective=goal)


def read_goals(
    path: PathLike,
    plant_reader: Callable[[str], Plant | Polytope] = read_plant,
    encoding: str | None = None,
) -> GoalsFile:
    """Tables ``[[objective]]`` and ``[[require]]``, each with a `goal` and that goal's arguments.

    A goal's plant is a file, named from the folder of this one.
    """
    file, found, plant_in = as_path(path), GoalsFile(), cache(plant_reader)
    with located(file):
        tables = list(_tables(*read_toml(file, encoding, "goals")))
        require_at_most(len(tables), _MOST_GOALS, "goals")
        for role, place, table in tables:
            with located(place):
                kind, arguments = _arguments(table)
                if "plant" in arguments:
                    found.plants.append(str(file.parent / Path(arguments["plant"])))
                    arguments["plant"] = plant_in(found.plants[-1])
                goal = kind(**arguments)
                if role == "require" and goal.limit is None:
                    keys = " or ".join(key for key in kind._options() if key in _LIMITS)
                    raise InputError(f"the requirement has no limit; expected a key {keys}.")
            getattr(found, role).append(goal)
            found.places[goal] = f"{file}: {place}"
        if not found.places:
            raise InputError("it holds no goal; expected [[objective]] or [[require]] tables.")
    return found


def _tables(text: str, document: Mapping[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each goal's role, place and keys."""
    for key in document:
        if key not in _TABLES:
            raise InputError(
                f"it has the unknown key {quoted(key)} outside a goal; "
                "expected only [[objective]] and [[require]] tables."
            )
    for role in _TABLES:
        tables = document.get(role, [])
        tables = [tables] if isinstance(tables, dict) else tables
        if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
            raise InputError(
                f"{role} is {quoted(tables)}; expected a line [[{role}]], and under it keys "
                'such as goal = "hinf".'
            )
        header = re.compile(rf"\s*\[\[?\s*{role}\s*\]")
        lines = [number for number, line in enumerate(text.split("\n"), 1) if header.match(line)]
        for index, table in enumerate(tables):
            line = f" at line {lines[index]}" if len(lines) == len(tables) else ""
            yield role, f"[[{role}]] {index + 1}{line}", table


def _arguments(table: Mapping[str, Any]) -> tuple[type[Goal], dict[str, Any]]:
    name = table.get("goal")
    if not isinstance(name, str) or (kind := Goal._kinds.get(name.lower())) is None:
        fault = "it has no key goal" if name is None else f"goal is {quoted(name)}"
        raise InputError(f"{fault}; expected one of {', '.join(Goal._kinds)}, in quotes.")
    _require_known(table, ["goal", *kind._options()])
    return kind, {key: _value(key, value) for key, value in table.items() if key != "goal"}


def _require_known(table: Mapping[str, Any], keys: Sequence[str]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(f"it has the unknown key {quoted(key)}; expected {', '.join(keys)}.")


def _value(key: str, value: Any) -> Any:
    """The goal judges the value. This judges its type, in the words of TOML."""
    ratio = "{ numerator = [...], denominator = [...] }"
    if key in ("weight", "model") and isinstance(value, dict):
        with located(key):
            _require_known(value, _RATIO)
            return tuple(_coefficients(name, value.get(name)) for name in _RATIO)
    if key in ("w", "z", "y"):
        listed = value if isinstance(value, list) else [value]
        sound = 0 < len(listed) <= _MOST_CHANNELS and all(type(each) is int for each in listed)
        expected = "an index, counted from 0, or a list of them"
    elif key in ("at", "plant", "domain"):
        sound = isinstance(value, str) and bool(value) and "\0" not in value
        expected = "text in quotes"
    elif key == "band":
        sound = isinstance(value, list) and len(value) == 2 and all(map(is_number, value))
        expected = "[low, high], in rad/s"
    elif key == "model":
        sound, expected = False, ratio
    else:
        sound, expected = is_number(value), "a number" + f", or {ratio}" * (key == "weight")
    if not sound:
        raise InputError(f"{key} is {shown(value)}; expected {expected}.")
    return value


def _coefficients(name: str, value: Any) -> list[float]:
    if not (isinstance(value, list) and value and all(map(is_number, value))):
        found = "missing" if value is None else shown(value)
        raise InputError(f"{name} is {found}; expected a list of numbers, highest power first.")
    require_at_most(len(value), _MOST_COEFFICIENTS, f"coefficients in its {name}")
    return value
