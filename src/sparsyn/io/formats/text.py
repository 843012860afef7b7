"""Decode text, and split it into cells, however it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass

from sparsyn.io.formats.cells import ERROR
from sparsyn.io.formats.faults import quoted
from sparsyn.io.formats.limits import MOST_CELLS, MOST_ROWS, MOST_TEXT_BYTES, require_at_most
from sparsyn.io.formats.tables import Table
from sparsyn.model.errors import InputError

FALLBACK_ENCODING = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_NUMERIC_LINE = re.compile(r"[-+\d\s.,;|\"eEdD\u2212]+")
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_DECIMAL_COMMAS = re.compile(r"[^\s,]+(,\d[^\s,]*)?( +[^\s,]+(,\d[^\s,]*)?)+")
_ONE_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLED_LINES = 200


def encoding_of(data: bytes) -> str:
    """What the bytes mark or prove, and otherwise the commonest legacy code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        return FALLBACK_ENCODING
    return "utf-8"


@dataclass
class Decoder:
    """`code_page` is for text that is not Unicode, so one serves a mix of old and new files.

    `guessed`: such text was met with no code page given. Numbers read the same in all of them.
    """

    code_page: str | None = None
    guessed: bool = False

    def __post_init__(self) -> None:
        try:
            "0".encode(self.code_page or FALLBACK_ENCODING)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {self.code_page!r}; expected a name such as cp1252."
            ) from None

    def text(self, data: bytes) -> str:
        """With plain line ends."""
        require_at_most(len(data), MOST_TEXT_BYTES, "bytes of text", "Save it as MAT or npz.")
        encoding, errors = encoding_of(data), "strict"
        # The code pages of ISO 2022 pass for ASCII, but for their escapes.
        if self.code_page and (encoding == FALLBACK_ENCODING or b"\x1b$" in data):
            encoding = self.code_page
        elif encoding == FALLBACK_ENCODING:
            self.guessed, errors = True, "replace"
        try:
            text = data.decode(encoding, errors)
        except UnicodeError as error:
            raise InputError(f"it is not valid text in {encoding} ({error}).") from None
        if _BINARY.search(text):
            raise InputError(
                "it is neither text nor a known format; expected a MAT, Octave, npz, JSON, xlsx, "
                "CSV, Matrix Market or GraphML file."
            )
        text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        require_at_most(text.count("\n"), MOST_CELLS, "lines", "Save it as MAT or npz.")
        return text

    def doubt_about(self, names: Iterable[object]) -> str:
        """Words to add to an explanation, if the names may be garbled."""
        if self.guessed and not all(str(name).isascii() for name in names):
            return " (names taken as Windows-1252; --encoding gives another code page)"
        return ""


def table_in(text: str, beside_semicolons: bool = False) -> Table:
    """The cells of delimited text. `beside_semicolons`: its neighbours in a folder use those."""
    lines = [line.strip(" ") for line in text.split("\n")]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0])
    for index, line in enumerate(lines):
        # A spreadsheet's #DIV/0! or #N/A is a faulty cell, and no comment.
        if line.startswith(("#", "%", "//", "```")) and not (ERROR.match(line) and line.strip("#")):
            lines[index] = ""
    if declared:
        lines[0] = ""
    separator = declared[1] if declared else separator_of(lines, beside_semicolons)
    require_at_most(text.count(separator) // (8 if separator == " " else 1), MOST_CELLS, "cells")
    rows = _words(lines) if separator == " " else _fields(lines, separator)
    require_at_most(len(rows), 2 * MOST_ROWS, "rows")
    return Table(rows, semicolons=separator == ";", spaced=separator == " ")


def separator_of(lines: list[str], beside_semicolons: bool = False) -> str:
    """Judged by the rows of numbers, since a title may hold any mark. A space means any blanks."""
    filled = [line[:4000] for line in lines[-_SAMPLED_LINES:] if line.strip()]
    numeric = [line for line in filled if _NUMERIC_LINE.fullmatch(line) and re.search(r"\d", line)]
    sample = [_QUOTED.sub("x", line).strip() for line in numeric or filled]
    for mark in ";\t|":
        marked = [line for line in sample if mark in line]
        padding = mark == "\t" and all(re.search(r",\s|\d +[-+\d]", line) for line in marked)
        if marked and not padding and (2 * len(marked) >= len(sample) or not _has_commas(sample)):
            return mark
    if not _has_commas(sample):
        return " "
    if numeric and all(_SPACED_DECIMAL_COMMAS.fullmatch(line) for line in sample):
        return " "
    if beside_semicolons and numeric and all(map(_ONE_DECIMAL_COMMA.fullmatch, sample)):
        if all(re.fullmatch(r"-?\d+,\d", line) for line in sample):
            if any(line.endswith(",0") for line in sample):
                raise InputError(
                    f"{quoted(sample[0])} may be one number with a decimal comma, or two; "
                    "add a first line `sep=;` for one, or `sep=,` for two."
                )
        return ";"
    return ","


def _has_commas(lines: list[str]) -> bool:
    return any("," in line for line in lines)


def _words(lines: list[str]) -> dict[int, list[str]]:
    rows = {
        number: [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        for number, line in enumerate(lines, 1)
    }
    filled = {number: cells for number, cells in rows.items() if any(cells)}
    # In a single column, pandas and Python's csv module write a missing value as "".
    gaps = [number for number, cells in rows.items() if cells == [""]]
    if filled and all(len(cells) == 1 for cells in filled.values()):
        for number in (number for number in gaps if number > min(filled)):
            raise InputError(f"line {number} is an empty cell; expected a number.")
    return filled


def _fields(lines: list[str], separator: str) -> dict[int, list[str]]:
    rows = {}
    source = io.StringIO("\n".join(lines))
    if separator == '"':
        raise InputError("line 1 declares a quote as the separator; expected a mark such as ;")
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for fields in reader:
            if any(cells := [field.strip() for field in fields]):
                rows[reader.line_num] = cells
    except (csv.Error, ValueError) as error:
        raise InputError(f"line {reader.line_num}: {error}. Is a quote left open?") from None
    return rows
