"""OpenFAST's linearization files, ``.lin``: some counts, a table for each signal, and matrices."""

import math
import re

import numpy as np

from sparsyn.io.formats.faults import quoted
from sparsyn.io.formats.limits import require_dense_size
from sparsyn.io.formats.values import Caveat, Value
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array

HEADING = re.compile(r"^[ \t]*Linearized model:", re.MULTILINE)

_SIGNALS = {"continuous states": "StateName", "inputs": "InputName", "outputs": "OutputName"}
_SHAPES = {
    "A": ("continuous states", "continuous states"),
    "B": ("continuous states", "inputs"),
    "C": ("outputs", "continuous states"),
    "D": ("outputs", "inputs"),
}
# Fortran leaves out the E before an exponent of three digits.
_EXPONENT = re.compile(r"(?<=\d)(?:[dD]|(?=[-+]\d{3}$))")


def read_openfast(text: str) -> dict[str, Value]:
    """A, B, C and D, in continuous time, with the signals' names."""
    lines = _Lines(text)
    counts = {signal: lines.count(signal) for signal in _SIGNALS}
    for kind in ("discrete states", "constraint states"):
        if lines.count(kind):
            raise InputError(f"it has {kind}, which A and B leave out; expected none.")
    if not counts["continuous states"]:
        raise InputError("it has no states; expected some. Enable a degree of freedom.")
    if not counts["inputs"]:
        raise InputError("it has no inputs; expected some. Linearize again with LinInputs = 1.")
    variables: dict[str, Value] = {"dt": np.zeros(())}
    for name, (rows, columns) in _SHAPES.items():
        if counts[rows]:
            variables[name] = lines.matrix(name, counts[rows], counts[columns])
    tables = {signal: lines.table(signal, count) for signal, count in counts.items() if count}
    for signal, table in tables.items():
        variables[_SIGNALS[signal]] = [name for name, _ in table]
    rotating = any(rotates for table in tables.values() for _, rotates in table)
    if rotating and _number(lines.entry("Rotor Speed")[1]) != 0:
        variables["Azimuth"] = Caveat(
            "the rotor turns and some signals are in its frame, so these matrices hold at one "
            "azimuth only. A certificate for them says nothing of the periodic system."
        )
    return variables


class _Lines:
    """Those that are not blank, each with its number in the file."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(map(str.strip, text.split("\n")), 1)
        self.lines = [(number, line) for number, line in numbered if line]
        self.ends_a_line = text[-1].isspace()
        self.titles: dict[str, list[int]] = {}
        for index, (_, line) in enumerate(self.lines):
            if ":" in line:
                self.titles.setdefault(" ".join(line.partition(":")[0].split()), []).append(index)

    def index_of(self, title: str) -> int:
        found = self.titles.get(title, [])
        if len(found) != 1:
            fault = f"{len(found)} lines" if found else "no line"
            raise InputError(
                f"it has {fault} `{title}:`; expected one, as in a whole linearization by OpenFAST."
            )
        return found[0]

    def entry(self, title: str) -> tuple[int, str]:
        """The number of the line with this title, and the first word after it."""
        number, line = self.lines[self.index_of(title)]
        return number, next(iter(line.partition(":")[2].split()), "")

    def count(self, kind: str) -> int:
        number, word = self.entry(f"Number of {kind}")
        if not re.fullmatch(r"[0-9]{1,9}", word):
            raise InputError(f"line {number} has {quoted(word)}; expected the number of {kind}.")
        return int(word)

    def after(self, index: int, count: int, what: str) -> list[tuple[int, str]]:
        if len(lines := self.lines[index + 1 : index + 1 + count]) < count:
            raise InputError(f"it ends after {len(lines)} rows of {what}; expected {count}.")
        return lines

    def matrix(self, name: str, height: int, width: int) -> Array:
        require_dense_size((height, width))
        number, line = self.lines[index := self.index_of(name)]
        if "".join(line.split()) != f"{name}:{height}x{width}":
            raise InputError(
                f"line {number} is {quoted(line)}; expected {name}: {height} x {width}, "
                "by the counts at the top."
            )
        rows = self.after(index, height, name)
        for number, line in self.lines[index + 1 + height :][:1]:
            if math.isfinite(_number(line.split()[0])):
                raise InputError(f"line {number} is one row too many; expected {height} in {name}.")
        if rows[-1] is self.lines[-1] and not self.ends_a_line:
            # All numbers have one format, which shows whether the last one is whole.
            model, last = rows[0][1].split()[0], rows[-1][1].split()[-1]
            if len(last.lstrip("+-")) < len(model.lstrip("+-")):
                raise InputError(f"it ends in {quoted(last)}, which is cut short. Copy it again.")
        return np.array([_row(number, line, width, name) for number, line in rows])

    def table(self, signal: str, count: int) -> list[tuple[str, bool]]:
        """Each signal's name, and whether it is in the rotating frame."""
        index = self.index_of(f"Order of {signal}")
        header = self.after(index, 2, f"the {signal}")[0][1]
        skipped = 2 if "Derivative Order" in " ".join(header.split()) else 1  # Older ones lack it.
        rows = []
        for row, (number, line) in enumerate(self.after(index + 2, count, f"the {signal}"), 1):
            words = line.split()
            # The operating point before the frame's letter is three numbers for an orientation.
            frame = next((at for at, word in enumerate(words) if word in ("T", "F")), None)
            if words[0] != str(row) or frame is None:
                raise InputError(
                    f"line {number} is {quoted(line)}; expected row {row} of the {signal}."
                )
            rows.append((_name(" ".join(words[frame + skipped :])), words[frame] == "T"))
        return rows


def _row(number: int, line: str, width: int, name: str) -> list[float]:
    if len(words := line.split()) != width:
        raise InputError(f"line {number} has {len(words)} entries; expected {width}, for {name}.")
    row = list(map(_number, words))
    for column, value in enumerate(row):
        if not math.isfinite(value):
            raise InputError(
                f"line {number}, column {column + 1} is {quoted(words[column])}; "
                "expected a finite number."
            )
    return row


def _number(word: str) -> float:
    """NaN if it is none, as when Fortran writes stars for a number too wide for its format."""
    try:
        return float(word if "E" in word else _EXPONENT.sub("E", word))
    except ValueError:
        return math.nan


def _name(description: str) -> str:
    """With the unit in brackets, since commas separate names on the command line."""
    name, _, unit = description.rpartition(", ")
    if not name:
        return description
    return f"{name} {unit}" if unit.startswith("(") else f"{name} ({unit})"
