"""JSON: a matrix is a list of rows, or ``{"shape", "row", "col", "data"}`` if it is sparse."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import quoted
from sparsyn.io.formats.limits import MOST_CELLS, MOST_DEPTH, require_at_most, require_shallow
from sparsyn.io.formats.values import Deferred, Value, sparse_record
from sparsyn.model.errors import InputError


def parsed_json(text: str) -> Any:
    require_at_most(text.count(","), 3 * MOST_CELLS, "values", "Save it as MAT or npz.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}, "
            f"at {quoted(text[error.pos : error.pos + 20])}."
        ) from None
    except RecursionError:
        raise InputError(f"it is nested more than {MOST_DEPTH} deep, which is the limit.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it holds a number with thousands of digits.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if members.setdefault(name.strip(), value) is not value:
            raise InputError(f"it gives {quoted(name)} twice; expected once.")
    return members


def json_value(item: Any, depth: int = 0) -> Value:
    require_shallow(depth)
    if isinstance(item, dict):
        return {
            name: Deferred(partial(json_value, member, depth + 1))
            for name, member in item.items()
            if member is not None
        }
    if isinstance(item, str):
        return item
    if isinstance(item, bool):
        return np.array(item)
    if isinstance(item, list) and item and all(isinstance(each, str) for each in item):
        return item
    first, dimensions = item, 0
    while isinstance(first, list) and first:
        first, dimensions = first[0], dimensions + 1
    require_shallow(depth + dimensions)
    if isinstance(first, dict) or (dimensions > 2 and _differ_in_size(item)):
        return [Deferred(partial(json_value, each, depth + 1)) for each in item]
    _require_numbers(item, "", _shape(item))
    try:
        return np.array(item, dtype=float)
    except OverflowError:
        raise InputError("it holds a number too large for double precision.") from None


def _shape(item: Any) -> tuple[int, ...]:
    return (len(item), *_shape(item[0] if item else None)) if isinstance(item, list) else ()


def _differ_in_size(matrices: list[Any]) -> bool:
    first = _shape(matrices[0])
    return any(
        not isinstance(each, list) or not each or len(each) != first[0]
        or not isinstance(each[0], list) or len(each[0]) != first[1]
        for each in matrices
    )  # fmt: skip


def _require_numbers(item: Any, place: str, shape: tuple[int, ...]) -> None:
    """NumPy would read null as NaN and "1" as 1, and would not say which row is short."""
    if not shape:
        if not isinstance(item, int | float):
            found = "a list" if isinstance(item, list) else quoted(item).replace("None", "null")
            raise InputError(f"entry {place or '0'} is {found}; expected a number.")
    elif not isinstance(item, list) or len(item) != shape[0]:
        found = f"has {len(item)} entries" if isinstance(item, list) else "is no list"
        raise InputError(f"row {place} {found}; expected {shape[0]} entries, as in the first.")
    elif len(shape) > 1 or not set(map(type, item)) <= {int, float, bool}:
        for index, each in enumerate(item):
            _require_numbers(each, f"{place}[{index}]", shape[1:])


def plain(value: Value) -> Any:
    """The value in the types that JSON has."""
    if sparse.issparse(value):
        value = sparse_record(value)
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def json_bytes(variables: Mapping[str, Value]) -> bytes:
    """One line for each variable, so that the verdict can be read at the top."""
    lines = (
        f"  {json.dumps(name)}: {json.dumps(plain(value), allow_nan=False)}"
        for name, value in variables.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()
