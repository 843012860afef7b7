"""A file's transfer function, as polynomials or as zeros, poles and gains, just as it is given."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.limits import require_at_most
from sparsyn.io.formats.objects import TRANSFER
from sparsyn.io.formats.values import Value, numbers_in, resolved
from sparsyn.io.plants.naming import Named
from sparsyn.model.errors import InputError

_FORMS = ({"num", "den"}, {"zeros", "poles", "gain"})
_MOST_NUMBERS = 10**4


def transfer_in(variables: Mapping[str, Value]) -> dict[str, Named]:
    """Each part is an array of vectors, with a row for each output and a column for each input."""
    given = resolved(variables[TRANSFER])
    if not isinstance(given, dict) or set(given) not in _FORMS:
        raise InputError("its transfer function is damaged; expected polynomials or roots.")
    parts = {role: Named(role, _grid(resolved(rows)), role) for role, rows in given.items()}
    if len({part.value.shape for part in parts.values()}) > 1:
        raise InputError(f"its {' and '.join(parts)} differ in size; expected one size.")
    count = sum(entry.size for part in parts.values() for entry in part.value.flat)
    require_at_most(count, _MOST_NUMBERS, "coefficients or roots", "Save it as an ss object.")
    if "gain" in parts and any(entry.size != 1 for entry in parts["gain"].value.flat):
        raise InputError("its gain is damaged; expected a number for each entry.")
    return parts


def _grid(rows: Value) -> Any:
    lists = isinstance(rows, list) and all(isinstance(row, list) and row for row in rows)
    if not lists or len(set(map(len, rows))) != 1:
        raise InputError("its transfer function is damaged; expected rows of equal length.")
    grid = np.empty((len(rows), len(rows[0])), dtype=object)
    for row, column in np.ndindex(grid.shape):
        if sparse.issparse(entry := numbers_in(rows[row][column])):
            raise InputError("its transfer function is damaged; expected no sparse matrix in it.")
        grid[row, column] = entry.ravel().astype(np.result_type(entry, float))
    return grid


def transfer_shape(parts: Mapping[str, Named]) -> tuple[int, int] | None:
    """Its outputs and inputs, or None if the parts are those of a state-space model."""
    part = parts.get("den") or parts.get("poles")
    return None if part is None else (part.value.shape[0], part.value.shape[1])


def system_of(parts: Mapping[str, Named], dt: Any, sign: int = 1) -> SimpleNamespace:
    """The transfer function times `sign`, in the form that `model.transfer` reads."""
    lists = {role: part.value.tolist() for role, part in parts.items()}
    if "num" in lists:
        numerators = [[sign * entry for entry in row] for row in lists["num"]]
        return SimpleNamespace(num=numerators, den=lists["den"], ninputs=len(numerators[0]), dt=dt)
    gains = [[sign * entry.item() for entry in row] for row in lists["gain"]]
    return SimpleNamespace(zeros=lists["zeros"], poles=lists["poles"], gain=gains, dt=dt)
