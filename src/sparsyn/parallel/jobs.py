"""One problem of a batch: its arguments, and the file that holds its result."""

import inspect
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.designs.migrations import migrated, specification_as_saved
from sparsyn.io.designs.records import Fields, checksum
from sparsyn.io.designs.saved import checked_fields, design_fields
from sparsyn.io.designs.specifications import specification_of, specification_variables
from sparsyn.io.formats.detect import read_value
from sparsyn.model.errors import InputError
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.specification import Specification
from sparsyn.model.specify import specify
from sparsyn.results.design import Design
from sparsyn.synthesis.entry import method_of, run_of, starting, synthesize

_SIGNATURE = inspect.signature(synthesize)
_POSED = tuple(inspect.signature(specify).parameters)
_ALWAYS_SPELLED = ("method", "time_limit", "seed", "solver")
# A batch spreads its problems, and not the work within one.
_UNSPREAD = ("progress", "jobs", "executor")
ARGUMENTS = tuple(name for name in _SIGNATURE.parameters if name not in _UNSPREAD)


@dataclass(frozen=True, eq=False)
class Job:
    """Its file's name changes with the problem, and with any option that affects the result."""

    name: str
    arguments: dict[str, Any]
    problem_checksum: str
    settings: str

    def run(self) -> Design:
        return synthesize(**self.arguments)

    @property
    def stem(self) -> str:
        return re.sub(r"[^\w.+-]+", "_", self.name, flags=re.ASCII).strip("._")[:80]

    def fingerprint(self, problem_checksum: str | None = None) -> str:
        posed = problem_checksum or self.problem_checksum
        return checksum({"name": self.name, "problem": posed, "settings": self.settings})[:12]

    def file_in(self, folder: Path, problem_checksum: str | None = None) -> Path:
        return folder / f"{self.stem}-{self.fingerprint(problem_checksum)}.npz"

    def finished_in(self, folder: Path, namesakes: Iterable[Path]) -> tuple[Design, Path] | None:
        """The design of an earlier run, if it is there, is for this problem and checks out.

        An older release may have spelled the same problem otherwise, and so named it otherwise.
        """
        for file in dict.fromkeys([self.file_in(folder), *namesakes]):
            with suppress(InputError):
                fields = design_fields(read_value(file))
                named_for = self.file_in(folder, checksum(specification_as_saved(fields)))
                if file in (self.file_in(folder), named_for) and self._is_for(fields):
                    # The caller's own plant and goals, whose signals may have other names.
                    return checked_fields(fields, asked=_specified(self.arguments)).whole, file
        return None

    def _is_for(self, fields: Fields) -> bool:
        return _checksum(specification_of(migrated(fields).fields)) == self.problem_checksum


def require_known(arguments: Mapping[str, Any]) -> None:
    if unknown := [name for name in arguments if name not in ARGUMENTS]:
        raise InputError(f"{unknown[0]!r} is no option; expected one of {', '.join(ARGUMENTS)}.")


def job_of(name: str, problem: object, options: Mapping[str, Any]) -> Job:
    """`problem` is a plant, a (plant, structure) pair, or a dict of arguments for `synthesize`."""
    if isinstance(problem, InputError):  # In the place of a plant whose file could not be read.
        raise problem
    own: Mapping[str, Any]
    if isinstance(problem, Mapping):
        own = problem
    elif (
        isinstance(problem, tuple | list)
        and len(problem) == 2
        and not isinstance(problem[1], Plant | Polytope)
    ):
        own = {"plant": problem[0], "structure": problem[1]}
    else:
        own = {"plant": problem}
    require_known(own)
    bound = _SIGNATURE.bind(**{"plant": None, **options, **own})
    bound.apply_defaults()
    arguments = {key: bound.arguments[key] for key in ARGUMENTS}
    asked = _specified(arguments)
    posed, arguments["require"] = _checksum(asked), asked.requirements
    limit, method = arguments["time_limit"], method_of(arguments["method"])
    run = run_of(limit, arguments["seed"], arguments["solver"])
    settings: list[object] = [method, limit and float(limit), run.seed, run.solver]
    # Any other option counts only where it is set, so that a new one leaves fingerprints alone.
    for key, value in arguments.items():
        if key not in (*_POSED, *_ALWAYS_SPELLED, "start"):
            value = float(value) if isinstance(value, Real) else value
            if not np.array_equal(value, _SIGNATURE.parameters[key].default):
                settings.append((key, value))
    if (start := starting(asked, arguments["start"]).start) is not None:
        settings.append(("start", start._gain))
    if (identity := asked.form._identity(asked.problem)) is not None:
        settings.append(identity)
    return Job(name, arguments, posed, _spelled(settings))


def _specified(arguments: Mapping[str, Any]) -> Specification:
    return specify(**{key: arguments[key] for key in _POSED})


def _checksum(specification: Specification) -> str:
    return checksum(specification_variables(specification, named=False))


def _spelled(value: Any) -> str:
    """Like `repr`, which would leave out the middle of a large array."""
    if is_dataclass(value):
        options = [(field.name, getattr(value, field.name)) for field in fields(value)]
        return f"{type(value).__qualname__}{_spelled(options)}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spelled, value))}]"
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        return checksum({"matrix": value})
    return repr(value)
