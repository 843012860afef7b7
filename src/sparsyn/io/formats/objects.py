"""MATLAB's `ss` objects, whose insides a MAT file keeps in a layout of their own.

The package mat-io knows that layout. Its compiled code trusts the file, so `objects_process` runs
it apart, under limits of time and memory, and only when an object is asked for.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from sparsyn.io.formats.faults import require_extra
from sparsyn.io.formats.hdf5 import sent_by
from sparsyn.io.formats.values import Deferred, Foreign, Value, resolved
from sparsyn.model.errors import InputError


def with_objects(variables: Value, path: Path) -> Value:
    """The variables of a MAT file, in which each `ss` object can give its fields."""
    return _linked(variables, (), Deferred(partial(_objects, path)))


def _objects(path: Path) -> Value:
    require_extra("matlab", "matio", "reading it")
    try:
        return sent_by("sparsyn.io.formats.objects_process", path, library="mat-io")
    except InputError as error:
        return error  # So that a failure is not waited for once for each object.


def _linked(value: Value, place: tuple[str, ...], objects: Deferred) -> Value:
    if isinstance(value, Deferred):
        return Deferred(lambda: _linked(value.value, place, objects))
    if isinstance(value, dict):
        return {name: _linked(item, (*place, name), objects) for name, item in value.items()}
    if isinstance(value, list):
        return [_linked(item, (*place, str(k)), objects) for k, item in enumerate(value)]
    if isinstance(value, Foreign) and value.kind == "ss":
        return replace(value, fields=Deferred(partial(_fields, objects, place)))
    return value


def _fields(objects: Deferred, place: tuple[str, ...]) -> Value:
    if isinstance(objects.value, InputError):
        raise objects.value
    resolved(objects.value.get(f"at {place[0]}"))  # A variable that cannot be read says why.
    if (found := objects.value.get(f"at {'.'.join(place)}")) is None:
        raise InputError("mat-io does not know its layout.")
    return found
