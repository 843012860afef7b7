"""Duplication matrices: one copy of a state for each clique that holds it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sparsyn.model.cliques import NodeCliques
from sparsyn.model.matrices import Array, Matrix, as_pattern, rescaled
from sparsyn.model.network import Network, equal_rows, membership
from sparsyn.model.sensing import Layout


@dataclass(frozen=True, eq=False)
class Cover:
    """Copy k is of state ``states[k]`` and lies in block ``blocks[k]``, which ascends.

    `readable[i, k]`: input i uses copy k. Z enters every formula through ``Y = Eu^ Z`` alone, and
    Y is any matrix with that pattern, so the inputs need no copies.
    """

    states: Array
    blocks: Array
    readable: sparse.csr_array

    @cached_property
    def E(self) -> sparse.csr_array:
        return membership(self.states, self.states.max() + 1).astype(float)

    @cached_property
    def copies(self) -> Array:
        """The diagonal of E'E."""
        return np.bincount(self.states)

    @cached_property
    def average(self) -> sparse.csr_array:
        """``E^ = (E'E)^-1 E'``."""
        return rescaled(self.E.T, 1 / self.copies, 1.0)

    @cached_property
    def M(self) -> sparse.csr_array:
        return sparse.eye_array(self.states.size, format="csr") - self.E @ self.average

    @property
    def overlaps(self) -> bool:
        return self.states.size > self.copies.size

    @cached_property
    def block_pattern(self) -> sparse.csr_array:
        return same_label(self.blocks)

    @cached_property
    def _block_entries(self) -> tuple[Array, Array]:
        return self.block_pattern.nonzero()

    def blockwise(self, matrix: Matrix, power: float) -> Matrix:
        """A power of a positive definite block-diagonal matrix, taken clique by clique."""
        rows, columns = self._block_entries
        values = np.array(matrix[rows, columns], dtype=float).ravel()
        sizes = np.bincount(self.blocks)
        of_entry = np.repeat(sizes, sizes**2)
        for size in np.unique(sizes):
            stack = values[of_entry == size].reshape(-1, size, size)
            if power == -1:
                stack = np.linalg.inv(stack)
            else:
                roots, vectors = np.linalg.eigh(stack)
                stack = (vectors * roots[:, None] ** power) @ vectors.swapaxes(1, 2)
            values[of_entry == size] = (stack + stack.swapaxes(1, 2)).ravel() / 2
        if sparse.issparse(matrix):
            return sparse.csr_array((values, (rows, columns)), shape=matrix.shape)
        result = np.zeros(matrix.shape)
        result[rows, columns] = values
        return result


def same_label(labels: Array) -> sparse.csr_array:
    """The pattern that couples items with equal labels."""
    members = membership(labels, labels.max(initial=0) + 1)
    return as_pattern(members @ members.T)


def incidence(cliques: NodeCliques, node_count: int) -> sparse.csr_array:
    """A row for each clique, with a one for each of its nodes."""
    ends = np.cumsum([0, *map(len, cliques)])
    nodes = np.fromiter((node for clique in cliques for node in clique), dtype=np.int64)
    return sparse.csr_array((np.ones(nodes.size, int), nodes, ends), (len(cliques), node_count))


def with_readers(
    network: Network, cliques: NodeCliques
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The cliques' incidence matrix, and which inputs use each clique.

    An input uses the cliques of its own node that it may read whole. A one-way link that this
    leaves out is served by an extra clique of the one node that is read.
    """
    members = incidence(cliques, network.size)
    counts = (network.reads.astype(int) @ members.T).tocoo()
    whole = counts.data == members.sum(axis=1)[counts.col]
    users = as_pattern(sparse.csr_array((whole, counts.coords), shape=counts.shape))
    if network.input_nodes is not None:
        users = as_pattern(users * members[:, network.input_nodes].T)
    missed = as_pattern(network.reads > as_pattern(users @ members))
    if (extra := np.unique(missed.indices)).size:
        members = sparse.vstack([members, membership(extra, network.size)], format="csr")
        users = sparse.hstack([users, missed[:, extra]], format="csr")
    return members, users


def cover_of(layout: Layout, members: sparse.csr_array, users: sparse.csr_array) -> Cover:
    """Each group of nodes gives a block of its measured states and one of the others."""
    groups, states = members[:, layout.network.state_nodes].nonzero()
    labels = 2 * groups.astype(np.int64) + ~layout.measured[states]
    order = np.lexsort((states, labels))
    groups, states = groups[order], states[order]
    readable = as_pattern(users[:, groups] * layout.measured[states][None])
    return Cover(states, np.unique(labels[order], return_inverse=True)[1], readable)


def clique_cover(layout: Layout, cliques: NodeCliques) -> Cover:
    return cover_of(layout, *with_readers(layout.network, cliques))


def node_cover(layout: Layout) -> Cover:
    """No copies: a block for each node."""
    network = layout.network
    return cover_of(layout, sparse.eye_array(network.size, format="csr"), network.reads)


def grouped_cover(layout: Layout, sets: sparse.csr_array) -> Cover:
    """No copies: a block for each group of nodes that lie in exactly the same sets (the rows)."""
    groups, leaders = equal_rows(as_pattern(sets.T))
    members = membership(groups, leaders.size).T.tocsr()
    return cover_of(layout, members, layout.network.reads[:, leaders])
