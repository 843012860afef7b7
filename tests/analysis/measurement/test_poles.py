from fractions import Fraction

import numpy as np
import pytest

from sparsyn import Plant, analyze
from sparsyn.analysis.schur import stability_measure
from tests.loops import closed, in_other_units, random_plant, regulator

OSCILLATOR = np.array([[0.0, 1.0], [-1.0, 0.0]])


def passes(A, dt=0):
    return analyze(Plant(A, np.zeros(len(A)), dt=dt), np.zeros((1, len(A)))).solved


def is_stable_2_by_2(A):
    (a, b), (c, d) = np.vectorize(Fraction)(A)
    return a + d < 0 < a * d - b * c


@pytest.mark.parametrize(("dt", "expected"), [(0, 0.3), (1, 2.0)])
def test_measure_is_the_abscissa_or_the_radius(dt, expected):
    plant = Plant([[-2, 5], [0, 0.3]], [0, 1], dt=dt)
    assert stability_measure(closed(plant, [[0, 0]])) == pytest.approx(expected)


@pytest.mark.parametrize("dt", [0, 1])
def test_no_matrix_with_poles_exactly_on_the_boundary_passes(dt):
    random = np.random.default_rng(0)
    assert not passes(OSCILLATOR, dt)
    for _ in range(20):
        # Integer shears have integer inverses, so the poles stay exactly at +/- j.
        a, b = random.integers(-300, 300, 2)
        T, inverse = np.array([[1 + a * b, a], [b, 1]]), np.array([[1, -a], [-b, 1 + a * b]])
        assert not passes(T @ OSCILLATOR @ inverse, dt)


def test_rounded_similar_matrices_pass_exactly_when_they_are_stable():
    random = np.random.default_rng(1)
    for _ in range(20):
        T = random.standard_normal((2, 2)) * 10 ** random.uniform(-4, 4, (2, 1))
        A = T @ OSCILLATOR @ np.linalg.inv(T)
        assert passes(A) == is_stable_2_by_2(A)


def test_rounding_in_forming_the_loop_counts():
    # The sum comes out as -1, but it is exactly zero.
    plant = Plant([[-1.0]], [[1.0, 1.0, 1.0]])
    K = np.array([[1e17], [1.0], [-1e17]])
    assert not analyze(plant, K).solved


@pytest.mark.parametrize("dt", [0, 1])
def test_the_outermost_pole_is_found_in_any_units(dt):
    for seed in range(5):
        plant = random_plant(seed, 6, 2, dt)
        K = regulator(plant)[0]
        measure = stability_measure(closed(plant, K))
        other, carried = in_other_units(plant, seed)
        assert analyze(other, carried(K)).achieved == pytest.approx(measure, rel=1e-7)


def test_repeated_and_barely_stable_poles_pass():
    assert passes(np.eye(5, k=1) - np.eye(5))
    assert passes(np.eye(5, k=1), dt=1)
    assert passes(OSCILLATOR - 1e-11 * np.eye(2))
    assert passes(np.diag([-1e-9, -1e9]))


@pytest.mark.parametrize(("dt", "pole"), [(0, -2.0), (0, 0.25), (1, 0.5), (1, 0.0)])
def test_a_pole_of_multiplicity_eight_is_right_where_doubles_are_not(dt, pole):
    A = np.eye(8, k=-1)
    A[0] = -np.poly([pole] * 8)[1:]
    T = np.eye(8) + np.eye(8, k=1)
    plant = Plant(T @ A @ np.linalg.inv(T), np.zeros(8), dt=dt)
    assert (
        abs(stability_measure(closed(plant, np.zeros((1, 8)))) - pole) > 1e-3 * abs(pole)
        or not pole
    )
    assert analyze(plant, np.zeros((1, 8))).achieved == pytest.approx(pole, rel=1e-6, abs=0)
