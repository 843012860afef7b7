"""Octave's text format, which its `save` writes unless told otherwise."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import decoding, located, quoted
from sparsyn.io.formats.limits import (
    MOST_ITEMS,
    require_at_most,
    require_dense_size,
    require_shallow,
)
from sparsyn.io.formats.values import Deferred, Foreign, Value, resolved, sparse_matrix
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

VARIABLE = re.compile(r"^ *[#%] name: *(.*)\n\s*[#%] type: *(?:global )?(.*)$", re.MULTILINE)

_KIND = "a text file saved by Octave"
_KEYWORD = re.compile(r"^ *[#%] (\w+): *(.*)$", re.MULTILINE)
_COMMENT = re.compile(r"^ *[#%].*$", re.MULTILINE)
_LARGEST_DENSE_DIAGONAL = 2000


@dataclass(frozen=True)
class _Entry:
    """One variable's own lines. The entries of a struct's or a cell's items follow it."""

    name: str
    kind: str
    line: int
    text: str

    def keyword(self, name: str) -> str | None:
        found = (match[2] for match in _KEYWORD.finditer(self.text[:1000]) if match[1] == name)
        return next(found, None)

    def contents(self) -> tuple[list[int], list[str]]:
        """The shape, and the words that follow it."""
        words = _COMMENT.sub("", self.text).split()
        if dimensions := self.keyword("ndims"):
            sizes, words = words[: int(dimensions)], words[int(dimensions) :]
        else:
            sizes = [size for name in ("rows", "columns") if (size := self.keyword(name))]
        return list(map(int, sizes)), words


def read_octave(text: str) -> dict[str, Value]:
    entries = _entries(text)
    with decoding(_KIND):
        return {entry.name: _value(entry, entries, 0) for entry in entries}


def _entries(text: str) -> Iterator[_Entry]:
    before, *pieces = VARIABLE.split(text)
    require_at_most(len(pieces) // 3, MOST_ITEMS, "variables and items")
    line = 1 + before.count("\n")
    for name, kind, body in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        yield _Entry(name.strip(), kind.strip(), line, body)
        line += 1 + body.count("\n")


def _value(entry: _Entry, following: Iterator[_Entry], depth: int) -> Value:
    require_shallow(depth)

    def items(count: int) -> Iterator[tuple[str, Value]]:
        for _ in range(count):
            if (item := next(following, None)) is None:
                raise InputError(f"line {entry.line}: {entry.name} is cut short.")
            yield item.name, _value(item, following, depth + 1)

    if entry.kind == "cell":
        return [value for _, value in items(math.prod(entry.contents()[0]))]
    if entry.kind.endswith("string"):
        return _COMMENT.sub("", entry.text).strip("\n")
    fields = dict(items(int(entry.keyword("length") or 0)))
    if entry.kind == "scalar struct":
        return fields
    if entry.kind == "struct":
        columns = map(resolved, fields.values())
        structs = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
        return structs[0] if len(structs) == 1 else structs
    if entry.kind.endswith(("scalar", "matrix", "bool", "range")):
        return Deferred(partial(_matrix, entry))
    return Foreign((entry.keyword("classname") or entry.kind).strip())


def _matrix(entry: _Entry) -> Value:
    with located(f"line {entry.line}"), decoding(_KIND):
        if "complex" in entry.kind:
            raise InputError("it is complex; expected real entries.")
        shape, words = entry.contents()
        if entry.kind.startswith("sparse"):
            rows, columns, values = _numbers(words, 3 * int(entry.keyword("nnz") or 0), 3).T
            return sparse_matrix(shape, rows - 1, columns - 1, values)
        if entry.kind.endswith("diagonal matrix"):
            index = np.arange(len(words))
            diagonal = sparse_matrix(shape, index, index, _numbers(words, min(shape)))
            return _dense_if_small(diagonal)
        if entry.kind == "permutation matrix":
            order = _numbers(words, int(entry.keyword("size") or 0)).ravel() - 1
            matrix = sparse_matrix([len(order)] * 2, order, range(len(order)), np.ones(len(order)))
            return _dense_if_small(matrix if entry.keyword("orient") == "c" else matrix.T)
        if entry.kind.endswith("range"):
            base, limit, step = map(float, words[:3])
            count = max(0, math.floor((limit - base) / step * (1 + 1e-15)) + 1)
            require_dense_size([count])
            return base + step * np.arange(count)[None]
        require_dense_size(shape)
        by_columns = entry.keyword("ndims") is not None
        return _numbers(words, math.prod(shape)).reshape(shape, order="F" if by_columns else "C")


def _dense_if_small(matrix: sparse.csr_array) -> Value:
    """To its user, Octave's eye(n) is a full matrix."""
    return matrix.toarray() if max(matrix.shape) <= _LARGEST_DENSE_DIAGONAL else matrix


def _numbers(words: list[str], count: int, width: int = 1) -> Array:
    if len(words) != count:
        raise InputError(f"it lists {len(words):,} numbers; expected the {count:,} of its header.")
    values = np.empty(count)
    for index, word in enumerate(words):
        try:
            values[index] = math.nan if word == "NA" else float(word)
        except ValueError:
            raise InputError(f"it holds {quoted(word)}; expected a number.") from None
    return values.reshape(-1, width)
