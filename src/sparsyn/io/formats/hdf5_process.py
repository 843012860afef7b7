"""Run with the arguments FILE INNER, this writes a MAT 7.3 variable as npz to stdout."""

import sys
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from sparsyn.io.formats.faults import decoding
from sparsyn.io.formats.hdf5 import FAULT, FOREIGN, POSTPONED, send
from sparsyn.io.formats.limits import MOST_DEPTH, MOST_ENTRIES, MOST_ITEMS, require_at_most
from sparsyn.io.formats.values import Value, columns_of, lines_of, sparse_matrix
from sparsyn.model.errors import InputError

_KIND = "a MAT file of version 7.3"
_PLAIN_CLASSES = ("double", "single", "logical", "char", "cell", "struct", "canonical empty")
# Beside a plant there may be gigabytes of recorded data, which are left until they are asked for.
_MOST_ENTRIES_AT_ONCE = 10**6
_MOST_ENTRIES_IN_ALL = 5 * 10**7


@dataclass
class _Reader:
    file: h5py.File
    items: int = 0
    entries: int = 0

    def value(self, parent: Any, key: Any, depth: int) -> Value:
        """The value, or the reason why there is none."""
        self.items += 1
        try:
            with decoding(_KIND):
                require_at_most(self.items, MOST_ITEMS, "variables and items or more")
                require_at_most(depth, MOST_DEPTH // 2, "levels of nesting or more")
                if depth and isinstance(key, str):
                    if not isinstance(parent.get(key, getlink=True), h5py.HardLink):
                        raise InputError("it is a link to elsewhere; expected a matrix.")
                return self._decoded(parent[key], depth)
        except InputError as error:
            if self.items > MOST_ITEMS and depth:
                raise
            return {FAULT: str(error)}

    def _decoded(self, node: Any, depth: int) -> Value:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind and kind not in _PLAIN_CLASSES and not kind.startswith(("int", "uint")):
            return {FOREIGN: kind}
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            raise InputError("it is in Octave's own HDF5 layout. Save it with: save -v7 plant.mat")
        if isinstance(node, h5py.Group):
            return _sparse(node) if "MATLAB_sparse" in node.attrs else self._struct(node, depth)
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.zeros((0, 0))
        if h5py.check_ref_dtype(node.dtype):
            require_at_most(node.size, MOST_ITEMS, "items")
            return [self.value(self.file, each, depth + 1) for each in _array(node).ravel()]
        if not kind:
            raise InputError(
                "it is HDF5 but not MATLAB's, so rows cannot be told from columns. "
                "Save it as npz, or from Octave with -v7."
            )
        if depth and (node.size > _MOST_ENTRIES_AT_ONCE or self.entries > _MOST_ENTRIES_IN_ALL):
            return {POSTPONED: node.name}
        self.entries += node.size
        array = _array(node).T
        if kind != "char":
            return array
        rows = array if array.ndim == 2 and len(array) <= MOST_ITEMS else [array]
        # As one array, since each item of a list would be sent as an array of its own.
        return np.array(lines_of([row.astype("<u2").tobytes().decode("utf-16-le") for row in rows]))

    def _struct(self, group: h5py.Group, depth: int) -> Value:
        names = [name for name in group if not name.startswith("#")]
        fields = {name: self.value(group, name, depth + 1) for name in names}
        # A struct array keeps each field as references with no class, where a cell has one.
        if depth and fields and all(isinstance(field, list) for field in fields.values()):
            if not any("MATLAB_class" in group[name].attrs for name in names):
                rows = zip(*fields.values(), strict=True)
                return [dict(zip(names, row, strict=True)) for row in rows]
        return fields


def _array(dataset: h5py.Dataset) -> Any:
    require_at_most(dataset.size, MOST_ENTRIES, "entries", "Store it as a sparse matrix.")
    if dataset.external or dataset.is_virtual:
        raise InputError("its entries are in another file; expected them in this one.")
    if dataset.dtype.names == ("real", "imag"):
        return dataset["real"] + 1j * dataset["imag"]
    if dataset.dtype.kind not in "biuf" and not h5py.check_ref_dtype(dataset.dtype):
        raise InputError("it holds no numbers; expected a matrix.")
    return np.asarray(dataset[()])


def _sparse(group: h5py.Group) -> Value:
    rows, data = (_array(group[name]) if name in group else np.zeros(0) for name in ("ir", "data"))
    if data.dtype.kind == "c":
        raise InputError("it is complex; expected real entries.")
    starts = _array(group["jc"])
    columns = columns_of(starts, rows.size)
    shape = (np.ravel(group.attrs["MATLAB_sparse"])[0], starts.size - 1)
    return sparse_matrix(shape, rows.ravel()[: len(columns)], columns, data.ravel()[: len(columns)])


def _variable(path: str, inner: str) -> Value:
    # Locks fail on some network drives, and nothing is written.
    with decoding(_KIND), h5py.File(path, "r", locking=False) as file:
        return _Reader(file).value(file, inner, 0)


if __name__ == "__main__":
    send(lambda: _variable(*sys.argv[1:]))
