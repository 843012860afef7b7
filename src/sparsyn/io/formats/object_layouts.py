"""Where MATLAB's objects keep their numbers, among the raw properties that mat-io shows."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.limits import MOST_ITEMS, require_at_most, require_dense_size
from sparsyn.io.formats.objects import TRANSFER
from sparsyn.io.formats.values import Value

_MISSING_STRING = 2**64 - 1
_MOST_TRANSFER_ENTRIES = 10**4


def models_of(system: Any) -> Value:
    """A struct of the object's fields, or a list of them for an array of models."""
    models = np.ravel(system.properties["Data_"], order="F")
    require_at_most(len(models), MOST_ITEMS, "models")
    fields = [_fields(system, model.properties) for model in models]
    return fields[0] if len(fields) == 1 else fields


def _fields(system: Any, model: dict[str, Any]) -> dict[str, Value]:
    """Under the names that the object's properties have in MATLAB. What is empty is left out."""
    fields = _DYNAMICS[system.classname](model) | {"Ts": _numbers(model["Ts"])}
    delays = model["Delay"].flat[0]
    for kind in delays.dtype.names:
        # Even an internal delay of zero adds rows and columns to B, C and D.
        if (delay := _numbers(delays[kind])).any() or kind == "Internal":
            fields[f"{kind}Delay"] = delay
    for name in ("InputName", "OutputName", "TimeUnit"):
        fields[name] = texts_of(system.properties.get(f"{name}_", system.properties.get(name)))
    if (unit := "".join(fields.pop("TimeUnit"))) not in ("", "seconds"):
        fields["TimeUnit"] = unit
    return {name: each for name, each in fields.items() if name in ("A", "B") or np.size(each)}


def _state_space(model: dict[str, Any]) -> dict[str, Value]:
    fields = {letter.upper(): _numbers(model[letter]) for letter in "abcde"}
    return fields | {"StateName": texts_of(model.get("StateName"))}


def _identified(model: dict[str, Any]) -> dict[str, Value]:
    """Each matrix is a parameter, with a value. K, of the noise model, must not pass for a gain."""
    structure = model["Structure"].properties
    fields = {letter: _numbers(structure[letter].properties["Value_"]) for letter in "ABCDK"}
    if (noise := fields.pop("K")).any():
        fields["NoiseGain"] = noise
    return fields | {"StateName": texts_of(structure.get("StateName"))}


def _polynomials(model: dict[str, Any]) -> dict[str, Value]:
    """Both have one length, so they mean the same in powers of z as in those of 1/z."""
    return {TRANSFER: {"num": _entries(model["num"]), "den": _entries(model["den"])}}


def _roots(model: dict[str, Any]) -> dict[str, Value]:
    roots = {"zeros": _entries(model["z"]), "poles": _entries(model["p"])}
    return {TRANSFER: roots | {"gain": _entries(_numbers(model["k"]))}}


_DYNAMICS = {"ss": _state_space, "idss": _identified, "tf": _polynomials, "zpk": _roots}


def _entries(cells: Any) -> list[list[Any]]:
    """A vector for each output and input."""
    require_at_most(cells.size, _MOST_TRANSFER_ENTRIES, "entries")
    if cells.ndim != 2 or not cells.size:
        raise ValueError("a transfer function has no rows and columns")
    return [[_numbers(cell).ravel() for cell in row] for row in cells]


def _numbers(value: Any) -> Any:
    require_dense_size(value.shape)
    array = value.toarray() if sparse.issparse(value) else np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise ValueError("a matrix holds no numbers")
    return array


def texts_of(value: Any) -> Any:
    """An array of the texts in a string array, a cell array or a matrix of characters."""
    texts = []
    if getattr(value, "classname", None) == "string":
        texts = _strings(np.ravel(value.properties["any"]))
    elif isinstance(value, np.ndarray) and value.dtype.kind == "U":
        texts = [str(row) for row in value.flat]
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        texts = ["".join(texts_of(cell)) for cell in value.flat]
    return np.array(texts, dtype=str)


def _strings(words: Any) -> list[str]:
    """In words of 64 bits: version 1, the dimensions, each string's length, then all in UTF-16."""
    version, dimensions = words[:2].tolist()
    if version != 1 or words.dtype.kind != "u" or words.itemsize != 8 or dimensions > 64:
        raise ValueError("a string array has an unknown layout")
    start = 2 + dimensions
    end = start + math.prod(words[2:start].tolist())
    characters, strings, at = words[end:].astype("<u8").tobytes(), [], 0
    for length in words[start:end].tolist():
        size = 0 if length == _MISSING_STRING else 2 * length
        strings.append(characters[at : at + size].decode("utf-16-le", "replace"))
        at += size
    if end > len(words) or at > len(characters):
        raise ValueError("a string array runs past its end")
    return strings
