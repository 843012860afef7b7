"""The list of commands."""

from typing import Annotated, Any

import typer

from sparsyn import __version__
from sparsyn.cli.batch import batch
from sparsyn.cli.compare import compare, demo
from sparsyn.cli.design import check, design
from sparsyn.cli.links import links
from sparsyn.cli.options import expanded
from sparsyn.cli.output import say
from sparsyn.cli.reproduce import reproduce

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"sparsyn {__version__}")
        raise typer.Exit


@app.callback()
def sparsyn(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design distributed controllers u = K y, with certificates that anyone can check.

    \b
    Example:
      sparsyn demo
      sparsyn design plant.mat --graph ring --objective hinf --out design.json
      sparsyn check design.json

    Exit status: 0 solved, 1 no controller, 2 bad input.
    """


for command in (demo, design, check, compare, batch, links, reproduce):
    app.command()(expanded(command))


def print_help(names: list[str]) -> bool:
    """The help of the named command, or of all. False if there is no such command.

    To parse even a lone --help, Typer would load its validation library, which doubles the wait.
    """
    group: Any = typer.main.get_command(app)
    context = group.context_class(group, info_name="sparsyn", **group.context_settings)
    for name in names:
        if name not in group.commands:
            return False
        context = group.context_class(group.commands[name], context, name)
    say(context.get_help())
    return True
