"""Run with the arguments FILE GROUP, this writes a MAT file's objects as npz to stdout.

Each is named "at " and its place, such as ``at models.0``.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import matio
import numpy as np

from sparsyn.io.formats.faults import decoding
from sparsyn.io.formats.hdf5 import FAULT, send
from sparsyn.io.formats.limits import MOST_BYTES, MOST_ITEMS, require_at_most, require_shallow
from sparsyn.io.formats.object_layouts import models_of, texts_of
from sparsyn.io.formats.objects import GROUPS
from sparsyn.io.formats.values import Value
from sparsyn.model.errors import InputError

_KIND = "a MAT file"
_HOLDERS = ("struct", "cell")
# The file's bytes, their unpacked form, the arrays and what is sent back.
_MOST_MEMORY = 4 * MOST_BYTES


def _objects_in(
    value: Any, place: tuple[str, ...], kinds: tuple[str, ...]
) -> Iterator[tuple[str, Value]]:
    require_shallow(len(place))
    if (kind := getattr(value, "classname", None)) in kinds and hasattr(value, "properties"):
        try:
            with decoding(_KIND):
                fields = texts_of(value) if kind == "string" else models_of(value)
        except InputError as error:  # It spoils no other object in its struct or cell.
            fields = {FAULT: str(error)}
        yield f"at {'.'.join(place)}", fields
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        require_at_most(value.size, MOST_ITEMS, "items")
        for index, item in enumerate(np.ravel(value, order="F")):
            if not value.dtype.names:
                yield from _objects_in(item, (*place, str(index)), kinds)
            for name in value.dtype.names or ():
                position = (str(index),) if value.size > 1 else ()
                yield from _objects_in(item[name], (*place, *position, name), kinds)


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


def _objects(path: str, group: str) -> dict[str, Value]:
    kinds = GROUPS[group]
    with decoding(_KIND):
        if h5py.is_hdf5(path):
            _require_self_contained(path)
        listed = matio.whosmat(path).items()
        names = [name for name, (_, kind) in listed if kind in (*kinds, *_HOLDERS)]
    objects: dict[str, Value] = {}
    for name in names:  # One by one, so that a faulty variable spoils no other.
        try:
            with decoding(_KIND):
                try:
                    loaded = matio.load_from_mat(path, variable_names=[name], raw_data=True)
                except MemoryError:
                    raise InputError(f"it unpacks to over {_MOST_MEMORY:,} bytes.") from None
                objects |= _objects_in(loaded[name], (name,), kinds)
        except InputError as error:
            objects[f"at {name}"] = {FAULT: str(error)}
    return objects


if __name__ == "__main__":
    _limit_memory()
    send(lambda: _objects(*sys.argv[1:]))
