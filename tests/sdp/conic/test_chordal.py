"""Splitting, against networkx and against eigenvalues of the whole matrix."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from sparsyn.sdp.conic import split
from sparsyn.sdp.conic.chordal import chordal_cliques, patches
from sparsyn.sdp.conic.form import conic_form
from sparsyn.sdp.program import Program, SolverOutcome, Stopping
from sparsyn.sdp.settings import ConicSettings
from sparsyn.sdp.solve import solve

GRAPHS = {
    "path": nx.path_graph(30),
    "ring": nx.cycle_graph(25),
    "star": nx.star_graph(30),
    "squared tree": nx.power(nx.random_labeled_tree(60, seed=1), 2),
    "lattice": nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6)),
    "random": nx.gnp_random_graph(30, 0.12, seed=2),
}
each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def neighbourhoods(graph):
    return [{node, *graph[node]} for node in range(len(graph))]


def union_of(cliques):
    graph = nx.Graph(edge for clique in cliques for edge in combinations(clique, 2))
    graph.add_nodes_from(node for clique in cliques for node in clique)
    return graph


def random_symmetric(graph):
    upper = sparse.triu(nx.to_scipy_sparse_array(graph, range(len(graph)), dtype=float))
    upper.data = np.random.default_rng(0).normal(size=upper.nnz)
    return sparse.csr_array(upper + upper.T)


def shifted_program(matrix):
    """``matrix + t I > 0``, and its t."""
    program = Program(is_sparse=True)
    t = program.scalar()
    program.require_positive(t.times(program.eye(matrix.shape[0])) + matrix)
    return program, t


@pytest.fixture
def only_patches(monkeypatch):
    no_work = ConicSettings(work_always_allowed=0, work_for_each_row=0, price_of_exactness=0)
    monkeypatch.setattr(split, "CONIC", no_work)


@each_graph
def test_cliques_are_those_of_a_chordal_extension(graph):
    cliques, rises = chordal_cliques(neighbourhoods(graph), np.inf)
    for place, (clique, rise) in enumerate(zip(cliques, rises, strict=True)):
        shared = set(clique) & set().union(*cliques[:place])
        assert shared <= set(cliques[place - rise] if rise else ())
    extension = union_of(cliques)
    assert nx.is_chordal(extension)
    assert set(extension) == set(graph)
    assert all(extension.has_edge(*edge) for edge in graph.edges)
    assert sorted(map(sorted, nx.find_cliques(extension))) == sorted(cliques)


def test_a_hub_does_not_widen_the_cliques():
    tree = chordal_cliques(neighbourhoods(nx.wheel_graph(500)), np.inf)
    assert max(map(len, tree.cliques)) <= 12


def test_an_extension_that_costs_too_much_is_abandoned():
    assert chordal_cliques(neighbourhoods(GRAPHS["lattice"]), 100.0) is None


@each_graph
def test_patches_are_maximal_cliques_that_cover_the_graph(graph):
    found = patches(neighbourhoods(graph))
    assert set(map(frozenset, union_of(found).edges)) == set(map(frozenset, graph.edges))
    assert set(map(frozenset, found)) <= set(map(frozenset, nx.find_cliques(graph)))


@each_graph
def test_a_chordal_split_finds_the_least_eigenvalue(graph):
    matrix = random_symmetric(graph)
    program, program.cost = shifted_program(matrix)
    assert conic_form(program).sizes.max() < len(graph)
    found = program.cost.at(solve(program, Stopping()).points[-1])[0, 0]
    least = np.linalg.eigvalsh(matrix.toarray())[0]
    assert -least < found < -least * (1 + 1e-6)


def test_patches_are_sufficient_and_never_call_a_feasible_program_infeasible(only_patches):
    matrix = random_symmetric(GRAPHS["lattice"])
    exact = -np.linalg.eigvalsh(matrix.toarray())[0]
    program, t = shifted_program(matrix)
    program.cost = t
    patched = t.at(solve(program, Stopping()).points[-1])[0, 0]
    assert patched > 1.01 * exact

    program.cost = None
    program.require_positive(program.constant([[(exact + patched) / 2]]) - t)
    assert solve(program, Stopping()).outcome is SolverOutcome.STALLED


def test_a_principal_submatrix_still_proves_infeasibility(only_patches):
    matrix = random_symmetric(GRAPHS["lattice"])
    program, t = shifted_program(matrix)
    program.require_positive(program.constant([[0.9 * abs(matrix).max()]]) - t)
    assert not conic_form(program).necessary
    assert solve(program, Stopping()).outcome is SolverOutcome.INFEASIBLE
