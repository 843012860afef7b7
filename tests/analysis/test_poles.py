import numpy as np
import pytest

from sparsyn import Plant
from sparsyn.analysis.poles import is_surely_within, stability_measure
from tests.loops import closed, in_other_units, random_plant, regulator

OSCILLATOR = np.array([[0.0, 1.0], [-1.0, 0.0]])


def passes(A, limit, dt=0):
    return is_surely_within(Plant(A, np.zeros(len(A)), dt=dt), np.zeros((1, len(A))), limit)


@pytest.mark.parametrize(("dt", "expected"), [(0, 0.3), (1, 2.0)])
def test_measure_is_the_abscissa_or_the_radius(dt, expected):
    plant = Plant([[-2, 5], [0, 0.3]], [0, 1], dt=dt)
    assert stability_measure(closed(plant, [[0, 0]])) == pytest.approx(expected)


@pytest.mark.parametrize("dt", [0, 1])
def test_no_matrix_with_poles_exactly_on_the_boundary_passes(dt):
    random = np.random.default_rng(0)
    assert not passes(OSCILLATOR, dt, dt)
    for _ in range(200):
        # Integer shears have integer inverses, so the poles stay exactly at +/- j.
        a, b = random.integers(-300, 300, 2)
        T, inverse = np.array([[1 + a * b, a], [b, 1]]), np.array([[1, -a], [-b, 1 + a * b]])
        assert not passes(T @ OSCILLATOR @ inverse, dt, dt)


def test_rounded_similar_matrices_do_not_pass_either():
    random = np.random.default_rng(1)
    for _ in range(200):
        T = random.standard_normal((2, 2)) * 10 ** random.uniform(-4, 4, (2, 1))
        assert not passes(T @ OSCILLATOR @ np.linalg.inv(T), 0)


def test_rounding_in_forming_the_loop_counts():
    # The sum comes out as -1, but it is exactly zero.
    plant = Plant([[-1.0]], [[1.0, 1.0, 1.0]])
    K = np.array([[1e17], [1.0], [-1e17]])
    assert not is_surely_within(plant, K, 0)


@pytest.mark.parametrize("dt", [0, 1])
def test_stable_loops_pass_in_any_units_but_not_past_their_poles(dt):
    for seed in range(5):
        plant = random_plant(seed, 6, 2, dt)
        K = regulator(plant)[0]
        measure = stability_measure(closed(plant, K))
        other, carried = in_other_units(plant, seed)
        assert is_surely_within(other, carried(K), measure + 1e-7)
        assert not is_surely_within(other, carried(K), measure - 1e-7)


def test_repeated_and_barely_stable_poles_pass():
    assert passes(np.eye(5, k=1) - np.eye(5), 0)
    assert passes(np.eye(5, k=1), 1, dt=1)
    assert passes(OSCILLATOR - 1e-11 * np.eye(2), 0)
    assert passes(np.diag([-1e-9, -1e9]), 0)
