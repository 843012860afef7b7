"""Find the matrix in a table of cells, below its titles and beside its labels."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsyn.io.formats.cells import Row, counts_up, indent, is_entry, label, trimmed
from sparsyn.io.formats.faults import quoted
from sparsyn.io.formats.labels import Order, header_among, in_order, without_notes
from sparsyn.io.formats.limits import MOST_CELLS, require_at_most
from sparsyn.io.formats.numerals import decimal_mark, is_number, number
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix

_ABOVE_AN_INDEX = ("index", "row", "node", "state", "bus", "agent", "id", "unnamed: 0")


@dataclass(frozen=True, eq=False)
class LabelledNumbers:
    """A table's numbers, with the labels of its columns and rows where it has them."""

    values: Array
    header: list[str] | None
    labels: list[str] | None
    has_notes: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that are not empty, by their number in the file.

    `spaced`: blanks separate the cells, so a title is in pieces too.
    """

    rows: dict[int, Row]
    semicolons: bool = False
    row_word: str = "line"
    spaced: bool = False

    def block(self, row_order: Order = None, column_order: Order = None) -> LabelledNumbers:
        """Rows or columns that carry the names of a given order are put in that order."""
        whole = {line: trimmed(row) for line, row in self.rows.items()}
        rows, labels = without_notes(whole, self._body)
        body = self._body(rows)
        above = [row for line, row in rows.items() if line < body[0]]
        start = min(indent(rows[line]) for line in body)
        header = header_among(above, [rows[line][start] for line in body])
        if len(body) > 1 and _has_corner(rows[body[0]], [rows[line] for line in body[1:]], start):
            header, body, labels = rows[body[0]], body[1:], None
        firsts = [rows[line][start] for line in body]
        width = max(len(rows[line]) for line in body)
        require_at_most(width * len(body), MOST_CELLS, "cells")
        if width > start + 1 and _are_labels(firsts, header, start, width):
            labels, start = list(map(label, firsts)), start + 1
        values = self._values({line: rows[line] for line in body}, start, width)
        names = [label(cell) for cell in header or () if cell != ""][-values.shape[1] :]
        arranged = in_order(values, labels, names, (header or [])[start:], row_order, column_order)
        return LabelledNumbers(*arranged, has_notes=rows is not whole)

    def _body(self, rows: dict[int, Row]) -> list[int]:
        """From the first row that holds numbers to the last."""
        lines = list(rows)
        one_column = all(len(row) == indent(row) + 1 for row in list(rows.values())[-2:])
        numeric = [i for i, line in enumerate(lines) if _holds_numbers(rows[line], one_column)]
        if not numeric:
            found = ""
            if lines:
                found = f" ({self.row_word} {lines[-1]} ends in {quoted(rows[lines[-1]][-1])})"
            raise InputError(f"it holds no row of numbers alone{found}; expected a matrix.")
        first, last = numeric[0], numeric[-1]
        width = len(rows[lines[last]])
        for index in reversed(range(first)):
            if self._is_faulty(rows[lines[index]], width, adjoins=index == first - 1):
                first = index
        for index in range(last + 1, len(lines)):
            if self._is_faulty(rows[lines[index]], width, adjoins=index == last + 1):
                last = index
        # Text below that is as wide as the numbers is a faulty row, and no footnote.
        if last + 1 < len(lines) and len(rows[lines[last + 1]]) == len(rows[lines[last]]):
            last += lines[last + 1] == lines[last] + 1
        return lines[first : last + 1]

    def _is_faulty(self, row: Row, width: int, adjoins: bool) -> bool:
        """Whether a row with several words is one of the matrix, and no title or footnote."""
        entries = sum(map(is_entry, row))
        if not entries or len(row) == indent(row) + 1:
            return False
        return len(row) == width or (adjoins and (not self.spaced or 2 * entries >= len(row)))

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
                if not index and row[column : column + 1] == [""] and column == start:
                    cause += " If its row and column are labels, write `index` there."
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


def _holds_numbers(row: Row, one_column: bool) -> bool:
    """Whether it is no title, header or note. A row with a faulty cell must still count."""
    filled = [cell for cell in row if cell != ""]
    if is_number(filled[0]):
        return True
    words = sum(not is_number(cell) and cell[0].isalpha() for cell in filled)
    if len(filled) == 1:
        mistyped = filled[0][0] in "+-.0123456789#" and " " not in filled[0]
        return one_column and (mistyped or is_entry(filled[0]))
    return any(map(is_number, filled)) and words <= 1


def _has_corner(first: Row, others: list[Row], start: int) -> bool:
    """Whether the first row numbers the columns, as pandas does, above a column of row labels.

    A symmetric matrix whose first cell is faulty also repeats its first row down its side.
    """
    if len(first) < start + 2 or is_number(first[start]):
        return False
    corner, top = label(first[start]), list(map(label, first[start + 1 :]))
    side = [label(row[start]) for row in others]
    if top == side and len(side) > 1 and not any(map(is_entry, top)):
        return True
    if is_entry(corner) or not (corner == "" or corner[0].isalpha()):
        return False
    if counts_up(top):
        named = not corner and all(side) and not any(map(is_entry, side))
        return named or (counts_up(side) and (bool(corner) or side[0] == top[0]))
    # Nodes have other numbers too. The corner must say so, or the rest be zeros and ones.
    if top != side or len(set(top)) < max(len(top), 2):
        return False
    if not all(name.isdecimal() or not is_entry(name) for name in top):
        return False
    rest = {label(cell) for row in others for cell in row[start + 1 :]}
    binary = {"0", "1", "0.0", "1.0"}
    return corner.lower() in _ABOVE_AN_INDEX or (rest <= binary and not set(top) <= binary)


def _are_labels(firsts: Row, header: Row | None, start: int, width: int) -> bool:
    if not any(map(is_number, firsts)):
        # Alone, such a cell may as well be a mistyped number.
        return not all(map(is_entry, firsts)) and (len(firsts) > 1 or firsts[0][:1].isalpha())
    if header is None or len(header) != width:
        return False
    same_as_header = list(map(label, header[start + 1 :])) == list(map(label, firsts))
    corner = label(header[start]).lower()
    index_column = corner in ("", *_ABOVE_AN_INDEX)
    numbered_header = not is_number(header[start]) and counts_up(header[start + 1 :])
    return same_as_header or ((index_column or numbered_header) and counts_up(firsts))


def has_numbering(matrix: Matrix) -> bool:
    """Whether the first row may be a header that numbers the columns."""
    if sparse.issparse(matrix) or matrix.ndim != 2 or len(matrix) < 2 or matrix.dtype != float:
        return False
    return counts_up(matrix[0].tolist())


def without_numbering(matrix: Matrix, rows: int) -> Matrix:
    """Such a header looks like data, so it is dropped only if it is the one row too many."""
    return matrix[1:] if matrix.shape[0] == rows + 1 and has_numbering(matrix) else matrix
