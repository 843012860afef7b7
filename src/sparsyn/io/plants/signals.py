"""What a file calls the plant's states, inputs and outputs."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from sparsyn.io.formats.cells import label
from sparsyn.io.formats.numerals import is_number
from sparsyn.io.formats.tables import Table
from sparsyn.io.formats.values import Foreign, Value, resolved, spellings
from sparsyn.io.plants.naming import AXES, Named, c_is_z, name_of
from sparsyn.io.plants.transfer import transfer_shape
from sparsyn.model.errors import InputError
from sparsyn.model.names import Names
from sparsyn.results.labels import LETTERS

# As in MATLAB, in Octave, and as people type them. The outputs are the rows of C.
NAME_LISTS = {
    "StateName": ("StateName", "StateNames", "state_names", "state_labels", "stname"),
    "InputName": ("InputName", "InputNames", "input_names", "input_labels", "inname"),
    "OutputName": ("OutputName", "OutputNames", "output_names", "output_labels", "outname"),
}


def names_in(
    variables: Mapping[str, Value], found: dict[str, Named], sizes: Mapping[str, int]
) -> tuple[dict[str, list[str]], list[str]]:
    """The names for a plant made of the parts `found`, and the variables that gave them.

    A list that fits no signal is left out: it changes no number.
    """
    given, used = _saved_names(variables), []
    if given:
        used.append("signal_names")
    # A lone C that is split has z above y. An output that the file does not give has no names.
    has_both = "C" in found or transfer_shape(found)
    y = ["measurements"] if has_both or "Cy" in found else []
    z = ["outputs"] if has_both or "Cz" in found else []
    covered = {
        "StateName": [["states"]],
        "InputName": [["inputs"], ["disturbances", "inputs"]],
        "OutputName": [z, y, z + y] if c_is_z(found) else [y, z, z + y],
    }

    def take(texts: list[str], choices: list[list[str]]) -> bool:
        for signals in choices:
            if any(texts) and sum(sizes[signal] for signal in signals) == len(texts):
                for signal in signals:
                    given[signal], texts = texts[: sizes[signal]], texts[sizes[signal] :]
                return True
        return False

    for kind, names in NAME_LISTS.items():
        for key in (key for name in names for key in spellings(variables, name)):
            if take(_texts(variables[key]), covered[kind]):
                used.append(name_of(variables, key))
    # Labels come last, since they stand beside the very numbers.
    for role, named in reversed(found.items()):
        for signal, labels in zip(AXES.get(role, ()), (named.rows, named.columns), strict=False):
            if labels and not any(map(is_number, labels)):
                either = {"inputs": covered["InputName"], "C": [z + y]}
                take(labels, either.get(signal, [[signal]]))
    return {signal: each for signal, each in given.items() if len(each) == sizes[signal]}, used


def as_names(given: Mapping[str, list[str]], sizes: Mapping[str, int]) -> Names:
    """Those lists that fit their signals, made distinct."""
    fitting = {
        signal: _distinct(texts, LETTERS[signal])
        for signal, texts in given.items()
        if any(texts) and len(texts) == sizes[signal]
    }
    return Names(**fitting)


def _saved_names(variables: Mapping[str, Value]) -> dict[str, list[str]]:
    """A saved design can serve as a plant file."""
    with suppress(InputError, KeyError, TypeError, ValueError, RecursionError):
        names = Names(**json.loads(resolved(variables["signal_names"])))
        return {signal: list(labels) for signal, labels in vars(names).items() if labels}
    return {}


def _texts(value: Value) -> list[str]:
    """Empty unless it is text, a list of texts, or a table with one row or column."""
    with suppress(InputError):
        value = _opened(value)
        if isinstance(value, Table):
            rows = [[cell for cell in row if cell != ""] for row in value.rows.values()]
            if len(rows) == 1:
                return list(map(label, rows[0]))
            return [" ".join(map(label, row)) for row in rows]
        items = list(map(_item, value if isinstance(value, list) else [value]))
        if all(isinstance(item, str) or getattr(item, "size", 1) == 0 for item in items):
            return [label(item) if isinstance(item, str) else "" for item in items]
    return []


def _opened(value: Value) -> Value:
    value = resolved(value)
    return value.opened("it") if isinstance(value, Foreign) and value.kind == "string" else value


def _item(value: Value) -> Value:
    """A cell may hold a string array of one string."""
    value = _opened(value)
    return resolved(value[0]) if isinstance(value, list) and len(value) == 1 else value


def _distinct(texts: list[str], letter: str) -> tuple[str, ...] | None:
    """MATLAB lets names be empty or alike. Those are numbered."""
    uses, seen = Counter(texts), Counter[str]()
    names = []
    for index, text in enumerate(texts):
        seen[text] += 1
        numbered = text if uses[text] == 1 else f"{text}({seen[text]})"
        names.append(numbered if text else f"{letter}[{index}]")
    return tuple(names) if len(set(names)) == len(names) else None
