"""`infeasible` where it is true, and never for an LMI that only has a small margin."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from sparsyn import Plant, Structure, synthesize
from sparsyn.engine.proposal import Run
from sparsyn.methods import BlockDiagonal, Extended
from sparsyn.model.problem import pose
from sparsyn.model.scaling import balance
from tests.hard import cascade, hard_plant, stiff_pair

solvers = pytest.mark.parametrize("solver", ["interior-point", "clarabel"])


def assert_diagonal_certificate(plant, design):
    """In the units in which P is I, plain eigenvalues can judge it."""
    assert design.solved
    P, loop = (sparse.csr_array(x).toarray() for x in (design.certificate.P, plant.A))
    loop = loop + sparse.csr_array(plant.B @ design.K).toarray()
    roots = np.sqrt(P.diagonal())
    assert np.count_nonzero(P) == len(P)
    balanced = loop * roots[:, None] / roots
    assert np.linalg.eigvalsh(balanced + balanced.T)[-1] < 0


@pytest.mark.parametrize(
    "objective", ["stabilize", "h2", pytest.param("hinf", marks=pytest.mark.slow)]
)
@solvers
@pytest.mark.thinned
def test_block_diagonal_solves_a_steep_cascade(objective, solver):
    plant, structure = cascade(28, 3)
    options = {"objective": objective, "solver": solver, "method": "block-diagonal"}
    assert_diagonal_certificate(plant, synthesize(plant, structure, **options))


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_block_diagonal_solves_a_long_cascade(stored):
    plant, structure = cascade(700, 1.02)
    plant = Plant(stored(plant.A), stored(plant.B))
    assert_diagonal_certificate(plant, synthesize(plant, structure, method="block-diagonal"))


@pytest.mark.slow
def test_auto_solves_a_long_cascade_by_the_clique_method():
    plant, structure = cascade(700, 1.02)
    design = synthesize(Plant(sparse.csr_array(plant.A), sparse.csr_array(plant.B)), structure)
    assert design.solved and design.method == "clique"


@pytest.mark.parametrize("method", ["block-diagonal", "clique"])
def test_an_optimum_with_poles_next_to_the_axis(method):
    design = synthesize(hard_plant("carex14"), objective="h2", method=method)
    assert design.achieved == pytest.approx(2, rel=1e-4)
    assert design.certificate.bound < 2.02


def is_called_infeasible(plant, structure, method, solver):
    """By the method itself: in a design, `impossible` would hide that."""
    problem = pose(plant, structure, "stabilize")
    return method.propose(balance(problem).problem(problem), Run(solver=solver)).proved_infeasible


@solvers
@pytest.mark.parametrize("method", [BlockDiagonal(), Extended(alpha=1)])
def test_a_stiff_pair_is_not_infeasible(method, solver):
    """The pair is symmetric and stable, so Q = I serves it."""
    structure = Structure.from_graph(nx.empty_graph(3), inputs=[0, 0, 1])
    assert not is_called_infeasible(stiff_pair(), structure, method, solver)


@solvers
@pytest.mark.parametrize("name", ["long_filter", "filtered_disturbance"])
def test_a_narrow_filter_is_not_infeasible(name, solver):
    plant = hard_plant(name)
    state_feedback = Plant(plant.A, plant.B, dt=plant.dt)
    assert not is_called_infeasible(state_feedback, None, BlockDiagonal(), solver)


def idle_node(own, **options):
    """A node with dynamics `own` and no input, which a second node can stabilize."""
    k = len(own)
    A = np.block([[np.array(own), np.ones((k, 1))], [np.ones((1, k + 1))]])
    structure = Structure.from_graph(nx.path_graph(2), states=[k, 1], inputs=[0, 1])
    return Plant(A, np.eye(k + 1)[:, -1:], **options), structure


@pytest.mark.parametrize("method", ["block-diagonal", "extended"])
@pytest.mark.parametrize(
    ("own", "dt"), [([[0.0]], 0), ([[0, 1], [2, -0.5]], 0), ([[0, 1], [0.9, 0.5]], 1)]
)
def test_a_node_that_is_not_stable_alone(own, dt, method):
    assert synthesize(*idle_node(own, dt=dt), method=method).status == "infeasible"


@solvers
def test_an_undamped_node_has_a_margin_of_exactly_zero(solver):
    design = synthesize(*idle_node([[0, 1], [-3, 0]]), method="block-diagonal", solver=solver)
    assert design.status == "infeasible"


@pytest.mark.parametrize("decay", [0.3, 0.7, 1.1, 1.7, 2.3])
def test_a_pole_one_rounding_faster_than_the_decay_is_not_infeasible(decay):
    problem = idle_node([[-np.nextafter(decay, 9)]])
    assert synthesize(*problem, decay=decay, method="block-diagonal").status != "infeasible"


@solvers
@pytest.mark.parametrize(("objective", "least"), [("h2", (1 + 2**0.5) ** 0.5), ("hinf", 1.0)])
def test_gamma_is_ruled_out_only_below_the_optimum(objective, least, solver):
    def status(gamma):
        options = {"objective": objective, "solver": solver, "method": "block-diagonal"}
        return synthesize(Plant(1, 1), gamma=gamma, **options).status

    assert status(0.99 * least) == "infeasible"
    assert status((1 + 1e-10) * least) != "infeasible"


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_a_proof_survives_the_rotation_to_measured_states(stored):
    A = [[0.5, 1, 2], [1, -1, 0.3], [0.7, 0.2, -2]]
    plant = Plant(stored(np.array(A)), [[0], [1], [0.4]], Cy=[[1, 0, 0], [0, 1, 3]])
    structure = Structure.from_graph(nx.path_graph(2), states=[1, 2], inputs=[0, 1], outputs=1)
    assert synthesize(plant, structure, method="block-diagonal").status == "infeasible"
