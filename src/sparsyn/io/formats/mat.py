"""MAT files up to version 7, as MathWorks' "MAT-File Format" lays them out.

SciPy's compiled reader of version 5 trusts the sizes and type codes in a file: one wrong byte can
crash the interpreter or take all its memory. Here every part is a slice of bytes that are known
to be there, and only the variables that are used get unpacked.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from sparsyn.io.formats.faults import decoding
from sparsyn.io.formats.limits import MOST_BYTES, MOST_ITEMS, require_at_most, require_dense_size
from sparsyn.io.formats.values import Deferred, Foreign, Value, columns_of, lines_of, sparse_matrix
from sparsyn.model.matrices import Array, Matrix

Element: TypeAlias = tuple[int, memoryview]

_KIND = "a MAT file"
_HEADER_BYTES = 128
_BYTES_THAT_HOLD_A_NAME = 4096
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX, _LOGICAL = 0x800, 0x200


def read_mat4(data: bytes) -> dict[str, Value]:
    """SciPy's reader of this version is plain Python, and reads no more than the bytes given."""
    with decoding(_KIND):
        variables = loadmat(io.BytesIO(data), spmatrix=False)
        return {name: _value_of_version_4(value) for name, value in variables.items()}


def _value_of_version_4(value: Matrix) -> Value:
    if sparse.issparse(value):
        return sparse_matrix(value.shape, *sparse.find(value.tocoo()))
    if value.dtype.kind != "U":
        return value
    return lines_of([str(row) for row in value.flat])


def read_mat5(data: bytes) -> dict[str, Value]:
    reader = _Reader("<" if data[126:128] == b"IM" else ">")
    variables = {}
    with decoding(_KIND):
        for count, (kind, body) in enumerate(reader.elements(memoryview(data)[_HEADER_BYTES:])):
            require_at_most(count, MOST_ITEMS, "variables or more")
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(body, _BYTES_THAT_HOLD_A_NAME)
                name, read = reader.header(memoryview(start)[8:])[2], reader.unpacked
            elif kind == _MATRIX:
                name, read = reader.header(body)[2], reader.value
            else:
                raise ValueError(f"variable {count + 1} has the unknown type {kind}")
            if name:  # The one without a name holds the insides of objects.
                variables[name] = _deferred(read, body)
    return variables


def _deferred(read: Callable[[memoryview], Value], body: memoryview) -> Deferred:
    return Deferred(partial(decoding(_KIND)(read), body))


@dataclass(frozen=True)
class _Reader:
    byte_order: str

    def elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.byte_order}II", data, at)
            if kind >> 16:  # Up to four bytes share the tag's eight.
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError("a variable runs past its end")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, element: Element) -> Array:
        kind, data = element
        if kind not in _NUMBER_TYPES:
            raise ValueError(f"numbers of the unknown type {kind}")
        return np.frombuffer(data, self.byte_order + _NUMBER_TYPES[kind])

    def header(self, body: memoryview) -> tuple[int, list[int], str, Iterator[Element]]:
        """A variable's flags, shape and name, and the elements after them."""
        parts = self.elements(body)
        flags = int(self.numbers(next(parts))[0])
        shape = [] if flags & 0xFF == _OPAQUE else self.numbers(next(parts))[:64].tolist()
        return flags, list(map(int, shape)), _name(next(parts)[1]), parts

    def unpacked(self, body: memoryview) -> Value:
        tag = zlib.decompressobj().decompress(body, 8)
        size = struct.unpack(f"{self.byte_order}II", tag)[1]
        require_at_most(size, MOST_BYTES, "bytes when unpacked", "Store it as a sparse matrix.")
        stream = zlib.decompressobj()
        data = stream.decompress(body, size + 16)
        if not stream.eof:
            raise ValueError("compressed data do not end with their checksum")
        return self.value(memoryview(data)[8 : 8 + size])

    def value(self, body: memoryview) -> Value:
        if not body:
            return np.zeros((0, 0))
        flags, shape, _, parts = self.header(body)
        kind = flags & 0xFF
        if kind in (_OBJECT, _OPAQUE):
            return Foreign(_name(list(islice(parts, 1 + (kind == _OPAQUE)))[-1][1]))
        if kind == _FUNCTION:
            return Foreign("function_handle")
        if flags & _LOGICAL and kind != _SPARSE:
            # Octave gives a sparse logical matrix the class of a full one.
            rest = list(islice(parts, 3))
            kind, parts = _SPARSE if len(rest) == 3 else kind, iter(rest)
        if kind == _SPARSE:
            return self._sparse(flags, shape, parts)
        require_dense_size(shape)
        if kind == _CELL:
            return self._items(parts, math.prod(shape))
        if kind == _STRUCT:
            return self._struct(parts, math.prod(shape))
        if kind == _CHAR:
            code, data = next(parts, (_UTF8, body[:0]))
            if code == _UTF8:
                text = bytes(data).decode(errors="replace")
            else:
                text = "".join(map(chr, self.numbers((code, data)).tolist()))
            rows = shape[0] if shape and 1 < shape[0] <= min(len(text), MOST_ITEMS) else 1
            return lines_of([text[row::rows] for row in range(rows)])
        return self._entries(flags, parts).reshape(shape, order="F")

    def _entries(self, flags: int, parts: Iterator[Element]) -> Array:
        real = self.numbers(next(parts))
        return real + 1j * self.numbers(next(parts)) if flags & _COMPLEX else real

    def _sparse(self, flags: int, shape: list[int], parts: Iterator[Element]) -> Value:
        rows = self.numbers(next(parts))
        columns = columns_of(self.numbers(next(parts))[: shape[1] + 1], len(rows))
        # MATLAB tags a logical matrix's bytes as doubles; all that it stores are ones.
        values = np.ones(len(columns)) if flags & _LOGICAL else self._entries(flags, parts)
        return sparse_matrix(shape, rows[: len(columns)], columns, values[: len(columns)])

    def _items(self, parts: Iterator[Element], count: int) -> list[Value]:
        require_at_most(count, MOST_ITEMS, "items")
        items = [_deferred(self.value, body) for _, body in islice(parts, count)]
        if len(items) < count:
            raise ValueError(f"{len(items)} of {count} items are there")
        return items

    def _struct(self, parts: Iterator[Element], count: int) -> Value:
        length, text = int(self.numbers(next(parts))[0]), next(parts)[1]
        starts = range(0, len(text), length or 1)
        require_at_most(max(count, len(starts)), MOST_ITEMS, "items")
        fields = [_name(text[start : start + length]) for start in starts]
        items = iter(self._items(parts, count * len(fields)))
        structs = [{field: next(items) for field in fields} for _ in range(count)]
        return structs[0] if count == 1 else structs


def _name(data: memoryview) -> str:
    return bytes(data[:256]).partition(b"\0")[0].decode("latin-1")
