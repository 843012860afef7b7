import numpy as np
import pytest
from scipy import linalg

from sparsyn import Plant, Structure, synthesize
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.analysis.modes.obstacles import obstacle
from sparsyn.model.problem import pose
from tests.hard import hard_plant, noisy_sensor, stiff_pair
from tests.loops import in_other_units, random_plant

DIAGONAL = Structure.from_mask(np.eye(2))
A = np.array([[0.3, 1, 2], [1, -0.2, 1], [0, 0, 1.5]])
STATIONS = Plant(np.diag([-0.5, 1.5, -0.3]), [[1, 0], [1, 0], [0, 1]], Cy=[[1, 0, 0], [0, 1, 1]])


def rotated(plant, seed):
    """Nearly the same plant, in states that hide its zeros."""
    T = linalg.qr(np.random.default_rng(seed).standard_normal(plant.A.shape))[0]
    return Plant(T.T @ plant.A @ T, T.T @ plant.B, Cy=plant.Cy @ T, dt=plant.dt)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(
    ("plant", "structure", "kind"),
    [
        (Plant(A, [1, 2, 0], Cy=[1, 1, 1]), None, "nearly unstabilizable"),
        (Plant(A.T, [1, 1, 1], Cy=[1, 2, 0]), None, "nearly unobservable"),
        (STATIONS, DIAGONAL, "nearly fixed under the structure"),
    ],
)
def test_a_blurred_mode_is_named_alike_in_all_units(plant, structure, kind, dt):
    for seed in range(3):
        blurred = rotated(plant.replace(dt=dt), seed)
        found = obstacle(pose(blurred, structure))
        assert "mode at 1.5, in state" in found
        assert kind in found
        assert fixed_mode(pose(blurred, structure)) is None
        assert obstacle(pose(in_other_units(blurred, seed)[0], structure)) == found


def test_angles_that_drift_apart_are_nearly_unobservable():
    plant = hard_plant("angle_mode")
    design = synthesize(
        plant.replace(A=plant.A + np.diag([0, 0, 1e-18, 0])), DIAGONAL, time_limit=0.2
    )
    assert design.status == "not_found"
    assert "mode at 1e-06, in states 0 and 2, which is nearly unobservable" in design.reason
    assert "Try" not in design.reason


def test_innocent_modes_are_not_accused():
    plants = [hard_plant("long_filter"), stiff_pair(), Plant(np.diag([1.0, 2]), [1, 1e-12])]
    plants += [Plant(np.eye(n, k=1), np.eye(n)[-1], Cy=np.eye(n)[0]) for n in (2, 5)]
    plants += [rotated(stiff_pair(), seed) for seed in range(5)]
    plants += [in_other_units(random_plant(seed, 7, 1, seed % 2), seed)[0] for seed in range(20)]
    assert [obstacle(pose(plant)) for plant in plants] == [None] * len(plants)


def test_max_gain_is_named_only_where_it_binds():
    design = synthesize(stiff_pair(), max_gain=0.5, time_limit=0.2)
    assert design.status == "not_found"
    assert "mode at 1, in state 2" in design.reason
    assert design.reason.endswith("Raise max_gain.")
    assert obstacle(pose(stiff_pair(), max_gain=1.01)) is None


@pytest.mark.parametrize("method", ["auto", "clique", "descent"])
def test_a_feedthrough_that_leaves_no_gain(method):
    design = synthesize(noisy_sensor(), objective="h2", method=method)
    assert design.status == "not_found"
    assert "leaves only K = 0" in design.reason
    assert "Try" not in design.reason


@pytest.mark.parametrize("method", ["auto", "clique"])
def test_a_feedthrough_that_pins_some_entries(method):
    def design(poles, limit=None):
        plant = Plant(np.diag(poles), np.eye(2), Bw=np.eye(2, 3), Cy=np.eye(2), Dyw=np.eye(2, 3, 2))
        return synthesize(plant, objective="h2", method=method, time_limit=limit)

    assert "leaves no entry of K that moves the mode at 2" in design([2.0, 1], 0.3).reason
    assert design([-2.0, 1]).solved


@pytest.mark.slow
def test_descent_gives_no_advice_that_cannot_help():
    stable = Plant(-1, 1, Cy=1)
    fixed = synthesize(stable, Structure.from_mask(0), objective="h2", gamma=0.5, method="descent")
    assert fixed.reason.endswith("Try a larger gamma or more links.")
    undamped = Plant([[0, 1], [0, 0]], [0, 1], Cy=[1, 0])
    reason = synthesize(undamped, objective="hinf", gamma=1, method="descent").reason
    assert reason.endswith("Try more sensors or another seed.")
