"""Options that several methods share, and their validation."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from sparsyn.model.cliques import NodeCliques
from sparsyn.model.cover import incidence
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import as_matrix, as_pattern, first_outside, require_shape
from sparsyn.model.memory import require_memory
from sparsyn.model.network import Network, network_of
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout
from sparsyn.model.structure import Structure
from sparsyn.sdp.conic.memory import cone_memory

Gramian: TypeAlias = Literal["observability", "controllability"]
UserCliques: TypeAlias = Sequence[Iterable[Hashable]] | None


def is_controllability(gramian: object) -> bool:
    if gramian not in ("observability", "controllability"):
        raise InputError(f"gramian is {gramian!r}; expected 'observability' or 'controllability'.")
    return gramian == "controllability"


def node_cliques(layout: Layout, cliques: UserCliques) -> NodeCliques:
    """The user's cover, by the graph's node names, as node numbers; or the default one."""
    network = layout.network
    if cliques is None:
        if layout.problem.first.sparse:
            require_memory(
                cone_memory(int(network.lyapunov_pattern.sum(axis=1).max())),
                "An LMI that joins all the neighbours of this graph's busiest node",
                "Use method 'clique', 'block-diagonal' or 'auto', or give that node fewer links.",
            )
        return network.cliques
    names = layout.problem.structure.nodes or range(network.size)
    numbers = {name: number for number, name in enumerate(names)}
    try:
        numbered = tuple(tuple(sorted({numbers[node] for node in clique})) for clique in cliques)
    except KeyError as error:
        raise InputError(f"cliques holds {error}; expected nodes of the graph.") from None
    except TypeError:
        raise InputError(f"cliques is {cliques!r}; expected a list of lists of nodes.") from None
    members = incidence(numbered, network.size)
    together = as_pattern(members.T @ members)
    if pair := first_outside(together, network.links):
        raise InputError(
            f"cliques joins {names[pair[0]]!r} and {names[pair[1]]!r}, which are not linked; "
            "expected cliques of the graph."
        )
    if pair := first_outside(network.links, together):
        i, j = (repr(names[number]) for number in pair)
        missed = f"the node {i}" if i == j else f"the link between {i} and {j}"
        raise InputError(f"cliques leaves out {missed}; expected every node and link covered.")
    return numbered


def pattern_network(problem: Problem, T: Any) -> Network:
    """The nodes of a pattern T within the structure: states with equal columns of T."""
    if T is None:
        return problem.network
    pattern = as_pattern(as_matrix("T", T, vector_is_row=True))
    require_shape("T", pattern, problem.structure.shape, "the shape of K")
    if outside := first_outside(pattern, problem.structure.pattern):
        raise InputError(f"T{list(outside)} is set; expected a pattern within the structure.")
    return network_of(Structure(pattern), problem.vertices)


def readers(layout: Layout, T: Any) -> sparse.csr_array:
    """T with a column for each node. A graph gives a row to every node, even one with no input."""
    agents = layout.problem.structure.agents
    return layout.network.reads if T is not None or agents is None else agents.reads


def implications(sets: sparse.csr_array) -> np.ndarray:
    """Entry [i, j]: every one of the sets, which are rows, that holds i holds j."""
    counts = (sets.T.astype(int) @ sets.astype(int)).toarray()
    return counts == counts.diagonal()[:, None]
