"""``sparsyn design`` and ``sparsyn check``."""

from dataclasses import asdict
from typing import Annotated

import typer

from sparsyn.cli.guard import NO_CONTROLLER
from sparsyn.cli.options import Goal, PlantFile, option, switch
from sparsyn.cli.output import note, print_json, say
from sparsyn.cli.progress import progress_display
from sparsyn.cli.results import Destinations
from sparsyn.cli.source import Source, first_vertex, gain_shaped
from sparsyn.cli.structure_options import beside
from sparsyn.model.errors import InputError


def design(
    plant: PlantFile,
    source: Source,
    goal: Goal,
    method: Annotated[
        str, option("NAME", "auto, clique, descent, block-diagonal, relaxation3, and others.")
    ] = "auto",
    *,
    destinations: Destinations,
) -> None:
    """Design a controller u = K y for a plant.

    \b
    Example:
      sparsyn design plant.mat --graph ring --objective hinf --out design.json
      sparsyn design grid.mat --mask K_mask --disturbance inputs --objective h2
      sparsyn design folder/ --graph links.csv --states 2 --inputs 1,0,1,1

    Sizes that are left out are inferred from B and Cy. Standard error says how everything was read.
    """
    from sparsyn.synthesis.entry import synthesize

    inputs = source.inputs_with(plant)
    destinations.require_usable(inputs)
    with progress_display("design") as progress:
        model, structure = source.read(plant)
        first = first_vertex(model)
        destinations.require_usable(inputs, (first.n_inputs, first.n_measurements))
        result = synthesize(model, structure, method=method, progress=progress, **asdict(goal))
    destinations.deliver(result)


def check(
    file: Annotated[
        str, typer.Argument(metavar="DESIGN|PLANT", help="A saved design; with --gain, a plant.")
    ],
    gain: Annotated[
        str | None, option("FILE|VARIABLE", "Anyone's K for u = K y, to check on the plant.")
    ] = None,
    negate: Annotated[bool, switch("--negate", "The gain is for u = -K y, as lqr's is.")] = False,
    objective: Annotated[
        str | None, option("NAME", "With --gain: stabilize (the default), h2 or hinf.")
    ] = None,
    exact: Annotated[
        bool, switch("--exact", "Check a saved design in rational arithmetic alone (40 states).")
    ] = False,
    *,
    source: Source,
    destinations: Destinations,
) -> None:
    """Check a saved design again, or check a gain on a plant.

    \b
    Example:
      sparsyn check design.json
      sparsyn check plant.mat --gain K.csv --graph ring --objective hinf

    Nothing that the file says is trusted. The exit status is 0 only if the check passes.
    """
    destinations.require_usable([*source.inputs_with(file), gain])
    if gain is None:
        if negate or objective is not None or source != Source():
            raise InputError(
                "a saved design holds its own plant, structure and objective; expected no options "
                "for those. To check a gain under others, add --gain FILE."
            )
        _check_saved(file, destinations, exact)
        return
    if exact:
        raise InputError(
            "--exact checks a saved design; expected no --gain with it. Save this check with "
            "--out design.json, then run: sparsyn check design.json --exact"
        )
    from sparsyn.synthesis.entry import analyze

    with progress_display("check"):
        model, structure = source.read(file)
        K = gain_shaped(beside(file, gain), "K", first_vertex(model))
        result = analyze(model, -K if negate else K, structure, objective=objective or "stabilize")
    destinations.deliver(result)


def _check_saved(file: str, destinations: Destinations, exact: bool) -> None:
    from sparsyn.io.designs.saved import FailedCheckError, load

    try:
        with progress_display("check"):
            loaded = load(file, exact=exact)
    except FailedCheckError as error:
        if destinations.as_json:
            print_json({"status": "not_found", "reason": str(error), "achieved": None, "K": None})
        else:
            say(f"Check failed. {error}")
        raise typer.Exit(NO_CONTROLLER) from None
    checked = f"Checked {file} again from its matrices{', in rational arithmetic' * exact}."
    note(checked if loaded.solved else f"{file} holds no gain that passes.")
    destinations.deliver(loaded)
