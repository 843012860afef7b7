"""A specification and a realization as named variables, and back."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from sparsyn.io.designs.records import (
    Fields,
    caveats_of,
    matrix_of,
    matrix_variables,
    plant_of,
    plant_variables,
    problem_variables,
    structure_of,
)
from sparsyn.io.formats.faults import located, quoted
from sparsyn.io.formats.values import Value
from sparsyn.model.controllers import Realization
from sparsyn.model.counts import whole_numbers
from sparsyn.model.delays import ORDERS
from sparsyn.model.errors import InputError
from sparsyn.model.filters import Filter
from sparsyn.model.forms.form import Form, Static
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import dense
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.recorded import Recorded
from sparsyn.model.specification import Specification
from sparsyn.model.specify import specify

_COUNTS = ("link_failures", "agent_failures")
RATIO = ("numerator", "denominator")

Kind = TypeVar("Kind", bound=Recorded)


def specification_variables(specification: Specification, named: bool = True) -> dict[str, Value]:
    """The variables to save. For a static gain and one norm, they are those of the problem alone.

    Unless `named`, they say only what was asked: no names, errors, caveats or approximants.
    """
    variables = problem_variables(specification.problem, named)
    objectives = specification.objectives if specification.objective_name is None else ()
    for name, goals in (("objectives", objectives), ("requirements", specification.requirements)):
        if goals:
            variables[name] = [
                _recorded("goal", goal, named, specification.problem.first.discrete)
                for goal in goals
            ]
    for variation in specification.variations:
        variables |= _encoded(variation.record(), named)
    if specification.form != Static():
        form = _recorded("controller", specification.form, named)
        assert not form.keys() & variables.keys(), "a form's option has the name of a variable"
        variables |= form
    if named and specification.orders:
        variables["approximants"] = np.array(list(specification.orders.items())).T
    return variables


def specification_of(fields: Fields) -> Specification:
    objective = fields.text("objective")
    specification = specify(
        [plant_of(fields), *map(plant_of, fields.structs("also") if "also" in fields else ())],
        structure_of(fields),
        _goals_of(fields, "objectives") if "objectives" in fields else objective,
        fields.optional("gamma"),
        fields.number("decay"),
        fields.optional("max_gain"),
        _restored("controller", Form, fields) if "controller" in fields else None,
        _goals_of(fields, "requirements") if "requirements" in fields else (),
        link_delay=_link_delay(fields) if "link_delay" in fields else 0,
        **{name: whole_numbers(name, _decoded(fields, name)) for name in _COUNTS if name in fields},
    )
    if specification.problem.objective != objective:
        raise InputError(f"objective is {quoted(objective)}; expected that of its first goal.")
    return replace(specification, orders=orders_of(fields))


def orders_of(fields: Fields) -> dict[float, int]:
    """The order of each dead time's approximant, by the length of that dead time."""
    table = dense(fields.matrix("approximants")) if "approximants" in fields else np.zeros((2, 0))
    if len(table) != 2 or not set(table[1]) <= set(ORDERS):
        raise InputError("approximants is damaged; expected a row of delays and a row of orders.")
    return dict(zip(table[0].tolist(), map(int, table[1]), strict=True))


def _link_delay(fields: Fields) -> Any:
    delay = dense(fields.matrix("link_delay"))
    return _plain(delay.item()) if delay.size == 1 and "graph" in fields else delay


def realization_variables(controller: Realization, whole: bool = True) -> dict[str, Value]:
    """Empty matrices are left out, since JSON would lose their shapes."""
    variables = matrix_variables(controller, "ABCD" if controller.n_states else "D", whole)
    values = controller._values
    return variables if values is None else variables | {"values": np.append(values, len(values))}


def realization_of(fields: Fields) -> Realization:
    """The parameters' `values` end with their number, so that they are never empty."""
    names = "ABCD" if any(name in fields for name in "ABC") else "D"
    controller = Realization(*[[]] * (4 - len(names)), *(matrix_of(fields, name) for name in names))
    controller._note(*caveats_of(fields))
    if "values" not in fields:
        return controller
    return controller._valued(np.array(fields.vector("values")[:-1]))


def _recorded(
    label: str, recorded: Recorded, named: bool, discrete: bool = False
) -> dict[str, Value]:
    if recorded._kind is None:
        raise InputError(f"{recorded!r} cannot be saved; expected one of sparsyn's own classes.")
    return {label: recorded._kind} | _encoded(recorded._record(), named, discrete)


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


def _encoded(record: Mapping[str, Any], named: bool, discrete: bool = False) -> dict[str, Value]:
    def encoded(value: Any) -> Value:
        if isinstance(value, Plant | Polytope):
            return plant_variables(value, named)
        if isinstance(value, Realization):
            return realization_variables(value, named)
        if isinstance(value, Filter):
            # A filter in s on a discrete plant gets sampled, so its record must say dt = 0.
            is_sampled = value.dt == 0 and discrete and value.realization.n_states
            return realization_variables(value.realization, named) | (
                {"dt": 0.0} if is_sampled else {}
            )
        if isinstance(value, list):
            return list(map(encoded, value))
        if isinstance(value, tuple):
            return {name: np.array(each, float) for name, each in zip(RATIO, value, strict=True)}
        if isinstance(value, np.ndarray):
            return value.astype(float) if value.dtype == bool or value.ndim == 2 else value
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
        if "D" not in own:
            return plant_of(own)
        return Filter(realization_of(own), 0.0) if "dt" in own else realization_of(own)


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e6 else number
