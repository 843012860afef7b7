"""NumPy's npy and npz files, never unpickled. A name such as ``plants/0/A`` nests its array."""

import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from sparsyn.io.formats.faults import decoding
from sparsyn.io.formats.limits import (
    MOST_BYTES,
    MOST_ITEMS,
    require_at_most,
    require_dense_size,
    require_shallow,
)
from sparsyn.io.formats.values import (
    Deferred,
    Value,
    columns_of,
    numbers_in,
    resolved,
    sparse_matrix,
    sparse_record,
)
from sparsyn.model.errors import InputError


def read_npy(file: IO[bytes]) -> Value:
    with decoding("a NumPy array"):
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(
                "it holds pickled Python objects, which are never loaded because they can run "
                "code. Save arrays of numbers; for sparse matrices, use scipy.io.savemat."
            )
        require_dense_size(shape)
        size = math.prod(shape) * dtype.itemsize
        require_at_most(size, MOST_BYTES, "bytes")
        # One byte more reaches the end of an archive's member, where its checksum is tested.
        array = np.frombuffer(file.read(size + 1), dtype)
        array = array.reshape(shape, order="F" if by_columns else "C")
        return array.astype(str).tolist() if dtype.kind in "US" else array


def read_npz(archive: zipfile.ZipFile) -> Value:
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    require_at_most(len(members), MOST_ITEMS, "arrays")
    root: dict[str, Any] = {}
    for member in members:
        *groups, name = member.removesuffix(".npy").split("/")
        require_shallow(len(groups))
        group = root
        for part in groups:
            group = group.setdefault(part, {})
            if not isinstance(group, dict):
                raise InputError(f"{part} names both an array and a group; expected one of them.")
        group[name] = Deferred(partial(_member, archive, member))
    if {"format", "shape", "data"} <= root.keys():
        return _saved_by_scipy(root)
    return _with_lists(root)


def _member(archive: zipfile.ZipFile, name: str) -> Value:
    with decoding("an npz file"), archive.open(name) as file:
        return read_npy(file)


def _with_lists(value: Value) -> Value:
    if not isinstance(value, dict):
        return value
    indices = list(map(str, range(len(value))))
    if value and value.keys() == set(indices):
        return [_with_lists(value[index]) for index in indices]
    return {name: _with_lists(item) for name, item in value.items()}


def _saved_by_scipy(parts: dict[str, Value]) -> Value:
    """The one matrix of ``scipy.sparse.save_npz``."""
    with decoding("a file of scipy.sparse.save_npz"):
        layout = resolved(parts.pop("format"))
        if layout == "coo" and "coords" in parts:
            parts["row"], parts["col"] = numbers_in(parts["coords"])
        if layout not in ("coo", "csr", "csc"):
            raise InputError(f"it is stored as {layout}; expected csr, csc or coo. Use .tocsr().")
        shape, data = numbers_in(parts["shape"]), numbers_in(parts["data"])
        if layout == "coo":
            return sparse_matrix(shape, numbers_in(parts["row"]), numbers_in(parts["col"]), data)
        axes = [columns_of(numbers_in(parts["indptr"]), len(data)), numbers_in(parts["indices"])]
        rows, columns = axes if layout == "csr" else axes[::-1]
        return sparse_matrix(shape, rows, columns, data)


def npz_bytes(variables: Mapping[str, Value], compressed: bool = True) -> bytes:
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        for name, array in _flattened(variables):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def _flattened(variables: Mapping[Any, Value], prefix: str = "") -> Iterator[tuple[str, Value]]:
    for name, value in variables.items():
        if sparse.issparse(value):
            value = sparse_record(value)
        elif isinstance(value, list):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}/")
        else:
            yield f"{prefix}{name}", value
