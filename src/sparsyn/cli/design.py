"""``sparsyn design`` and ``sparsyn check``."""

from dataclasses import asdict, astuple, replace
from typing import Annotated, Any

import typer

from sparsyn.cli.cluster import WorkerOptions
from sparsyn.cli.forms import FormFiles, FormOptions, controller_in
from sparsyn.cli.guard import NO_CONTROLLER
from sparsyn.cli.options import METHOD_NAMES, Also, Effort, PlantFile, SharedOptions, option, switch
from sparsyn.cli.output import note, print_failure, say
from sparsyn.cli.progress import progress_display
from sparsyn.cli.results import Destinations, Origin
from sparsyn.cli.source import Source, first_vertex
from sparsyn.cli.specification import Demands
from sparsyn.model.errors import InputError


def design(
    plant: PlantFile,
    source: Source,
    goal: SharedOptions,
    method: Annotated[str, option("NAME", f"One of {METHOD_NAMES}.")] = "auto",
    *,
    form: FormOptions,
    tuning: FormFiles,
    also: Also = None,
    demands: Demands,
    effort: Effort = 1.0,
    workers: WorkerOptions,
    destinations: Destinations,
    context: typer.Context,
) -> None:
    """Design a controller u = K y for a plant.

    \b
    Example:
      sparsyn design plant.mat --graph ring --objective hinf --out design.json
      sparsyn design grid.mat --mask K_mask --disturbance inputs --objective h2
      sparsyn design folder/ --graph links.csv --states 2 --inputs 1,0,1,1
      sparsyn design plant.mat --mask K_mask --controller pid --goals goals.toml
      sparsyn design grid.mat --also outage.mat --graph none --controller pss.toml --drop-neutral

    Sizes that are left out are inferred from B and Cy. Standard error says how everything was read.
    """
    from sparsyn.synthesis.entry import synthesize

    controller = tuning.without_terms(form.form(source.encoding))
    goals, asked = demands.read(source, goal.objective)
    plants, states = [plant, *(also or ())], form.has_states(controller)
    inputs = [
        *source.inputs_with(*plants),
        demands.goals,
        *goals.plants,
        form.file,
        *astuple(tuning),
    ]
    destinations.require_usable(inputs, states=states)
    with progress_display("design") as progress:
        model, structure = source.read(plant)
        points, first = source.points(model, also), first_vertex(model)
        shape = (first.n_inputs, first.n_measurements)
        destinations.require_usable(inputs, shape, states, first.discrete)
        goals.require_posable(model)
        arguments: dict[str, Any] = asdict(goal) | asked | {"effort": effort, "method": method}
        arguments["controller"] = tuning.masked(controller, plant, first, source.encoding)
        arguments["start"] = tuning.first_guess(controller, plant, first, source.encoding)
        with workers.client() as client:
            arguments |= {"jobs": workers.jobs or 1, "executor": client}
            result = synthesize(points, structure, progress=progress, **arguments)
    destinations.deliver(result, Origin(plants, context.obj))


def check(
    file: Annotated[
        str, typer.Argument(metavar="DESIGN|PLANT", help="A saved design; with --gain, a plant.")
    ],
    gain: Annotated[
        str | None,
        option(
            "FILE|VARIABLE",
            "Anyone's K for u = K y, to check on the plant; "
            "or a controller with states: its A, B, C and D, or a MATLAB object.",
        ),
    ] = None,
    negate: Annotated[bool, switch("--negate", "The gain is for u = -K y, as lqr's is.")] = False,
    objective: Annotated[
        str | None, option("NAME", "With --gain: stabilize (the default), h2 or hinf.")
    ] = None,
    decay: Annotated[float, option("RATE", "With --gain: the least decay rate.")] = 0.0,
    exact: Annotated[
        bool, switch("--exact", "Check a saved design in rational arithmetic alone (40 states).")
    ] = False,
    *,
    source: Source,
    also: Also = None,
    demands: Demands,
    workers: WorkerOptions,
    destinations: Destinations,
    context: typer.Context,
) -> None:
    """Check a saved design again, or check a gain on a plant.

    \b
    Example:
      sparsyn check design.json
      sparsyn check plant.mat --gain K.csv --graph ring --objective hinf
      sparsyn check plant.mat --gain controller.mat --goals goals.toml

    Nothing that the file says is trusted. The exit status is 0 only if the check passes.
    """
    origin = Origin([file, *(also or ())], context.obj)
    inputs = [*source.inputs_with(*origin.files), gain, demands.goals]
    destinations.require_usable(inputs)
    if gain is None:
        asks = negate or objective is not None or decay or also
        if asks or (source, demands) != (Source(), Demands()):
            raise InputError(
                "a saved design holds its own plant, structure and objective; expected no options "
                "for those. To check a gain under others, add --gain FILE."
            )
        if workers != WorkerOptions():
            raise InputError(
                "a saved design is checked in one process; expected no --jobs or --scheduler."
            )
        _check_saved(file, destinations, exact, origin)
        return
    if exact:
        raise InputError(
            "--exact checks a saved design; expected no --gain with it. Save this check with "
            "--out design.json, then run: sparsyn check design.json --exact"
        )
    from sparsyn.synthesis.entry import analyze

    goals, asked = demands.read(source, objective)
    with progress_display("check"):
        model, structure = source.read(file)
        points = source.points(model, also)
        K = controller_in(gain, file, first_vertex(model), source.encoding, -1 if negate else 1)
        destinations.require_usable(
            [*inputs, *goals.plants],
            states=bool(getattr(K, "n_states", 0)),
            discrete=first_vertex(model).discrete,
        )
        goals.require_posable(model)
        with workers.client() as client:
            asked |= {"jobs": workers.jobs or 1, "executor": client}
            result = analyze(points, K, structure, decay=decay, **asked)
    destinations.deliver(result, origin)


def _check_saved(file: str, destinations: Destinations, exact: bool, origin: Origin) -> None:
    from sparsyn.io.designs.evidence import FailedCheckError
    from sparsyn.io.designs.saved import checked

    try:
        with progress_display("check"):
            loaded, remarks = checked(file, exact)
    except FailedCheckError as error:
        if destinations.as_json:
            print_failure("not_found", error)
        else:
            say(f"Check failed. {error}")
        raise typer.Exit(NO_CONTROLLER) from None
    if remarks and not loaded.solved:  # Only the saved remarks say why the search failed.
        reason = f"{loaded.reason} The rest is as it was saved, and not checked: {remarks}"
        loaded = replace(loaded, reason=reason.strip())
    done = f"Checked {file} again from its matrices{', in rational arithmetic' * exact}."
    note(done if loaded.solved else f"{file} holds no gain that passes.")
    destinations.deliver(loaded, origin)
