"""Show a design, and write it where the user asked."""

import os
import shlex
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsyn.cli.guard import NO_CONTROLLER, SOLVED
from sparsyn.cli.options import AsJson, option
from sparsyn.cli.output import note, print_json, say
from sparsyn.cli.summary import described, design_record, lower_bound
from sparsyn.io.atomic import require_writable
from sparsyn.model.errors import InputError

if TYPE_CHECKING:
    from sparsyn import Design


@dataclass(frozen=True)
class Origin:
    """The file of each operating point, or of the saved design, and the command's arguments."""

    files: list[str]
    words: list[str]


@dataclass(frozen=True)
class Destinations:
    out: Annotated[
        list[str] | None,
        option(
            "FILE",
            "Save the design as .json, .npz or .mat, its gain alone as .csv or .mtx, "
            "or C code as .c. May be repeated.",
        ),
    ] = None
    limits: Annotated[
        str | None,
        option(
            "LOW,HIGH", "For C code: clip every input, with anti-windup. One may be left empty."
        ),
    ] = None
    precision: Annotated[str | None, option("TYPE", "For C code: double or float.")] = None
    laws: Annotated[
        str | None, option("FILE.csv", "Write each agent's gains, under the nodes' names.")
    ] = None
    report: Annotated[str | None, option("FILE.html", "Write a page that explains it.")] = None
    time_unit: Annotated[
        str | None, option("UNIT", "The plant's unit of time, for the report's labels: s, min, ...")
    ] = None
    as_json: AsJson = False

    @property
    def exports(self) -> list[tuple[str, bool]]:
        """Each path, and whether it is for the laws. C is last, since floats may fail the check."""
        laws = [] if self.laws is None else [(self.laws, True)]
        listed = [(path, False) for path in self.out or ()] + laws
        return sorted(listed, key=lambda each: _is_code(each[0]))

    @property
    def for_code(self) -> dict[str, Any]:
        """The arguments of `export` that only C takes."""
        if self.precision not in (None, "double", "float"):
            raise InputError(f"--precision is {self.precision!r:.40}; expected double or float.")
        limits = None if self.limits is None else _limits(self.limits)
        given = {"limits": limits, "precision": self.precision}
        return {name: value for name, value in given.items() if value is not None}

    def require_usable(
        self,
        inputs: Iterable[str | None],
        shape: tuple[int, int] = (1, 1),
        states: bool = False,
        discrete: bool = True,
    ) -> None:
        """Refuse, before the long computation, what could not be written after it."""
        from sparsyn.io.designs.exports import export_suffix, files_of

        paths = [file for path, _ in self.exports for file in files_of(path)]
        if (asked := self.for_code) and not any(map(_is_code, self.out or ())):
            raise InputError(f"--{next(iter(asked))} is for C code; expected --out FILE.c with it.")
        if self.report is not None:
            paths.append(self.report)
            if Path(self.report).suffix.lower() not in (".html", ".htm"):
                raise InputError(f"--report is {self.report!r}; expected a name ending in .html.")
        elif self.time_unit is not None:
            raise InputError("--time-unit labels the report; expected --report with it.")
        require_apart(paths, inputs)
        for path, laws in self.exports:
            export_suffix(path, shape, laws, states, discrete)

    def deliver(self, design: "Design", origin: Origin) -> None:
        """Write, print, and end the command with the design's exit status."""
        try:
            self._write(design, origin)
        except InputError:
            # A full disk must not cost the result.
            (note if self.as_json else say)(described(design, origin.files))
            raise
        if self.as_json:
            print_json(design_record(design) | {"lower_bound": lower_bound(design)})
        else:
            say(described(design, origin.files))
        raise typer.Exit(SOLVED if design.solved else NO_CONTROLLER)

    def _write(self, design: "Design", origin: Origin) -> None:
        from sparsyn.io.designs.exports import export, files_of
        from sparsyn.io.designs.saved import CONTAINERS

        for path, laws in self.exports:
            if design.solved or Path(path).suffix.lower() in CONTAINERS:
                export(design, path, laws=laws, **self.for_code if _is_code(path) else {})
                note(f"Wrote {' and '.join(files_of(path))}.")
            else:
                note(f"{path} is not written, as there is no gain.")
        if self.report is not None:
            from sparsyn.report.page import write_report

            title, command = Path(origin.files[0]).name, shlex.join(["sparsyn", *origin.words])
            unit = self.time_unit or "s"
            write_report(design, self.report, title=title, command=command, time_unit=unit)
            note(f"Wrote {self.report}.")


def _is_code(path: str) -> bool:
    return Path(path).suffix.lower() == ".c"


def _limits(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        ends = zip(text.split(","), ("-inf", "inf"), strict=True)
        low, high = (float(end.strip() or free) for end, free in ends)
        if low < high:
            return low, high
    raise InputError(
        f"--limits is {text!r:.40}; expected LOW,HIGH with LOW below HIGH, as in -1,1."
    )


def require_apart(outputs: Iterable[str], inputs: Iterable[str | None]) -> None:
    """Each output can be written, and would replace no input and no other output."""
    from sparsyn.io.files import split_selector
    from sparsyn.io.plants.naming import PLANT_NAMES

    read = [split_selector(name)[0] for name in inputs if name]
    for folder in [path for path in read if os.path.isdir(path)]:
        read += [file for file in folder.iterdir() if file.stem.lower() in PLANT_NAMES]
    written: set[Path] = set()
    for name in outputs:
        path = require_writable(name).resolve()
        if path.exists() and any(os.path.exists(file) and path.samefile(file) for file in read):
            raise InputError(f"{name} is an input of this command; expected another name to write.")
        if path in written:
            raise InputError(f"{name} is named for two outputs; expected a name for each.")
        written.add(path)
