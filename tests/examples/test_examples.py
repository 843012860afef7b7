"""The generated plants, against their equations written out by hand."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsyn import InputError, examples, synthesize
from sparsyn.model.equations import MATRIX_NAMES

SIZED = [examples.platoon, examples.swing_grid, examples.mass_spring]


def test_platoon_follows_its_equations():
    plant, structure = examples.platoon(2, lag=[0.5, 0.25], headway=1.5, drag=0.1, input_weight=3)
    assert_allclose(
        plant.A,
        [
            [0, -1, -1.5, 0, 0, 0],
            [0, -0.1, 1, 0, 0, 0],
            [0, 0, -2, 0, 0, 0],
            [0, 1, 0, 0, -1, -1.5],
            [0, 0, 0, 0, -0.1, 1],
            [0, 0, 0, 0, 0, -4],
        ],
    )
    assert_allclose(plant.B.T, [[0, 0, 2, 0, 0, 0], [0, 0, 0, 0, 0, 4]])
    assert_allclose(np.hstack([plant.Cz, plant.Dzu]), np.diag([1] * 6 + [3] * 2))
    assert structure.shape == (2, 6)


def test_a_chain_of_masses_rings_at_the_known_frequencies():
    plant, _ = examples.mass_spring(6, mass=2, stiffness=3, anchor=0.5, damping=0)
    squares = (0.5 + 3 * (2 - 2 * np.cos(np.pi * np.arange(6) / 6))) / 2
    assert_allclose(np.sort(np.linalg.eigvals(plant.A).imag)[6:], np.sqrt(squares))


def test_two_areas_share_a_load_by_their_droops():
    plant, structure = examples.load_frequency(2, droop=[0.05, 0.1], damping=[1, 2])
    rest = np.linalg.solve(plant.A, -plant.Bw @ [0.33, 0])
    # The frequency falls by the load over the biases, 21 and 12, and only the first area errs.
    assert_allclose(plant.Cz[:4] @ rest, [-0.01, -0.01, -0.12, 0.12])
    assert_allclose(plant.Cy @ rest, [-0.33, 0], atol=1e-15)
    assert_array_equal(structure.mask, np.eye(2))


def test_two_generators_swing_at_the_known_frequency():
    lines = nx.Graph([("north", "south", {"weight": 2.0})])
    plant, structure = examples.swing_grid(
        lines, inertia=4, damping=0, frequency=60, actuated=["south"]
    )
    assert np.linalg.eigvals(plant.A).imag.max() == pytest.approx(np.sqrt(4 * 120 * np.pi / 8))
    assert structure.nodes == ("north", "south")
    assert_array_equal(plant.B.nonzero()[0], [3])


def test_nodes_of_a_shuffled_graph_match_their_states():
    plant, structure = examples.mass_spring(nx.path_graph([2, 0, 1]))
    assert_array_equal(plant.A[1::2, ::2] != 0, structure.mask[:, ::2])


@pytest.mark.parametrize("example", SIZED)
@pytest.mark.parametrize("size", [1, 2, 7])
def test_sparse_and_dense_are_the_same_plant_and_can_be_stabilized(example, size):
    (plant, structure), (sparse, _) = example(size), example(size, sparse=True)
    assert sparse.sparse and not plant.sparse
    for name in MATRIX_NAMES:
        assert_array_equal(getattr(sparse, name).toarray(), getattr(plant, name))
    K = synthesize(plant, structure).K
    assert np.linalg.eigvals(plant.A + plant.B @ K).real.max() < 0


@pytest.mark.parametrize("example", SIZED)
def test_large_examples_are_sparse(example):
    plant, structure = example(2000)
    assert plant.sparse and plant.A.nnz < 4 * plant.n_states
    assert len(structure.nodes) == 2000


def test_microgrid_has_a_vertex_for_each_corner_of_the_loads():
    grid, structure = examples.dc_microgrid()
    idle, full = grid.vertices[0], grid.vertices[-1]
    assert len({vertex.A.tobytes() for vertex in grid.vertices}) == 64
    assert_allclose(full.A - idle.A, np.diag([10e3 / 380**2 / 170e-6, 0, 0] * 6), atol=1e-9)
    assert_allclose(idle.A[0, [1, 3, 15]] * 170e-6, [1, 1 / 0.5, 1 / 4])
    assert_allclose(idle.B[1, 0] * 250e-6, 1)
    assert structure.mask.sum() == 6 * 9


def test_demo_network_needs_more_than_a_block_diagonal_lyapunov_matrix():
    plant, structure = examples.demo_network()
    assert synthesize(plant, structure, method="block-diagonal").status == "infeasible"
    assert synthesize(plant, structure, method="clique").certificate.sparse


@pytest.mark.parametrize(
    ("example", "arguments", "message"),
    [
        (examples.platoon, {"vehicles": 0}, "vehicles is 0"),
        (examples.platoon, {"vehicles": 2.5}, "whole number"),
        (examples.platoon, {"vehicles": 10**12}, "GiB"),
        (examples.platoon, {"lag": 0}, "lag is 0"),
        (examples.platoon, {"headway": [1, 2]}, "headway has 2 values"),
        (examples.mass_spring, {"mass": np.nan}, "NaN"),
        (examples.mass_spring, {"actuated": [10]}, "actuated holds 10"),
        (examples.mass_spring, {"actuated": 3}, "actuated is 3"),
        (examples.swing_grid, {"generators": nx.DiGraph([(0, 1)])}, "undirected"),
        (examples.swing_grid, {"generators": nx.Graph([(0, 1, {"weight": -1})])}, "weight"),
        (examples.dc_microgrid, {"units": 30}, "at most 12"),
    ],
)
def test_bad_parameters_are_named(example, arguments, message):
    with pytest.raises(InputError, match=message):
        example(**arguments)
