"""The links on which the Lyapunov matrix is allowed to be nonzero.

The inequality couples a node's linked neighbours with all its other neighbours, so leaving out
links that are not needed keeps the cones small. The gain still uses every link.
"""

import numpy as np
from scipy import sparse

from sparsyn.large.settings import SETTINGS
from sparsyn.lmi.local_modes import stacked_blocks
from sparsyn.model.matrices import Array, as_pattern
from sparsyn.model.network import membership
from sparsyn.model.problem import Problem
from sparsyn.sdp.coefficients import ranks_within


class Links:
    """Two graphs on the nodes, with `needed` inside `affordable`, and that inside the user's."""

    def __init__(self, problem: Problem) -> None:
        self._nodes = problem.network.state_nodes
        need = _need(problem)
        self.affordable = _without_hubs(problem, need)
        rows, columns = self.affordable.nonzero()
        # A node with no input needs a link to one with an input, or failing that, to any.
        helping = (need[rows] > 0) != (need[columns] > 0)
        remote = (need > 0) & (np.bincount(rows, helping, need.size) == 0)
        kept = helping | remote[rows] | remote[columns] | (rows == columns)
        self.needed = as_pattern(sparse.csr_array((kept, (rows, columns)), self.affordable.shape))
        self.rule_out_block_diagonal = bool((need > 1).any())

    def pattern(self, graph: sparse.csr_array) -> sparse.csr_array:
        """The entries that a Lyapunov matrix on this graph may have."""
        return as_pattern(graph[self._nodes][:, self._nodes])


def _without_hubs(problem: Problem, need: Array) -> sparse.csr_array:
    """All links, but at a hub only those to the neediest and most strongly coupled neighbours."""
    network = problem.network
    rows, columns = network.links.nonzero()
    nodes = membership(network.state_nodes, network.size)
    flow = nodes.T @ sum(abs(plant.A) for plant in problem.vertices) @ nodes
    strength = sparse.csr_array(flow + flow.T)[rows, columns]
    # Of two needy neighbours, the one with fewer others to turn to comes first.
    urgency = need + (need > 0) / network.links.sum(axis=1)
    order = np.lexsort((-strength, -urgency[columns], rows != columns))
    rows, columns = rows[order], columns[order]
    most = max(SETTINGS.linked_states * need.size // nodes.shape[0], SETTINGS.fewest_links)
    kept = ranks_within(rows) <= most
    wanted = sparse.csr_array((kept, (rows, columns)), shape=network.links.shape)
    return as_pattern(wanted * wanted.T)


def _need(problem: Problem) -> Array:
    """0 for a node on which an input acts, 1 for any other, 2 if that is also unstable alone."""
    nodes, need = problem.network.state_nodes, np.zeros(problem.network.size, dtype=int)
    for plant in problem.vertices:
        idle = np.bincount(nodes, abs(plant.B).sum(axis=1), need.size) == 0
        for chosen, blocks in stacked_blocks(plant.A, nodes, idle):
            poles = np.linalg.eigvals(blocks)
            slowest = (np.abs(poles) if plant.discrete else poles.real).max(axis=1)
            need[chosen] = np.maximum(need[chosen], 1 + (slowest >= problem.stability_limit))
    return need
