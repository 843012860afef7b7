"""The one plant on which a design's loop is closed, simulated or drawn."""

from sparsyn.model.delays import unfolded
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.errors import InputError
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope, vertices_of


def plant_to_close(designed: Plant | Polytope, given: object = None) -> Plant:
    """The user's plant if one is given; else the design's own, or the centre of its polytope."""
    vertices = vertices_of(designed)
    first = vertices[0]
    if given is None:
        if len(vertices) == 1:
            return first
        vertices = tuple(map(unfolded, vertices)) if first._inside else vertices
        first = vertices[0]
        sums = {name: sum(getattr(vertex, name) for vertex in vertices) for name in MATRIX_NAMES}
        return first.replace(**{name: total / len(vertices) for name, total in sums.items()})
    wanted = (first.n_inputs, first.n_measurements, first.dt)
    if not isinstance(given, Plant) or (given.n_inputs, given.n_measurements, given.dt) != wanted:
        found = repr(given) if isinstance(given, Plant) else f"a {type(given).__name__}"
        raise InputError(
            f"plant is {found}; expected a Plant with the inputs, measurements and dt of {first!r}."
        )
    return given
