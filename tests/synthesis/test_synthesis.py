import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import sparsyn
from sparsyn import Plant, Polytope, Structure
from sparsyn.sdp import solve as back_ends
from tests.networks import assert_certificate_holds, hidden_instability, random_network, true_norm

PLANT, STRUCTURE = hidden_instability()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plant": np.eye(4)}, "plant is a ndarray; expected a Plant"),
        ({"structure": nx.path_graph(4)}, "structure is a Graph; expected a Structure"),
        (
            {"structure": Structure.from_graph(nx.path_graph(5))},
            "5 states in all; expected the plant's 4",
        ),
        (
            {"structure": Structure.from_graph(nx.path_graph(4))},
            "4 inputs in all; expected the plant's 3",
        ),
        ({"structure": Structure.from_mask(np.eye(4))}, "4 by 4; expected 3 by 4"),
        ({"objective": "H2"}, "objective is 'H2'; expected one of stabilize, h2, hinf"),
        ({"method": "lqr"}, "method is 'lqr'; expected one of auto, .*clique"),
        ({"solver": "mosek"}, "solver is 'mosek'; expected one of auto"),
        ({"gamma": 3}, "gamma is 3 but the objective is 'stabilize'"),
        ({"gamma": -1, "objective": "h2"}, "gamma is -1"),
        ({"decay": np.nan}, "decay is nan"),
        ({"max_gain": 0}, "max_gain is 0"),
        ({"time_limit": "1"}, "time_limit is '1'"),
        ({"seed": 0.5}, "seed is 0.5"),
        ({"progress": 3}, "progress is 3"),
        ({"plant": PLANT.replace(Dzw=np.ones((7, 4))), "objective": "h2"}, "H2 norm is infinite"),
        ({"plant": PLANT.replace(Cy=np.ones((4, 4)))}, "another node.*'descent'"),
    ],
)
def test_bad_input_is_named_before_any_solver_runs(monkeypatch, arguments, message):
    monkeypatch.setitem(back_ends.BACK_ENDS, "interior-point", None)
    with pytest.raises(sparsyn.SparsynError, match=message) as caught:
        sparsyn.synthesize(
            **({"plant": PLANT, "structure": STRUCTURE, "method": "clique"} | arguments)
        )
    assert isinstance(caught.value, ValueError)


def test_a_design_is_frozen_pickles_and_prints(capsys):
    lines = []
    design = sparsyn.synthesize(PLANT, STRUCTURE, objective="h2", progress=lines.append)
    copy = pickle.loads(pickle.dumps(design))
    assert np.array_equal(copy.K, design.K) and copy.lower_bound == design.lower_bound
    assert "solved" in str(design) and f"{design.achieved:.6g}" in str(design)
    assert lines and capsys.readouterr() == ("", "")
    with pytest.raises(AttributeError):
        design.reason = ""
    with pytest.raises(ValueError, match="read-only"):
        design.K[0, 0] = 1


def test_an_unsolved_design_has_no_gain_and_says_why():
    design = sparsyn.synthesize(PLANT, STRUCTURE, method="block-diagonal")
    assert (design.solved, design.achieved, design.certificate) == (False, None, None)
    with pytest.raises(sparsyn.SparsynError, match=r"infeasible.*Try method 'clique'"):
        design.K  # noqa: B018


@pytest.mark.parametrize("method", ["auto", "clique"])
def test_the_same_call_gives_the_same_gain(method):
    first, second = (
        sparsyn.synthesize(PLANT, STRUCTURE, objective="h2", method=method) for _ in "12"
    )
    assert np.array_equal(first.K, second.K)


def test_a_sparse_plant_gets_a_sparse_gain():
    design = sparsyn.synthesize(
        PLANT.replace(A=sparse.csr_array(PLANT.A)), STRUCTURE, method="clique"
    )
    assert sparse.issparse(design.K) and true_norm(PLANT, design.K.toarray(), "stabilize") < 0


def test_centralized_is_never_solved_outside_the_structure():
    design = sparsyn.synthesize(PLANT, STRUCTURE, objective="h2", method="centralized")
    assert not design.solved and "structure=None" in design.reason


@pytest.mark.parametrize("method", ["auto", "clique", "extended"])
def test_a_time_limit_that_has_passed_is_no_verdict_on_the_problem(method):
    network = random_network(0)
    options = {"objective": "hinf", "method": method, "time_limit": 1e-9}
    assert sparsyn.synthesize(network.plant, network.structure, **options).status in (
        "solved",
        "not_found",
    )


def test_compare_gives_a_row_to_a_method_that_cannot_run():
    table = sparsyn.compare(
        PLANT, STRUCTURE, objective="hinf", methods=["centralized", "yuan", "auto"]
    )
    centralized, yuan, auto = table
    assert centralized.ratio == pytest.approx(1, abs=1e-3) and auto.ratio >= 1
    assert auto.largest_gain == np.abs(auto.design.K).max()
    assert yuan.status == "not_found" and "H2 program" in yuan.design.reason
    assert str(table).splitlines()[3].split()[:2] == ["auto", "solved"]


@pytest.mark.parametrize("objective", ["stabilize", "h2", "hinf"])
def test_analyze_finds_a_sparse_certificate_only_where_there_is_one(objective):
    K = sparsyn.synthesize(PLANT, STRUCTURE, method="clique").K
    # A damped oscillator is stable, but no diagonal P shows it.
    oscillator, apart = (
        Plant([[0, 1], [-1, -1]], np.eye(2)),
        Structure.from_graph(nx.empty_graph(2)),
    )
    for plant, gain, structure, expected in (
        (PLANT, K, STRUCTURE, True),
        (oscillator, np.zeros((2, 2)), apart, False),
    ):
        design = sparsyn.analyze(plant, gain, structure, objective=objective)
        assert design.achieved == pytest.approx(true_norm(plant, gain, objective))
        assert design.certificate.sparse is expected
        assert_certificate_holds(plant, design)


def test_analyze_rejects_with_the_cause():
    unstable = sparsyn.analyze(PLANT, np.zeros((3, 4)), STRUCTURE)
    assert not unstable.solved and unstable.achieved > 0 and "not stable" in unstable.reason
    dense = sparsyn.synthesize(PLANT, objective="h2").K
    assert "outside the structure" in sparsyn.analyze(PLANT, dense, STRUCTURE).reason
    with pytest.raises(sparsyn.InputError, match="K is 4 by 3; expected 3 by 4"):
        sparsyn.analyze(PLANT, dense.T)


@pytest.mark.parametrize("objective", ["stabilize", "h2", "hinf"])
def test_a_polytope_with_no_common_lyapunov_matrix_gets_one_that_varies(objective):
    """Switching between these springs can destabilize, though each fixed one is stable."""
    plants = [Plant([[0, 1], [-k, -0.5]], [0, 0]) for k in (1, 5, 9)]
    design = sparsyn.analyze(Polytope(plants[::2]), [0, 0], objective=objective)
    assert design.certificate.P.shape == (2, 2, 2) and design.certificate.slack.shape == (4, 2)
    assert true_norm(plants[1], design.K, objective) < (design.certificate.bound or 0)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize("method", ["block-diagonal", "relaxation3", "combined", "clique", "auto"])
@pytest.mark.thinned
def test_units_change_no_result(method, objective):
    network, rng = random_network(3, nx.path_graph(3)), np.random.default_rng(0)
    plant, clock = network.plant, 1e3
    x, u = 10 ** rng.uniform(-4, 4, (plant.n_states, 1)), 10 ** rng.uniform(-4, 4, plant.n_inputs)
    rescaled = Plant(
        clock * x * plant.A / x.T,
        clock * x * plant.B / u,
        Bw=clock * x * plant.Bw,
        Cz=plant.Cz / x.T,
        Dzu=plant.Dzu / u,
    )
    before, after = (
        sparsyn.synthesize(each, network.structure, objective=objective, method=method)
        for each in (plant, rescaled)
    )
    unit = np.sqrt(clock) if objective == "h2" else 1
    assert after.achieved / unit == pytest.approx(before.achieved, rel=1e-2)
    assert after.certificate.bound / unit == pytest.approx(before.certificate.bound, rel=1e-2)


def test_a_graph_with_exponentially_many_maximal_cliques():
    graph = nx.complete_graph(60)
    graph.remove_edges_from((node, node + 1) for node in range(0, 60, 2))
    plant = Plant(np.random.default_rng(0).normal(size=(60, 60)), np.eye(60))
    assert sparsyn.synthesize(
        plant, Structure.from_graph(graph), method="clique"
    ).certificate.sparse


@pytest.mark.parametrize("objective", ["stabilize", "h2", "hinf"])
@pytest.mark.parametrize(("order", "decay", "price"), [(3, 10, 1), (6, 100, 1), (3, 0, 1e12)])
@pytest.mark.thinned
def test_a_tiny_margin_is_not_taken_for_infeasibility(objective, order, decay, price):
    A, B = np.eye(order) + np.eye(order, k=1), np.eye(order)[:, -1]
    plant = Plant.from_weights(A, B, np.eye(order), price)
    options = {"objective": objective, "decay": decay, "method": "block-diagonal"}
    assert sparsyn.synthesize(plant, **options).solved
    assert sparsyn.synthesize(plant, solver="clarabel", **options).status != "infeasible"


@pytest.mark.parametrize("method", ["auto", "clique"])
def test_a_fully_actuated_polytope_gets_a_moderate_gain(method):
    polytope = Polytope([Plant(a * np.eye(3) + np.eye(3, k=1), np.eye(3)) for a in (1, 2)])
    design = sparsyn.synthesize(polytope, Structure.from_graph(nx.path_graph(3)), method=method)
    assert np.abs(design.K).max() < 100


def test_h2_under_noise_that_leaves_no_entry_free():
    design = sparsyn.synthesize(Polytope([Plant(-a, 1, Dyw=0.1) for a in (1, 2)]), objective="h2")
    assert not design.K.any() and design.certificate.bound == pytest.approx(np.sqrt(0.5))


def test_analyze_finds_a_sparse_certificate_under_output_feedback():
    A = 0.3 * np.random.default_rng(0).normal(size=(6, 6)) - 2 * np.eye(6)
    B = np.kron(np.eye(3), [[0], [1]])
    structure = Structure.from_graph(nx.path_graph(3), states=2, outputs=1)
    assert sparsyn.analyze(Plant(A, B, Cy=B.T), np.zeros((3, 3)), structure).certificate.sparse


def test_analyze_notices_the_sign_of_lqr():
    assert "sign reversed" in sparsyn.analyze(Plant(1, 1), 3).reason
    assert "sign reversed" not in sparsyn.analyze(Plant(1, 1), 0.5).reason


def test_compare_passes_effort_on():
    asked = {"objective": "hinf", "effort": 0.01}
    (row,) = sparsyn.compare(PLANT, STRUCTURE, methods=["descent"], **asked)
    alone = sparsyn.synthesize(PLANT, STRUCTURE, method="descent", **asked)
    assert np.array_equal(row.design.K, alone.K)
