"""MATLAB's models and string arrays, whose insides a MAT file keeps in a layout of their own.

The package mat-io knows that layout. Its compiled code trusts the file, so `objects_process` runs
it apart, under limits of time and memory, and only when an object is asked for.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from sparsyn.io.formats.faults import require_extra
from sparsyn.io.formats.hdf5 import sent_by
from sparsyn.io.formats.values import Caveat, Deferred, Foreign, Value, resolved
from sparsyn.model.errors import InputError

# Each group is read by one run of the process, so a file's many strings cannot spoil its models.
GROUPS = {"models": ("ss", "idss", "tf", "zpk"), "strings": ("string",)}
# The field that holds a transfer function. No MATLAB variable can have this name.
TRANSFER = "transfer function"


def with_objects(variables: Value, path: Path) -> Value:
    """The variables of a MAT file, in which each object of a known class can be opened."""
    groups = {group: Deferred(partial(_objects, path, group)) for group in GROUPS}
    return _linked(variables, (), {kind: groups[each] for each in GROUPS for kind in GROUPS[each]})


def _objects(path: Path, group: str) -> Value:
    require_extra("matlab", "matio", "reading it")
    try:
        return sent_by("sparsyn.io.formats.objects_process", path, group, library="mat-io")
    except InputError as error:
        return error  # So that a failure is not waited for once for each object.


def _linked(value: Value, place: tuple[str, ...], objects: dict[str, Deferred]) -> Value:
    if isinstance(value, Deferred):
        return Deferred(lambda: _linked(value.value, place, objects))
    if isinstance(value, dict):
        return {name: _linked(item, (*place, name), objects) for name, item in value.items()}
    if isinstance(value, list):
        return [_linked(item, (*place, str(k)), objects) for k, item in enumerate(value)]
    if isinstance(value, Foreign) and value.kind in objects:
        return replace(value, fields=Deferred(partial(_fields, objects[value.kind], place)))
    return value


def _fields(objects: Deferred, place: tuple[str, ...]) -> Value:
    if isinstance(objects.value, InputError):
        raise objects.value
    resolved(objects.value.get(f"at {place[0]}"))  # A variable that cannot be read says why.
    if (found := objects.value.get(f"at {'.'.join(place)}")) is None:
        raise InputError("mat-io does not know its layout.")
    return _with_caveat(resolved(found))


def _with_caveat(model: Value) -> Value:
    if isinstance(model, list):
        return list(map(_with_caveat, model))
    if not isinstance(model, dict) or "TimeUnit" not in model:
        return model
    unit = resolved(model["TimeUnit"])
    caveat = f"its unit of time is {unit}. Nothing is converted, so give all else in that unit too."
    return model | {"TimeUnit": Caveat(caveat)}
