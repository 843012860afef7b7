"""Keep some of a model's inputs and outputs: ``--pick-inputs`` and ``--pick-outputs``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.cells import label
from sparsyn.io.formats.faults import quoted, some
from sparsyn.io.plants.naming import AXES, Named
from sparsyn.model.errors import InputError

_RANGE = re.compile(r"([0-9]{1,9})(?:[-:]([0-9]{1,9}))?")


@dataclass(frozen=True)
class Pick:
    """The positions that are kept, in their new order, among `total` signals of a `kind`."""

    kind: str
    positions: list[int]
    total: int


def as_picks(argument: str, value: Any) -> list[str] | None:
    """The names and numbers in a list, or in one text with commas between them."""
    if value is None:
        return None
    if isinstance(value, str):
        value = _between_commas(value)
    items = list(value) if isinstance(value, Iterable) else [value]
    sound = all(isinstance(each, str | Integral) and not isinstance(each, bool) for each in items)
    if not sound or not (words := [word for each in items if (word := label(str(each)))]):
        raise InputError(
            f"{argument} (--{argument.replace('_', '-')}) is {quoted(items)}; "
            "expected names, or numbers that count from 1."
        )
    return words


def _between_commas(text: str) -> list[str]:
    """A comma in brackets is part of a name, as in ``T[1,2]``."""
    words, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            words.append("")
        else:
            words[-1] += character
    return words


def pick_of(kind: str, words: Sequence[str], names: Sequence[str] | None, total: int) -> Pick:
    """`kind` is "inputs" or "outputs"."""
    positions: dict[int, None] = {}
    for word in words:
        for position in _positions(kind, word, names or (), total):
            if position in positions:
                raise InputError(f"--pick-{kind} has number {position + 1} twice; expected once.")
            positions[position] = None
    return Pick(kind, list(positions), total)


def _positions(kind: str, word: str, names: Sequence[str], total: int) -> Iterable[int]:
    """A whole name, or a number or range, or else a part of just one name."""
    if names.count(word) == 1:
        return [names.index(word)]
    if numbers := _RANGE.fullmatch(word):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if not 1 <= first <= last <= total:
            raise InputError(f"--pick-{kind} has {word}; expected numbers from 1 up to {total}.")
        return range(first - 1, last)
    if not names:
        raise InputError(
            f"--pick-{kind} has {quoted(word)}, but the file gives those signals no names; "
            f"expected numbers from 1 to {total}."
        )
    folded, sought = [name.casefold() for name in names], word.casefold()
    alone = re.compile(rf"(?<!\w){re.escape(sought)}(?!\w)")
    fitting = [at for at, name in enumerate(folded) if name == sought] or [
        at for at, name in enumerate(folded) if alone.search(name)
    ]
    if len(fitting) == 1:
        return fitting
    near = fitting or [at for at, name in enumerate(folded) if sought in name] or range(total)
    listed = some(f"{at + 1} {names[at]}" for at in near)
    raise InputError(
        f"--pick-{kind} has {quoted(word)}, which names {len(fitting) or 'none'} of the {total} "
        f"{kind}; expected one name or number, as in {listed}."
    )


def kept(parts: Mapping[str, Named], picks: Mapping[str, Pick]) -> dict[str, Named]:
    """The file's own numbers, less the rows and columns of the signals that are not picked."""
    return {role: _cut(named, AXES.get(role, ()), picks) for role, named in parts.items()}


def _cut(named: Named, signals: Sequence[str], picks: Mapping[str, Pick]) -> Named:
    axes = {axis: picks[signal] for axis, signal in enumerate(signals) if signal in picks}
    if not axes or named.scalar:
        return named
    value = named.value
    if sparse.issparse(value):
        value = sparse.csr_array(value)
    elif value.ndim == 1 and len(signals) == 2:  # A flat vector lies along the side that it fits.
        axis, pick = next(iter(axes.items()))
        value = value.reshape((-1, 1) if (value.size == pick.total) == (axis == 0) else (1, -1))
    for axis, pick in axes.items():
        if value.ndim != len(signals) or value.shape[axis] != pick.total:
            raise InputError(
                f"{named.name} is {' by '.join(map(str, named.value.shape))}, which does not fit "
                f"the {pick.total} {pick.kind} that --pick-{pick.kind} chooses from."
            )
        positions = np.array(pick.positions)
        value = value[:, positions] if axis else value[positions]
    return replace(named, value=value)
