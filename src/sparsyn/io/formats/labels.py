"""The words beside a table's numbers: labels, which may show another order, and notes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from sparsyn.io.formats.cells import Row, counts_up, is_entry, label, trimmed
from sparsyn.io.formats.faults import some
from sparsyn.io.formats.numerals import is_number
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

Order: TypeAlias = Sequence[str] | None
Labels: TypeAlias = list[str] | None

_NUMBERED = re.compile(r"(\D{1,16}?)(\d{1,6})([)\]]?)")
_TOTAL = re.compile(r"(totals?|sum):?", re.IGNORECASE)
_ABOVE_NOTES = re.compile(r"(note|comment|remark|description|unit|meaning)s?", re.IGNORECASE)
_ABOVE_LABELS = re.compile(r"(label|name|row|input|output|state|signal|node)s?", re.IGNORECASE)
_UNIT = r"([kMGmuµμn]?(m|s|g|A|V|W|N|Hz|Pa|J|F|H|L|Ω|[oO]hm|rad|mol|VA|[vV]ar)|K|°C?|deg|%|p\.?u\.?"
_UNIT += r"|rpm|bar|min|h|sec|Nm|1)(\^?-?\d|[²³])?"
_UNITS = re.compile(rf"-|[\[(].*[\])]|(?i:units?)|{_UNIT}([/*·. ]{_UNIT})*")


def header_among(above: list[Row], side: Row) -> Row | None:
    """The last row above the numbers, unless it gives the units of the names over it.

    `side` is the first column beneath, whose labels show which row holds the names.
    """
    if len(above) > 1 and len(above[-2]) == len(above[-1]):
        words = {label(cell) for cell in above[-1] if cell != ""}
        if all(map(_UNITS.fullmatch, words)) and not set(map(label, side)) <= words:
            return above[-2]
    return above[-1] if above else None


def in_order(
    values: Array, labels: Labels, names: list[str], header: Row, rows: Order, columns: Order
) -> tuple[Array, Labels, Labels]:
    """The values, the names of their columns, and the labels of their rows.

    Each side follows the order that is given for its names, or else that of the other side.
    """
    width = values.shape[1]
    if labels and _TOTAL.fullmatch(labels[-1]) and np.allclose(values[:-1].sum(0), values[-1]):
        raise InputError(
            f"its last row, {labels[-1]}, is the sum of the others; expected the matrix alone. "
            "Remove that row, or rename it if it belongs."
        )
    if labels and _permutes(labels, names):
        own = names if _is_shuffled(labels) and not _is_shuffled(names) else labels
        rows = columns = next((each for each in (rows, columns) if _permutes(names, each)), own)
    if labels and rows and _permutes(labels, rows):
        values, labels = values[_positions(rows, labels)], list(rows)
    elif labels and _is_shuffled(labels):
        raise InputError(
            f"its rows are labelled {some(labels)}; expected them in order. "
            "To have the rows taken as they stand, remove the labels."
        )
    if columns and len(names) == width and _permutes(names, columns):
        values, names = values[:, _positions(columns, names)], list(columns)
    elif _is_shuffled(header) or len(_numbering(header)) > width:
        raise InputError(
            f"its header is {some(header)}, above {width} columns of numbers; expected as many "
            "names, in order. To have the columns taken as they stand, remove the header."
        )
    return values, names if len(names) == width else None, labels


def _permutes(names: Order, others: Order) -> bool:
    if not names or not others:
        return False
    return len(names) == len(others) == len(set(names)) and set(names) == set(others)


def _positions(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    places = {name: index for index, name in enumerate(names)}
    return [places[name] for name in wanted]


def _numbering(cells: Row) -> list[int]:
    """The numbers in x1, x2, x3, in any order. Empty if the cells are no such series."""
    parts = [part for cell in cells if (part := _NUMBERED.fullmatch(label(cell)))]
    numbers = [int(part[2]) for part in parts]
    is_series = len(parts) == len(cells) and len({part[1] for part in parts}) == 1
    return numbers if is_series and counts_up(sorted(numbers)) else []


def _is_shuffled(cells: Row) -> bool:
    numbers = _numbering(cells)
    return numbers != sorted(numbers)


def without_notes(
    rows: dict[int, Row], body_of: Callable[[dict[int, Row]], list[int]]
) -> tuple[dict[int, Row], Labels]:
    """The rows without any columns of words at their right, and those words if they are labels."""
    ends = {line: _end_of_numbers(row) for line, row in rows.items()}
    counts = Counter(filter(None, ends.values()))
    edge = max(counts, key=lambda end: (counts[end], end), default=0)
    if not edge or all(len(rows[line]) == edge for line in rows if ends[line] == edge):
        return rows, None
    cut = {line: kept for line, row in rows.items() if (kept := trimmed(row[:edge]))}
    with suppress(InputError):
        body = body_of(cut)
        header = next((rows[line] for line in reversed(rows) if line < body[0]), [])
        width = max(len(rows[line]) for line in body)
        header = header if edge <= len(header) <= width else []  # Any other is a title.
        # No more notes than this, so that a long title's pieces are not tried one by one.
        if not edge < width <= edge + 8:
            return rows, None
        beside = [header, *(rows[line] for line in body)]
        padded = ([*row, *[""] * width][edge:width] for row in beside)
        titles, columns = list(map(label, next(padded))), list(zip(*padded, strict=True))
        if all(_are_notes(*each, header[:edge]) for each in zip(columns, titles, strict=True)):
            first = list(map(label, columns[0]))
            named = all(first) and len(set(first)) == len(first)
            return cut, first if named and not _ABOVE_NOTES.fullmatch(titles[0]) else None
    return rows, None


def _end_of_numbers(row: Row) -> int:
    return next((end for end in range(len(row), 0, -1) if is_number(row[end - 1])), 0)


def _are_notes(cells: Sequence[str | float], title: str, header: Row) -> bool:
    """A column of the matrix in which every entry is faulty must not pass for notes."""
    if _ABOVE_NOTES.fullmatch(title):
        return True
    filled = [cell for cell in cells if cell != ""]
    if any(is_entry(cell) or not label(cell)[:1].isalpha() for cell in filled):
        return False
    if _ABOVE_LABELS.fullmatch(title):
        return True
    if title:
        return bool(_NUMBERED.fullmatch(label(header[-1]))) and not _NUMBERED.fullmatch(title)
    return bool(header) or len(filled) == len(cells) > 1
