"""Run with the argument FILE, this writes the fields of a MAT file's `ss` objects as npz to stdout.

Each is named "at " and its place, such as ``at models.0``.
"""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from typing import Any

import h5py
import matio
import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import decoding
from sparsyn.io.formats.hdf5 import FAULT
from sparsyn.io.formats.limits import (
    MOST_BYTES,
    MOST_ITEMS,
    require_at_most,
    require_dense_size,
    require_shallow,
)
from sparsyn.io.formats.npz import npz_bytes
from sparsyn.io.formats.values import Value
from sparsyn.model.errors import InputError

_KIND = "a MAT file"
_HOLDERS = ("ss", "struct", "cell")
# The file's bytes, their unpacked form, the arrays and what is sent back.
_MOST_MEMORY = 4 * MOST_BYTES


def _objects_in(value: Any, place: tuple[str, ...]) -> Iterator[tuple[str, Value]]:
    require_shallow(len(place))
    if getattr(value, "classname", None) == "ss" and hasattr(value, "properties"):
        models = np.ravel(value.properties["Data_"], order="F")
        require_at_most(len(models), MOST_ITEMS, "models")
        fields = [_fields(value.properties, model.properties) for model in models]
        yield f"at {'.'.join(place)}", fields[0] if len(fields) == 1 else fields
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        require_at_most(value.size, MOST_ITEMS, "items")
        for index, item in enumerate(np.ravel(value, order="F")):
            if not value.dtype.names:
                yield from _objects_in(item, (*place, str(index)))
            for name in value.dtype.names or ():
                position = (str(index),) if value.size > 1 else ()
                yield from _objects_in(item[name], (*place, *position, name))


def _fields(system: dict[str, Any], model: dict[str, Any]) -> dict[str, Value]:
    """Under the names that the object's properties have in MATLAB. What is empty is left out."""
    delays = model["Delay"].flat[0]
    fields = {letter.upper(): _numbers(model[letter]) for letter in "abcde"}
    fields["Ts"] = _numbers(model["Ts"])
    for kind in ("Input", "Output", "Internal"):
        # Even an internal delay of zero adds rows and columns to B, C and D.
        if (delay := _numbers(delays[kind])).any() or kind == "Internal":
            fields[f"{kind}Delay"] = delay
    fields["StateName"] = _texts(model.get("StateName"))
    for name in ("InputName", "OutputName"):
        fields[name] = _texts(system.get(f"{name}_", system.get(name)))
    return {name: each for name, each in fields.items() if name in "AB" or np.size(each)}


def _numbers(value: Any) -> Any:
    require_dense_size(value.shape)
    array = value.toarray() if sparse.issparse(value) else np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise ValueError("a matrix holds no numbers")
    return array


def _texts(cells: Any) -> list[str]:
    if not isinstance(cells, np.ndarray) or cells.dtype.kind not in "OU":
        return []
    return ["".join(map(str, np.ravel(cell))) for cell in cells.flat]


def _require_self_contained(path: str) -> None:
    with h5py.File(path, "r", locking=False) as file:

        def visit(name: str, link: object) -> None:
            node = file[name] if isinstance(link, h5py.HardLink) else None
            if node is None or getattr(node, "external", None) or getattr(node, "is_virtual", 0):
                raise InputError("the file refers to others; expected all its data in itself.")

        file.visititems_links(visit)


def _limit_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit.
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or soft > _MOST_MEMORY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, hard))


def _objects(path: str) -> dict[str, Value]:
    with decoding(_KIND):
        if h5py.is_hdf5(path):
            _require_self_contained(path)
        names = [name for name, (_, kind) in matio.whosmat(path).items() if kind in _HOLDERS]
    objects: dict[str, Value] = {}
    for name in names:  # One by one, so that a faulty variable spoils no other.
        try:
            with decoding(_KIND):
                try:
                    loaded = matio.load_from_mat(path, variable_names=[name], raw_data=True)
                except MemoryError:
                    raise InputError(f"it unpacks to over {_MOST_MEMORY:,} bytes.") from None
                objects |= _objects_in(loaded[name], (name,))
        except InputError as error:
            objects[f"at {name}"] = {FAULT: str(error)}
    return objects


def main(path: str) -> None:
    _limit_memory()
    try:
        with redirect_stdout(sys.stderr):
            value = _objects(path)
    except InputError as error:
        value = {FAULT: str(error)}
    sys.stdout.buffer.write(npz_bytes({"value": value}, compressed=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
