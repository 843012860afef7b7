import time

import numpy as np
import pytest
from scipy import sparse

from sparsyn import Plant
from sparsyn.analysis.measurement.achieved import Measurement
from sparsyn.analysis.precision.algebra import extended_precision_until
from sparsyn.check.inequalities import flaw
from sparsyn.model.problem import pose
from tests.loops import ORACLES, closed, in_other_units, random_plant, regulator

both_times = pytest.mark.parametrize("dt", [0, 1])
both_norms = pytest.mark.parametrize("objective", ["h2", "hinf"])


def first_sound(problem, K):
    certificate = Measurement(problem, K).certificate
    assert flaw(problem, K, certificate) is None and flaw(problem, K, certificate, True) is None
    return certificate


@both_times
@both_norms
@pytest.mark.parametrize("seed", range(3))
def test_bound_is_tight_in_any_units(objective, dt, seed):
    plant = random_plant(seed, 6, 2, dt)
    K = regulator(plant)[0]
    clock = 1.0 if dt else [1e-3, 1.0, 1e3][seed]
    norm = ORACLES[objective](closed(plant, K)) * (clock**0.5 if objective == "h2" else 1)
    other, carried = in_other_units(plant, seed, clock)
    assert norm < first_sound(pose(other, None, objective), carried(K)).bound < norm * (1 + 2e-6)


@both_times
def test_stability_is_proven_in_any_units(dt):
    plant = random_plant(0, 8, 2, dt)
    other, carried = in_other_units(plant, 0)
    certificate = first_sound(pose(other), carried(regulator(plant)[0]))
    assert certificate.bound is None
    assert np.array_equal(certificate.P, certificate.P.T)


@both_norms
def test_high_gain_loops_are_certified(objective):
    plant = random_plant(1, 5, 2).replace(Dzu=0)
    K = 1e5 * regulator(plant)[0]
    problem = pose(plant, None, objective)
    assert first_sound(problem, K).bound < 1.002 * Measurement(problem, K).achieved


def test_bounded_real_inequality_holds_when_written_out():
    plant = random_plant(2, 4, 2).replace(Dzw=np.ones((6, 4)))
    K = regulator(plant)[0]
    certificate, loop = first_sound(pose(plant, None, "hinf"), K), closed(plant, K)
    P, g = certificate.P, certificate.bound
    rows = [
        [P @ loop.A + loop.A.T @ P, P @ loop.B, loop.C.T],
        [loop.B.T @ P, -g * np.eye(4), loop.D.T],
        [loop.C, loop.D, -g * np.eye(6)],
    ]
    assert np.linalg.eigvalsh(np.block(rows)).max() < 0 < np.linalg.eigvalsh(P).min()


@both_times
@both_norms
def test_decay_gets_its_own_matrix(objective, dt):
    plant = Plant([[0.5, 3], [0, 0.2]] if dt else [[-1, 3], [0, -2]], [0, 1], dt=dt)
    certificate = first_sound(pose(plant, None, objective, decay=0.69), np.zeros((1, 2)))
    assert certificate.P_decay is not None


@both_norms
def test_a_gamma_just_above_the_norm_is_proved(objective):
    plant = random_plant(0, 4, 2)
    K = regulator(plant)[0]
    gamma = (1 + 1e-8) * ORACLES[objective](closed(plant, K))
    assert first_sound(pose(plant, None, objective, gamma=gamma), K).bound == gamma


@both_times
@both_norms
@pytest.mark.parametrize(("Bw", "Cz"), [([0, 0], [1, 1]), ([1, 1], [0, 0]), ([1, 0], [0, 1])])
def test_a_norm_of_zero_gets_a_small_bound(objective, dt, Bw, Cz):
    plant = Plant([[-0.5, 1], [0, -0.2]], [0, 1], Bw=Bw, Cz=Cz, dt=dt)
    assert 0 < first_sound(pose(plant, None, objective), np.zeros((1, 2))).bound < 1e-6


@both_norms
def test_a_norm_lost_in_rounding_gets_a_small_bound(objective):
    plant = Plant([[-1, 1], [0, -2]], [0, 1], Cz=[1 / 3, 0.7], Dzu=[1])
    K = np.array([[-1 / 3 + 1e-16, -0.7]])
    assert first_sound(pose(plant, None, objective), K).bound < 1e-5


def test_sparse_plants_are_accepted():
    plant = Plant(sparse.csr_array([[-1.0, 2.0], [0.0, -3.0]]), [0, 1])
    certificate = first_sound(pose(plant, None, "h2"), sparse.csr_array((1, 2)))
    assert certificate.bound == pytest.approx(np.sqrt(1 / 2 + 1 / 3), rel=2e-6)


def test_an_unstable_loop_gets_no_proposal():
    assert Measurement(pose(Plant([[1.0]], [1])), np.zeros((1, 1))).certificate is None


def test_extended_precision_ends_at_its_deadline():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
    plant = Plant(turn @ (100 * np.eye(12, k=1) - 5 * np.eye(12)) @ turn.T, np.ones(12))
    problem, K = pose(plant, None, "h2"), np.zeros((1, 12))
    with extended_precision_until(time.monotonic()):
        late = Measurement(problem, K)
        assert late.achieved is None and "time limit" in late.caveat
    assert Measurement(problem, K).achieved > 1e9
