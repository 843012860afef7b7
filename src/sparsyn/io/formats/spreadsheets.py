"""Write CSV that a spreadsheet shows as it was meant."""

import codecs
import csv
import io
import re
from collections.abc import Iterable

# A spreadsheet would run these as formulas, or turn them into numbers and dates: 007, 1-2, 1e5.
_NOT_KEPT_AS_TEXT = re.compile(r"\s*[-=+@]|[\t\r\n]|\s*\.?\d[\d\s.,:/eE%+-]*$|(?i:true|false)$")


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Numbers keep every digit. Text that would not stay text gets an apostrophe before it."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 in its own code page.
    return (b"" if text.isascii() else codecs.BOM_UTF8) + text.encode(errors="replace")


def _cell(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if _NOT_KEPT_AS_TEXT.match(text) else text
