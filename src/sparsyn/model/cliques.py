"""Cliques that cover a graph's nodes and edges."""

from itertools import islice
from typing import TypeAlias

import networkx as nx
from scipy import sparse

NodeCliques: TypeAlias = tuple[tuple[int, ...], ...]


def default_cliques(links: sparse.csr_array) -> NodeCliques:
    """The maximal cliques, or a greedy cover where there are too many. Sorted."""
    graph = nx.empty_graph(links.shape[0])
    rows, columns = links.nonzero()
    above = rows < columns
    graph.add_edges_from(zip(rows[above].tolist(), columns[above].tolist(), strict=True))
    limit = max(200, 4 * len(graph))
    cliques = list(islice(nx.find_cliques(graph), limit + 1))
    if len(cliques) > limit:
        cliques = _greedy_cover(graph)
    return tuple(sorted(tuple(sorted(clique)) for clique in cliques))


def _greedy_cover(graph: nx.Graph) -> list[list[int]]:
    """Grow a maximal clique from each uncovered edge, always by the node that covers most."""
    neighbours = {node: set(graph[node]) for node in graph}
    uncovered = {node: set(others) for node, others in neighbours.items()}
    cliques = [[node] for node in graph if not neighbours[node]]
    for node in graph:
        while uncovered[node]:
            clique = {node, other := min(uncovered[node])}
            candidates = neighbours[node] & neighbours[other]
            while candidates:
                best = min((-len(uncovered[each] & clique), each) for each in candidates)[1]
                clique.add(best)
                candidates &= neighbours[best]
            for member in clique:
                uncovered[member] -= clique
            cliques.append(list(clique))
    return cliques
