"""The paper's tools: its worked example, and round trips on random graphs with unequal nodes."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import block_diag

from sparsyn import InputError, Plant, Structure, paper

seeded = pytest.mark.parametrize("seed", range(15))


def random_structure(random, chordal=False, outputs=False):
    """Some nodes have no state or no input, and some graphs are disconnected."""
    count = int(random.integers(2, 9))
    graph = nx.gnp_random_graph(count, random.uniform(0.1, 0.7), int(random.integers(1000)))
    if chordal:
        graph = nx.complete_to_chordal_graph(graph)[0]
    states, inputs, measured = random.integers(0, 4, (3, count)) + np.eye(count, dtype=int)[0]
    sizes = {"states": states, "inputs": inputs, "outputs": measured if outputs else None}
    return graph, Structure.from_graph(graph, **sizes)


def test_the_worked_example():
    graph = nx.path_graph([1, 2, 3])
    assert paper.maximal_cliques(graph) == [(1, 2), (2, 3)]
    assert_array_equal(paper.duplication_matrix(graph).toarray(), np.eye(3)[[0, 1, 1, 2]])
    assert_allclose(paper.finsler_matrix(graph).toarray(), block_diag(0, np.eye(2) - 0.5, 0))


def test_a_wheel_is_chordal_only_up_to_four_nodes():
    assert [paper.is_chordal(nx.wheel_graph(size)) for size in (4, 5, 32)] == [True, False, False]
    assert paper.is_chordal(np.ones((3, 3)))


def test_exponentially_many_cliques_are_covered_and_not_listed():
    graph = nx.complete_multipartite_graph(*[2] * 30)
    with pytest.raises(InputError, match="default_cliques"):
        paper.maximal_cliques(graph)
    cover = paper.default_cliques(graph)
    assert {pair for clique in cover for pair in combinations(clique, 2)} == set(graph.edges)


@seeded
def test_m_projects_off_the_image_of_e(seed):
    graph, structure = random_structure(np.random.default_rng(seed))
    E, M = paper.duplication_matrix(structure).toarray(), paper.finsler_matrix(structure).toarray()
    holders = [sum(node in clique for clique in nx.find_cliques(graph)) for node in graph]
    assert_array_equal(E.T @ E, np.diag(np.repeat(holders, structure.agents.states)))
    assert_allclose(M, np.eye(len(E)) - E @ np.linalg.pinv(E), atol=1e-12)


@seeded
@pytest.mark.parametrize("by_edges", [False, True])
def test_a_gain_comes_back_from_its_blocks(seed, by_edges):
    random = np.random.default_rng(seed)
    graph, structure = random_structure(random, outputs=True)
    cliques = [*graph.edges, *((node,) for node in graph)] if by_edges else None
    K = random.standard_normal(structure.shape) * structure.mask
    Eu, Ey = (
        paper.duplication_matrix(structure, cliques=cliques, signal=signal).toarray()
        for signal in ("inputs", "outputs")
    )
    summed = paper.factor_gain(K, structure, cliques=cliques)
    averaged = paper.factor_gain(sparse.csr_array(K), structure, cliques=cliques, averaged=True)
    assert_allclose(Eu.T @ block_diag(*summed) @ Ey, K, atol=1e-12)
    assert_allclose(np.linalg.pinv(Eu) @ block_diag(*averaged) @ Ey, K, atol=1e-12)


@seeded
@pytest.mark.parametrize("least", [1.0, 1e-8])
@pytest.mark.thinned
def test_a_definite_matrix_comes_back_from_definite_blocks(seed, least):
    random = np.random.default_rng(seed)
    graph, structure = random_structure(random, chordal=True)
    sizes = structure.agents.states
    pattern = Structure.from_graph(graph, states=sizes, inputs=sizes).mask
    P = random.standard_normal(pattern.shape) * pattern
    P = P + P.T + (least - np.linalg.eigvalsh(P + P.T)[0]) * np.eye(len(P))
    units = 10 ** random.uniform(-4, 4, len(P))
    blocks = paper.factor_lyapunov(P * np.outer(units, units), structure)
    E = paper.duplication_matrix(structure).toarray()
    lifted = block_diag(*blocks) / np.outer(E @ units, E @ units)
    assert len(blocks) == len(paper.maximal_cliques(graph))
    assert np.linalg.eigvalsh(lifted)[0] > 0
    assert_allclose(E.T @ lifted @ E, P, atol=1e-11)


@seeded
@pytest.mark.parametrize("outputs", [False, True])
def test_the_expanded_system_has_the_same_closed_loop_response(seed, outputs):
    random = np.random.default_rng(seed)
    _, structure = random_structure(random, outputs=outputs)
    (m, p), n = structure.shape, sum(structure.agents.states)
    shapes = {"A": (n, n), "B": (n, m), "Bw": (n, 2), "Cz": (3, n), "Dzu": (3, m), "Dzw": (3, 2)}
    shapes |= {"Cy": (p, n), "Dyw": (p, 2)} if outputs else {}
    plant = Plant(**{name: random.standard_normal(shape) for name, shape in shapes.items()})
    K = random.standard_normal((m, p)) * structure.mask

    def response(v, K):
        states = np.linalg.solve(
            2j * np.eye(len(v.A)) - v.A - v.B @ K @ v.Cy, v.Bw + v.B @ K @ v.Dyw
        )
        return (v.Cz + v.Dzu @ K @ v.Cy) @ states + v.Dzw + v.Dzu @ K @ v.Dyw

    expanded = paper.expanded_system(plant, structure)
    blocks = paper.factor_gain(K, structure, averaged=True)
    assert expanded.state_feedback == plant.state_feedback
    assert_allclose(response(expanded, block_diag(*blocks)), response(plant, K), atol=1e-9)


PATH = nx.path_graph(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.factor_lyapunov(np.eye(4), nx.cycle_graph(4)), "not chordal"),
        (lambda: paper.factor_lyapunov(np.ones((3, 3)), PATH), r"P\[0, 2\]"),
        (lambda: paper.factor_lyapunov([[1, 2], [2, 1]], np.ones((2, 2))), "positive definite"),
        (lambda: paper.factor_lyapunov(-np.eye(3), PATH), "positive definite"),
        (lambda: paper.factor_lyapunov(np.eye(3) + np.eye(3, k=1), PATH), "not symmetric"),
        (lambda: paper.factor_gain(np.ones((3, 3)), PATH), "outside the structure"),
        (lambda: paper.factor_gain(np.eye(2), PATH), "K is 2 by 2"),
        (lambda: paper.duplication_matrix(PATH, cliques=[(0, 1), (2,)]), "leaves out"),
        (lambda: paper.duplication_matrix(PATH, signal="x"), "signal is 'x'"),
        (lambda: paper.maximal_cliques(nx.DiGraph([(0, 1)])), "undirected"),
        (lambda: paper.is_chordal(Structure.from_mask([[1]])), "no nodes"),
        (lambda: paper.expanded_system(Plant([[1]], [[1]]), PATH), "3 nodes"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
