"""Read anyone's controller with states, and the start of a search."""

from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from sparsyn.io.atomic import PathLike
from sparsyn.io.designs.records import Fields
from sparsyn.io.designs.saved import FORMAT, checked_fields, design_fields
from sparsyn.io.files import selected, split_selector
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located
from sparsyn.io.formats.objects import TRANSFER
from sparsyn.io.formats.text import Decoder
from sparsyn.io.formats.values import (
    Caveat,
    Foreign,
    Value,
    lookup,
    numbers_in,
    resolved,
    spellings,
)
from sparsyn.io.plants.timing import agree, delays_in, in_words, periods_in
from sparsyn.io.plants.transfer import system_of, transfer_in
from sparsyn.model.controllers import as_realization, require_time_base
from sparsyn.model.errors import InputError
from sparsyn.model.forms.form import Form
from sparsyn.model.matrices import Matrix, dense, require_shape
from sparsyn.model.plant import Plant

_HOLDERS = ("K", "K_K", "realization")


def system_in(
    path: PathLike,
    plant: Plant,
    sign: int = 1,
    *,
    beside_plant: bool = False,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> SimpleNamespace | None:
    """The controller in ``FILE`` or ``FILE:NAME`` times `sign`, or None if that holds no system.

    It is a MATLAB object, or Ak, Bk, Ck and Dk, or A, B, C and D, which may be in a struct `K` or
    `realization`. With `beside_plant` the file is the plant's, and so is a loose A. A plain gain
    too is refused if it comes with a delay or another sampling period.

    The result holds the file's own numbers, for `analyze` to convert, and `n_states`.
    """
    file, selector = split_selector(path)
    with located(path):
        root = read_value(file, Decoder(encoding))
        levels = _levels(selected(root, selector), may_be_plant=beside_plant and not selector)
        if not levels:
            return None
        own = levels[0]
        suffixes = ("k",) if beside_plant and own is root else ("k", "")
        suffix = next((each for each in suffixes if lookup(own, f"A{each}")), None)
        if any(lookup(own, name) for name in _HOLDERS):
            suffix = None
        # A level with another system's A is left out: its delays and its E are that system's.
        mine = [each for each in levels if (each is own and suffix == "") or not lookup(each, "A")]
        for delay in (delay for level in mine for delay in delays_in(level)):
            raise InputError(
                f"it has a delay, {delay}; expected none in a controller, since a certificate "
                "would not cover it. Give the plant that dead time instead."
            )
        if TRANSFER in own:
            system = system_of(transfer_in(own), None, sign)
        elif suffix is not None or (len(levels) > 1 and own.keys() & set("ABCD") == {"D"}):
            suffix = suffix or ""
            matrices = _matrices(own, suffix, mine)
            system = SimpleNamespace(**matrices | {each: sign * matrices[each] for each in "CD"})
        else:
            if not beside_plant:
                _require_period(levels, plant, is_static=True)
            return None
        if isinstance(root, dict) and not beside_plant:
            levels.append(root)  # A period at the top of the file holds for a named struct too.
        system.dt = plant.dt  # If the file states another period, it is refused below.
        controller = as_realization(system, plant)
        _require_period(levels, plant, is_static=not controller.n_states)
        shape = (plant.n_inputs, plant.n_measurements)
        require_shape(
            "the controller", controller.D, shape, "the plant's inputs by its measurements"
        )
    system.n_states = controller.n_states
    if explain is not None:
        caveats = (f"\nwarning: {each}" for each in own.values() if isinstance(each, Caveat))
        explain(f"Read {path} as {_in_words(system, TRANSFER in own)}.{''.join(caveats)}")
    return system


def start_in(path: PathLike, plant: Plant, form: Form | None, encoding: str | None = None) -> Any:
    """A saved design, or the values in a struct `parameters`; or None if the file has neither."""
    file, selector = split_selector(path)
    with located(path):
        if not isinstance(own := selected(read_value(file, Decoder(encoding)), selector), dict):
            return None
        if "format" in own and str(resolved(own["format"])) == FORMAT:
            design = checked_fields(design_fields(own)).design
            if design._controller is None:
                raise InputError(f"it is {design.status}; expected a design with a controller.")
            is_alike = form is not None and form._kind == design._specification.form._kind
            if is_alike and design.solved and design._has_parameters:
                return design.parameters  # Unlike matrices, these suit other bounds and periods.
            if design._controller.n_states:
                require_time_base("its controller", design._problem.first.dt, plant)
            return design
        if "parameters" not in own:
            return None
        fields = Fields(own).struct("parameters")
        values = {name: dense(fields.matrix(name)) for name in fields.variables}
    return {name: each.item() if each.size == 1 else each for name, each in values.items()}


def _in_words(system: SimpleNamespace, is_transfer: bool) -> str:
    if not (count := system.n_states):
        return "a static gain"
    kind = f"a controller with {count} state{'s' * (count != 1)}"
    return f"{'a transfer function' if is_transfer else kind}, {in_words(system.dt)}"


def _levels(value: Value, may_be_plant: bool) -> list[dict[str, Value]]:
    """The variables that hold the controller, and then those around them."""
    if not isinstance(value, dict):
        return []
    key = next(filter(None, (lookup(value, name) for name in _HOLDERS)), None)
    if key is None and len(value) == 1 and not may_be_plant:
        (only,) = value
        key = only if isinstance(resolved(value[only]), Foreign) else None
    if key is None:
        return [value]
    inner = resolved(value[key])
    if isinstance(inner, Foreign) and inner.is_system:
        if isinstance(inner := inner.opened(key), list):
            raise InputError(f"{key} is an array of models; expected one, as in FILE:{key}.1")
    return [inner, value] if isinstance(inner, dict) else [value]


def _matrices(
    own: dict[str, Value], suffix: str, levels: list[dict[str, Value]]
) -> dict[str, Matrix]:
    fields, matrices = Fields(own), {}
    state, direct = (lookup(own, letter + suffix) for letter in "AD")
    if direct and (not state or 0 in fields.numbers(state).shape):  # A static system.
        D = dense(fields.matrix(direct))
        return {"A": np.zeros((0, 0)), "B": D[:0], "C": D[:, :0], "D": D}
    for letter in "ABCD":
        if (key := lookup(own, letter + suffix)) is None:
            raise InputError(
                f"it has A{suffix} and no {letter}{suffix}; expected a gain K, or all four "
                "matrices of a controller with states."
            )
        matrices[letter] = dense(fields.matrix(key))
    if (key := lookup(own, f"E{suffix}")) is not None:
        return matrices | {"E": fields.matrix(key)}
    for level in levels:
        for key in (*spellings(level, "E"), *spellings(level, "Ek")):
            shape = None
            with suppress(InputError):
                shape = (*numbers_in(level[key]).shape, 1, 1)[:2]
            if shape == matrices["A"].shape:
                raise InputError(
                    f"{key} has the size of A{suffix}, and may belong on the left of the state "
                    f"equation; expected it as E{suffix} beside A{suffix}, or under another name."
                )
    return matrices


def _require_period(levels: list[dict[str, Value]], plant: Plant, is_static: bool) -> None:
    """The period stated nearest to the controller must be the plant's.

    A static gain may have 0, which MATLAB gives it even when it is for a sampled plant.
    """
    periods = next(filter(None, (periods_in(level, not is_static) for level in levels)), {})
    for name, dt in periods.items():
        if (dt or not is_static) and not agree(dt, plant.dt):
            advice = " To check the gain at the plant's, name its matrix alone, as FILE:NAME."
            raise InputError(
                f"{name} says that the controller is {in_words(dt)}; expected the plant's "
                f"dt={plant.dt}.{advice * is_static}"
            )
