"""Cliques and chordality, under the graph's own node names."""

from collections.abc import Hashable
from itertools import islice
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from sparsyn.lmi.options import UserCliques, node_cliques
from sparsyn.model.agents import Agents
from sparsyn.model.cliques import NodeCliques
from sparsyn.model.errors import InputError, TooLargeError
from sparsyn.model.matrices import first_outside
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout
from sparsyn.model.structure import Structure

_MOST_LISTED = 100_000


class Covered(NamedTuple):
    """An undirected graph, and cliques of node numbers that cover it."""

    structure: Structure
    agents: Agents
    cliques: NodeCliques


def covered(graph: Any, cliques: UserCliques = None) -> Covered:
    structure = graph if isinstance(graph, Structure) else Structure.from_graph(graph)
    if (agents := structure.agents) is None:
        raise InputError("graph is a structure with no nodes; expected Structure.from_graph.")
    if pair := first_outside(agents.reads, agents.reads.T):
        reader, source = (agents.names[node] for node in pair)
        raise InputError(
            f"graph has an edge from {source!r} to {reader!r} but none back; expected an "
            "undirected graph, as in the paper."
        )
    # The cover is checked as a method's would be. That reads the graph, and nothing of a plant.
    problem = Problem(Plant(0, 0), structure)
    layout = Layout(problem, problem.network, np.ones(0, dtype=bool), None)
    return Covered(structure, agents, node_cliques(layout, cliques))


def maximal_cliques(graph: Any) -> list[tuple[Hashable, ...]]:
    """Every maximal clique, sorted by the nodes' order. More than 100,000 are refused."""
    agents = covered(graph).agents
    found = list(islice(nx.find_cliques(_numbered(agents)), _MOST_LISTED + 1))
    if len(found) > _MOST_LISTED:
        raise TooLargeError(
            f"graph has more than {_MOST_LISTED:,} maximal cliques; use default_cliques, which "
            "covers it with few of them."
        )
    return _named(agents, tuple(sorted(tuple(sorted(clique)) for clique in found)))


def default_cliques(graph: Any) -> list[tuple[Hashable, ...]]:
    """The cover that the methods use: the maximal cliques, or some of them if there are many."""
    _, agents, cliques = covered(graph)
    return _named(agents, cliques)


def is_chordal(graph: Any) -> bool:
    """Whether every cycle of four nodes or more has a chord."""
    return bool(nx.is_chordal(_numbered(covered(graph).agents)))


def _numbered(agents: Agents) -> nx.Graph:
    return nx.from_scipy_sparse_array(sparse.triu(agents.reads, 1))


def _named(agents: Agents, cliques: NodeCliques) -> list[tuple[Hashable, ...]]:
    return [tuple(agents.names[node] for node in clique) for clique in cliques]
