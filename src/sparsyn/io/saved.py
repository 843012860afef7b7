"""Save a design with all that is needed to check it, and check it when it is loaded."""

import io
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.io import savemat

from sparsyn.analysis.check import Passed, Rejected, check
from sparsyn.analysis.fixed_modes import fixed_mode
from sparsyn.check.certificate import Certificate
from sparsyn.design import Design, Status, Unsolved, as_design
from sparsyn.io.atomic import PathLike, as_path, write_atomically
from sparsyn.io.faults import located, quoted
from sparsyn.io.formats import read_value
from sparsyn.io.json_files import json_bytes
from sparsyn.io.npz import npz_bytes
from sparsyn.io.records import Fields, checksum, problem_of, problem_variables
from sparsyn.io.values import Value
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, require_shape
from sparsyn.model.problem import Problem
from sparsyn.threads import blas_threads

FORMAT, VERSION = "sparsyn design", 1

# Another machine rounds differently, and nearly repeated poles magnify that far more than norms do.
_NORM_AGREEMENT, _POLE_AGREEMENT = 1e-6, 1e-3


class FailedCheckError(InputError):
    """A saved design is well formed, but what it claims does not hold."""


def _mat_bytes(variables: Mapping[str, Value]) -> bytes:
    cells = {
        name: np.array(value, dtype=object) if isinstance(value, list) else value
        for name, value in variables.items()
    }
    buffer = io.BytesIO()
    savemat(buffer, cells, do_compression=True, oned_as="row")
    return buffer.getvalue()


CONTAINERS: dict[str, Callable[[Mapping[str, Value]], bytes]] = {
    ".json": json_bytes,
    ".npz": npz_bytes,
    ".mat": _mat_bytes,
}


def save(design: Design, path: PathLike) -> None:
    """Write the design, with its plant, structure, goal and certificate, as .json, .npz or .mat.

    The file is replaced whole or not at all. A design that is not solved can be saved too.
    """
    variables = _variables(as_design(design))
    if (suffix := as_path(path).suffix.lower()) not in CONTAINERS:
        raise InputError(
            f"{path} ends in {suffix!r}; expected {', '.join(CONTAINERS)}. "
            "For the gain alone as CSV, use sparsyn.io.export."
        )
    write_atomically(path, CONTAINERS[suffix](variables | {"checksum": checksum(variables)}))


def load(path: PathLike) -> Design:
    """Read a saved design, and check it again from its matrices alone.

    A file that fails the check, or that was changed after it was saved, raises `InputError`.
    """
    file = as_path(path)
    with located(file), np.errstate(all="ignore"):
        fields = _design_fields(read_value(file))
        problem = problem_of(fields)
        with blas_threads(problem):
            solved = fields.text("status") == Status.SOLVED
            verdict = _passed(fields, problem) if solved else _unsolved(fields, problem)
        # This catches what leaves a design correct but is not what was saved, such as a new reason.
        others = {name: value for name, value in fields.variables.items() if name != "checksum"}
        if "checksum" not in fields or fields.text("checksum") != checksum(others):
            raise FailedCheckError(
                "it was changed after it was saved: its checksum does not match."
            )
        method, reason = fields.text("method"), fields.text("reason")
        return Design(problem, verdict, method, reason, fields.number("seconds"))


def _variables(design: Design) -> dict[str, Value]:
    achieved, mode = design.achieved, design.mode
    variables = {
        "format": FORMAT,
        "version": VERSION,
        "status": str(design.status),
        "method": design.method,
        "reason": design.reason,
        "seconds": design.seconds,
        "achieved": achieved if achieved is not None and math.isfinite(achieved) else None,
        "mode": None if mode is None else np.array([mode.real, mode.imag]),
        "K": design.K if design.solved else None,
    }
    if (certificate := design.certificate) is not None:
        variables["sparse_certificate"] = float(certificate.sparse)
        variables |= {
            name: getattr(certificate, name) for name in ("bound", "P", "P_decay", "slack")
        }
    present = {name: value for name, value in variables.items() if value is not None}
    return present | problem_variables(design._problem)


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
    if (version := fields.number("version")) != VERSION:
        raise InputError(f"it has format version {version:g}; expected {VERSION}. Update sparsyn.")
    return fields


def _passed(fields: Fields, problem: Problem) -> Passed:
    K = fields.matrix("K")
    require_shape("K", K, problem.structure.shape, "the plant's inputs by its measurements")
    verdict = check(problem, K, _certificate(fields) if "P" in fields else None)
    if isinstance(verdict, Rejected):
        raise FailedCheckError(f"the design fails the check: {verdict.reason}.")
    if verdict.certificate is not None:
        if verdict.certificate.sparse != bool(fields.number("sparse_certificate")):
            raise FailedCheckError("sparse_certificate does not describe its P.")
    stated, found = fields.optional("achieved"), verdict.achieved
    agreement = _POLE_AGREEMENT if problem.objective == "stabilize" else _NORM_AGREEMENT
    if stated is None or found is None:
        # How large a plant can be measured may differ between versions.
        return verdict
    if not math.isclose(stated, found, rel_tol=agreement, abs_tol=1e-12):
        raise FailedCheckError(f"it says achieved = {stated:.9g}; its matrices give {found:.9g}.")
    return replace(verdict, achieved=stated)


def _certificate(fields: Fields) -> Certificate:
    def matrix(name: str) -> Matrix | None:
        return fields.matrix(name) if name in fields else None

    P = fields.numbers("P")
    stacked = not sparse.issparse(P) and P.ndim == 3 and P.dtype.kind != "c"
    return Certificate(
        P.astype(float, order="C") if stacked else matrix("P"),
        fields.optional("bound"),
        P_decay=matrix("P_decay"),
        slack=matrix("slack"),
    )


def _unsolved(fields: Fields, problem: Problem) -> Unsolved:
    status = fields.text("status")
    if status not in set(Status):
        raise InputError(f"status is {quoted(status)}; expected one of {', '.join(Status)}.")
    if status != Status.IMPOSSIBLE:
        return Unsolved(Status(status), achieved=fields.optional("achieved"))
    if len(parts := fields.vector("mode")) != 2:
        raise InputError("mode is no pair; expected a real and an imaginary part.")
    if fixed_mode(problem) is None:
        raise FailedCheckError("it says impossible, but its plant has no mode that proves it.")
    return Unsolved(Status.IMPOSSIBLE, complex(*parts))
