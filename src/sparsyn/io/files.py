"""Open ``FILE`` or ``FILE:NAME``, and take one matrix from it."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from sparsyn.io.atomic import PathLike, as_path
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located, some
from sparsyn.io.formats.labels import Order
from sparsyn.io.formats.tables import Table
from sparsyn.io.formats.text import Decoder
from sparsyn.io.formats.values import Foreign, Value, is_sparse_record, lookup, numbers_in, resolved
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix


def read_matrix(path: PathLike, *, encoding: str | None = None) -> Matrix:
    """The matrix that a file holds, as a 2-D array, or a sparse one if it is stored so.

    The file may be CSV or other delimited text, Matrix Market, npy, or any format of `read_plant`.
    If it holds several matrices, name one: ``read_matrix("design.mat:K")``.

    encoding: the code page of text that is not Unicode; by default Windows-1252.
    """
    return matrix_in(path, encoding=encoding)


def matrix_in(
    path: PathLike,
    names: Sequence[str] = (),
    vector_is_row: bool = False,
    orders: tuple[Order, Order] = (None, None),
    encoding: str | None = None,
) -> Matrix:
    """`names` are those that the matrix is likely to have among other variables.

    A table whose rows or columns are labelled with the names in `orders` is put in that order.
    """
    file, selector = split_selector(path)
    with located(path):
        name, value = sole(selected(read_value(file, Decoder(encoding)), selector), names)
        with nullcontext() if name is None else located(name):
            value = resolved(value)
            numbers = value.block(*orders).values if isinstance(value, Table) else numbers_in(value)
        return as_matrix(name or "matrix", numbers, vector_is_row=vector_is_row)


def split_selector(path: PathLike) -> tuple[Path, str]:
    """The file, and what follows its colon. A file's own name may hold a colon too."""
    whole = as_path(path)
    file, _, selector = str(whole).rpartition(":")
    if not os.path.exists(whole) and file and os.path.exists(file):
        return Path(file), selector
    return whole, ""


def selected(value: Value, selector: str) -> Value:
    """The part of the value that a selector such as ``models.3.A`` names. Items count from 1."""
    for part in filter(None, selector.split(".")):
        if isinstance(value, list) and part.isdecimal() and 0 < int(part[:9]) <= len(value):
            value = resolved(value[int(part[:9]) - 1])
        elif isinstance(value, dict) and (key := lookup(value, part)) is not None:
            value = resolved(value[key])
        else:
            held = some(value) if isinstance(value, dict) else "one matrix"
            if isinstance(value, list):
                held = f"items 1 to {len(value)}"
            raise InputError(f"there is no variable {part}; it holds {held}.")
        if isinstance(value, Foreign):
            value = value.opened(part)
    return value


def sole(value: Value, names: Sequence[str]) -> tuple[str | None, Value]:
    """The variable with one of these names, or the only one, and its name if it has one."""
    if not isinstance(value, dict) or is_sparse_record(value):
        return None, value
    for name in names:
        if (key := lookup(value, name)) is not None:
            return key, value[key]
    if len(value) == 1:
        return next(iter(value.items()))
    wanted = f"one matrix, or one called {names[0]}" if names else "one matrix"
    raise InputError(f"it holds {some(value)}; expected {wanted}. Name one as FILE:NAME.")
