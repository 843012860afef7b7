"""Show a design, and write it where the user asked."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsyn.cli.guard import NO_CONTROLLER, SOLVED
from sparsyn.cli.options import AsJson, option
from sparsyn.cli.output import note, print_json, say
from sparsyn.io.atomic import require_writable
from sparsyn.model.errors import InputError, SparsynError

if TYPE_CHECKING:
    from sparsyn import Design
    from sparsyn.results.goal_results import GoalResult

# The centralized optimum of a larger dense plant can take longer than its design did.
_MOST_STATES_FOR_LOWER_BOUND = 160
_MOST_ENTRIES_SHOWN = 120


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
        require_apart(paths, inputs)
        for path, laws in self.exports:
            export_suffix(path, shape, laws, states, discrete)

    def deliver(self, design: "Design") -> None:
        """Write, print, and end the command with the design's exit status."""
        try:
            self._write(design)
        except InputError:
            # A full disk must not cost the result.
            (note if self.as_json else say)(_described(design))
            raise
        if self.as_json:
            print_json(design_record(design) | {"lower_bound": _lower_bound(design)})
        else:
            say(_described(design))
        raise typer.Exit(SOLVED if design.solved else NO_CONTROLLER)

    def _write(self, design: "Design") -> None:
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

            write_report(design, self.report)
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


def design_record(design: "Design", with_gain: bool = True) -> dict[str, Any]:
    """K is a list of rows; for a large sparse plant, its shape and its entries.

    It is None for a controller with states, which has a `realization`.
    """
    from sparsyn.io.formats.json_files import plain
    from sparsyn.model.matrices import dense

    certificate, mode = design.certificate, design.mode
    record: dict[str, Any] = {
        "status": str(design.status),
        "method": design.method,
        "objective": design.objective,
        "achieved": design.achieved,
        "bound": certificate and certificate.bound,
        "certificate": certificate and ("sparse" if certificate.sparse else "dense"),
        "mode": None if mode is None else [mode.real, mode.imag],
        "reason": design.reason,
        "seconds": design.seconds,
    }
    if not design._specification.elementary:
        record["goals"] = list(map(_goal_record, design.results))
    if not with_gain:
        return record
    if not design.solved:
        return record | {"K": None}
    with suppress(SparsynError):  # Only a PI or a PID has terms.
        record["terms"] = plain(design.terms._asdict())
    if (controller := design.realization).n_states or design._specification.form._has_states:
        record["realization"] = plain({name: dense(getattr(controller, name)) for name in "ABCD"})
    if controller.n_states:
        return record | {"K": None}
    return record | {"K": plain(design.K if design._problem.large else dense(design.K))}


def _goal_record(row: "GoalResult") -> dict[str, Any]:
    from sparsyn.results.goal_results import worst_case

    figures = {"limit": row.goal.limit, "achieved": row.achieved, "bound": row.bound}
    lost = worst_case(row).lost if row.cases else ()
    links = [list(map(str, link)) for link in lost]
    return {"goal": repr(row.goal), **figures, "met": row.met, "worst_lost": links}


def _lower_bound(design: "Design") -> float | None:
    problem = design._problem
    quick = problem.large or problem.first.n_states <= _MOST_STATES_FOR_LOWER_BOUND
    return design.lower_bound if design.solved and quick else None


def _described(design: "Design") -> str:
    from sparsyn.results.tables import floor

    lines = [repr(design)]
    if (least := _lower_bound(design)) is not None:
        lines.append(f"  With no structure, the norm is at least {floor(least)}.")
    return "\n".join([*lines, *(_law_lines(design) if design.solved else [])])


def _law_lines(design: "Design") -> Iterator[str]:
    controller, delay = design.realization, design._specification.argument("link_delay")
    entries = design.structure.pattern.nnz + sum(
        int((matrix != 0).sum()) for matrix in (controller.A, controller.B, controller.C)
    )
    if entries > _MOST_ENTRIES_SHOWN * (3 if controller.n_states else 1):
        name = "The controller" if controller.n_states else "K"
        yield f"{name} is too large to show here: use --out FILE, --laws FILE.csv or --json."
        return
    if design._has_parameters:
        formula = design._specification.form._formula(design._problem.first.dt)
        yield f"The terms of {formula}:" if formula else "The parameters:"
        yield from (f"  {line}" for line in repr(design.parameters).splitlines())
    title = "Each agent's law, with its own states c" if controller.n_states else "The law u = K y"
    late = f", where a neighbour's y is {delay} sample{'s' * (delay > 1)} old"
    yield f"{title}{late * bool(delay)}:"
    yield from (f"  {line}" for law in design.laws().values() for line in repr(law).split("\n"))
