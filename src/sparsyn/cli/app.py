"""The list of commands."""

from typing import Annotated

import typer

from sparsyn import __version__
from sparsyn.cli.options import expanded
from sparsyn.cli.output import say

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


for command in ():
    app.command()(expanded(command))
