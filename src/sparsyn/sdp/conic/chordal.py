"""Cliques that cover a sparsity pattern: those of a chordal extension, or local patches.

A graph is a list of closed neighbourhoods: vertex v is in ``graph[v]``.
"""

import heapq
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

Graph: TypeAlias = list[set[int]]
Cliques: TypeAlias = list[list[int]]


def cone_work(size: int) -> float:
    """About the microseconds that one cone adds to an iteration of Clarabel."""
    entries = size * (size + 1) / 2
    return 15 + size**3 / 20 + entries**3 / 10000


def total_work(cliques: Iterable[list[int]]) -> float:
    return sum(cone_work(len(clique)) for clique in cliques)


class CliqueTree(NamedTuple):
    """Clique k hangs from the one that is ``rises[k]`` places before it. A root has 0."""

    cliques: Cliques
    rises: list[int]


def chordal_cliques(graph: Graph, most_work: float) -> CliqueTree | None:
    """The cliques of a chordal extension, depth first along their tree. None if they cost more."""
    eliminated = _eliminated(graph, most_work)
    return None if eliminated is None else _merged(eliminated)


def _eliminated(graph: Graph, most_work: float) -> dict[int, set[int]] | None:
    """Each vertex in order of elimination, with its clique.

    Vertices that add no fill go first, so a chordal graph gets none; then those of least degree.
    """
    graph = [set(near) for near in graph]

    def priority(vertex: int) -> tuple[bool, int, int]:
        near = graph[vertex]
        for other in near:
            if not near <= graph[other]:
                return True, len(near), vertex
        return False, len(near), vertex

    current = list(map(priority, range(len(graph))))
    queue = sorted(current)
    cliques: dict[int, set[int]] = {}
    left: set[int] = set()
    while len(cliques) < len(graph):
        fills, size, vertex = entry = heapq.heappop(queue)
        if entry is not current[vertex]:
            continue
        clique = cliques[vertex] = graph[vertex]
        if not clique <= left:
            most_work -= cone_work(size)
            if most_work < 0:
                return None
        left = clique - {vertex}
        for other in left:
            graph[other].remove(vertex)
            if fills:
                graph[other] |= left
        for other in left:
            # Within a clique that needs no fill, none is needed later either.
            known = not current[other][0] and not fills
            current[other] = (False, len(graph[other]), other) if known else priority(other)
            heapq.heappush(queue, current[other])
    return cliques


def _merged(eliminated: dict[int, set[int]]) -> CliqueTree:
    """Join each clique to its parent where one cone is cheaper than the two."""
    position = {vertex: index for index, vertex in enumerate(eliminated)}
    members = {vertex: set(clique) for vertex, clique in eliminated.items()}
    children: dict[int, list[int]] = {vertex: [] for vertex in eliminated}
    pending = []
    for vertex, clique in eliminated.items():
        if len(clique) == 1:
            pending.append((vertex, 0))
            continue
        parent = min(clique - {vertex}, key=position.__getitem__)
        own, above = len(members[vertex]), len(members[parent])
        if cone_work(own + above - len(clique) + 1) <= cone_work(own) + cone_work(above):
            members[parent] |= members.pop(vertex)
            children[parent] += children.pop(vertex)
        else:
            children[parent].append(vertex)
    tree = CliqueTree([], [])
    while pending:
        (vertex, parent_place), place = pending.pop(), len(tree.cliques)
        tree.cliques.append(sorted(members[vertex]))
        tree.rises.append(place - parent_place if len(eliminated[vertex]) > 1 else 0)
        pending += [(child, place) for child in children[vertex]]
    return tree


def patches(graph: Graph) -> Cliques:
    """Maximal cliques of the graph itself, grown greedily until every edge lies in one."""
    uncovered = [set(near) for near in graph]
    cliques = []
    for vertex in sorted(range(len(graph)), key=lambda each: len(graph[each])):
        while uncovered[vertex]:
            # A far neighbour has few cliques in common with this vertex, so its own is needed.
            far = min(uncovered[vertex], key=lambda each: len(graph[each] & graph[vertex]))
            clique = _grown(graph, graph[vertex] & graph[far])
            for member in clique:
                uncovered[member] -= clique
            cliques.append(sorted(clique))
    return sorted(cliques)


def _grown(graph: Graph, candidates: set[int]) -> set[int]:
    """A large clique among the candidates. It holds all that are adjacent to every other."""
    while True:
        counts = {each: len(graph[each] & candidates) for each in candidates}
        partial = [each for each in candidates if counts[each] < len(candidates)]
        if not partial:
            return candidates
        candidates = candidates & graph[max(partial, key=counts.__getitem__)]
