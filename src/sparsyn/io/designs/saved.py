"""Save a design with all that is needed to check it, and check it when it is loaded."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.io import savemat

from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.check.verdict import Rejected, check
from sparsyn.io.atomic import PathLike, as_path, write_atomically
from sparsyn.io.designs.evidence import (
    FailedCheckError,
    agree,
    certificate_of,
    evidence_variables,
    finite,
    holds_cases,
    require_small,
    reviewed,
)
from sparsyn.io.designs.records import Fields, checksum
from sparsyn.io.designs.specifications import specification_of, specification_variables
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located, quoted
from sparsyn.io.formats.json_files import json_bytes
from sparsyn.io.formats.npz import npz_bytes
from sparsyn.io.formats.values import Value
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import require_shape, stored_as
from sparsyn.results.design import Design, Status, Unsolved, as_design, measure_name
from sparsyn.synthesis.entry import analysed
from sparsyn.synthesis.specified import proof_of_impossibility
from sparsyn.synthesis.threads import blas_threads

FORMAT, VERSION = "sparsyn design", 2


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
    """
    file = as_path(path)
    with located(file), np.errstate(all="ignore"):
        fields = _design_fields(read_value(file))
        specification = specification_of(fields)
        problem = specification.problem
        if exact:
            require_small(problem.first.n_states, "plant")
        texts = fields.text("method"), fields.text("reason")
        stated = Design(
            problem,
            Unsolved(Status.NOT_FOUND),
            *texts,
            fields.number("seconds"),
            fields.optional("achieved"),
            None if specification.plain else specification,
        )
        with blas_threads(problem):
            if holds_cases(fields, specification):
                design = reviewed(fields, specification, stated, exact)
            elif fields.text("status") == Status.SOLVED:
                design = _solved(fields, stated, exact)
            else:
                design = _unsolved(fields, stated)
        # This catches what leaves a design correct but is not what was saved, such as a new reason.
        others = {name: value for name, value in fields.variables.items() if name != "checksum"}
        if "checksum" not in fields or fields.text("checksum") != checksum(others):
            raise FailedCheckError(
                "it was changed after it was saved: its checksum does not match."
            )
        return design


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


def _design_fields(value: Value) -> Fields:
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


def _may_be_mistaken(fields: Fields) -> bool:
    """Format 1 took norms, poles and modes from doubles. A false one is corrected, not refused."""
    return fields.number("version") == 1


def _solved(fields: Fields, stated: Design, exact: bool) -> Design:
    problem, K = stated._problem, fields.matrix("K")
    require_shape("K", K, problem.structure.shape, "the plant's inputs by its measurements")
    measured = Measurement(problem, K := stored_as(K, problem.first.sparse))
    if "P" not in fields and _may_be_mistaken(fields):
        return _with_new_certificate(stated, analysed(problem, K), exact)
    if isinstance(verdict := check(problem, K, certificate_of(fields), exact), Rejected):
        raise FailedCheckError(
            f"the design fails the check: {measured.shortfall or verdict.reason}."
        )
    if verdict.certificate.sparse != bool(fields.number("sparse_certificate")):
        raise FailedCheckError("sparse_certificate does not describe its P.")
    design, found = replace(stated, _verdict=verdict), measured.achieved
    if stated.achieved is None or agree(stated.achieved, found):
        return design if stated.achieved is not None else replace(design, achieved=found)
    if found is not None and not _may_be_mistaken(fields):
        raise FailedCheckError(
            f"it says achieved = {stated.achieved:.9g}; its matrices give {found:.9g}."
        )
    note = measured.caveat or _correction(stated)
    return replace(design, achieved=found, reason=f"{stated.reason} {note}")


def _with_new_certificate(stated: Design, found: Design, exact: bool) -> Design:
    if exact and found.certificate is not None:
        if isinstance(verdict := check(found._problem, found.K, found.certificate, True), Rejected):
            raise FailedCheckError(f"the design fails the check: {verdict.reason}.")
    if found.solved:
        notes = ["It was saved with no certificate, and this one was found on loading."]
    else:
        notes = ["It was saved as solved, with no certificate, and that claim does not hold."]
    if stated.achieved is not None and not agree(stated.achieved, found.achieved):
        notes.append(_correction(stated))
    reason = " ".join([found.reason, *notes])
    return replace(found, method=stated.method, reason=reason, seconds=stated.seconds)


def _correction(stated: Design) -> str:
    return f"The saved {measure_name(stated)}, {stated.achieved:.6g}, was wrong and is corrected."


def _unsolved(fields: Fields, stated: Design) -> Design:
    status = fields.text("status")
    if status not in set(Status):
        raise InputError(f"status is {quoted(status)}; expected one of {', '.join(Status)}.")
    if status != Status.IMPOSSIBLE:
        return replace(stated, _verdict=Unsolved(Status(status)))
    if len(fields.vector("mode")) != 2:
        raise InputError("mode is no pair; expected a real and an imaginary part.")
    if (mode := proof_of_impossibility(stated._specification)) is not None:
        return replace(stated, _verdict=Unsolved(Status.IMPOSSIBLE, mode.pole))
    if not _may_be_mistaken(fields):
        raise FailedCheckError("it says impossible, but its plant has no mode that proves it.")
    reason = "It was saved as impossible, but no mode proves that exactly. Design again."
    return replace(stated, reason=reason)
