"""The options that describe a structure."""

import os
from dataclasses import dataclass
from typing import Annotated

from sparsyn.cli.options import option, switch


@dataclass(frozen=True)
class StructureOptions:
    graph: Annotated[
        str | None,
        option(
            "NAME|FILE",
            "Who reads whom: ring, wheel, path, star, complete, none (no links), or an edge list, "
            "adjacency matrix or GraphML file. With no graph or mask, every gain is allowed.",
        ),
    ] = None
    mask: Annotated[
        str | None,
        option("FILE|VARIABLE", "The free entries of K: a file, or a variable in the plant's."),
    ] = None
    states: Annotated[
        str | None,
        option("SIZES", "Each node's states: one number, a list such as 2,1,2, or a file."),
    ] = None
    inputs: Annotated[str | None, option("SIZES", "Each node's inputs; 0 is allowed.")] = None
    outputs: Annotated[str | None, option("SIZES", "Each node's measurements.")] = None
    directed: Annotated[
        bool, switch("--directed", "In an edge list, `j i` lets only i read j.")
    ] = False
    encoding: Annotated[
        str | None, option("NAME", "The code page of any file not in Unicode, as in cp1251.")
    ] = None


def beside(plant_path: str, name: str) -> str:
    """`name` if it is a file, and otherwise that variable of the plant's file."""
    from sparsyn.io.files import split_selector

    if os.path.exists(name) or not name.isidentifier():
        return name
    return f"{split_selector(plant_path)[0]}:{name}"
