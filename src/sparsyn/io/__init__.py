"""Read plants, graphs and matrices from files, and export designs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsyn.io.designs.exports import export as export
    from sparsyn.io.files import read_matrix as read_matrix
    from sparsyn.io.graphs.read import read_graph as read_graph
    from sparsyn.io.plants.find import read_plant as read_plant
    from sparsyn.io.plants.find import read_plants as read_plants

# Names load on first use, so that the command line starts without SciPy.
_HOMES = {
    "export": "designs.exports",
    "read_graph": "graphs.read",
    "read_matrix": "files",
    "read_plant": "plants.find",
    "read_plants": "plants.find",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
