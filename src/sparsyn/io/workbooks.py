"""Excel workbooks, with a sheet for each matrix."""

import io
import zipfile
from functools import partial
from typing import Any

from sparsyn.io.faults import decoding, require_extra
from sparsyn.io.limits import MOST_CELLS, MOST_TEXT_BYTES, require_at_most
from sparsyn.io.tables import Table
from sparsyn.io.values import Deferred, Value

_KIND = "an xlsx workbook"
_ROWS_OF_A_SHEET = 2**20


def read_workbook(archive: zipfile.ZipFile, data: bytes) -> dict[str, Value]:
    require_extra("xlsx", "openpyxl", "reading a workbook")
    from openpyxl import load_workbook

    size = sum(member.file_size for member in archive.infolist())
    require_at_most(size, MOST_TEXT_BYTES, "bytes when unpacked", "Save it as MAT or npz.")
    with decoding(_KIND):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        return {sheet.title.strip(): Deferred(partial(_table, sheet)) for sheet in book.worksheets}


def _table(sheet: Any) -> Table:
    rows, count = {}, 0
    with decoding(_KIND):
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            count += len(row)
            require_at_most(count, MOST_CELLS, "cells or more")
            require_at_most(number, _ROWS_OF_A_SHEET, "rows or more")
            cells = list(map(_cell, row))
            if any(cell != "" for cell in cells):
                rows[number] = cells
    return Table(rows, row_word="row")


def _cell(value: object) -> str | float:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
