"""What every format is read into.

A value is an array, a sparse matrix, a string, a table of cells, a dict (a struct, a workbook, a
folder), a list (a cell or struct array), or one of these that is `Deferred`. So a variable that
is not asked for costs nothing, and cannot spoil those beside it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import some
from sparsyn.io.formats.limits import require_sides
from sparsyn.io.formats.tables import Table
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix

Value: TypeAlias = Any

_SYSTEM_CLASSES = ("ss", "tf", "zpk", "uss", "genss", "idss", "idtf", "idproc", "sparss", "lti")
_SPARSE_FIELDS = {"shape", "row", "col", "data"}


@dataclass(frozen=True, eq=False)
class Deferred:
    read: Callable[[], Value]

    @cached_property
    def value(self) -> Value:
        return resolved(self.read())


class Caveat(str):
    """A warning that comes with a model's numbers, for whoever uses them."""


@dataclass(frozen=True)
class Foreign:
    """An object of a MATLAB class. `fields` reads it as a struct, where we can."""

    kind: str
    fields: Deferred | None = None

    @property
    def is_system(self) -> bool:
        return self.kind in _SYSTEM_CLASSES

    def opened(self, name: str) -> Value:
        """A struct, a list of them for an array of models, or the texts of a string array."""
        if self.fields is None:
            raise self.refusal(name)
        try:
            return self.fields.value
        except InputError as error:
            advice = f"\nOr export it {_export(name)}" if self.is_system else ""
            raise InputError(f"{name} is a MATLAB {self.kind} object: {error}{advice}") from None

    def refusal(self, name: str | None = None) -> InputError:
        advice = "Save plain matrices instead."
        if self.is_system:
            advice = f"Export it {_export(name or 'sys')}"
        return InputError(
            f"{name or 'it'} is a MATLAB {self.kind} object; expected a matrix. {advice}"
        )


def _export(name: str) -> str:
    return (
        "from MATLAB, if it has no delay or uncertainty, which this would drop: "
        f"[A,B,C,D,Ts] = ssdata({name}); save('matrices.mat','A','B','C','D','Ts')"
    )


def resolved(value: Value) -> Value:
    return value.value if isinstance(value, Deferred) else value


def unreadable(reason: str) -> Deferred:
    """A value that is an error only if it is used."""

    def refuse() -> None:
        raise InputError(reason)

    return Deferred(refuse)


def lines_of(rows: list[str]) -> str | list[str]:
    """A MATLAB matrix of characters, in which blanks pad the rows to one length."""
    return [row.rstrip(" \0") for row in rows] if len(rows) > 1 else "".join(rows)


def spellings(variables: Mapping[str, Value], name: str) -> list[str]:
    """The variable of exactly this name, or else those that have it in another letter case."""
    return (
        [name] if name in variables else [key for key in variables if key.lower() == name.lower()]
    )


def lookup(variables: Mapping[str, Value], name: str) -> str | None:
    found = spellings(variables, name)
    if len(found) > 1:
        raise InputError(f"it holds {' and '.join(found)}; expected one {name}. Rename the other.")
    return found[0] if found else None


def is_sparse_record(value: Value) -> bool:
    return isinstance(value, dict) and value.keys() == _SPARSE_FIELDS


def sparse_record(matrix: Matrix) -> dict[str, Any]:
    """A sparse matrix as plain arrays, for formats that have no sparse type. Indices are from 0."""
    entries = sparse.csr_array(matrix).tocoo()
    return {
        "shape": np.array(matrix.shape),
        "row": entries.row,
        "col": entries.col,
        "data": entries.data.astype(float),
    }


def sparse_matrix(shape: Iterable[int], rows: Any, columns: Any, data: Any) -> sparse.csr_array:
    """The matrix with these entries. SciPy's compiled code trusts indices, so test them first."""
    sides = tuple(map(int, shape))
    require_sides(sides)
    rows, columns, data = (np.ravel(part) for part in (rows, columns, data))
    if len(sides) != 2 or not len(rows) == len(columns) == len(data):
        raise InputError("it is a sparse matrix whose parts differ in length; expected equal ones.")
    for index, side in zip((rows, columns), sides, strict=True):
        if not ((index >= 0) & (index < side) & (index == np.floor(index))).all():
            raise InputError(f"it has an entry outside its size of {sides[0]} by {sides[1]}.")
    values = data.astype(complex if data.dtype.kind == "c" else float)
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=sides)


def columns_of(starts: Any, most: int) -> Any:
    """The column of each entry, from where each column starts among at most `most` entries."""
    starts = np.ravel(starts).astype(np.int64)
    counts = np.diff(starts)
    if (
        not len(starts)
        or starts[0]
        or (starts < 0).any()
        or starts[-1] > most
        or (counts < 0).any()
    ):
        raise InputError("it is a sparse matrix whose index is damaged.")
    return np.repeat(np.arange(len(counts)), counts)


def numbers_in(value: Value) -> Matrix:
    """The value as an array of any dimension, or a sparse matrix."""
    value = resolved(value)
    if isinstance(value, Table):
        return value.block().values
    if is_sparse_record(value):
        shape, *parts = (_dense_numbers(value[name]) for name in ("shape", "row", "col", "data"))
        if any(
            part.dtype.kind == "c" or not np.isfinite(part).all() for part in (shape, *parts[:2])
        ):
            raise InputError("it is a sparse matrix whose size or indices are not whole numbers.")
        return sparse_matrix(shape.ravel(), *parts)
    return value if sparse.issparse(value) else _dense_numbers(value)


def _dense_numbers(value: Value) -> Any:
    value = resolved(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value
    if isinstance(value, Foreign):
        raise value.refusal()
    found = "text"
    if isinstance(value, dict):
        found = f"a collection of {some(value)}"
    elif isinstance(value, list):
        found = f"a list or cell array of {len(value)} items"
    raise InputError(f"it is {found}; expected a matrix of numbers.")
