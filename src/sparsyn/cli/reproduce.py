"""`sparsyn reproduce`."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from sparsyn.cli.options import AsJson, Methods, listed, option
from sparsyn.cli.output import note, print_json, say
from sparsyn.cli.progress import progress_display
from sparsyn.model.errors import InputError
from sparsyn.results.tables import text_table

if TYPE_CHECKING:
    from sparsyn.paper.experiments import Experiment
    from sparsyn.paper.plants import PaperCase


def reproduce(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="1, 2, 3, 4, dis1 or figure.")],
    data: Annotated[
        str | None,
        option(
            "FOLDER",
            "Holds the authors' MAT files and COMPleib's, at any small depth. Without it, random "
            "plants are drawn by the paper's recipe; 2 and dis1 need it.",
        ),
    ] = None,
    plants: Annotated[
        int | None, option("N", "Only the first N plants.", "--plants", "--first")
    ] = None,
    methods: Methods = None,
    out: Annotated[
        str | None,
        option("FILE", "A figure's png, svg or pdf file; by default figure2.png or figure4.png."),
    ] = None,
    jobs: Annotated[int | None, option("N", "Processes; by default one for each core.")] = None,
    time_limit: Annotated[float | None, option("SECONDS", "For each design.")] = None,
    seed: Annotated[int, option("N", "Fixes the plants that are drawn.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Rerun an experiment of the paper.

    Its figures are printed beside ours.

    The paper is by Watanabe, Fushimi and Sakurama. Tables 1 and 3 stabilize 200 random plants,
    Table 2 minimises the H-infinity norm of three COMPleib models, and Table 4 meets a level on 50
    random plants. dis1 draws that model's response to 0.1 sin t (Figure 2), and figure draws the
    50 plants' least levels (Figure 4).

    \b
    Example:
      sparsyn reproduce 1 --plants 10
      sparsyn reproduce 2 --data authors-files
      sparsyn reproduce figure --data authors-files --out gaps.pdf
    """
    from sparsyn.engine.workers import usable_cores
    from sparsyn.io.atomic import write_atomically
    from sparsyn.model.counts import as_count
    from sparsyn.paper.experiments import experiment_named
    from sparsyn.paper.figures import figure_of
    from sparsyn.paper.summaries import summary
    from sparsyn.paper.trials import run_trials
    from sparsyn.report.images import image_kind, image_of
    from sparsyn.synthesis.entry import method_of, run_of

    started, experiment = time.monotonic(), experiment_named(table)
    experiment = replace(experiment, methods=tuple(listed(methods)) or experiment.methods)
    for method in experiment.methods:
        method_of(method)
    run_of(time_limit, seed)
    workers = usable_cores() if jobs is None else as_count("--jobs", jobs)
    if experiment.name.startswith("figure"):
        out = out or f"{experiment.name}.png"
    elif out is not None:
        raise InputError("--out names a figure's file; a table is printed. Redirect it, or --json.")
    kind = None if out is None else image_kind(out)
    cases, origin = _cases(experiment, data, plants, seed)
    note(origin)

    with progress_display(experiment.name) as progress:
        trials = run_trials(experiment, cases, workers, time_limit, progress)
    rows, legend = summary(experiment, trials)
    seconds = time.monotonic() - started
    if as_json:
        print_json({"experiment": experiment.name, "plants": origin, "rows": rows, "figure": out})
    else:
        say(f"{experiment.title}\n")
        say(text_table([rows[0], *(row.values() for row in rows)]))
        say(f"\n{legend}\n{len(trials)} designs in {seconds:.0f} s.")
        if data is None:
            say("These plants were drawn, and are not the authors'.")
    if out is not None and kind is not None:
        write_atomically(out, image_of(figure_of(experiment, trials), kind))
        note(f"Wrote {out}.")


def _cases(
    experiment: "Experiment", data: str | None, plants: int | None, seed: int
) -> tuple[list["PaperCase"], str]:
    """The problems, and a sentence on where they come from."""
    from sparsyn.model.counts import as_count
    from sparsyn.paper.plants import model_case, random_cases

    most = None if plants is None else as_count("--plants", plants)
    if (family := experiment.family) is None:
        names = experiment.models[:most]
        return [model_case(name, data) for name in names], f"Read {', '.join(names)} from {data}."
    cases = random_cases(family, data, min(most or family.size, family.size), seed)
    count = f"{cases[-1].number} of the {family.size} plants"
    if data is None:
        return (
            cases,
            f"No --data: drew {count} by the paper's recipe ({family.recipe}; seed {seed}).",
        )
    return cases, f"Read {count} from {data}."
