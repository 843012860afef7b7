"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " "}
    | {"'": " ", "\u200b": "", "D": "e", "d": "e", "E": "e"}
)
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + word)
    for sign in ("", "+", "-")
    for word in ("nan", "inf", "infinity")
}


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is the decimal mark, or None if it is then no number."""
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    text = cell.translate(_PLAIN).strip()
    if not _GRAMMARS[decimal].fullmatch(text):
        return None
    group = "," if decimal == "." else "."
    return float(text.replace(" ", "").replace(group, "").replace(",", "."))


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or any(number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str], semicolons: bool) -> tuple[str, str | None]:
    """The decimal mark that the cells show, and a cell such as 1,234 that they leave in doubt."""
    shown: list[str] = []
    doubtful, whole = [], False
    for cell in cells:
        values = {mark: value for mark in ".," if (value := number(cell, mark)) is not None}
        if len(values) == 1:
            shown += values
        elif "." in cell or "," in cell:
            doubtful += [cell] * bool(values)
        else:
            whole = True
    if shown:
        mark = shown[0]
        # One typed 1.234 among decimal commas is as likely as a thousands separator.
        grouped = [cell for cell in doubtful if mark not in cell]
        return mark, grouped[0] if grouped and mark == "," else None
    if any("," in cell for cell in doubtful):
        settled = semicolons and not any("." in cell for cell in doubtful)
        return ",", None if settled else next(cell for cell in doubtful if "," in cell)
    return ".", doubtful[0] if doubtful and semicolons and whole else None
