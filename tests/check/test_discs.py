"""Discs around poles, and what they prove of damping within a band."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse

from sparsyn import Certificate, Plant, Polytope, analyze, synthesize
from sparsyn.check.discs import Discs, discs_of, isolated, room_of
from sparsyn.check.fixed_modes import failing_poles
from sparsyn.check.verdict import Passed, check
from sparsyn.goals import Damping
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.problem import pose

both_times = pytest.mark.parametrize("dt", [0, 0.05])


def plant_of(modes, dt, *blocks):
    A = linalg.block_diag(*([[0, w], [-w, -2 * ratio * w]] for w, ratio in modes), *blocks)
    T = np.eye(len(A)) + 0.2 * np.random.default_rng(0).normal(size=A.shape)
    A = T @ A @ np.linalg.inv(T)
    return Plant(linalg.expm(dt * A) if dt else A, np.zeros(len(A)), dt=dt)


def row_of(plant, ratio, band):
    return analyze(plant, np.zeros(plant.n_states), require=Damping(ratio, band)).results[0]


@both_times
def test_only_the_poles_in_the_band_count(dt):
    plant = plant_of([(0.1, 0.01), (2, 0.3), (3, 0.4), (20, 0.02)], dt)
    row = row_of(plant, 0.299, (0.11, 19))
    assert row.met and 0.299 < row.bound < 0.3 and row.certificate.poles is not None
    for ratio, band in ((0.301, (0.11, 19)), (0.021, (0.11, 21)), (0.011, (0.09, 19))):
        assert not row_of(plant, ratio, band).met


@both_times
def test_poles_outside_the_band_must_be_stable(dt):
    assert not row_of(plant_of([(2, 0.3), (20, -1e-6)], dt), 0.1, (1, 5)).met


@both_times
def test_repeated_poles(dt):
    plant = plant_of([(2, 0.3), (2, 0.3)], dt, np.eye(3, k=1) - np.eye(3))
    assert row_of(plant, 0.29, (0.5, 5)).met and not row_of(plant, 0.301, (0.5, 5)).met


@pytest.mark.parametrize("seed", range(5))
def test_discs_hold_the_poles_of_every_matrix_in_the_enclosure(seed):
    random = np.random.default_rng(seed)
    A, signs = random.normal(size=(4, 4)), random.choice([-1, 1], (4, 4))
    centres, basis = np.linalg.eig(A + 1e-4 * (seed % 2) * signs.T)
    discs = discs_of(Enclosure(A, np.full((4, 4), 1e-4 * (1 - seed % 2))), basis + 0j, centres)
    poles = np.linalg.eigvals(A + 1e-4 * (1 - seed % 2) * signs)
    assert (abs(poles[:, None] - centres) <= discs.radii).any(axis=1).all()
    assert discs.radii.max() < 0.02


def test_a_basis_must_be_proved_invertible():
    A, centres = Enclosure.exact(np.diag([-1.0, -1, 1])), np.full(3, -1.0)
    assert discs_of(A, np.diag([1.0, 1, 0]), centres) is None
    assert discs_of(A, np.array([[1, 2, 3], [4, 5, 6], [7, 8, 9]]) / 10, centres) is None
    with np.errstate(all="ignore"):
        assert discs_of(A, np.eye(3), centres * np.inf) is None


@both_times
def test_a_disc_lies_where_its_room_says(dt):
    random, ratio, band = np.random.default_rng(0), 0.4, (3.0, 40.0)
    centres = (random.normal(size=3000) + 1j * random.normal(size=3000)) * (0.6 if dt else 25)
    radii = 10 ** random.uniform(-3, 0.3, 3000) * abs(centres)
    room = room_of(Discs(centres, radii), replace(pose(Plant(0, 1, dt=dt)), band=band), ratio)
    s = centres + radii * np.exp(2j * np.pi * np.arange(60) / 60)[:, None]
    s = np.log(s) / dt if dt else s
    damped, within = -s.real > ratio * abs(s), (band[0] <= abs(s)) & (abs(s) <= band[1])
    truths = s.real < 0, damped, ~within, s.real > 0, ~damped, within
    for depth, true in zip(room, truths, strict=True):
        assert true[:, depth > 0].all() and (depth > 0).sum() > 0.7 * true.all(axis=0).sum()


def test_a_disc_that_touches_another_may_hold_no_pole():
    discs = Discs(np.array([0.0, 1, 2, 5]), np.full(4, 0.6))
    assert isolated(discs, np.array([1, 1, 0, 1], bool)).tolist() == [False, False, False, True]


def test_a_pole_fails_only_if_its_whole_disc_does():
    def failing(error, basis):
        A = Enclosure(np.diag([1e-3, -1]), np.diag([error, 0]))
        return failing_poles(pose(Plant(0, 1)), A, basis, np.array([1e-3, -1])).tolist()

    assert failing(9e-4, np.eye(2)) == [1e-3]
    assert failing(1.1e-3, np.eye(2)) == failing(0, np.ones((2, 2))) == []


@both_times
def test_a_fixed_mode_rules_out_damping_only_within_the_band(dt):
    plant = plant_of([(2, 0.1)], dt)
    assert synthesize(plant, require=Damping(0.11, (1, 3))).status == "impossible"
    for goal in (Damping(0.09, (1, 3)), Damping(0.11, (2.1, 3))):
        assert synthesize(plant, require=goal, effort=0.1).solved


def test_false_discs_are_rejected():
    plant, K = Plant(-1, 1), np.zeros((1, 1))
    problem = replace(pose(plant), objective="damping")
    good = Certificate(np.array([[1.0], [0]]), 0.5, poles=np.array([[-1.0], [0]]))
    assert isinstance(check(problem, K, good), Passed)
    for wrong, said in (
        ({"bound": None}, "between 0 and 1"),
        ({"bound": 1.0}, "between 0 and 1"),
        ({"P": np.eye(1)}, "shapes"),
        ({"P": sparse.csr_array(good.P)}, "shapes"),
        ({"P": 0 * good.P}, "not within"),
        ({"poles": good.poles / 2}, "not within"),
    ):
        assert said in check(problem, K, replace(good, **wrong)).reason
    uncertain = replace(problem, plant=Polytope([plant, Plant(1, 1)]))
    assert "one plant" in check(uncertain, K, good).reason
