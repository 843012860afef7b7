"""A specification and a realization as named variables, and back."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from sparsyn.io.designs.records import (
    Fields,
    plant_of,
    plant_variables,
    problem_variables,
    structure_of,
)
from sparsyn.io.formats.faults import located, quoted
from sparsyn.io.formats.values import Value
from sparsyn.model.controllers import Realization, static_realization
from sparsyn.model.counts import whole_numbers
from sparsyn.model.errors import InputError
from sparsyn.model.forms.form import Form, Static
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import dense
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.recorded import Recorded
from sparsyn.model.specification import Specification
from sparsyn.model.specify import specify

_COUNTS = ("link_failures", "link_delay")
RATIO = ("numerator", "denominator")

Kind = TypeVar("Kind", bound=Recorded)


def specification_variables(specification: Specification, named: bool = True) -> dict[str, Value]:
    """A static gain for one norm has only its problem's. `named` keeps the signals' names."""
    variables = problem_variables(specification.problem, named)
    objectives = specification.objectives if specification.objective_name is None else ()
    for name, goals in (("objectives", objectives), ("requirements", specification.requirements)):
        if goals:
            variables[name] = [_recorded("goal", goal, named) for goal in goals]
    for variation in specification.variations:
        variables |= _encoded(variation.record(), named)
    if specification.form != Static():
        form = _recorded("controller", specification.form, named)
        assert not form.keys() & variables.keys(), "a form's option has the name of a variable"
        variables |= form
    return variables


def specification_of(fields: Fields) -> Specification:
    objective = fields.text("objective")
    specification = specify(
        plant_of(fields),
        structure_of(fields),
        _goals_of(fields, "objectives") if "objectives" in fields else objective,
        fields.optional("gamma"),
        fields.number("decay"),
        fields.optional("max_gain"),
        _restored("controller", Form, fields) if "controller" in fields else None,
        _goals_of(fields, "requirements") if "requirements" in fields else (),
        **{name: whole_numbers(name, _decoded(fields, name)) for name in _COUNTS if name in fields},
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


def _recorded(label: str, recorded: Recorded, named: bool) -> dict[str, Value]:
    if recorded._kind is None:
        raise InputError(f"{recorded!r} cannot be saved; expected one of sparsyn's own classes.")
    return {label: recorded._kind} | _encoded(recorded._record(), named)


def _restored(label: str, family: type[Kind], fields: Fields) -> Kind:
    if (kind := family._kinds.get(name := fields.text(label))) is None:
        raise InputError(f"{label} is {quoted(name)}; expected one of {', '.join(family._kinds)}.")
    record = {name: _decoded(fields, name) for name in kind._options() if name in fields}
    try:
        return kind._from_record(record)
    except TypeError:
        wanted = ", ".join(kind._options())
        raise InputError(f"{label} {name} lacks an option; expected some of {wanted}.") from None


def _goals_of(fields: Fields, group: str) -> list[Goal]:
    goals = []
    for number, own in enumerate(fields.structs(group), 1):
        with located(f"{group}.{number}"):
            goals.append(_restored("goal", Goal, own))
    return goals


def _encoded(record: Mapping[str, Any], named: bool) -> dict[str, Value]:
    def encoded(value: Any) -> Value:
        if isinstance(value, Plant | Polytope):
            return plant_variables(value, named)
        if isinstance(value, Realization):
            return realization_variables(value)
        if isinstance(value, tuple):
            return {name: np.array(each, float) for name, each in zip(RATIO, value, strict=True)}
        if isinstance(value, np.ndarray):
            return value.astype(float) if value.dtype == bool else value
        return float(value) if isinstance(value, Real) else value

    return {name: encoded(value) for name, value in record.items()}


def _decoded(fields: Fields, name: str) -> Any:
    """The inverse of `_encoded`, by what the variable holds."""
    if isinstance(value := fields.value(name), str):
        return value
    if not isinstance(value, dict):
        matrix = dense(fields.matrix(name))
        return matrix.item() if matrix.size == 1 else matrix
    own = fields.struct(name)
    with located(name):
        if RATIO[0] in own:
            return tuple([_plain(number) for number in own.vector(each)] for each in RATIO)
        return realization_of(own) if "D" in own else plant_of(own)


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e6 else number
