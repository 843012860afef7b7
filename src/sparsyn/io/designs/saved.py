"""Save a design with all that is needed to check it, and check it when it is loaded."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.check.impossibility import impossibility
from sparsyn.engine.threads import blas_threads
from sparsyn.io.atomic import PathLike, as_path, write_atomically
from sparsyn.io.designs.evidence import (
    CONTROLLERS,
    FailedCheckError,
    evidence_variables,
    finite,
    require_small,
    reviewed,
)
from sparsyn.io.designs.migrations import VERSION, Migrated, migrated
from sparsyn.io.designs.records import Fields, checksum
from sparsyn.io.designs.specifications import orders_of, specification_of, specification_variables
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located, quoted
from sparsyn.io.formats.json_files import json_bytes
from sparsyn.io.formats.npz import npz_bytes
from sparsyn.io.formats.values import Value
from sparsyn.model.errors import InputError
from sparsyn.model.specification import Specification
from sparsyn.results.design import Design, Status, Unsolved, as_design
from sparsyn.synthesis.solve import impossible_design

FORMAT = "sparsyn design"


class Loaded(NamedTuple):
    """The design's reason is what the check found. `remarks` are the file's, and unchecked."""

    design: Design
    remarks: str

    @property
    def whole(self) -> Design:
        return replace(self.design, reason=f"{self.design.reason} {self.remarks}".strip())


def _with_cells(value: Value) -> Value:
    if isinstance(value, list):
        return np.array(list(map(_with_cells, value)), dtype=object)
    if isinstance(value, dict):
        return {name: _with_cells(item) for name, item in value.items()}
    return value


def _mat_bytes(variables: Mapping[str, Value]) -> bytes:
    buffer = io.BytesIO()
    savemat(buffer, _with_cells(dict(variables)), do_compression=True, oned_as="row")
    return buffer.getvalue()


CONTAINERS: dict[str, Callable[[Mapping[str, Value]], bytes]] = {
    ".json": json_bytes,
    ".npz": npz_bytes,
    ".mat": _mat_bytes,
}


def save(design: Design, path: PathLike) -> None:
    """Write the design, with its plant, structure, goals and certificates, as .json, .npz or .mat.

    The file is replaced whole or not at all. A design that is not solved can be saved too.
    """
    variables = _variables(as_design(design))
    if (suffix := as_path(path).suffix.lower()) not in CONTAINERS:
        raise InputError(
            f"{path} ends in {suffix!r}; expected {', '.join(CONTAINERS)}. "
            "For the gain alone as CSV, use sparsyn.io.export."
        )
    write_atomically(path, CONTAINERS[suffix](variables | {"checksum": checksum(variables)}))


def load(path: PathLike, *, exact: bool = False) -> Design:
    """Read a saved design, and check it again from its matrices alone.

    A file that fails the check, or that was changed after it was saved, raises `InputError`. With
    `exact` the inequalities are decided in rational arithmetic alone, for up to 40 states.
    The check writes `reason` afresh, and adds the search's remarks as they were saved.
    """
    return checked(path, exact).whole


def checked(path: PathLike, exact: bool = False) -> Loaded:
    with located(file := as_path(path)):
        return checked_fields(design_fields(read_value(file)), exact)


def checked_fields(
    fields: Fields, exact: bool = False, asked: Specification | None = None
) -> Loaded:
    """With `asked`, the file's controller is held to that, in place of the saved specification."""
    with np.errstate(all="ignore"):
        saved = migrated(fields)
        if asked is not None and fields.number("version") < VERSION:
            # Its certificates may leave no room for the rounding of the caller's plant.
            saved = replace(saved, doubt_certificates=True, doubt_figures=True)
        asked = asked and replace(asked, orders=orders_of(fields))
        specification, status = asked or specification_of(saved.fields), fields.text("status")
        if status not in set(Status):
            raise InputError(f"status is {quoted(status)}; expected one of {', '.join(Status)}.")
        if exact:
            require_small(specification.problem.first.n_states, "plant")
        said = re.split(r"(?<=\.) (?=[A-Z])", fields.text("reason"))
        with blas_threads(specification.problem):
            if status == Status.SOLVED or any(name in fields for name in CONTROLLERS):
                design = reviewed(saved, specification, exact)
                # The first sentence was the check's. Advice for a failure may no longer apply.
                own = [each for each in said[1:] if each not in design.reason]
                said = own if design.solved == (status == Status.SOLVED) else []
            elif status == Status.IMPOSSIBLE:
                design, said = _impossible(saved, specification), []
            else:
                design = Design(specification, Unsolved(Status(status)), fields.text("method"), "")
                design = replace(design, achieved=fields.optional("achieved"))
    # This catches what leaves a design correct but is not what was saved, such as a new remark.
    others = {name: value for name, value in fields.variables.items() if name != "checksum"}
    if "checksum" not in fields or fields.text("checksum") != checksum(others):
        raise FailedCheckError("it was changed after it was saved: its checksum does not match.")
    return Loaded(replace(design, seconds=fields.number("seconds")), " ".join(said))


def _variables(design: Design) -> dict[str, Value]:
    mode = design.mode
    variables = {
        "format": FORMAT,
        "version": VERSION,
        "status": str(design.status),
        "method": design.method,
        "reason": design.reason,
        "seconds": design.seconds,
        "achieved": finite(design.achieved),
        "mode": None if mode is None else np.array([mode.real, mode.imag]),
    }
    present = {name: value for name, value in variables.items() if value is not None}
    return present | evidence_variables(design) | specification_variables(design._specification)


def design_fields(value: Value) -> Fields:
    if (
        not isinstance(value, dict)
        or "format" not in value
        or Fields(value).text("format") != FORMAT
    ):
        raise InputError(
            "it is no saved design; expected a file from `sparsyn design --out` or sparsyn.save. "
            "To check a gain on a plant, use `sparsyn check PLANT --gain FILE`."
        )
    fields = Fields(value)
    if (version := fields.number("version")) not in range(1, VERSION + 1):
        raise InputError(
            f"it has format version {version:g}; expected at most {VERSION}. Update sparsyn."
        )
    return fields


def _impossible(saved: Migrated, specification: Specification) -> Design:
    method = saved.fields.text("method")
    if len(saved.fields.vector("mode")) != 2:
        raise InputError("mode is no pair; expected a real and an imaginary part.")
    if (proof := impossibility(specification, fixed_mode)) is not None:
        return impossible_design(specification, proof, method)
    if not saved.doubt_impossible:
        raise FailedCheckError("it says impossible, but its plant has no mode that proves it.")
    reason = "It was saved as impossible, but no mode proves that exactly. Design again."
    return Design(specification, Unsolved(Status.NOT_FOUND), method, reason)
