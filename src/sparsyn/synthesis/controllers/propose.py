"""The route to a controller, by its form."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.analysis.precision.coordinates import better_coordinates
from sparsyn.engine.proposal import Run
from sparsyn.model.controllers import Dynamic, Realization
from sparsyn.model.specification import Specification
from sparsyn.synthesis.controllers.merit import reviewed
from sparsyn.synthesis.controllers.orders import Found, OrderSearch
from sparsyn.synthesis.controllers.tuning import tuned
from sparsyn.synthesis.review import Review


def propose_controllers(
    specification: Specification, run: Run
) -> Iterator[tuple[Realization, str]]:
    """Unchecked controllers, the best first, each with a note for the design's reason."""
    if isinstance(specification.form, Dynamic):
        yield from ((each.realization, each.note) for each in _with_states(specification, run))
        return
    template = specification.template()
    for K, note in tuned(specification, template, [], run):
        yield specification.realization(template, K), note


def _with_states(specification: Specification, run: Run) -> list[Found]:
    """Where doubles fail the search or its result, search again in better coordinates."""
    search = OrderSearch(specification, run)
    found = search.search()
    if search.satisfied or run.expired or not specification.one_norm:
        return found
    if found and not search.ill_conditioned:
        return found
    if (coordinates := better_coordinates(specification.problem)) is None:
        return found
    run.report("searching again in better coordinates")
    for _, K, note in OrderSearch(
        replace(specification, problem=coordinates.problem), run
    ).search():
        D, B = np.split(coordinates.restore_gain(np.vstack([K.D, K.B])), [K.D.shape[0]])
        restored = Realization(K.A, B, K.C, D)
        found.append(Found(reviewed(Review(specification, restored, run)), restored, note))
    return sorted(found, key=lambda each: each.merit)
