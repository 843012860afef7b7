"""Find the matrix in a table of cells, below its titles and beside its labels."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import quoted, some
from sparsyn.io.formats.limits import MOST_CELLS, require_at_most
from sparsyn.io.formats.numerals import decimal_mark, is_number, number
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix

Row: TypeAlias = list[Any]
"""Cells: text, which is empty for an empty cell, or a spreadsheet's numbers."""


@dataclass(frozen=True, eq=False)
class Block:
    """A table's numbers, with the labels of its columns and rows where it has them."""

    values: Array
    header: list[str] | None
    labels: list[str] | None


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that are not empty, by their number in the file."""

    rows: dict[int, Row]
    semicolons: bool = False
    row_word: str = "line"

    def numbers(self) -> Array:
        return self.block().values

    def block(self) -> Block:
        rows = {line: trimmed(row) for line, row in self.rows.items()}
        body = self._body(rows)
        above = [row for line, row in rows.items() if line < body[0]]
        start = min(_indent(rows[line]) for line in body)
        header, labels = (above[-1] if above else None), None
        if len(body) > 1 and _has_corner(rows[body[0]], [rows[line] for line in body[1:]], start):
            header, body = rows[body[0]], body[1:]
        firsts = [rows[line][start] for line in body]
        width = max(len(rows[line]) for line in body)
        require_at_most(width * len(body), MOST_CELLS, "cells")
        if width > start + 1 and _are_labels(firsts, header, start, width):
            labels, start = list(map(label, firsts)), start + 1
        values = self._values({line: rows[line] for line in body}, start, width)
        names = [label(cell) for cell in header or () if cell != ""][-values.shape[1] :]
        if labels and names != labels and sorted(names) == sorted(labels) == sorted(set(labels)):
            values, names = values[:, [names.index(name) for name in labels]], labels
        elif header and names != labels:
            _require_in_step(header[start:], values.shape[1])
        return Block(values, names if len(names) == values.shape[1] else None, labels)

    def _body(self, rows: dict[int, Row]) -> list[int]:
        """From the first row that holds numbers to the last."""
        lines = list(rows)
        one_column = all(len(row) == _indent(row) + 1 for row in list(rows.values())[-2:])
        numeric = [i for i, line in enumerate(lines) if _holds_numbers(rows[line], one_column)]
        if not numeric:
            found = ""
            if lines:
                found = f" ({self.row_word} {lines[-1]} ends in {quoted(rows[lines[-1]][-1])})"
            raise InputError(f"it holds no row of numbers alone{found}; expected a matrix.")
        first, last = numeric[0], numeric[-1]
        # Text below that is as wide as the numbers is a faulty row, and no footnote.
        if last + 1 < len(lines) and len(rows[lines[last + 1]]) == len(rows[lines[last]]):
            last += lines[last + 1] == lines[last] + 1
        return lines[first : last + 1]

    def _plain_values(self, cells: list[Row]) -> Array | None:
        """The quick way, for finite numbers in one ordinary spelling."""
        if self.semicolons:
            if any("." in "".join(row) for row in cells):
                return None
            cells = [[cell.replace(",", ".") for cell in row] for row in cells]
        with suppress(ValueError):
            if np.isfinite(values := np.array(cells, dtype=float)).all():
                return values
        return None

    def _values(self, rows: dict[int, Row], start: int, width: int) -> Array:
        cells = [row[start:] for row in rows.values()]
        if (values := self._plain_values(cells)) is not None:
            return values
        texts = dict.fromkeys(cell for row in cells for cell in row if isinstance(cell, str))
        mark, doubtful = decimal_mark(texts, self.semicolons)
        known = {text: None if text == doubtful else number(text, mark) for text in texts}
        values = np.empty((len(rows), width - start))
        for index, (line, row) in enumerate(rows.items()):
            parsed = [known.get(cell, cell) for cell in row[start:]]
            values[index] = np.array(parsed + [None] * (width - max(start, len(row))), dtype=float)
            if (wrong := np.flatnonzero(~np.isfinite(values[index]))).size:
                column = start + int(wrong[0])
                cause = _cause(row, column, width, mark, doubtful)
                raise InputError(f"{self.row_word} {line}, column {column + 1} {cause}")
        return values


def _cause(row: Row, column: int, width: int, mark: str, doubtful: str | None) -> str:
    if column >= len(row):
        return (
            f"is missing: the row has {len(row)} cells and another has {width}; expected rows of "
            "equal length. Write 0 for zero, and put semicolons between decimal commas."
        )
    cell = row[column]
    if cell == "":
        return "is empty; expected a number. Write 0 for zero."
    if label(cell).startswith("="):
        return (
            f"is the formula {quoted(cell)}, with no value. Open it in a spreadsheet and save it."
        )
    if cell == doubtful:
        return (
            f"is {quoted(cell)}, whose mark may be decimal or may group thousands. "
            "Save the numbers without thousands separators, or with one more decimal."
        )
    if is_number(cell) and isinstance(cell, str) and number(cell, mark) is None:
        return (
            f"is {quoted(cell)}, but other cells have {mark!r} as the decimal mark; expected one."
        )
    return f"is {quoted(cell)}; expected a finite real number."


def _require_in_step(header: Row, width: int) -> None:
    """A header such as x1, x2, x3 shows a column that was moved or left empty."""
    parts = [re.fullmatch(r"([^\d\s]{1,8})(\d{1,6})", label(cell)) for cell in header]
    numbers = [int(part[2]) for part in parts if part and parts[0] and part[1] == parts[0][1]]
    ascending = sorted(numbers)
    if len(numbers) == len(header) and _counts_up(ascending):
        if numbers != ascending or len(numbers) > width:
            raise InputError(
                f"its header is {some(header)}, above {width} columns of numbers; expected as "
                "many names, in order. To have the columns taken as they stand, remove "
                "the header."
            )


def trimmed(row: Row) -> Row:
    end = len(row)
    while end and row[end - 1] == "":
        end -= 1
    return row[:end]


def label(cell: Any) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _indent(row: Row) -> int:
    return next(index for index, cell in enumerate(row) if cell != "")


def _holds_numbers(row: Row, one_column: bool) -> bool:
    """Whether it is no title, header or note. A row with a faulty cell must still count."""
    filled = [cell for cell in row if cell != ""]
    if is_number(filled[0]):
        return True
    words = sum(not is_number(cell) and cell[0].isalpha() for cell in filled)
    if len(filled) == 1:
        return one_column and filled[0][0] in "+-.0123456789#" and " " not in filled[0]
    return any(map(is_number, filled)) and words <= 1


def _counts_up(cells: Row) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    texts = list(map(label, cells))
    return any(texts == [str(base + i) for i in range(len(texts))] for base in (0, 1))


def _has_corner(first: Row, others: list[Row], start: int) -> bool:
    """Whether the first row numbers the columns, as pandas does, above a column of row labels."""
    if len(first) < start + 2 or is_number(first[start]):
        return False
    side = [row[start] for row in others]
    if list(map(label, first[start + 1 :])) == list(map(label, side)) and len(side) > 1:
        return True
    numbered = _counts_up(side)
    named = first[start] == "" and not any(map(is_number, side))
    return _counts_up(first[start + 1 :]) and (numbered or named)


def _are_labels(firsts: Row, header: Row | None, start: int, width: int) -> bool:
    if not any(map(is_number, firsts)):
        # Alone, such a cell may as well be a mistyped number.
        return len(firsts) > 1 or firsts[0][0].isalpha()
    if header is None or len(header) != width:
        return False
    same_as_header = list(map(label, header[start + 1 :])) == list(map(label, firsts))
    corner = label(header[start]).lower()
    index_column = corner in ("", "index", "row", "node", "state", "unnamed: 0")
    numbered_header = not is_number(header[start]) and _counts_up(header[start + 1 :])
    return same_as_header or ((index_column or numbered_header) and _counts_up(firsts))


def has_numbering(matrix: Matrix) -> bool:
    """Whether the first row may be a header that numbers the columns."""
    if sparse.issparse(matrix) or matrix.ndim != 2 or len(matrix) < 2 or matrix.dtype != float:
        return False
    return _counts_up(matrix[0].tolist())


def without_numbering(matrix: Matrix, rows: int) -> Matrix:
    """Such a header looks like data, so it is dropped only if it is the one row too many."""
    return matrix[1:] if matrix.shape[0] == rows + 1 and has_numbering(matrix) else matrix
