"""The greatest of all the lower bounds that can be proved for a plant."""

from dataclasses import replace

from sparsyn.analysis.lower_bound.feedthrough import feedthrough_bound
from sparsyn.analysis.lower_bound.output_feedback import output_feedback_optimum
from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.analysis.precision.algebra import out_of_time
from sparsyn.model.matrices import Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.problem import pose
from sparsyn.model.structure import Structure


def best_lower_bound(
    plant: Plant | Polytope,
    measure: str,
    structure: Structure | None = None,
    gain: Matrix | None = None,
) -> float | None:
    """A checked norm that no controller ``u = K(s) y`` beats, whatever its order and structure.

    For a polytope it is that of the worst vertex. None unless `measure` is "h2" or "hinf" and a
    positive bound can be proved.

    Only a large network needs the last two arguments. Its proof is sparse, on the graph of
    `structure`, and the search for it starts from a static `gain` that stabilizes the plant.
    """
    if measure not in ("h2", "hinf"):
        return None
    problem = replace(pose(plant, structure, measure), starts=() if gain is None else (gain,))
    direct = max(feedthrough_bound(vertex, measure) for vertex in problem.vertices)
    # If y is the state, the measurements hide nothing that a second Riccati equation could count.
    reads_states = all(vertex.state_feedback for vertex in problem.vertices)
    search = centralized_optimum if problem.large or reads_states else output_feedback_optimum
    return search(problem, direct, out_of_time) or direct or None
