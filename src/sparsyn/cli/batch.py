"""``sparsyn batch``."""

from collections import Counter
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsyn.cli.cluster import WorkerOptions
from sparsyn.cli.forms import FormOptions
from sparsyn.cli.guard import BAD_INPUT, NO_CONTROLLER, SOLVED
from sparsyn.cli.options import AsJson, Effort, Methods, SharedOptions, listed, option
from sparsyn.cli.output import note, print_json, say
from sparsyn.cli.progress import progress_display
from sparsyn.cli.results import require_apart
from sparsyn.cli.source import Source
from sparsyn.cli.specification import Demands
from sparsyn.cli.summary import design_record
from sparsyn.io.atomic import write_atomically

if TYPE_CHECKING:
    from sparsyn.parallel.batches import Outcome

_COLUMNS = ("name", "status", "method", "achieved", "bound", "seconds", "file", "reason")


def batch(
    plants: Annotated[
        list[str],
        typer.Argument(metavar="PLANT...", help="Files of one plant or many, or folders of them."),
    ],
    source: Source,
    goal: SharedOptions,
    form: FormOptions,
    demands: Demands,
    methods: Methods = None,
    effort: Effort = 1.0,
    out: Annotated[
        str, option("FOLDER", "Where each design, and summary.csv, is written.")
    ] = "sparsyn-results",
    *,
    workers: WorkerOptions,
    as_json: AsJson = False,
) -> None:
    """Design for many plants, structures or methods in parallel.

    \b
    Example:
      sparsyn batch models/*.mat --objective hinf --jobs 4 --out results
      sparsyn batch plants.mat --graph ring,wheel --method block-diagonal,clique

    --graph, --mask and --method take lists here. Each design is saved as it arrives, and a rerun
    skips those that are done. The exit status is 0 if all are solved, 2 if any had an error, and
    otherwise 1.
    """
    from sparsyn.cli.gather import gathered
    from sparsyn.io.formats.spreadsheets import csv_bytes
    from sparsyn.parallel.batches import arrivals, results_folder

    goals, asked = demands.read(source, goal.objective)
    options = asdict(goal) | asked | {"controller": form.form(source.encoding), "effort": effort}
    with progress_display("batch") as progress:
        problems = gathered(plants, source, listed(methods) or ["auto"], options, progress)
        progress(f"0 of {len(problems)} done")
        with workers.client() as client:
            summary = results_folder(out) / "summary.csv"
            require_apart(
                [str(summary)],
                [*source.inputs_with(*plants), form.file, demands.goals, *goals.plants],
            )
            records: dict[str, dict[str, Any]] = {}
            try:
                with closing(arrivals(problems, out, workers.jobs, client, options)) as arriving:
                    for outcome in arriving:
                        records[outcome.name] = record = _record(outcome)
                        progress(f"{len(records)} of {len(problems)} done")
                        (note if as_json else say)(_line(record))
            finally:
                ordered = [records[name] for name in problems if name in records]
                if ordered:
                    rows = ([record.get(column) for column in _COLUMNS] for record in ordered)
                    write_atomically(summary, csv_bytes([_COLUMNS, *rows]))
    _conclude(ordered, str(summary), as_json)


def _record(outcome: "Outcome") -> dict[str, Any]:
    record: dict[str, Any] = {"name": outcome.name, "achieved": None}
    if outcome.design is not None:
        record |= design_record(outcome.design, with_gain=False)
    if outcome.error is not None:
        record |= {"status": "error", "reason": outcome.error}
    return record | {"file": outcome.file and str(outcome.file), "reused": outcome.reused}


def _line(record: dict[str, Any]) -> str:
    line = f"{record['name']}: {record['status']}"
    if record["status"] == "error":
        return f"{line}: {record['reason']}"
    figures = [
        f"{key} {record[key]:.6g}" for key in ("achieved", "bound") if record[key] is not None
    ]
    return ", ".join([line, *figures]) + (" (done earlier)" if record["reused"] else "")


def _conclude(records: list[dict[str, Any]], summary: str, as_json: bool) -> None:
    counts = Counter(record["status"] for record in records)
    reused = sum(record["reused"] for record in records)
    all_solved = counts["solved"] == len(records)
    status = "error" if counts["error"] else "solved" if all_solved else "not_found"
    if as_json:
        whole = {"status": status, "achieved": None, "K": None, "counts": counts}
        print_json(whole | {"summary": summary, "results": records})
    else:
        tally = ", ".join(f"{count} {name}" for name, count in counts.most_common())
        say(f"{tally}{f'; {reused} done earlier' if reused else ''}. See {summary}.")
    raise typer.Exit({"error": BAD_INPUT, "solved": SOLVED}.get(status, NO_CONTROLLER))
