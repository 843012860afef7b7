"""One copy of each node's signals for each clique that holds it."""

from typing import Any, Literal

from scipy import sparse

from sparsyn.lmi.options import UserCliques
from sparsyn.model.cover import Cover, incidence
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import stored_as
from sparsyn.model.plant import Plant
from sparsyn.model.problem import pose
from sparsyn.paper.graphs import Covered, covered


def copies(graph: Covered, signal: str) -> Cover:
    """Clique by clique, and within a clique in the nodes' order."""
    agents = graph.agents
    owners = {
        "states": agents.state_nodes,
        "inputs": agents.input_nodes,
        "outputs": agents.output_nodes,
    }
    if not isinstance(signal, str) or signal not in owners:
        raise InputError(f"signal is {signal!r}; expected one of {', '.join(owners)}.")
    if not owners[signal].size:
        raise InputError(f"graph has no {signal}; expected at least one.")
    held = incidence(graph.cliques, len(agents.names))[:, owners[signal]].sorted_indices()
    blocks, originals = held.nonzero()
    return Cover(originals, blocks, sparse.csr_array((0, blocks.size), dtype=bool))


def duplication_matrix(
    graph: Any,
    *,
    cliques: UserCliques = None,
    signal: Literal["states", "inputs", "outputs"] = "states",
) -> sparse.csr_array:
    """The E of Proposition 1: ``E @ x`` stacks each clique's copy of its nodes' states.

    The paper pads B so that one E serves. Here inputs and measurements have their own.
    """
    return copies(covered(graph, cliques), signal).E


def finsler_matrix(graph: Any, *, cliques: UserCliques = None) -> sparse.csr_array:
    """``M = I - E (E'E)^-1 E'`` (Proposition 2), which is zero where all copies agree."""
    return copies(covered(graph, cliques), "states").M


def expanded_system(plant: Plant, graph: Any, *, cliques: UserCliques = None) -> Plant:
    """The plant of the inclusion principle, whose states, inputs and measurements are the copies.

    With ``E^ = (E'E)^-1 E'`` it has ``E A E^``, ``E B Eu^``, ``E Bw``, ``Cz E^`` and ``Dzu Eu^``.
    Under the blocks of ``factor_gain(K, graph, averaged=True)`` it has the response from w to z
    that the plant has under K. Disagreement among the copies adds poles at zero.
    """
    if not isinstance(plant, Plant):
        raise InputError(f"plant is a {type(plant).__name__}; expected a Plant.")
    cover = covered(graph, cliques)
    pose(plant, cover.structure)
    x, u, y = (copies(cover, signal) for signal in ("states", "inputs", "outputs"))
    return Plant(
        stored_as(x.E @ plant.A @ x.average, plant.sparse),
        x.E @ plant.B @ u.average,
        Bw=x.E @ plant.Bw,
        Cz=plant.Cz @ x.average,
        Dzu=plant.Dzu @ u.average,
        Dzw=plant.Dzw,
        Cy=sparse.eye_array(x.states.size)
        if _reads_copies(plant, cover)
        else y.E @ plant.Cy @ x.average,
        Dyw=y.E @ plant.Dyw,
        dt=plant.dt,
    )


def _reads_copies(plant: Plant, graph: Covered) -> bool:
    """Under state feedback each clique reads its own copy, as in the paper, and not their mean."""
    return plant.state_feedback and graph.agents.states == graph.agents.outputs
