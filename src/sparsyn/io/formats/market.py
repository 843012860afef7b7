"""Matrix Market files.

SciPy's reader stops at the first odd character of a number, so that 1,5 and 1.5D+03 come out as
1 and 1.5, and it takes memory on the header's word alone.
"""

import numpy as np

from sparsyn.io.formats.faults import quoted
from sparsyn.io.formats.limits import require_dense_size
from sparsyn.io.formats.numerals import number
from sparsyn.io.formats.values import sparse_matrix
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix

_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_market(text: str) -> Matrix:
    banner, *lines = text.lstrip().split("\n")
    layout, field, mirror = _kind(banner)
    first = 2 + text[: len(text) - len(text.lstrip())].count("\n")
    rows = {
        line: cells
        for line, content in enumerate(lines, first)
        if (cells := content.split()) and not cells[0].startswith("%")
    }
    sizes = rows.pop(line := next(iter(rows), first), [])
    wanted = 3 if layout == "coordinate" else 2
    if len(sizes) != wanted or not all(s.isascii() and s.isdigit() and len(s) < 19 for s in sizes):
        raise InputError(f"line {line} is {quoted(' '.join(sizes))}; expected {wanted} sizes.")
    height, width, *count = map(int, sizes)
    if mirror and height != width:
        raise InputError(f"line {line} says {height} by {width}; expected a square, if symmetric.")
    if layout == "array":
        return _array(rows, height, width, mirror)
    entries = _entries(rows, 2 if field == "pattern" else 3, count[0])
    i, j = entries[:, 0] - 1, entries[:, 1] - 1
    if (outside := (i < 0) | (i >= height) | (j < 0) | (j >= width)).any():
        raise InputError(
            f"line {list(rows)[np.argmax(outside)]} has an entry outside the size of "
            f"{height} by {width}; expected indices from 1."
        )
    values = np.ones(len(i)) if field == "pattern" else entries[:, 2]
    matrix = sparse_matrix((height, width), i, j, values)
    if not mirror:
        return matrix
    off = i != j
    mirrored = sparse_matrix((height, width), j[off], i[off], mirror * values[off])
    if (matrix != 0).multiply(mirrored != 0).nnz:
        raise InputError("it is marked symmetric but lists both triangles; mark it general.")
    return matrix + mirrored


def _kind(banner: str) -> tuple[str, str, int]:
    match banner.lower().split():
        case [_, "matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in ("real", "double", "integer", "unsigned-integer", "pattern")
            and symmetry in _MIRRORS
        ):
            return layout, field, _MIRRORS[symmetry]
    raise InputError(
        f"line 1 is {banner[:70]!r}; expected a real matrix, as in "
        "`%%MatrixMarket matrix coordinate real general`."
    )


def _array(rows: dict[int, list[str]], height: int, width: int, mirror: int) -> Array:
    require_dense_size((height, width))
    if not mirror:
        return _entries(rows, 1, height * width).reshape(width, height).T
    values = _entries(rows, 1, height * (height + mirror) // 2).ravel()
    upper = np.zeros((height, height))
    upper[np.triu_indices(height, mirror < 0)] = values
    return upper.T + mirror * np.triu(upper, 1)


def _entries(rows: dict[int, list[str]], width: int, count: int) -> Array:
    if len(rows) != count:
        raise InputError(f"it lists {len(rows):,} entries; expected the {count:,} of its header.")
    entries = []
    for line, cells in rows.items():
        values = list(map(_value, cells))
        if len(values) != width or None in values:
            raise InputError(
                f"line {line} is {quoted(' '.join(cells))}; "
                f"expected {width} numbers, with a point as the decimal mark."
            )
        entries.append(values)
    return np.array(entries, dtype=float).reshape(count, width)


def _value(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None if "," in cell else number(cell, ".")
