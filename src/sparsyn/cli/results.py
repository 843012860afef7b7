"""Show a design, and write it where the user asked."""

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
        """Each path, and whether it is for the laws."""
        laws = [] if self.laws is None else [(self.laws, True)]
        return [(path, False) for path in self.out or ()] + laws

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
                export(design, path, laws=laws)
                note(f"Wrote {' and '.join(files_of(path))}.")
            else:
                note(f"{path} is not written, as there is no gain.")
        if self.report is not None:
            from sparsyn.report.page import write_report

            title, command = Path(origin.files[0]).name, shlex.join(["sparsyn", *origin.words])
            unit = self.time_unit or "s"
            write_report(design, self.report, title=title, command=command, time_unit=unit)
            note(f"Wrote {self.report}.")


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
