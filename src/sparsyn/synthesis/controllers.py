"""The search for a controller of the form that a specification asks for."""

from collections.abc import Iterator

from sparsyn.descent.propose import propose_by_descent
from sparsyn.engine.proposal import Run
from sparsyn.model.controllers import Realization
from sparsyn.model.scaling import balance
from sparsyn.model.specification import Specification
from sparsyn.synthesis.attempt import within_structure


def propose_controllers(
    specification: Specification, run: Run
) -> Iterator[tuple[Realization, str]]:
    """Unchecked controllers, the best first, each with a note for the design's reason."""
    template = specification.template()
    problem = specification.static(template)
    scaling = balance(problem)
    for candidate in propose_by_descent(scaling.problem(problem), run).candidates:
        K = within_structure(scaling.restore_gain(candidate.K), problem)
        yield specification.realization(template, K), candidate.note
