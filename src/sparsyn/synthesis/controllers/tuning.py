"""Descent on the free entries of a controller's form."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sparsyn.descent.propose import propose_by_descent
from sparsyn.engine.proposal import Run
from sparsyn.model.controllers import Dynamic
from sparsyn.model.matrices import Array, dense
from sparsyn.model.scaling import balance
from sparsyn.model.specification import Specification
from sparsyn.model.template import Template
from sparsyn.synthesis.attempt import within_structure
from sparsyn.synthesis.controllers.parts import evened


def tuned(
    specification: Specification, template: Template, starts: Sequence[Array], run: Run
) -> Iterator[tuple[Array, str]]:
    """Unchecked gains of the template's static problem, the best first, each with a note."""
    problem = replace(specification.static(template), starts=tuple(starts))
    scaling = balance(problem, run.part(0.3).deadline)
    scaled = scaling.problem(problem)
    if isinstance(specification.form, Dynamic):
        scaled = replace(scaled, starts=tuple(evened(K, template.owners) for K in scaled.starts))
    for candidate in propose_by_descent(scaled, run).candidates:
        yield dense(within_structure(scaling.restore_gain(candidate.K), problem)), candidate.note
