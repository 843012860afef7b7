"""Edge lists: a row for each link, whose nodes are numbered from 0 or 1, or named."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sparsyn.io.formats.cells import ERROR, Row, indent, label, trimmed
from sparsyn.io.formats.faults import quoted, some
from sparsyn.io.formats.limits import MOST_ROWS
from sparsyn.io.formats.numerals import is_number, number
from sparsyn.io.formats.tables import Table
from sparsyn.model.errors import InputError

_END = r"node|bus|agent|vertex|endnodes|end|knoten"
_SOURCE = re.compile(rf"(source|from|src|tail|sender|origin|von|start)({_END}|id)?|({_END})[1ai]")
_TARGET = re.compile(
    rf"(target|to|dst|dest|destination|head|receiver|listener|reader|sink|nach)({_END}|id)?|({_END})[2bj]"
)
_SHORT_HEADERS = (
    ["u", "v"],
    ["i", "j"],
    ["fbus", "tbus"],
    ["node", "neighbor"],
    ["node", "neighbour"],
)
_QUANTITIES = {"weight", "length", "distance", "cost", "capacity", "reactance", "resistance"}
_WHOLE = re.compile(r"[-+]?\d{1,18}(?:[.,]0*)?|\d(?:[.,]\d+)?[eE]\+\d\d", re.ASCII)
_MISSING_VALUES = ("nan", "inf", "na", "none", "null")


@dataclass
class EdgeList:
    """`nodes` are in the plant's order, and `order` says in words how that was found."""

    nodes: list[Any]
    edges: list[tuple[Any, Any]] = field(default_factory=list)
    order: str = "in the file's order"


def header_of(table: Table) -> tuple[int, int, int] | None:
    """The line of a header such as ``source,target``, and those two columns."""
    for line, row in list(table.rows.items())[:10]:
        words = list(map(_word, row))
        source, target = (
            next((column for column, word in enumerate(words) if pattern.fullmatch(word)), None)
            for pattern in (_SOURCE, _TARGET)
        )
        if source is None or target is None:
            if words[:2] not in _SHORT_HEADERS:
                continue
            source, target = 0, 1
        # It is a link and no header if its words come again, or if node3 follows node1,node2.
        later = {label(cell) for n, other in table.rows.items() if n != line for cell in other}
        numbered = words[source].endswith("1") and row[source][:-1] + "3" in later
        if not ({row[source], row[target]} & later or numbered):
            return line, source, target
    return None


def edge_list(table: Table, count: int | None) -> EdgeList:
    """`count` is the number of nodes expected, which settles what the list leaves open."""
    rows = _rows(table, count)
    listed = EdgeList(list(dict.fromkeys(label(cell) for row in rows.values() for cell in row[:2])))
    if not listed.nodes:
        raise InputError("it lists no links; expected a row for each, such as `0,1`.")
    numeric = [whole_number(name) is not None for name in listed.nodes]
    mostly_numbered = 2 * sum(numeric) > len(numeric)
    for line, row in rows.items():
        place = f"{table.row_word} {line}"
        _require_link(row, place, mostly_numbered)
        if len(row) == 2 or (len(row) == 3 and is_link(row[2], place)):
            listed.edges.append((label(row[0]), label(row[1])))
    _require_one_spelling(listed.nodes)
    return renumbered(listed, count)


def is_link(weight: object, place: str) -> bool:
    """As in an adjacency matrix, a weight of zero is no link. Either decimal mark shows that."""
    values = (number(str(weight), mark) for mark in ".,")
    value = next((value for value in values if value is not None), math.nan)
    if math.isnan(value):
        raise InputError(f"{place} has the weight {quoted(weight)}; expected a number.")
    return value != 0


def _rows(table: Table, count: int | None) -> dict[int, Row]:
    """Source, target and weight of each link, or one node alone; no titles and no header."""
    if header := header_of(table):
        top, *columns = header
        names = [label(cell).lower() for cell in table.rows[top]]
        columns += [names.index("weight")] if "weight" in names else []
        rows = {
            line: trimmed([row[column] if column < len(row) else "" for column in columns])
            for line, row in table.rows.items()
            if line > top
        }
        return {line: row for line, row in rows.items() if row}
    _require_both_ends(table)
    margin = min(map(indent, table.rows.values()), default=0)
    rows = {line: _without_attributes(trimmed(row[margin:])) for line, row in table.rows.items()}
    numbered = [line for line, row in rows.items() if is_number(row[0])]
    if len(numbered) >= len(rows) / 2 or (numbered and numbered[0] == list(rows)[-len(numbered)]):
        above = [row for line, row in rows.items() if line < min(numbered, default=0)]
        if not any(map(_is_faulty_link, above[-1:])):
            return {line: row for line, row in rows.items() if line >= min(numbered, default=0)}
    return _without_title(rows, count)


def _require_both_ends(table: Table) -> None:
    """Under ``source,weight`` the weights would pass for nodes."""
    for line, row in list(table.rows.items())[:10]:
        words = [_word(cell) for cell in row if cell != ""]
        ends = [word for word in words if _SOURCE.fullmatch(word) or _TARGET.fullmatch(word)]
        if len(ends) == 1 and set() < set(words) - set(ends) <= _QUANTITIES:
            raise InputError(
                f"{table.row_word} {line} names a column for only one end of each link; "
                "expected both `source` and `target`."
            )


def _word(cell: str | float) -> str:
    return re.sub(r"[\W_]", "", label(cell).lower())


def _is_faulty_link(row: Row) -> bool:
    """Whether a row above numbered links is a link with a faulty first cell, and not a title."""
    numbers_follow = len(row) in (2, 3) and all(map(is_number, row[1:]))
    return numbers_follow or bool(ERROR.fullmatch(label(row[0])))


def _without_attributes(row: Row) -> Row:
    """networkx ends each line with a dict."""
    return row[:2] if len(row) > 2 and label(row[2]).startswith("{") else row


def _without_title(rows: dict[int, Row], count: int | None) -> dict[int, Row]:
    """Among named nodes, a title or a header is a first row whose words never come again."""
    uses = Counter(label(cell) for row in rows.values() for cell in row[:2])
    for line, row in list(rows.items())[: min(3, len(rows) - 1)]:
        words = set(map(label, row[:2]))
        if any(uses[word] > 1 for word in words) or count == len(uses):
            break
        if (len(row) == 2 and count != len(uses) - 2) or _lacks_its_source(row):
            break
        rows = {other: cells for other, cells in rows.items() if other != line}
        uses -= Counter(words)
    return rows


def _lacks_its_source(row: Row) -> bool:
    return _is_faulty_link(row) and not label(row[0])[:1].isalpha()


def _require_link(row: Row, place: str, mostly_numbered: bool) -> None:
    ends = list(map(label, row[:2]))
    if "" in ends:
        raise InputError(f"{place} has an empty cell; expected the two nodes of a link.")
    if len(row) > 3 or (len(row) == 3 and not is_number(row[2])):
        raise InputError(
            f"{place} is {quoted(' '.join(map(label, row)))}; expected two nodes and at most a "
            "weight, or a square adjacency matrix. Put commas between names that hold spaces, "
            "and head a table of more columns with `source` and `target`."
        )
    for end in ends:
        is_name = end.isidentifier() and end.lower() not in _MISSING_VALUES
        if ERROR.fullmatch(end):
            raise InputError(f"{place} has the error {quoted(end)}; expected a node.")
        if mostly_numbered and whole_number(end) is None and not is_name:
            raise InputError(f"{place} has the node {quoted(end)}; expected a whole number.")


def _require_one_spelling(names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold()
        plain = plain if is_number(name) else plain.rstrip(".")
        if len(name) > 1 and (other := seen.setdefault(plain, name)) != name:
            raise InputError(
                f"it has the nodes {quoted(other)} and {quoted(name)}; expected one spelling of "
                "each name. If they are two nodes, rename one."
            )


def whole_number(name: str) -> int | None:
    if not _WHOLE.fullmatch(name):
        return None
    value = float(name.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) < 2**53 else None


def renumbered(listed: EdgeList, count: int | None) -> EdgeList:
    """If every name is a whole number, the nodes in numeric order, with those that have no link."""
    numbers: dict[str, Any] = {name: whole_number(name) for name in listed.nodes}
    if None in numbers.values():
        listed.order += f": {some(listed.nodes, 6)}"
        return listed
    nodes = sorted(set(numbers.values()))
    base, last = min(nodes[0], 1), nodes[-1]
    span = last + 1 - base
    gaps_are_few = nodes[0] <= 1 and span <= 2 * len(nodes) and count != len(nodes)
    order = f"in numeric order, {nodes[0]} to {last}"
    if base >= 0 and span <= MOST_ROWS and (span == count or gaps_are_few):
        alone = sorted(set(range(base, last + 1)) - set(nodes))
        nodes, order = list(range(base, last + 1)), f"numbered from {base}"
        order += f" ({some(alone, 6)} without links)" if alone else ""
    return EdgeList(nodes, [(numbers[a], numbers[b]) for a, b in listed.edges], order)
