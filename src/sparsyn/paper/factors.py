"""A sparse matrix as a sum of one block for each clique."""

from typing import Any

import networkx as nx
import numpy as np
from scipy import linalg, sparse

from sparsyn.lmi.options import UserCliques
from sparsyn.model.cover import Cover, incidence
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Array,
    Matrix,
    as_matrix,
    as_pattern,
    dense,
    first_outside,
    largest_entry,
    require_shape,
    rescaled,
)
from sparsyn.paper.duplication import copies
from sparsyn.paper.graphs import Covered, covered

# With a unit diagonal, the parts of I that are tried as every block's margin of definiteness.
_MARGINS = np.geomspace(0.25, 1e-15, 17)


def factor_gain(
    K: Any, graph: Any, *, cliques: UserCliques = None, averaged: bool = False
) -> list[Array]:
    """A block for each clique, with ``K = Eu' block_diag(*blocks) E`` (Lemma 2).

    The cliques that hold an entry share it equally. With `averaged`, the blocks are those of the
    theorems instead: ``K = (Eu'Eu)^-1 Eu' block_diag(*blocks) E``. Under output feedback, E is the
    measurements' duplication matrix.
    """
    cover, gain = covered(graph, cliques), as_matrix("K", K, vector_is_row=True)
    require_shape("K", gain, cover.structure.shape, "the graph's inputs by its measurements")
    if violation := cover.structure.violation(gain):
        raise InputError(f"{violation}; expected a gain with the graph's sparsity.")
    inputs, outputs = copies(cover, "inputs"), copies(cover, "outputs")
    members = incidence(cover.cliques, len(cover.agents.names))
    holders = members[:, cover.agents.input_nodes].T @ members[:, cover.agents.output_nodes]
    shares = sparse.csr_array(gain) * holders.astype(float).power(-1)
    if averaged:
        shares = rescaled(shares, inputs.copies, 1.0)
    pairs = zip(_by_clique(inputs, cover), _by_clique(outputs, cover), strict=True)
    return [dense(shares[rows][:, columns]) for rows, columns in pairs]


def factor_lyapunov(P: Any, graph: Any) -> list[Array]:
    """Positive definite blocks with ``P = E' block_diag(*blocks) E`` (Lemma 1, Agler's theorem).

    There is one for each maximal clique. The graph must be chordal, and P positive definite with
    the graph's sparsity.
    """
    cover, matrix = covered(graph), sparse.csr_array(as_matrix("P", P))
    nodes = cover.agents.state_nodes
    require_shape("P", matrix, (nodes.size, nodes.size), "a row and a column for each state")
    if outside := first_outside(matrix, as_pattern(cover.agents.reads[nodes][:, nodes])):
        raise InputError(f"P{list(outside)} is not zero; expected the graph's sparsity.")
    tree, states = _clique_tree(cover), copies(cover, "states")
    if (matrix.diagonal() > 0).all():
        units = np.sqrt(matrix.diagonal())
        matrix = rescaled(matrix, 1 / units, 1 / units)
        if largest_entry(matrix - matrix.T) > 1e-10:
            raise InputError("P is not symmetric; expected a symmetric matrix.")
        held = _by_clique(states, cover)
        for margin in _MARGINS:
            lowered = (matrix + matrix.T) / 2 - margin * sparse.eye_array(nodes.size)
            if (blocks := _eliminated(lowered.tocsr(), held, tree)) is not None:
                return [
                    rescaled(block + np.diag(margin / states.copies[own]), units[own], units[own])
                    for block, own in zip(blocks, held, strict=True)
                ]
    raise InputError("P is not positive definite; expected a positive definite matrix.")


def _by_clique(signal: Cover, graph: Covered) -> list[Array]:
    return np.split(signal.states, np.searchsorted(signal.blocks, range(1, len(graph.cliques))))


def _clique_tree(graph: Covered) -> nx.Graph:
    """A forest in which the cliques that hold any one node are connected.

    A spanning forest's overlaps add up to at most the number of spare copies of the nodes. They
    reach it in just such a forest, and only a chordal graph has one.
    """
    members = incidence(graph.cliques, len(graph.agents.names))
    overlaps = nx.from_scipy_sparse_array(sparse.triu(members @ members.T, 1))
    tree = nx.maximum_spanning_tree(overlaps)
    if tree.size("weight") < members.nnz - members.shape[1]:
        raise InputError(
            "graph is not chordal, so such blocks need not exist; expected a chordal graph, "
            "such as networkx.complete_to_chordal_graph gives."
        )
    return tree


def _eliminated(P: Matrix, held: list[Array], tree: nx.Graph) -> list[Array] | None:
    """Cholesky's method from the leaves to the root, which has no fill. None if P is indefinite.

    Each clique keeps the semidefinite term that eliminates the states which its parent lacks, and
    hands the Schur complement on.
    """
    blocks = [np.zeros((own.size, own.size)) for own in held]
    parents = nx.dfs_predecessors(tree)
    for clique in nx.dfs_postorder_nodes(tree):
        own, parent = held[clique], parents.get(clique)
        shared = np.isin(own, [] if parent is None else held[parent])
        front = blocks[clique] + dense(P[own][:, own]) * ~np.outer(shared, shared)
        try:
            root = np.linalg.cholesky(front[np.ix_(~shared, ~shared)])
        except np.linalg.LinAlgError:
            return None
        factor = linalg.solve_triangular(root, front[~shared], lower=True)
        blocks[clique] = factor.T @ factor
        if parent is not None:
            places = np.searchsorted(held[parent], own[shared])
            rest = front - blocks[clique]
            blocks[parent][np.ix_(places, places)] += rest[np.ix_(shared, shared)]
    return blocks
