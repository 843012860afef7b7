"""The sparse path, judged by dense eigenvalues and python-control."""

import time
import tracemalloc

import control
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from benchmarks.networks import lattice, unstable_network
from benchmarks.scale import SparsePath
from sparsyn import Plant, Polytope, Structure, analyze, synthesize
from sparsyn.check.definiteness import is_positive_definite
from sparsyn.examples import platoon
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import dense
from sparsyn.model.problem import pose


def closed_loop(plant, design):
    gain = dense(design.K) @ dense(plant.Cy)
    A, C = dense(plant.A) + dense(plant.B) @ gain, dense(plant.Cz) + dense(plant.Dzu) @ gain
    return control.ss(A, dense(plant.Bw), C, 0, plant.dt)


def assert_certified(plant, design, decay=0.0):
    assert design.solved, design.reason
    agents, P, A = (
        design.structure.agents,
        dense(design.certificate.P),
        closed_loop(plant, design).A,
    )
    linked = agents.reads.toarray()
    assert not P[~linked[np.ix_(agents.state_nodes, agents.state_nodes)]].any()
    assert not dense(design.K)[~design.structure.mask].any()
    if plant.dt:
        fall = np.exp(-2 * decay * plant.dt) * P - A.T @ P @ A
    else:
        fall = -(P @ A + A.T @ P) - 2 * decay * P
    assert np.linalg.eigvalsh(P)[0] > 0
    assert np.linalg.eigvalsh(fall)[0] > 0


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (nx.path_graph(150), {}),
        (nx.path_graph(60), {"order": 2}),
        (nx.cycle_graph(80), {"dt": 0.1}),
        (nx.barabasi_albert_graph(150, 1, seed=0), {}),
        (lattice(9), {}),
        (nx.triangular_lattice_graph(3, 20), {}),
    ],
    ids=["chain", "masses", "sampled ring", "tree with hubs", "lattice", "triangles"],
)
@pytest.mark.thinned
def test_unstable_nodes_without_inputs_are_stabilized(graph, options):
    plant, structure = unstable_network(nx.convert_node_labels_to_integers(graph), **options)
    assert_certified(plant, synthesize(plant, structure, method=SparsePath()))


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.thinned
def test_bounds_hold_and_are_not_far_above_the_norm(objective, dt):
    plant, structure = unstable_network(nx.path_graph(14), dt=dt)
    design = synthesize(plant, structure, objective=objective, method=SparsePath())
    assert_certified(plant, design)
    norm = control.norm(closed_loop(plant, design), 2 if objective == "h2" else "inf")
    assert norm * (1 - 1e-6) <= design.certificate.bound < 1.5 * norm


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.thinned
def test_it_is_no_worse_than_block_diagonal(objective):
    ours, diagonal = (
        synthesize(*platoon(3), objective=objective, method=method, solver="clarabel")
        for method in (SparsePath(), "block-diagonal")
    )
    assert ours.certificate.bound <= diagonal.certificate.bound


def test_gamma_is_met_or_the_design_is_not_solved():
    plant, structure = unstable_network(nx.path_graph(12))
    best = synthesize(plant, structure, objective="h2", method=SparsePath())
    met, missed = (
        synthesize(plant, structure, objective="h2", gamma=gamma, method=SparsePath())
        for gamma in (1.02 * best.certificate.bound, 0.99 * best.lower_bound)
    )
    assert control.norm(closed_loop(plant, met), 2) < 1.02 * best.certificate.bound
    assert missed.status == "not_found"


def test_a_polytope_gets_its_decay_within_max_gain():
    plant, structure = unstable_network(nx.path_graph(40))
    vertices = [plant, plant.replace(A=1.1 * plant.A, B=0.9 * plant.B)]
    free = synthesize(Polytope(vertices), structure, decay=0.1, method=SparsePath())
    limit = 0.7 * abs(free.K).max()
    design = synthesize(
        Polytope(vertices), structure, decay=0.1, max_gain=limit, method=SparsePath()
    )
    for vertex in vertices:
        assert_certified(vertex, design, decay=0.1)
    assert abs(design.K).max() <= limit


@pytest.mark.thinned
def test_local_output_feedback():
    scalar, structure = unstable_network(nx.path_graph(30))
    # Each node gains a stable state that is not measured.
    A = sparse.kron(scalar.A, [[1, 0], [0, 0]]) + sparse.kron(np.eye(30), [[0, 0.5], [0.5, -2]])
    plant = Plant(A, sparse.kron(scalar.B, [[1], [0]]), Cy=sparse.kron(np.eye(30), [[2, 0]]))
    inputs = structure.agents.inputs
    structure = Structure.from_graph(nx.path_graph(30), states=2, inputs=inputs, outputs=1)
    assert_certified(plant, synthesize(plant, structure, method=SparsePath()))


def test_a_large_plant_stays_sparse_from_input_to_certificate():
    nodes, lines = 1200, []
    plant, structure = unstable_network(nx.path_graph(nodes))
    tracemalloc.start()
    design = synthesize(plant, structure, progress=lines.append)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert design.solved and design.certificate.sparse and design.achieved is None
    assert sparse.issparse(design.K) and sparse.issparse(design.certificate.P)
    assert peak < 8 * nodes**2
    assert lines


@pytest.mark.parametrize("graph", [nx.path_graph(700), lattice(36)], ids=["chain", "lattice"])
def test_block_diagonal_is_proved_infeasible(graph):
    assert synthesize(*unstable_network(graph), method="block-diagonal").status == "infeasible"


def test_a_large_gain_is_analysed():
    plant, structure = unstable_network(nx.path_graph(620))
    K = synthesize(plant, structure).K
    P, A = dense(analyze(plant, K, structure).certificate.P), dense(plant.A + plant.B @ K)
    assert np.linalg.eigvalsh(P)[0] > 0 > np.linalg.eigvalsh(P @ A + A.T @ P)[-1]
    assert not analyze(plant, -K, structure).solved


def test_a_dense_network_of_middle_size_takes_the_sparse_path_and_stays_dense():
    plant, structure = unstable_network(nx.path_graph(220))
    plant = plant.replace(A=plant.A.toarray())
    assert pose(plant, structure).sparse_lmi
    assert not pose(plant.replace(A=plant.A + 1), structure).sparse_lmi
    design = synthesize(plant, structure, method="clique")
    assert isinstance(design.K, np.ndarray) and isinstance(design.certificate.P, np.ndarray)
    assert design.achieved == pytest.approx(closed_loop(plant, design).poles().real.max())
    assert_certified(plant, design)


def test_the_time_limit_is_kept():
    plant, structure = platoon(400)
    started = time.process_time()
    design = synthesize(plant, structure, objective="h2", time_limit=0.5)
    assert time.process_time() - started < 3
    assert "time limit" in design.reason


@pytest.mark.parametrize(
    ("graph", "method"),
    [(None, "auto"), (np.ones((1000, 1000)), "clique"), (nx.star_graph(999), "relaxation3")],
    ids=["no structure", "complete graph", "star"],
)
def test_what_cannot_fit_is_refused_with_an_estimate(graph, method):
    plant, _ = unstable_network(nx.path_graph(3100 if graph is None else 1000), idle_share=0)
    structure = None if graph is None else Structure.from_graph(graph)
    with pytest.raises(TooLargeError, match=r"needs about [\d,.]+ GiB"):
        synthesize(plant, structure, method=method)


@pytest.mark.parametrize(("shift", "expected"), [(1e-9, True), (0.0, False), (-1e-9, False)])
def test_sparse_definiteness_at_a_known_eigenvalue(shift, expected):
    laplacian = nx.laplacian_matrix(lattice(30)).astype(float)
    units = sparse.diags_array(2.0 ** np.random.default_rng(0).integers(-30, 30, 900))
    matrix = units @ (laplacian + shift * sparse.eye_array(900)) @ units
    assert is_positive_definite(Enclosure.exact(sparse.csr_array(matrix))) is expected
