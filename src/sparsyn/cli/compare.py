"""``sparsyn compare`` and ``sparsyn demo``."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsyn.cli.guard import NO_CONTROLLER, SOLVED
from sparsyn.cli.options import AsJson, Methods, PlantFile, SharedOptions, listed, option
from sparsyn.cli.output import note, print_json, say
from sparsyn.cli.progress import progress_display
from sparsyn.cli.results import require_apart
from sparsyn.cli.source import Source
from sparsyn.cli.summary import design_record
from sparsyn.io.atomic import write_atomically
from sparsyn.model.errors import InputError

if TYPE_CHECKING:
    from sparsyn.synthesis.comparison import Comparison, Row

_DEMO_METHODS = ("centralized", "block-diagonal", "relaxation3", "clique", "descent", "auto")


def compare(
    plant: PlantFile,
    source: Source,
    goal: SharedOptions,
    methods: Methods = None,
    out: Annotated[str | None, option("FILE.csv", "Write the table.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run several methods, by default all, on one plant.

    \b
    Example:
      sparsyn compare plant.mat --graph wheel --objective hinf
      sparsyn compare plant.mat --graph ring --methods block-diagonal,clique,auto

    The time limit holds for each method. The exit status is 0 if one of them finds a controller
    with the structure.
    """
    from sparsyn.io.formats.spreadsheets import csv_bytes
    from sparsyn.synthesis import comparison

    if out is not None:
        if Path(out).suffix.lower() != ".csv":
            raise InputError(f"--out is {out!r}; expected a name ending in .csv.")
        require_apart([out], source.inputs_with(plant))
    with progress_display("compare") as progress:
        model, structure = source.read(plant)
        rows = comparison.compare(
            model, structure, methods=listed(methods) or None, progress=progress, **asdict(goal)
        )
    if out is not None:
        cells = ([getattr(row, column) for column in comparison.COLUMNS] for row in rows)
        write_atomically(out, csv_bytes([comparison.COLUMNS, *cells]))
        note(f"Wrote {out}.")
    free = structure is None or structure.unrestricted
    best = _best([row for row in rows if free or row.method != "centralized"] or list(rows))
    if as_json:
        _print_rows(rows, best)
    else:
        say(repr(rows))
        for row in rows:
            if row.status in ("not_found", "impossible"):
                say(f"{row.method}: {row.design.reason}")
    raise typer.Exit(SOLVED if best.design.solved else NO_CONTROLLER)


def demo(as_json: AsJson = False) -> None:
    """Balance a row of pendulums that the usual method cannot.

    \b
    Example:
      sparsyn demo
    """
    from sparsyn.examples import demo_network
    from sparsyn.synthesis import comparison

    plant, structure = demo_network()
    with progress_display("demo") as progress:
        rows = comparison.compare(
            plant, structure, objective="h2", methods=_DEMO_METHODS, progress=progress
        )
    best = _best(list(rows[1:]))
    if as_json:
        _print_rows(rows, best)
    else:
        say(_demo_text(rows, best, len(structure.nodes or ()), plant.n_inputs))
    raise typer.Exit(SOLVED if best.design.solved else NO_CONTROLLER)


def _demo_text(rows: "Comparison", best: "Row", nodes: int, motors: int) -> str:
    before = (
        f"{nodes} inverted pendulums in a row, joined by springs. Only {motors} have a motor, and "
        "each motor reads its own pendulum and the two beside it. The aim is the least H2 norm."
    )
    after = (
        "`bound` is what a checked certificate proves, `achieved` is the true norm, and `ratio` "
        "compares that with the centralized controller, which reads everything."
    )
    if rows[1].status == "infeasible" and best.ratio is not None:
        after += (
            " The usual block-diagonal method finds no controller here; "
            f"{best.method} gives up only {100 * (best.ratio - 1):.2g}% to the centralized one."
        )
    step = "Next: sparsyn design YOUR_PLANT.mat --graph ring --objective h2"
    return "\n\n".join([textwrap.fill(before, 80), repr(rows), textwrap.fill(after, 80), step])


def _best(rows: list["Row"]) -> "Row":
    """The solved row with the least norm. Among equals the last, which is auto's if it ran."""

    def rank(row: "Row") -> tuple[bool, float]:
        value = row.bound if row.achieved is None else row.achieved
        return not row.design.solved, float("inf") if value is None else value

    return min(reversed(rows), key=rank)


def _print_rows(rows: "Comparison", best: "Row") -> None:
    """The best design's record, with every row under "rows"."""
    records = [
        design_record(row.design, with_gain=False)
        | {"ratio": row.ratio, "largest_gain": row.largest_gain}
        for row in rows
    ]
    print_json(design_record(best.design) | {"rows": records})
