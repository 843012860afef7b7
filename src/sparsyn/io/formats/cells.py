"""The cells of a table, one at a time."""

import re
import unicodedata
from typing import Any, TypeAlias

from sparsyn.io.formats.numerals import is_number

Row: TypeAlias = list[Any]
"""Cells: text, which is empty for an empty cell, or a spreadsheet's numbers."""

_UNSEEN = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
# What spreadsheets write for a failed formula, in any language, or for too narrow a column.
ERROR = re.compile(r"#[^\s,;!?a-z]+[!?]|#(\w/\w|NV)\b|#{3,}(?=$|[,;\t] *[-+.\d])|Err:\d+")
_IN_PLACE_OF_A_NUMBER = re.compile(
    rf"(?i:n[/.]?a\.?|none|null|missing|tbd|[?]+|#[a-z/0]+[!?]?|=[^= ].*)|{ERROR.pattern}"
)


def label(cell: Any) -> str:
    """The cell as a name. Spellings that look alike, as with a no-break space, give one name."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_UNSEEN))
    return " ".join(cell.split())


def is_entry(cell: Any) -> bool:
    """Whether it is a number, or stands where one is missing."""
    return is_number(cell) or bool(_IN_PLACE_OF_A_NUMBER.fullmatch(cell))


def trimmed(row: Row) -> Row:
    end = len(row)
    while end and row[end - 1] == "":
        end -= 1
    return row[:end]


def indent(row: Row) -> int:
    return next(index for index, cell in enumerate(row) if cell != "")


def counts_up(cells: Row) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    texts = list(map(label, cells))
    return any(texts == [str(base + i) for i in range(len(texts))] for base in (0, 1))
