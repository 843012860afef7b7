"""Design by sparse Gramians, judged by dense Lyapunov and Riccati equations."""

from dataclasses import replace

import control
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse

from benchmarks.networks import lattice
from sparsyn import Plant, Structure, analyze, synthesize
from sparsyn.analysis.gramians import decaying
from sparsyn.analysis.gramians.support import Support
from sparsyn.check.definiteness import is_positive_definite
from sparsyn.check.inequalities import exceeds_every_h2
from sparsyn.examples import mass_spring, platoon, swing_grid
from sparsyn.large.gramian.stiff import StiffSearch
from sparsyn.model import problem as problem_module
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import dense
from sparsyn.model.problem import pose
from sparsyn.model.scaling import balance


@pytest.fixture(autouse=True)
def _small_networks_count_as_large(monkeypatch):
    monkeypatch.setattr(problem_module, "MOST_DENSE_STATES", 20)


def masses(dt=0.0, count=40):
    weights = np.random.default_rng(0).uniform(0.5, 2, count)
    plant, structure = mass_spring(count, mass=weights, sparse=True)
    if dt:
        A = sparse.eye_array(plant.n_states) + dt * plant.A
        plant = plant.replace(A=A, B=dt * plant.B, Bw=dt * plant.Bw, dt=dt)
    return plant, structure


def stiff_grid(actuated=None, count=60):
    """Lines whose weights span four decades, and unequal inertias."""
    rng, graph = np.random.default_rng(0), nx.random_labeled_tree(count, seed=0)
    graph.add_edges_from((node, (node + 7) % count) for node in range(0, count, 6))
    for line in graph.edges.values():
        line["weight"] = 10 ** rng.uniform(0.5, 4.5)
    return swing_grid(graph, inertia=rng.uniform(3, 7, count), actuated=actuated, sparse=True)


def loop_of(plant, K):
    gain = dense(K @ plant.Cy)
    A, C = dense(plant.A) + plant.B @ gain, dense(plant.Cz) + plant.Dzu @ gain
    return control.ss(A, dense(plant.Bw), C, 0, plant.dt)


def riccati(plant):
    A, B, C, D = map(dense, (plant.A, plant.B, plant.Cz, plant.Dzu))
    solve = linalg.solve_discrete_are if plant.discrete else linalg.solve_continuous_are
    P = solve(A, B, C.T @ C, D.T @ D)
    return P, np.sqrt(np.trace(plant.Bw.T @ P @ plant.Bw))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("kept", [1.0, 0.2])
def test_the_operator_is_the_lyapunov_equation_on_its_support(discrete, kept, monkeypatch):
    monkeypatch.setattr("sparsyn.analysis.gramians.support._CELLS_IN_A_TABLE", 7 * 30)
    rng = np.random.default_rng(0)
    A, P = (sparse.random_array((30, 30), density=0.15, rng=rng).tocsr() for _ in range(2))
    P = P + P.T
    mask = np.triu(rng.random((30, 30)) < kept)
    support, image = Support(P), Support(mask := mask | mask.T)
    change = image.matrix(support.lyapunov(A, discrete, image) @ support.vector(P))
    expected = dense(A.T @ P @ A - P if discrete else P @ A + A.T @ P)
    assert dense(change) == pytest.approx(mask * expected)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.thinned
def test_h2_is_near_the_optimum_and_all_three_figures_are_true(dt):
    plant, structure = masses(dt)
    lines = []
    design = synthesize(plant, structure, objective="h2", progress=lines.append)
    norm, optimum = control.norm(loop_of(plant, design.K), 2), riccati(plant)[1]
    assert 0.99 * optimum < design.lower_bound <= optimum
    assert norm <= design.certificate.bound < 1.01 * optimum
    assert design.achieved == pytest.approx(norm, rel=1e-4)
    assert f"the bound is {design.certificate.bound:.6g}" in lines
    assert analyze(plant, design.K, structure, objective="h2").certificate.bound < 1.01 * optimum


@pytest.mark.slow
def test_a_network_far_past_the_budget_is_still_proved_from_both_sides(monkeypatch):
    """The budgets are as small for 144 generators as the true ones are for 100,000."""
    for name in ("_MOST_WORK", "_STATES_IN_A_BUDGET", "_STATES_UNTIL_PROVED"):
        monkeypatch.setattr(decaying, name, getattr(decaying, name) * 144 / 100_000)
    monkeypatch.setattr(StiffSearch, "certified", lambda *_: pytest.fail("the search went on"))
    plant, structure = swing_grid(144, sparse=True)
    design, optimum = synthesize(plant, structure, objective="h2"), riccati(plant)[1]
    assert 0.98 * optimum < design.lower_bound <= optimum < design.certificate.bound
    assert design.certificate.bound < 1.01 * optimum
    assert design.certificate.P.nnz < 77 * plant.n_states  # What that much work affords.


def out_of_memory(*_):
    raise MemoryError


def test_without_memory_the_best_proved_design_is_returned(monkeypatch):
    monkeypatch.setattr("sparsyn.large.gramian.stiff.floor", out_of_memory)
    monkeypatch.setattr("sparsyn.analysis.gramians.bounds.Span", out_of_memory)
    plant, structure = stiff_grid()
    design = synthesize(plant, structure, objective="h2")
    assert control.norm(loop_of(plant, design.K), 2) <= design.certificate.bound
    assert "want of memory" in design.reason and design.lower_bound is None


def test_without_memory_for_any_proof_the_request_is_refused(monkeypatch):
    plant, structure = masses()
    monkeypatch.setattr(Support, "lyapunov", out_of_memory)
    with pytest.raises(TooLargeError, match="memory ran out"):
        synthesize(plant, structure, objective="h2")
    with pytest.raises(TooLargeError, match="memory ran out"):
        analyze(plant, -plant.B.T, structure, objective="h2")


def test_a_factorisation_that_cannot_fit_is_refused_before_the_work(monkeypatch):
    plant, structure = swing_grid(1600)
    monkeypatch.setattr("sparsyn.model.memory.memory_limit", lambda: 2**25)
    monkeypatch.setattr(Support, "lyapunov", lambda *_: pytest.fail("the work began"))
    with pytest.raises(TooLargeError, match="stiff network needs about"):
        synthesize(plant, structure, objective="hinf")


@pytest.mark.parametrize("objective", ["stabilize", "h2"])
def test_conjugate_gradients_balance_as_a_factorisation_does(objective, monkeypatch):
    problem = pose(*masses(count=200), objective)
    expected = balance(problem).problem(problem).first
    monkeypatch.setattr("sparsyn.model.scaling._MOST_TO_FACTORISE", 0)
    monkeypatch.setattr("sparsyn.model.scaling.splu", None)
    found = balance(problem).problem(problem).first
    for name in ("A", "B"):
        assert getattr(found, name).data == pytest.approx(getattr(expected, name).data, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "clique"])
@pytest.mark.thinned
def test_a_stiff_grid_is_near_its_optimum(method):
    plant, structure = stiff_grid()
    design, optimum = synthesize(plant, structure, objective="h2", method=method), riccati(plant)[1]
    assert control.norm(loop_of(plant, design.K), 2) <= design.certificate.bound < 1.05 * optimum
    assert 0.97 * optimum < design.lower_bound <= optimum
    assert design.certificate.sparse


@pytest.mark.slow
def test_a_stiff_grid_is_stabilized_from_a_few_buses():
    plant, structure = stiff_grid(range(0, 60, 5))
    design = synthesize(plant, structure)
    assert design.method == "auto" and loop_of(plant, design.K).poles().real.max() < 0


@pytest.mark.slow
def test_hinf_comes_near_its_infimum_of_one():
    plant, structure = swing_grid(25, inertia=np.linspace(2, 8, 25), sparse=True)
    design = synthesize(plant, structure, objective="hinf")
    assert design.method == "auto"
    assert control.norm(loop_of(plant, design.K), "inf") <= design.certificate.bound < 1.01


@pytest.mark.slow
def test_a_wide_gap_gets_a_second_opinion_at_any_size(monkeypatch):
    monkeypatch.setattr("sparsyn.synthesis.network._MOST_ENTRIES_FOR_SECOND_OPINION", 0)
    auto, classical = (
        synthesize(*platoon(8, sparse=True), objective="hinf", method=method).certificate.bound
        for method in ("auto", "block-diagonal")
    )
    assert auto <= 1.01 * classical


def test_decay_max_gain_and_gamma_are_kept():
    plant, structure = masses()
    design = synthesize(plant, structure, objective="h2", decay=0.1, max_gain=0.8)
    assert design.method == "auto" and abs(design.K).max() <= 0.8
    assert loop_of(plant, design.K).poles().real.max() < -0.1
    missed = synthesize(plant, structure, objective="h2", gamma=0.99 * riccati(plant)[1])
    assert missed.status == "not_found" and "gamma" in missed.reason


def test_a_node_may_measure_the_states_of_others():
    plant, _ = masses()
    stretches = sparse.eye_array(80) - sparse.diags_array(np.tile([1.0, 0.0], 39), offsets=2)
    plant = plant.replace(Cy=stretches)
    design = synthesize(plant, Structure.from_graph(nx.path_graph(40), states=2), objective="h2")
    assert design.achieved == pytest.approx(control.norm(loop_of(plant, design.K), 2), rel=1e-4)


def test_what_no_sparse_method_suits_is_made_dense():
    A = sparse.diags_array([1.0, -1.98, 1.0], offsets=[-1, 0, 1], shape=(24, 24))
    ends = sparse.eye_array(24, format="csr")[[6, 17]]
    rod, (chain, structure) = Plant(A, ends.T, Cy=ends), masses(count=11)
    for plant, design in (
        (rod, synthesize(rod)),
        (chain, synthesize(chain, structure, method="descent")),
    ):
        assert sparse.issparse(design.K)
        assert design.achieved == pytest.approx(loop_of(plant, design.K).poles().real.max(), 1e-4)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_check_of_a_lower_bound_refuses_what_is_false(dt):
    plant, _ = masses(dt, count=12)
    (P, optimum), F = riccati(plant), sparse.csr_array(plant.B.T.shape)
    P = sparse.csr_array(P + P.T) / 2
    assert exceeds_every_h2(plant, F, 0.99 * P, 0.99 * optimum)
    assert not exceeds_every_h2(plant, F, 0.99 * P, optimum)
    assert not exceeds_every_h2(plant, F, 1.01 * P, optimum)


@pytest.mark.parametrize("share", [0.5, 0.999, 1.001, 1.5])
@pytest.mark.parametrize("signed", [False, True])
def test_small_entries_count_in_the_test_of_definiteness(signed, share):
    rng = np.random.default_rng(0)
    small = rng.uniform(-signed, 1, (100, 100)) * 4e-4
    links = nx.to_numpy_array(lattice(10)) * (rng.choice([-1, 1], (100, 100)) if signed else 1)
    coupling = np.triu(links / 4 + small, 1)
    coupling = coupling + coupling.T
    matrix = sparse.csr_array(np.eye(100) - share * coupling / np.linalg.eigvalsh(coupling)[-1])
    assert is_positive_definite(Enclosure.exact(matrix)) is (share < 1)
    doubtful = replace(Enclosure.exact(matrix), error=sparse.eye_array(100, format="csr") * 0.6)
    assert not is_positive_definite(doubtful)
