import networkx as nx
import numpy as np
import pytest

from sparsyn import Plant, SparsynError, Structure
from sparsyn.model.cliques import default_cliques
from sparsyn.model.matrices import as_pattern
from sparsyn.model.problem import pose


def test_unequal_nodes_and_a_node_without_inputs():
    structure = Structure.from_graph(nx.path_graph(3), states=[2, 1, 1], inputs=[1, 0, 2])
    assert structure.mask.astype(int).tolist() == [[1, 1, 1, 0], [0, 0, 1, 1], [0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("edges", "order"),
    [
        ([(2, 0), (1, 2)], (0, 1, 2)),
        ([(3, 1), (2, 3)], (1, 2, 3)),
        ([("c", "a"), ("b", "c")], tuple("cab")),
    ],
)
def test_numbered_nodes_are_sorted_and_others_keep_their_order(edges, order):
    assert Structure.from_graph(nx.Graph(edges)).nodes == order


def test_an_edge_from_j_to_i_lets_i_read_j():
    graph = nx.DiGraph([(0, 1)])
    for given in (graph, nx.to_numpy_array(graph)):
        assert Structure.from_graph(given).mask.astype(int).tolist() == [[1, 0], [1, 1]]


def test_a_weight_of_zero_is_still_an_edge():
    assert Structure.from_graph(nx.Graph([(0, 1, {"weight": 0})])).mask.all()


def test_a_basis_ties_entries_and_may_be_redundant():
    structure = Structure.from_basis([np.eye(2), 2 * np.eye(2), [[0, 1], [0, 0]]])
    assert structure.violation(np.array([[3.0, 5], [0, 3]])) is None
    assert "span" in structure.violation(np.array([[3.0, 5], [0, 3.001]]))
    assert "K[1, 0]" in structure.violation(np.array([[3.0, 5], [1e-300, 3]]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Structure.from_graph(np.ones((2, 3))), "graph is 2 by 3"),
        (lambda: Structure.from_graph(nx.Graph()), "graph has no nodes"),
        (lambda: Structure.from_graph("ring"), "graph holds text"),
        (lambda: Structure.from_graph(nx.path_graph(3), states=[1, 1]), "states lists 2 sizes"),
        (lambda: Structure.from_graph(nx.path_graph(3), inputs=-1), "inputs holds -1"),
        (lambda: Structure.from_graph(nx.path_graph(3), outputs=1.5), "outputs holds 1.5"),
        (lambda: Structure.from_mask([[1, np.nan]]), r"mask\[0, 1\] is NaN"),
        (lambda: Structure.from_basis([]), "one matrix or more"),
        (lambda: Structure.from_basis([np.eye(2), np.eye(3)]), r"basis\[1\] is 3 by 3"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(SparsynError, match=message):
        build()


def test_the_mask_of_a_graph_gives_the_graph_back():
    graph = Structure.from_graph(nx.cycle_graph(5), states=2)
    plant = Plant(np.eye(10), np.ones((10, 5)))
    named, inferred = (pose(plant, s).network for s in (graph, Structure.from_mask(graph.mask)))
    assert inferred.cliques == named.cliques == ((0, 1), (0, 4), (1, 2), (2, 3), (3, 4))


def test_exponentially_many_maximal_cliques_give_way_to_a_small_cover():
    links = np.ones((60, 60)) - np.kron(np.eye(30), [[0, 1], [1, 0]])
    cliques = default_cliques(as_pattern(links))
    covered = np.zeros((60, 60))
    for clique in cliques:
        covered[np.ix_(clique, clique)] = 1
    assert len(cliques) < 60 and np.array_equal(covered, links)


def test_a_large_entry_does_not_hide_a_broken_tie_elsewhere():
    structure = Structure.from_basis([np.diag([1, 0, 0]), np.diag([0, 1, 1])])
    assert "span" in structure.violation(np.diag([-1e8, 1e-5, -1e-5]))
