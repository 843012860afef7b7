import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse

from sparsyn import Plant, Polytope, Structure
from sparsyn.analysis.fixed_modes import fixed_mode
from sparsyn.model.problem import pose
from tests.loops import in_other_units, random_plant

DIAGONAL = Structure.from_mask(np.eye(2))


def mode_of(plant, structure=None, **options):
    return fixed_mode(pose(plant, structure, **options))


def rotated(plant, seed):
    """The same plant in coordinates that hide its zeros."""
    T = linalg.qr(np.random.default_rng(seed).standard_normal(plant.A.shape))[0]
    return Plant(T.T @ plant.A @ T, T.T @ plant.B, Cy=plant.Cy @ T, dt=plant.dt)


def disguises(plant):
    yield plant
    for seed in range(4):
        yield rotated(plant, seed)
        yield in_other_units(rotated(plant, seed), seed)[0]


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("kind", ["unstabilizable", "undetectable"])
def test_hidden_modes_are_named(kind, dt):
    A, reach, full = np.array([[0.3, 1, 2], [1, -0.2, 1], [0, 0, 1.5]]), [1, 2, 0], [1, 1, 1]
    if kind == "unstabilizable":
        plant = Plant(A, reach, Cy=full, dt=dt)
    else:
        plant = Plant(A.T, full, Cy=reach, dt=dt)
    for each in disguises(plant):
        mode = mode_of(each)
        assert mode.pole == pytest.approx(1.5)
        assert kind in mode.reason
        assert "1.5" in mode.reason


def test_a_mode_that_only_the_structure_fixes():
    # The first station reaches the mode at 2, and only the second sees it.
    plant = Plant(np.diag([-1.0, 2, -3]), [[1, 0], [1, 0], [0, 1]], Cy=[[1, 0, 0], [0, 1, 1]])
    for each in disguises(plant):
        mode = mode_of(each, DIAGONAL)
        assert mode.pole == pytest.approx(2)
        assert "fixed under the structure" in mode.reason
        assert mode_of(each) is None


def test_tied_entries_can_cancel():
    plant = Plant([[1.0]], [[1.0, -1.0]])
    assert mode_of(plant, Structure.from_basis([[[1], [1]]])).pole == pytest.approx(1)
    assert mode_of(plant, Structure.from_basis([[[1], [2]]])) is None


def test_an_empty_pattern_fixes_every_mode():
    assert mode_of(Plant([[2.0]], [1]), Structure.from_mask([[0]])).pole == 2


@pytest.mark.parametrize(("block", "pole"), [([[0, 1], [-1, 0]], 1j), ([[0, 1], [0, 0]], 0)])
def test_modes_on_the_axis_are_found(block, pole):
    for each in disguises(Plant(linalg.block_diag(block, -1), [0, 0, 1], Cy=np.ones((2, 3)))):
        assert mode_of(each).pole == pytest.approx(pole, abs=1e-6)


@pytest.mark.parametrize(("dt", "pole"), [(0, -0.5), (1, np.exp(-0.5))])
def test_decay_moves_the_limit(dt, pole):
    plant = Plant(np.diag([pole, 2]), [0, 1], dt=dt)
    assert mode_of(plant, decay=0.49) is None
    assert "lower decay" in mode_of(plant, decay=0.51).reason


def test_any_vertex_counts():
    polytope = Polytope([Plant([[1.0]], [1]), Plant([[1.0]], [0])])
    assert "vertex 1" in mode_of(polytope).reason


@pytest.mark.parametrize("weak", [1e-6, 1e-12, 1e-20, 1e-40])
def test_weak_is_not_impossible(weak):
    assert mode_of(Plant(np.diag([1.0, 2.0]), [1, weak])) is None
    assert mode_of(Plant([[1, weak], [1, 1]], [0, 1])) is None
    assert mode_of(Plant(np.diag([-1.0, 2.0]), [1, 1], Cy=[[1, 0], [1, weak]])) is None
    assert mode_of(Plant(np.diag([-weak, 1e6]), [0, 1])) is None


def test_nearly_equal_poles_under_one_input_are_not_fixed():
    assert mode_of(Plant(np.diag([1, 1 + 1e-9]), [1, 1])) is None
    assert mode_of(Plant(np.diag([1.0, 1.0]), [1, 1])).pole == pytest.approx(1)


def test_controllable_plants_are_never_accused():
    for seed in range(20):
        assert mode_of(in_other_units(random_plant(seed, 7, 1, seed % 2), seed)[0]) is None


def test_a_large_plant_is_judged_by_its_graph():
    n = 2000
    structure = Structure.from_graph(nx.empty_graph(n), inputs=[0] + [1] * (n - 1))
    B, downstream = sparse.eye_array(n, n - 1, k=-1), sparse.eye_array(n, k=-1)
    A = 0.5 * sparse.eye_array(n) + downstream
    assert "0.5 is unstabilizable" in mode_of(Plant(A, B), structure).reason
    assert mode_of(Plant(A + downstream.T, B), structure) is None
