"""Options that several commands share.

A command takes a whole group by naming its dataclass, as in ``def design(source: Source)``.
`expanded` shows Typer the fields in its place.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

import typer

# Spelled out, since to import the methods would slow --help.
METHOD_NAMES = (
    "auto, centralized, block-diagonal, sparsity-invariance, relaxation1, relaxation2, "
    "relaxation3, yuan, extended, combined, combined-fzpk, combined-fdr, clique, descent"
)


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


PlantFile = Annotated[
    str,
    typer.Argument(
        metavar="PLANT",
        help="A MAT, Octave, npz, JSON, xlsx or OpenFAST file, or a folder of CSV or Matrix Market "
        "files. FILE:NAME or FILE:3 picks one of several plants.",
    ),
]
Also = Annotated[
    list[str] | None,
    option("PLANT", "Another operating point, at which every goal must hold. May be repeated."),
]
AsJson = Annotated[bool, switch("--json", "Print one JSON object, and nothing else.")]
Decay = Annotated[float, option("RATE", "The least decay rate of the closed loop.")]
Effort = Annotated[float, option("X", "Multiplies the budget of the search on the controller.")]
Seed = Annotated[int, option("N", "Fixes the random starts.")]
Methods = Annotated[
    list[str] | None,
    option("NAMES", f"With commas between them: {METHOD_NAMES}.", "--method", "--methods"),
]


@dataclass(frozen=True)
class SharedOptions:
    """The arguments of `synthesize` that every method shares."""

    objective: Annotated[str, option("NAME", "stabilize, h2 or hinf.")] = "stabilize"
    gamma: Annotated[
        float | None, option("LEVEL", "Meet this level of the norm instead of minimising it.")
    ] = None
    decay: Decay = 0.0
    max_gain: Annotated[
        float | None, option("SIZE", "A limit on each entry of K; with states, of D and Ki.")
    ] = None
    time_limit: Annotated[
        float | None, option("SECONDS", "Then return the best checked design so far.")
    ] = None
    seed: Seed = 0
    solver: Annotated[str, option("NAME", "auto, interior-point or clarabel.")] = "auto"


def listed(values: list[str] | None) -> list[str]:
    """The distinct items of an option that may be repeated and may hold commas."""
    items = (item.strip() for value in values or () for item in value.split(","))
    return list(dict.fromkeys(filter(None, items)))


def expanded(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command with each dataclass among its parameters replaced by that class's fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def flat(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        return command(**values)

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    flat.__dict__["__signature__"] = inspect.Signature(keywords)
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat
