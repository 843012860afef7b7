"""Design distributed controllers, with certificates that anyone can check."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsyn import blocks as blocks
    from sparsyn import examples as examples
    from sparsyn import goals as goals
    from sparsyn import io as io
    from sparsyn import methods as methods
    from sparsyn import paper as paper
    from sparsyn import report as report
    from sparsyn.check.certificate import Certificate as Certificate
    from sparsyn.io.designs.saved import load as load
    from sparsyn.io.designs.saved import save as save
    from sparsyn.model.controllers import Realization as Realization
    from sparsyn.model.errors import InputError as InputError
    from sparsyn.model.errors import NotSolvedError as NotSolvedError
    from sparsyn.model.errors import SparsynError as SparsynError
    from sparsyn.model.forms.dynamic import Dynamic as Dynamic
    from sparsyn.model.forms.pid import PI as PI
    from sparsyn.model.forms.pid import PID as PID
    from sparsyn.model.forms.tunable import Tunable as Tunable
    from sparsyn.model.plant import Plant as Plant
    from sparsyn.model.polytope import Polytope as Polytope
    from sparsyn.model.structure import Structure as Structure
    from sparsyn.parallel.batches import batch as batch
    from sparsyn.report.page import write_report as write_report
    from sparsyn.results.design import Design as Design
    from sparsyn.results.design import Status as Status
    from sparsyn.results.simulation import simulate as simulate
    from sparsyn.synthesis.comparison import compare as compare
    from sparsyn.synthesis.entry import analyze as analyze
    from sparsyn.synthesis.entry import synthesize as synthesize
    from sparsyn.synthesis.links.curve import link_curve as link_curve

# Names load on first use, so that `sparsyn --help` does not wait for SciPy.
_HOMES = {
    "Certificate": "check.certificate",
    "Design": "results.design",
    "Dynamic": "model.forms.dynamic",
    "InputError": "model.errors",
    "NotSolvedError": "model.errors",
    "PI": "model.forms.pid",
    "PID": "model.forms.pid",
    "Plant": "model.plant",
    "Polytope": "model.polytope",
    "Realization": "model.controllers",
    "SparsynError": "model.errors",
    "Status": "results.design",
    "Structure": "model.structure",
    "Tunable": "model.forms.tunable",
    "analyze": "synthesis.entry",
    "batch": "parallel.batches",
    "compare": "synthesis.comparison",
    "link_curve": "synthesis.links.curve",
    "load": "io.designs.saved",
    "save": "io.designs.saved",
    "simulate": "results.simulation",
    "synthesize": "synthesis.entry",
    "write_report": "report.page",
}
_MODULES = ("blocks", "examples", "goals", "io", "methods", "paper", "report")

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
