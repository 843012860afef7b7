"""What the examples share: their arguments' checks, and matrices built node by node."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from scipy import sparse

from sparsyn.model.counts import as_count
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, as_number, dense, stored_as
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES
from sparsyn.model.structure import Structure

PerNode: TypeAlias = float | Sequence[float] | Array
"""One number for all nodes, or one for each."""

_BYTES_PER_NODE = 5000


def node_count(name: str, value: object) -> int:
    count = as_count(name, value)
    require_memory(_BYTES_PER_NODE * count, f"An example with {count} {name}", "Ask for fewer.")
    return count


def graph_of(name: str, value: object, default: Callable[[int], nx.Graph]) -> nx.Graph:
    """The user's graph, or the default one with that many nodes."""
    if not isinstance(value, nx.Graph):
        return default(node_count(name, value))
    if value.is_directed() or not len(value):
        raise InputError(f"{name} is a directed or empty graph; expected an undirected one.")
    return value


def per_node(name: str, value: object, count: int, *, zero_allowed: bool = False) -> Array:
    values = dense(as_matrix(name, value)).ravel()
    if values.size not in (1, count):
        raise InputError(f"{name} has {values.size} values; expected one, or {count}.")
    as_number(name, float(values.min()), zero_allowed=zero_allowed)
    return np.broadcast_to(values, count)


def selection(actuated: Iterable[Hashable] | None, nodes: Sequence[Hashable]) -> Array:
    """Which of the nodes have an input."""
    if actuated is None:
        return np.ones(len(nodes), dtype=bool)
    try:
        chosen = set(actuated)
    except TypeError:
        chosen = set()
    if not chosen:
        raise InputError(f"actuated is {actuated!r}; expected a list of one node or more.")
    if unknown := chosen.difference(nodes):
        raise InputError(f"actuated holds {unknown.pop()!r}; expected nodes of the network.")
    return np.array([node in chosen for node in nodes])


def nodes_of(graph: nx.Graph) -> tuple[Hashable, ...]:
    """In the order in which a structure takes them."""
    return Structure.from_graph(graph).nodes or ()


def laplacian(graph: nx.Graph, nodes: Sequence[Hashable]) -> Matrix:
    """Weighted by the edges' attribute "weight", where they have one."""
    for first, second, weight in graph.edges(data="weight", default=1.0):
        as_number(f"the weight of the edge ({first!r}, {second!r})", weight, zero_allowed=True)
    return nx.laplacian_matrix(graph, nodelist=nodes).astype(float)


def interleaved(blocks: Mapping[tuple[int, int], Any], shape: tuple[int, int]) -> Matrix:
    """A matrix whose rows and columns run node by node, each node having `shape` of them.

    ``blocks[i, j]`` says how signal j drives signal i: a vector within each node, or a matrix
    between the nodes.
    """
    total: Matrix = 0
    for (row, column), block in blocks.items():
        place = sparse.csr_array(([1.0], ([row], [column])), shape=shape)
        between = block if sparse.issparse(block) else sparse.diags_array(block)
        total = total + sparse.kron(between, place, format="csr")
    return total


def weighted_plant(
    A: Matrix, B: Matrix, Bw: Matrix, weights: Array, input_weight: float, as_sparse: bool | None
) -> Plant:
    """The plant with ``z = [weights * x; input_weight * u]``. `weights` is for one node."""
    n, m = B.shape
    effort = as_number("input_weight", input_weight, zero_allowed=True)
    if as_sparse is None:
        as_sparse = n > MOST_DENSE_STATES
    if not as_sparse:
        require_memory(100.0 * n**2, f"A dense plant of {n} states", "Pass sparse=True.")
    scales = np.concatenate([np.tile(weights, n // len(weights)), np.full(m, effort)])
    output = sparse.diags_array(scales, format="csc")
    return Plant(stored_as(A, as_sparse), B, Bw=Bw, Cz=output[:, :n], Dzu=output[:, n:])
