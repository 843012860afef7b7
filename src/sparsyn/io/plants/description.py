"""All that a file says of one plant, in the file's own numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse

from sparsyn.io.formats.faults import some
from sparsyn.io.formats.objects import TRANSFER
from sparsyn.io.formats.values import Value
from sparsyn.io.plants.naming import Named, by_role, c_is_z
from sparsyn.io.plants.options import ReadOptions
from sparsyn.io.plants.picking import kept, pick_of
from sparsyn.io.plants.signals import names_in
from sparsyn.io.plants.timing import delays_of, period_of
from sparsyn.io.plants.transfer import transfer_in, transfer_shape
from sparsyn.model.errors import InputError


@dataclass(frozen=True)
class Description:
    """A plant before anything is computed from it.

    parts: its matrices by role, Dyu included, or the parts of a transfer function.
    delays: any of input_delay, output_delay and delay, which has one for each entry.
    dt: None if nobody states it.
    names: for each of the signals in `Names` that has them.
    used: the variables that gave all this.
    remarks: how it was read, in words.
    """

    parts: dict[str, Named]
    delays: dict[str, Named]
    dt: Any
    names: dict[str, list[str]]
    used: set[str]
    remarks: list[str]


def description_of(variables: Mapping[str, Value], options: ReadOptions) -> Description:
    parts = transfer_in(variables) if TRANSFER in variables else by_role(variables)
    delays = delays_of(variables)
    dt, periods = period_of(variables, options.dt)
    if transfer_shape(parts):
        _require_no_states(options)
    elif options.split:
        _require_four_matrices(parts)
        if options.disturbance == "inputs":
            raise InputError("--ncon says which inputs are w; expected no --disturbance too.")
    else:
        _interpret_c(parts, options)
    names, lists = names_in(variables, parts, sizes_of(parts, options))
    used = {each.name for each in (*parts.values(), *delays.values())} | {*lists, *periods}
    remarks = [f"sampling period from {name}" for name in periods[:1] if dt]
    whole = Description(parts, delays, dt, names, used | {TRANSFER}, remarks)
    if options.pick_inputs is not None:
        signals = ["disturbances", "inputs"] if options.split else ["inputs"]
        whole = _picked(whole, options, "inputs", signals, axes=["inputs"])
    return whole if options.pick_outputs is None else _with_outputs_picked(whole, options)


def sizes_of(parts: Mapping[str, Named], options: ReadOptions) -> dict[str, int]:
    """The length of each signal, if the matrices fit together. `Plant` says if they do not."""
    if shape := transfer_shape(parts):
        n, (p, m), w, z = 0, shape, 0, 0
    else:
        n = (*parts["A"].value.shape, 1)[0]

        def side(role: str, axis: int, default: int) -> int:
            if role not in parts:
                return default
            value = parts[role].value
            return value.shape[axis] if value.ndim == 2 else value.size if n == 1 else 1

        m, p = side("B", 1, 0), side("C" if "C" in parts else "Cy", 0, n)
        w, z = side("Bw", 1, m if options.disturbance == "inputs" else n), side("Cz", 0, n + m)
    if options.split:
        z, w, (p, m) = p - options.split[0], m - options.split[1], options.split
    return {"states": n, "inputs": m, "measurements": p, "disturbances": w, "outputs": z}


def _with_outputs_picked(whole: Description, options: ReadOptions) -> Description:
    """--pick-outputs picks from the rows of a split C, or else y, or a lone C's z, or else x."""
    parts = whole.parts
    if c_is_z(parts) and ("Cy" not in parts or options.state_feedback):
        axes = ["outputs"] if "Cy" in parts else ["outputs", "C"]
        return _picked(whole, options, "outputs", ["outputs"], axes)
    if options.state_feedback:
        raise InputError(
            "--pick-outputs and --state-feedback both say what is measured; expected one of them."
        )
    if options.split:
        return _picked(whole, options, "outputs", ["outputs", "measurements"], ["C"])
    if transfer_shape(parts):
        return _picked(whole, options, "outputs", ["measurements"], ["C"])
    if "Cy" not in parts:
        every = Named("I", sparse.eye_array(sizes_of(parts, options)["states"]), "Cy")
        names = {"measurements": whole.names["states"]} if "states" in whole.names else {}
        whole = replace(whole, parts=parts | {"Cy": every}, names=names | whole.names)
    return _picked(whole, options, "outputs", ["measurements"], ["measurements", "C"])


def _picked(
    whole: Description, options: ReadOptions, kind: str, signals: list[str], axes: list[str]
) -> Description:
    """The `signals`, one after the other, make the list to pick from. It runs along the `axes`."""
    sizes = sizes_of(whole.parts, options)
    total = sum(sizes[signal] for signal in signals)
    listed = [name for signal in signals for name in whole.names.get(signal, ())]
    known = listed if len(listed) == total else None
    pick = pick_of(kind, getattr(options, f"pick_{kind}"), known, total)
    picks = dict.fromkeys(axes, pick)
    parts, delays = kept(whole.parts, picks), kept(whole.delays, picks)
    names = {signal: each for signal, each in whole.names.items() if signal not in signals}
    if known:
        rest, sizes = [known[position] for position in pick.positions], sizes_of(parts, options)
        for signal in signals:
            names[signal], rest = rest[: sizes[signal]], rest[sizes[signal] :]
    order = some(known[position] if known else position + 1 for position in pick.positions)
    remarks = [*whole.remarks, f"{len(pick.positions)} of {total} {kind}, in the order {order}"]
    return replace(whole, parts=parts, delays=delays, names=names, remarks=remarks)


def _require_no_states(options: ReadOptions) -> None:
    for flag, given in (
        ("--c-is performance", options.c_is == "performance"),
        ("--state-feedback", options.state_feedback),
        ("--disturbance", options.disturbance),
    ):
        if given:
            raise InputError(
                f"it is a transfer function, which has no states of its own; expected no {flag}."
            )


def _require_four_matrices(found: Mapping[str, Named]) -> None:
    if "C" not in found or not found.keys() <= {"A", "B", "C", "D", "E"}:
        raise InputError(
            f"it holds {some(named.name for named in found.values())}; "
            "expected A, B, C and D alone, since nmeas and ncon partition those."
        )


def _interpret_c(found: dict[str, Named], options: ReadOptions) -> None:
    """Give C and D the roles that the other variables leave, or that the user names."""
    has_z, has_y = bool(found.keys() & {"Cz", "Q"}), "Cy" in found
    if "C" not in found or (has_z and has_y):
        found.pop("C", None)
        D = found.pop("D", None)
        if D is not None and "Cz" in found:
            found["Dzu"] = D
        return
    role = options.c_is
    feeds_z, feeds_y = bool(found.keys() & {"Dzu", "Dzw"}), bool(found.keys() & {"Dyw", "Dyu"})
    if has_z or has_y:
        role, taken = ("measurement", "z") if has_z else ("performance", "y")
        if options.c_is not in (None, role):
            raise InputError(
                f"C cannot be the {options.c_is} output: other variables give {taken}."
            )
    elif role is None and feeds_z != feeds_y:
        role = "performance" if feeds_z else "measurement"
    if role is None:
        raise InputError(
            "C may be the measurement (y = C x, as in COMPleib) or the performance output "
            "(z = C x + D u, with every state measured). Say which: --c-is measurement or "
            "--c-is performance (c_is= in Python), or split A, B, C, D with --nmeas and --ncon."
        )
    output, feedthrough = ("Cy", "Dyu") if role == "measurement" else ("Cz", "Dzu")
    found[output] = found.pop("C")
    if "D" in found:
        found.setdefault(feedthrough, found.pop("D"))
