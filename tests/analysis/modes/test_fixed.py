import mpmath
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, signal, sparse

from sparsyn import Plant, Polytope, Structure, synthesize
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.model.problem import pose
from tests.hard import hard_plant, stiff_pair
from tests.loops import in_other_units, random_plant

DIAGONAL = Structure.from_mask(np.eye(2))


def mode_of(plant, structure=None, **options):
    return fixed_mode(pose(plant, structure, **options))


def sheared(plant, seed):
    """The same plant in states that hide its zeros. With short entries, nothing is rounded."""
    random, n = np.random.default_rng(seed), plant.n_states
    A, B, Cy = plant.A.copy(), plant.B.copy(), plant.Cy.copy()
    for _ in range(3 * n):
        (i, j), sign = random.choice(n, 2, replace=False), random.choice([-1, 1])
        A[i] += sign * A[j]
        B[i] += sign * B[j]
        A[:, j] -= sign * A[:, i]
        Cy[:, j] -= sign * Cy[:, i]
    units = np.exp2(random.integers(-12, 12, n))[:, None]
    return Plant(A * units.T / units, B / units, Cy=Cy * units.T, dt=plant.dt)


def disguises(plant):
    return [plant, *(sheared(plant, seed) for seed in range(4))]


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("kind", ["unstabilizable", "undetectable"])
def test_hidden_modes_are_named(kind, dt):
    A, reach, full = np.array([[0.25, 1, 2], [1, -0.125, 1], [0, 0, 1.5]]), [1, 2, 0], [1, 1, 1]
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
        assert mode_of(each).pole == pytest.approx(pole, abs=1e-15)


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


def test_a_stable_filter_is_not_accused():
    assert mode_of(hard_plant("long_filter")) is None


def test_a_stiff_pair_is_judged_by_its_true_pole():
    assert mode_of(stiff_pair(), max_gain=0.5) is None
    plant = stiff_pair(e=-1e-5)
    assert mode_of(plant).pole == pytest.approx(plant.A[0, 0] + plant.A[0, 1], rel=1e-14)


@pytest.mark.parametrize("order", range(5, 12))
def test_filters_that_rounding_may_have_spoilt(order):
    denominator = signal.butter(order, 0.004)[1]
    with mpmath.workdps(60):
        poles = mpmath.eig(mpmath.matrix(linalg.companion(denominator)), right=False)
        radius = float(max(map(abs, poles)))
    mode = mode_of(Plant(linalg.companion(denominator), np.zeros(order), dt=1))
    assert mode is None if radius < 1 else abs(mode.pole) == pytest.approx(radius, rel=1e-13)


def test_a_common_angle_is_undetectable():
    structure = Structure.from_graph(nx.empty_graph(2), states=2, outputs=1)
    design = synthesize(hard_plant("angle_mode"), structure, time_limit=0.2)
    assert (design.status, design.mode) == ("impossible", 1e-6)
    assert "mode at 1e-06 is undetectable" in design.reason


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("n", [3, 35])
def test_twins_under_one_input(n, dt):
    random = np.random.default_rng(n)
    A, b = random.standard_normal((n, n)), random.standard_normal(n)
    twins = Plant(linalg.block_diag(A, A), np.concatenate([b, 2 * b]), dt=dt)
    size = np.abs if dt else np.real
    assert size(mode_of(twins).pole) == pytest.approx(size(linalg.eigvals(A)).max())
    calm = 0.02 * A - (not dt) * np.eye(n)
    assert mode_of(twins.replace(A=linalg.block_diag(calm, calm))) is None


def test_a_mode_that_a_zero_fixes_though_every_station_reaches_every_other():
    # From the first input to the second measurement there is a zero at 2.
    plant = Plant(np.diag([2.0, -1, -2]), [[0, 1], [3, 1], [-4, 1]], Cy=[[1, 1, 2], [0, 1, 1]])
    for each in disguises(plant):
        assert mode_of(each, DIAGONAL).pole == 2
    assert mode_of(plant.replace(Cy=[[1, 1, 2], [0, 1, 1 + 2e-16]]), DIAGONAL) is None


def test_differences_cannot_move_an_average():
    n = 40
    edges = nx.incidence_matrix(nx.cycle_graph(n), oriented=True).toarray().T
    plant = Plant(-edges.T @ edges, np.eye(n))
    assert mode_of(plant, Structure.from_basis([np.outer(e, e) for e in edges])).pole == 0
    assert mode_of(plant.replace(B=np.zeros((n, n)))).pole == 0
    assert mode_of(Plant(plant.A - 1e-15 * np.eye(n), np.zeros(n))) is None
