"""Excel workbooks, with a sheet for each matrix."""

import io
import re
import zipfile
from functools import partial
from typing import Any

from sparsyn.io.formats.faults import decoding, quoted, require_extra
from sparsyn.io.formats.limits import MOST_CELLS, MOST_TEXT_BYTES, require_at_most
from sparsyn.io.formats.tables import Table
from sparsyn.io.formats.values import Deferred, Value
from sparsyn.model.errors import InputError

_KIND = "an xlsx workbook"
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>|</c>)")
_NO_VALUE = re.compile(rb"</f>\s*</c>")
# XlsxWriter stores 0 for every formula, and asks with this that all be computed on loading.
_STALE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
_ROWS_OF_A_SHEET = 2**20


def read_workbook(archive: zipfile.ZipFile, data: bytes) -> dict[str, Value]:
    require_extra("xlsx", "openpyxl", "reading a workbook")
    from openpyxl import load_workbook

    size = sum(member.file_size for member in archive.infolist())
    require_at_most(size, MOST_TEXT_BYTES, "bytes when unpacked", "Save it as MAT or npz.")
    with decoding(_KIND):
        books = [load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)]
        # A formula that no spreadsheet has computed yet would pass for an empty cell.
        stale = bool(_STALE.search(archive.read("xl/workbook.xml")))
        blank = _holds(archive, _UNCOMPUTED)
        if stale or blank:
            books.append(load_workbook(io.BytesIO(data), read_only=True, keep_links=False))
        # Empty text is stored as an empty value of type "str". Some writers give that type to a
        # formula with no value at all, and openpyxl shows both alike.
        empty_type = None if blank and _holds(archive, _NO_VALUE) else "str"
        read = partial(_table, stale=stale, empty_type=empty_type)
        views = zip(*(book.worksheets for book in books), strict=True)
        return {each[0].title.strip(): Deferred(partial(read, each)) for each in views}


def _holds(archive: zipfile.ZipFile, pattern: re.Pattern[bytes]) -> bool:
    return any(pattern.search(archive.read(name)) for name in archive.namelist())


def _table(sheets: tuple[Any, ...], stale: bool, empty_type: str | None) -> Table:
    """`sheets` are one sheet's values and, if they are needed, its formulas.

    A formula that shows no value has been computed to empty text if its cell has `empty_type`.
    """
    rows, count = {}, 0
    with decoding(_KIND):
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
        views = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
        for number, row in enumerate(views, 1):
            count += len(row[0])
            require_at_most(count, MOST_CELLS, "cells or more")
            require_at_most(number, _ROWS_OF_A_SHEET, "rows or more")
            for column, (shown, written) in enumerate(zip(row[0], row[-1], strict=True), 1):
                value, formula = shown.value, written.value
                lacks_value = value is None and shown.data_type != empty_type
                if value != formula and (stale or lacks_value):
                    raise InputError(
                        f"row {number}, column {column} is the formula "
                        f"{quoted(getattr(formula, 'text', formula))}, which has not been "
                        "computed. Open it in a spreadsheet, recalculate and save it."
                    )
            cells = [_cell(shown.value) for shown in row[0]]
            if any(cell != "" for cell in cells):
                rows[number] = cells
    return Table(rows, row_word="row")


def _cell(value: object) -> str | float:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
