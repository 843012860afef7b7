"""Every method, objective, time domain and solver, through the same closed-loop assertions."""

import networkx as nx
import numpy as np
import pytest
from scipy import linalg

import sparsyn
from sparsyn import Plant, Polytope, Structure
from sparsyn.synthesis.entry import METHODS
from tests.networks import (
    assert_correct,
    hidden_instability,
    random_network,
    true_norm,
)

OBJECTIVES = ("stabilize", "h2", "hinf")
STRUCTURED = [name for name in (*METHODS, "auto") if name != "centralized"]
SPARSE = ("block-diagonal", "sparsity-invariance", "relaxation1", "relaxation2", "clique")
REPRESENTATIVE = ("block-diagonal", "combined", "clique", "auto")
CASES = [(m, o) for m in STRUCTURED for o in OBJECTIVES if m != "yuan" or o == "h2"]


def small(dt):
    return random_network(3, nx.path_graph(3), dt, states=[2, 1, 1], inputs=[2, 1, 1])


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("method", "objective"), CASES)
def test_contract(method, objective, dt):
    network = small(dt)
    if method in ("relaxation2", "yuan"):  # These need couplings that the gain can cancel.
        A = network.plant.A * network.pattern(network.states, network.states)
        network.plant = network.plant.replace(A=A)
    design = sparsyn.synthesize(
        network.plant, network.structure, objective=objective, method=method
    )
    assert_correct(network.plant, network.structure, design)
    if method in SPARSE:
        outside = ~network.pattern(network.states, network.states)
        assert design.certificate.sparse and not design.certificate.P[outside].any()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["block-diagonal", "relaxation3", "extended", "clique"])
@pytest.mark.thinned
def test_contract_with_clarabel(method, objective):
    network = small(0)
    design = sparsyn.synthesize(
        network.plant, network.structure, objective=objective, method=method, solver="clarabel"
    )
    assert_correct(network.plant, network.structure, design)


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(4),
        nx.complete_graph(4),
        nx.cycle_graph(5),
        nx.disjoint_union(nx.path_graph(3), nx.path_graph(2)),
        nx.path_graph(4, nx.DiGraph),
    ],
    ids=["edgeless", "complete", "not chordal", "disconnected", "directed"],
)
@pytest.mark.parametrize("method", ["block-diagonal", "clique", "auto"])
def test_every_kind_of_graph(graph, method):
    network = random_network(0, graph)
    design = sparsyn.synthesize(network.plant, network.structure, method=method)
    assert_correct(network.plant, network.structure, design)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("solver", ["interior-point", "clarabel"])
@pytest.mark.thinned
def test_clique_succeeds_where_block_diagonal_is_infeasible(objective, solver):
    plant, structure = hidden_instability()
    options = {"objective": objective, "solver": solver}
    assert (
        sparsyn.synthesize(plant, structure, method="block-diagonal", **options).status
        == "infeasible"
    )
    design = sparsyn.synthesize(plant, structure, method="clique", **options)
    assert_correct(plant, structure, design)
    assert design.certificate.sparse


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    "method", ["auto", "centralized", "block-diagonal", "clique", "relaxation3"]
)
def test_h2_with_no_structure_is_riccatis(method, dt):
    plant = random_network(5, dt=dt).plant
    riccati = linalg.solve_discrete_are if dt else linalg.solve_continuous_are
    X = riccati(plant.A, plant.B, np.eye(plant.n_states), np.eye(plant.n_inputs))
    design = sparsyn.synthesize(plant, objective="h2", method=method)
    assert design.achieved == pytest.approx(np.sqrt(np.trace(X)), rel=1e-6)
    assert design.certificate.bound == pytest.approx(design.achieved, rel=1e-5)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("method", REPRESENTATIVE)
@pytest.mark.thinned
def test_local_output_feedback(method, dt):
    rng = np.random.default_rng(2)
    structure = Structure.from_graph(nx.path_graph(3), states=2, outputs=[1, 2, 1])
    Cy = linalg.block_diag([[1.0, 1.0]], rng.normal(size=(2, 2)), [[0.0, 2.0]])
    B = linalg.block_diag(*np.ones((3, 2, 1)))
    loop = 0.05 * rng.normal(size=(6, 6)) + (0.3 if dt else -1) * np.eye(6)
    plant = Plant(loop + B @ (structure.mask * rng.normal(size=(3, 4))) @ Cy, B, Cy=Cy, dt=dt)
    assert_correct(
        plant, structure, sparsyn.synthesize(plant, structure, objective="h2", method=method)
    )


@pytest.mark.parametrize(("objective", "dt"), [("h2", 0), ("hinf", 0), ("hinf", 0.1), ("h2", 0.1)])
@pytest.mark.parametrize("method", REPRESENTATIVE)
@pytest.mark.thinned
def test_no_plant_inside_a_polytope_exceeds_its_bound(method, objective, dt):
    network, rng = small(dt), np.random.default_rng(0)
    plant = network.plant
    vertices = [
        plant.replace(A=plant.A + 0.05 * rng.normal(size=(4, 4)), B=plant.B * s) for s in (0.9, 1.1)
    ]
    design = sparsyn.synthesize(
        Polytope(vertices), network.structure, objective=objective, method=method
    )
    assert design.achieved == pytest.approx(
        max(true_norm(v, design.K, objective) for v in vertices)
    )
    for share in np.linspace(0, 1, 7):
        A, B = (
            share * getattr(vertices[0], x) + (1 - share) * getattr(vertices[1], x) for x in "AB"
        )
        assert true_norm(plant.replace(A=A, B=B), design.K, objective) <= design.certificate.bound
    if method == "auto":
        once = sparsyn.synthesize(
            Polytope(vertices), network.structure, objective=objective, method="block-diagonal"
        )
        assert design.certificate.bound < 0.999 * once.certificate.bound


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("method", REPRESENTATIVE)
class TestRequirements:
    def test_decay(self, method, dt):
        network = small(dt)
        design = sparsyn.synthesize(
            network.plant, network.structure, method=method, objective="h2", decay=6
        )
        assert true_norm(network.plant, design.K, "stabilize") < (np.exp(-6 * dt) if dt else -6)

    @pytest.mark.thinned
    def test_gamma_is_met_or_refused(self, method, dt):
        network = small(dt)
        options = {"method": method, "objective": "hinf"}
        best = sparsyn.synthesize(
            network.plant, network.structure, objective="hinf", method="block-diagonal"
        )
        gamma = 1.01 * best.certificate.bound
        design = sparsyn.synthesize(network.plant, network.structure, gamma=gamma, **options)
        assert_correct(network.plant, network.structure, design)
        assert design.certificate.bound <= gamma
        gamma = 0.99 * best.lower_bound
        assert not sparsyn.synthesize(
            network.plant, network.structure, gamma=gamma, **options
        ).solved

    def test_max_gain(self, method, dt):
        plant = Plant(
            1.2 * np.eye(3) + 0.2 * np.eye(3, k=1), np.eye(3), Dzu=1e-2 * np.eye(6, 3, -3), dt=dt
        )
        structure, limit = Structure.from_graph(nx.path_graph(3)), 0.8 if dt else 3
        design = sparsyn.synthesize(plant, structure, objective="h2", method=method, max_gain=limit)
        assert_correct(plant, structure, design)
        assert 0.95 * limit < np.abs(design.K).max() <= limit


@pytest.mark.parametrize("method", STRUCTURED)
def test_tied_entries_are_honoured_or_refused(method):
    plant = Plant(np.eye(3) + 0.3 * np.eye(3, k=1), np.eye(3))
    structure = Structure.from_basis([np.eye(3), np.eye(3, k=1)])
    if method in ("combined-fdr", "descent", "auto"):
        design = sparsyn.synthesize(plant, structure, objective="h2", method=method)
        assert_correct(plant, structure, design)
        assert len(set(np.diag(design.K))) == len(set(np.diag(design.K, 1))) == 1
    else:
        with pytest.raises(sparsyn.InputError, match="combined-fdr"):
            sparsyn.synthesize(plant, structure, objective="h2", method=method)


@pytest.mark.parametrize("method", ["block-diagonal", "clique"])
def test_an_unattained_optimum_is_backed_off_from(method):
    """The norm tends to 1 as the gain grows, with 1/K left over."""
    plant = Plant(1, 1, Cz=[[1], [0]], Dzu=[[0], [1]])
    design = sparsyn.synthesize(plant, objective="hinf", method=method)
    assert 1 < design.achieved < 1.001 and abs(design.K[0, 0]) < 1e6
    assert "unbounded gain" in design.reason
