from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy import linalg

from sparsyn import Certificate, Plant, Polytope, analyze
from sparsyn.check.verdict import Passed, check
from sparsyn.goals import Damping
from sparsyn.model.problem import pose
from tests.hard import hard_plant


def oscillators(modes, dt, mixed=True):
    """A plant with these frequencies and damping ratios, in states that hide them."""
    A = linalg.block_diag(*([[0, w], [-w, -2 * ratio * w]] for w, ratio in modes))
    T = np.eye(len(A)) + mixed * 0.3 * np.random.default_rng(0).normal(size=A.shape)
    A = T @ A @ np.linalg.inv(T)
    return Plant(linalg.expm(dt * A) if dt else A, np.zeros(len(A)), dt=dt)


def damping_of(plant, ratio):
    n = getattr(plant, "vertices", [plant])[0].n_states
    return analyze(plant, np.zeros((1, n)), require=Damping(ratio)).results[0]


@pytest.mark.parametrize("dt", [0, 1e-5, 0.02, 0.25])
def test_the_least_ratio_is_measured_and_proved(dt):
    plant = oscillators([(0.5, 0.31), (3, 0.3), (7, 0.305), (1, 2.0)], dt)
    met, missed = damping_of(plant, 0.2999), damping_of(plant, 0.301)
    assert met.met and not missed.met
    for row in (met, missed):
        assert row.achieved == pytest.approx(0.3, rel=1e-6)
        assert 0.2995 < row.bound < 0.3


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_false_certificate_is_rejected(dt):
    plant, K = oscillators([(2, 0.3)], dt), np.zeros((1, 2))
    good = damping_of(plant, 0.29).certificate
    problem = replace(pose(plant), objective="damping", gamma=0.29)
    assert all(isinstance(check(problem, K, good, exact), Passed) for exact in (False, True))
    better = damping_of(oscillators([(2, 0.4)], dt), 0.29).certificate
    for wrong, said in (
        (replace(good, bound=0.301), "not within"),
        (replace(good, bound=0.28), "proves only"),
        (replace(good, P=-good.P), "does not keep"),
        (replace(good, region=good.region[:-1]), "not within"),
        (replace(good, region=None), "needs a region"),
        (better, "does not keep"),
    ):
        assert said in check(problem, K, wrong).reason


def test_a_sampled_pole_on_the_negative_axis_rings():
    plant = Plant(np.diag([-0.2, 0.0, 0.9]), np.zeros(3), dt=1)
    row = damping_of(plant, 0.4)
    assert row.met and row.achieved == pytest.approx(np.log(5) / np.hypot(np.log(5), np.pi))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_polytope_gets_one_matrix_for_each_side(dt):
    polytope = Polytope([oscillators([(w, 0.5)], dt, mixed=False) for w in (1, 1.2)])
    assert damping_of(polytope, 0.4).met and not damping_of(polytope, 0.51).met


def test_a_narrow_filter_is_certified_in_more_digits():
    design = analyze(hard_plant("filtered_disturbance"), -0.5, require=Damping(0.3))
    assert design.solved and 0.3 <= design.results[0].bound <= np.sin(np.pi / 8) * 1.001


def test_modes_that_nearly_coincide_are_certified_without_more_digits():
    """An optimum of the least ratio often brings modes together, and more digits are slow."""
    factors = [[1, 0.6 * w, w * w] for w in (1, 1.001, 1.002)]
    plant = Plant(linalg.companion(reduce(np.polymul, factors)), np.eye(6, 1))
    certificate = analyze(plant, np.zeros((1, 6)), objective=Damping()).certificate
    assert 0.29999 < certificate.bound < 0.3 and certificate.P_rest is None


SIDE = np.array([[0.0, 0], [-1, 1]])


@pytest.mark.parametrize(
    ("pole", "dt", "wrong", "said"),
    [
        (-1, 0, {"bound": None}, "needs a region"),
        (-1, 0, {"bound": -0.5}, "needs a region"),
        (-1, 0, {"region": np.eye(3)}, "needs a region"),
        (-1, 0, {"region": SIDE + np.diag([0, np.nan])}, "not within"),
        (-1, 0, {"region": SIDE * [-1, 1]}, "not within"),
        (1, 0, {"region": SIDE * [1, -1]}, "not within"),
        (1, 0, {"region": SIDE + np.diag([5, 0])}, "not within"),
        (0.5, 1, {"region": np.array([[1.0, 0], [0, 0]])}, "not within"),
        (0.5, 1, {"region": np.array([[1.0, 0], [2, 0]])}, "not within"),
        (-1, 0, {"P": np.eye(4, 2)}, "shape"),
        (-1, 0, {"P": np.eye(2) + 1e-9 * np.eye(2, k=1)}, "does not keep"),
        (1, 0, {"P": -np.eye(2)}, "does not keep"),
    ],
)
def test_a_malformed_certificate_is_rejected(pole, dt, wrong, said):
    def verdict(plant, **changes):
        certificate = replace(Certificate(np.eye(2), 0.7, region=SIDE), **changes)
        return check(replace(pose(plant), objective="damping"), np.zeros((1, 1)), certificate)

    assert isinstance(verdict(Plant(-1, 1)), Passed)
    assert said in verdict(Plant(pole, 1, dt=dt), **wrong).reason
