"""Design distributed controllers, with certificates that anyone can check."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsyn import examples as examples
    from sparsyn import io as io
    from sparsyn import methods as methods
    from sparsyn import paper as paper
    from sparsyn import report as report
    from sparsyn.check.certificate import Certificate as Certificate
    from sparsyn.comparison import compare as compare
    from sparsyn.design import Design as Design
    from sparsyn.design import Status as Status
    from sparsyn.io.batches import batch as batch
    from sparsyn.io.saved import load as load
    from sparsyn.io.saved import save as save
    from sparsyn.links.curve import link_curve as link_curve
    from sparsyn.model.errors import InputError as InputError
    from sparsyn.model.errors import NotSolvedError as NotSolvedError
    from sparsyn.model.errors import SparsynError as SparsynError
    from sparsyn.model.plant import Plant as Plant
    from sparsyn.model.polytope import Polytope as Polytope
    from sparsyn.model.structure import Structure as Structure
    from sparsyn.report.page import write_report as write_report
    from sparsyn.simulation import simulate as simulate
    from sparsyn.synthesis import analyze as analyze
    from sparsyn.synthesis import synthesize as synthesize

# Names load on first use, so that `sparsyn --help` does not wait for SciPy.
_HOMES = {
    "Certificate": "check.certificate",
    "Design": "design",
    "InputError": "model.errors",
    "NotSolvedError": "model.errors",
    "Plant": "model.plant",
    "Polytope": "model.polytope",
    "SparsynError": "model.errors",
    "Status": "design",
    "Structure": "model.structure",
    "analyze": "synthesis",
    "batch": "io.batches",
    "compare": "comparison",
    "link_curve": "links.curve",
    "load": "io.saved",
    "save": "io.saved",
    "simulate": "simulation",
    "synthesize": "synthesis",
    "write_report": "report.page",
}
_MODULES = ("examples", "io", "methods", "paper", "report")

__version__ = "0.1.0"
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"sparsyn.{name}")
    if name in _HOMES:
        return getattr(import_module(f"sparsyn.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sparsyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
