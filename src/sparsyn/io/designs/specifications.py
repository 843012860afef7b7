"""A specification and a realization as named variables, and back."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields as dataclass_fields
from numbers import Real
from typing import Any

import numpy as np

from sparsyn.io.designs.records import (
    Fields,
    plant_of,
    plant_variables,
    problem_variables,
    structure_of,
)
from sparsyn.io.formats.faults import decoding, located, quoted
from sparsyn.io.formats.values import Value
from sparsyn.model.controllers import PI, PID, Dynamic, Form, Realization, static_realization
from sparsyn.model.errors import InputError
from sparsyn.model.filters import Filter
from sparsyn.model.goals import H2, Complementary, Damping, Effort, Goal, Hinf, Norm, Sensitivity
from sparsyn.model.matrices import dense
from sparsyn.model.specification import Specification
from sparsyn.model.specify import specify

GOALS: dict[str, type[Goal]] = {
    kind.__name__.lower(): kind for kind in (H2, Hinf, Sensitivity, Complementary, Effort, Damping)
}
_LINKS = ("link_failures", "link_delay")
_RATIO = ("numerator", "denominator")


def options_of(kind: type[Goal]) -> list[str]:
    return [each.name for each in dataclass_fields(kind) if each.init]


def specification_variables(specification: Specification, named: bool = True) -> dict[str, Value]:
    """A static gain for one norm has only its problem's. `named` keeps the signals' names."""
    variables = problem_variables(specification.problem, named)
    variables |= _form_variables(specification.form)
    objectives = () if specification.named_objective else specification.objectives
    for name, goals in (("objectives", objectives), ("requirements", specification.requirements)):
        if goals:
            variables[name] = [_goal_variables(goal, named) for goal in goals]
    return variables | {name: count for name in _LINKS if (count := getattr(specification, name))}


def specification_of(fields: Fields) -> Specification:
    objective = fields.text("objective")
    specification = specify(
        plant_of(fields),
        structure_of(fields),
        list(_goals_of(fields, "objectives")) if "objectives" in fields else objective,
        fields.optional("gamma"),
        fields.number("decay"),
        fields.optional("max_gain"),
        _form_of(fields),
        list(_goals_of(fields, "requirements")) if "requirements" in fields else (),
        *(_counts(fields, name) if name in fields else 0 for name in _LINKS),
    )
    if specification.problem.objective != objective:
        raise InputError(f"objective is {quoted(objective)}; expected that of its first goal.")
    return specification


def realization_variables(controller: Realization) -> dict[str, Value]:
    """Empty matrices are left out, since JSON would lose their shapes."""
    return {name: getattr(controller, name) for name in ("ABCD" if controller.n_states else "D")}


def realization_of(fields: Fields) -> Realization:
    if any(name in fields for name in "ABC"):
        return Realization(*map(fields.matrix, "ABCD"))
    return static_realization(fields.matrix("D"))


def _form_variables(form: Form | None) -> dict[str, Value]:
    if form is None:
        return {}
    variables: dict[str, Value] = {"controller": type(form).__name__.lower()}
    if isinstance(form, Dynamic):
        variables |= {"order": np.array(form.order), "stable": float(form.stable)}
    elif isinstance(form, PID) and form.filter is not None:
        variables["filter"] = form.filter
    return variables


def _form_of(fields: Fields) -> Form | None:
    if "controller" not in fields:
        return None
    if (kind := fields.text("controller")) == "dynamic":
        return Dynamic(_counts(fields, "order"), stable=bool(fields.number("stable")))
    if kind not in ("pi", "pid"):
        raise InputError(f"controller is {quoted(kind)}; expected dynamic, pi or pid.")
    return PI() if kind == "pi" else PID(fields.optional("filter"))


def _counts(fields: Fields, name: str) -> Any:
    """One whole number, or a list of several."""
    values = fields.vector(name)
    if not all(value.is_integer() and abs(value) < 2**53 for value in values):
        raise InputError(f"{name} holds a fraction or a huge number; expected whole numbers.")
    return int(values[0]) if len(values) == 1 else list(map(int, values))


def _goal_variables(goal: Goal, named: bool) -> dict[str, Value]:
    kind = next((name for name, each in GOALS.items() if type(goal) is each), None)
    if kind is None:
        raise InputError(f"{goal!r} cannot be saved; expected one of sparsyn.goals' own classes.")
    variables: dict[str, Value] = {"goal": kind}
    for name in options_of(type(goal)):
        if (value := getattr(goal, name)) is None:
            continue
        if name == "plant":
            value = plant_variables(value, named)
        elif name in ("w", "z"):
            value = _channel_text(value)
        elif name == "weight":
            assert isinstance(goal, Norm)
            value = _weight_variables(goal)
        variables[name] = value
    return variables


def _goals_of(fields: Fields, group: str) -> Iterator[Goal]:
    for number, own in enumerate(fields.structs(group), 1):
        with located(f"{group}.{number}"):
            if (kind := GOALS.get(name := own.text("goal"))) is None:
                raise InputError(f"goal is {quoted(name)}; expected one of {', '.join(GOALS)}.")
            wanted = [name for name in options_of(kind) if name in own or name == "ratio"]
            goal = kind(**{name: _option_of(own, name) for name in wanted})
        yield goal


def _option_of(fields: Fields, name: str) -> Any:
    if name == "plant":
        return plant_of(fields.struct(name))
    if name == "weight" and isinstance(fields.value(name), dict):
        return _weight_of(fields.struct(name))
    if name in ("w", "z"):
        return _channels_of(fields.text(name))
    return fields.text(name) if name == "at" else fields.number(name)


def _channel_text(channels: Any) -> str:
    """As Python writes an index, a list of them, or a slice."""
    if isinstance(channels, slice):
        ends = (channels.start, channels.stop, channels.step)
        return ":".join("" if end is None else str(int(end)) for end in ends)
    return json.dumps(np.asarray(channels).tolist())


def _channels_of(text: str) -> Any:
    with decoding("an index, a list of them, or a slice"):
        if ":" in text:
            return slice(*(int(end) if end else None for end in text.split(":")))
        return json.loads(text)


def _weight_variables(goal: Norm) -> Value:
    """A certificate holds for one realization of the weight, so that is what is kept."""
    if isinstance(goal.weight, Real):
        return float(goal.weight)
    assert goal._filter is not None
    variables = realization_variables(goal._filter.realization)
    if isinstance(goal.weight, tuple | list):
        pair = (np.ravel(dense(np.asarray(each, float))) for each in goal.weight)
        variables |= dict(zip(_RATIO, pair, strict=True))
    return variables


def _weight_of(fields: Fields) -> Any:
    """The pair that was given, if it still has exactly the saved realization."""
    saved = realization_of(fields)
    with suppress(InputError):
        pair = tuple(
            [int(x) if x.is_integer() and abs(x) < 1e6 else x for x in fields.vector(name)]
            for name in _RATIO
        )
        found = Filter.of(pair).realization
        if found.D.shape == saved.D.shape and np.array_equal(found._gain, saved._gain):
            return pair
    return saved
