from fractions import Fraction

import numpy as np
import pytest

from sparsyn import Plant
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.fixed_modes import (
    divides_every_loop,
    proves_unstable,
    rests_by_pattern,
    unreached_block,
)
from sparsyn.check.polynomials import characteristic, is_stable
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.problem import full_structure


def test_the_characteristic_polynomial_is_numpys():
    M = np.random.default_rng(0).integers(-9, 10, (6, 6))
    expected = np.poly(M).round().astype(int)
    assert characteristic(M.astype(object)) == expected.tolist()
    assert characteristic(M % 101, 101) == (expected % 101).tolist()


@pytest.mark.parametrize("discrete", [False, True])
def test_stability_is_decided_for_planted_roots(discrete):
    random = np.random.default_rng(0)
    for _ in range(200):
        pairs = random.integers(-4, 5, 2) + 1j * random.integers(0, 4, 2)
        roots = np.array([*pairs, *pairs.conj(), *random.integers(-4, 5, random.integers(2))])
        limit = random.integers(1 if discrete else -4, 12) / 2
        inside = roots.real**2 + roots.imag**2 < limit**2 if discrete else roots.real < limit
        monic = [int(each) for each in np.poly(roots)]
        assert is_stable(monic, Fraction(limit), discrete) == inside.all()


def test_a_subspace_must_be_exact():
    def block(A, B):
        return unreached_block(*map(Dyadic.exact, (A, B, [[1, -1]])), np.array([0]))

    assert block(3 * np.eye(2), [[1], [1]])[0].rounded() == 3
    assert block(3 * np.eye(2), [[1], [1 + 2e-16]]) is None
    assert block([[3, 1e-300], [0, 3]], [[1], [1]]) is None


def test_gains_that_move_a_pole_only_together_are_tried_together():
    upper, zero = np.array([[0, 1], [0, 0]], object), np.zeros((2, 2), object)
    assert divides_every_loop([1, 0], zero, [upper], 10)
    assert not divides_every_loop([1, 0], zero, [upper, upper.T], 10)
    # The determinant is k (k - 1), which vanishes at the first two points.
    assert not divides_every_loop([1, 0], -upper @ upper.T, [np.eye(2, dtype=object)], 10)


def test_growth_needs_a_positive_direction():
    def proves(poles, weights):
        F = Dyadic.exact(np.diag(poles))
        return proves_unstable(F, 1, np.diag(weights), np.array([1.0, 0]), 0.0, False)

    assert proves([1, -1], [1.0, -1])
    assert not proves([-1, -1], [-1.0, -1])
    assert not proves([-1, -1], [1.0, -1])


def test_a_coupling_below_the_range_of_doubles_still_counts():
    """Its entry of -2**-1080 makes F stable, and rounds to zero."""
    F = Dyadic.exact([[2.0**-600, 1], [0, -(2.0**-590)]]) - Dyadic(
        np.eye(2, k=-1, dtype=object), -1080
    )
    P = np.diag([2.0**-200, -(2.0**1000)])
    assert not proves_unstable(F, 1, P, np.array([1.0, 0]), 0.0, False)


def test_a_skew_part_shows_no_growth():
    F, P = Dyadic.exact([[-1, 10], [-10, -1]]), np.array([[1.0, -10], [10, 1]])
    assert not proves_unstable(F, 1, P, np.array([1.0, 0]), 0.0, False)


def test_a_sampled_pole_at_zero_is_not_at_rest():
    for dt in (0, 1):
        plant = Plant([[0, 0], [0, 0]], [1, 1], dt=dt)
        assert rests_by_pattern(plant, full_structure(plant)) == (not dt)


def test_a_subspace_must_be_known_and_hold_something():
    def block(Y, B=((0,), (1,))):
        return unreached_block(*map(Dyadic.exact, (np.zeros((2, 2)), B, Y)), np.array([0]))

    assert block([[1, 0]]) and not block([[0, 0]])
    assert not block(Enclosure(np.eye(1, 2), np.eye(1, 2, 1)), np.zeros((2, 1)))
    assert not block([[1, 0]], Enclosure(np.eye(2, 1, -1), 1e-300 * np.eye(2, 1)))


def test_too_few_gains_decide_nothing():
    upper, zero = np.array([[0, 1], [0, 0]], object), np.zeros((2, 2), object)
    assert not divides_every_loop([1, 0], zero, [upper, upper.T], 2)
