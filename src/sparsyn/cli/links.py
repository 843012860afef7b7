"""`sparsyn links`."""

from typing import Annotated

from sparsyn.cli.guard import NO_CONTROLLER, SOLVED
from sparsyn.cli.options import AsJson, Decay, PlantFile, Seed, option, switch
from sparsyn.cli.output import note, print_failure, print_json, say
from sparsyn.cli.progress import progress_display
from sparsyn.cli.results import require_apart
from sparsyn.cli.source import Source, first_vertex
from sparsyn.cli.summary import design_record
from sparsyn.model.errors import NotSolvedError


def links(
    plant: PlantFile,
    source: Source,
    objective: Annotated[str, option("NAME", "h2 or hinf.")] = "h2",
    remove: Annotated[bool, switch("--remove", "Remove links instead of adding them.")] = False,
    steps: Annotated[int | None, option("N", "Change at most N links.")] = None,
    within: Annotated[
        float | None,
        option(
            "SHARE",
            "Add until, or remove while, the norm is within this share of the centralized "
            "optimum: 0.002 is 0.2%. Adding stops at 0.001 by default.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        option("N", "Design for the N likeliest links at each step: 2 for h2, 3 for hinf."),
    ] = None,
    method: Annotated[str, option("NAME", "The method that designs each point.")] = "auto",
    decay: Decay = 0.0,
    max_gain: Annotated[float | None, option("SIZE", "A limit on each entry of K.")] = None,
    time_limit: Annotated[float | None, option("SECONDS", "Then return the curve so far.")] = None,
    seed: Seed = 0,
    out: Annotated[str | None, option("FILE", "Save the last point's design.")] = None,
    plot: Annotated[str | None, option("FILE", "Draw the curve: png, svg or pdf.")] = None,
    as_json: AsJson = False,
) -> int:
    """Find which links are worth having.

    They are added or removed one by one.

    Each row is a checked design: its number of links, its norm, that norm over the centralized
    optimum, and the (source, reader) links that changed. With --directed, links are one-way.

    \b
    Example:
      sparsyn links plant.mat --graph none --states 2 --within 0.01 --plot curve.png
      sparsyn links plant.mat --graph complete --states 2 --remove --objective hinf
    """
    import sparsyn
    from sparsyn.io.atomic import write_atomically
    from sparsyn.io.designs.exports import export, export_suffix, files_of
    from sparsyn.report.canvas import blank_axes
    from sparsyn.report.curves import plot_link_curve
    from sparsyn.report.images import image_kind, image_of

    kind = None if plot is None else image_kind(plot)
    require_apart(filter(None, [*(files_of(out) if out else ()), plot]), source.inputs_with(plant))
    model, structure = source.read(plant)
    if out is not None:
        first = first_vertex(model)
        export_suffix(out, (first.n_inputs, first.n_measurements), False)
    try:
        with progress_display("links") as progress:
            curve = sparsyn.link_curve(
                model,
                structure,
                objective=objective,
                remove=remove,
                steps=steps,
                within=within,
                directed=source.directed,
                trials=trials,
                method=method,
                decay=decay,
                max_gain=max_gain,
                time_limit=time_limit,
                seed=seed,
                progress=progress,
            )
    except NotSolvedError as error:
        if as_json:
            print_failure("not_found", error, points=[])
        else:
            say(error)
        return NO_CONTROLLER

    if as_json:
        fields = ("links", "changed", "achieved", "ratio")
        points = [{name: getattr(point, name) for name in fields} for point in curve]
        print_json(design_record(curve[-1].design) | {"points": points})
    else:
        say(curve)
    if structure is None and not remove:
        note("Every link is there already. Start from a --graph or --mask, or pass --remove.")
    if out is not None:
        export(curve[-1].design, out)
        note(f"Wrote {out}.")
    if plot is not None and kind is not None:
        write_atomically(plot, image_of(plot_link_curve(curve, blank_axes()), kind))
        note(f"Wrote {plot}.")
    return SOLVED
