"""The nodes and links that a structure gives to a plant's states.

A graph names them. For a mask they are inferred: states that the same inputs may read form a
node. If the inputs then pair off with the nodes as in an undirected graph, that is the graph.
Otherwise two nodes are linked when some input reads both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.cliques import NodeCliques, default_cliques
from sparsyn.model.matrices import Array, as_pattern, equal_rows, is_zero
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure


@dataclass(frozen=True, eq=False)
class Network:
    """`reads[i, j]`: input i may read all that node j measures. `links` is symmetric.

    `input_nodes` is None where inputs belong to no node.
    """

    state_nodes: Array
    input_nodes: Array | None
    output_nodes: Array
    reads: sparse.csr_array
    links: sparse.csr_array

    @property
    def size(self) -> int:
        return self.links.shape[0]

    @cached_property
    def lyapunov_pattern(self) -> sparse.csr_array:
        """The entries that a Lyapunov matrix with the graph's sparsity may have."""
        return as_pattern(self.links[self.state_nodes][:, self.state_nodes])

    @cached_property
    def cliques(self) -> NodeCliques:
        if self.input_nodes is not None:
            return default_cliques(self.links)
        read_together = {tuple(row.tolist()) for row in rows_of(self.reads) if row.size}
        unread = np.flatnonzero(self.reads.sum(axis=0) == 0)
        return tuple(sorted(read_together | {(int(node),) for node in unread}))


def network_of(structure: Structure, plants: Sequence[Plant]) -> Network:
    if (agents := structure.agents) is not None:
        input_nodes = agents.input_nodes
        return Network(
            agents.state_nodes,
            input_nodes,
            agents.output_nodes,
            as_pattern(agents.reads[input_nodes]),
            as_pattern(agents.reads + agents.reads.T),
        )
    state_nodes, output_nodes, reads = _nodes_of_mask(structure.pattern, plants)
    input_groups, leaders = equal_rows(reads)
    paired = reads[leaders]
    if len(leaders) == reads.shape[1] and paired.diagonal().all() and is_zero(paired != paired.T):
        return Network(state_nodes, input_groups, output_nodes, reads, paired)
    links = as_pattern(reads.T @ reads + sparse.eye_array(reads.shape[1], dtype=bool))
    return Network(state_nodes, None, output_nodes, reads, links)


def _nodes_of_mask(
    pattern: sparse.csr_array, plants: Sequence[Plant]
) -> tuple[Array, Array, sparse.csr_array]:
    sensed = as_pattern(sum(abs(plant.Cy) for plant in plants))
    n = sensed.shape[1]
    # States that share a measurement cannot be told apart, so they start in one part.
    count, parts = connected_components(sparse.block_array([[None, sensed.T], [sensed, None]]))
    members = membership(parts[n:], count)
    sizes = members.sum(axis=0)
    allowed = (pattern.astype(int) @ members).tocoo()
    whole = allowed.data == sizes[allowed.col]
    readers = sparse.csr_array((whole, allowed.coords[::-1]), shape=allowed.shape[::-1])
    if not sizes.all():
        # Every input may read all that an unmeasured state measures.
        unmeasured = sparse.csr_array((sizes == 0)[:, None])
        readers = readers + unmeasured @ sparse.csr_array(np.ones((1, pattern.shape[0]), bool))
    readers = as_pattern(readers)
    nodes, leaders = equal_rows(readers)
    return nodes[parts[:n]], nodes[parts[n:]], as_pattern(readers[leaders].T)


def membership(labels: Array, count: int) -> sparse.csr_array:
    """The 0/1 matrix with a one at [i, labels[i]]."""
    ones = np.ones(len(labels), dtype=int)
    return sparse.csr_array((ones, (np.arange(len(labels)), labels)), shape=(len(labels), count))


def rows_of(pattern: sparse.csr_array) -> list[Array]:
    """The columns of each row's entries."""
    ends = pattern.indptr.tolist()
    return [pattern.indices[start:end] for start, end in pairwise(ends)]
