"""Realizations have the McMillan degree, and the response that python-control evaluates."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from sparsyn import InputError
from sparsyn.model.conversions import transfer

s, z = control.tf("s"), control.tf([1, 0], 1, 0.1)
matrix = control.combine_tf
SERVO = 1 / (s * (s + 2) * (s**2 - 1))
NARROW = control.tf(*signal.butter(3, [0.99, 1.01], "bandpass", analog=True))


def state_space_of(name, system):
    found = transfer.state_space_of(name, system)
    return *(matrix.value for matrix in found[:4]), found.dt


def delay(seconds, order):
    return control.tf(*control.pade(seconds, order))


def times(gains, entry):
    return matrix([[gain * entry for gain in row] for row in gains])


CASES = {
    "rank one": (times([[1, 1], [1, 1]], 1 / (s - 1)), 1),
    "full rank": (times([[1, 2], [3, 4]], 1 / (s - 1)), 2),
    "nearly rank one": (times([[1, 1], [1, 1 + 1e-6]], 1 / (s - 1)), 2),
    "units": (times([[1e9, 2], [3, 4e-9]], 1 / (s - 1)), 2),
    "double": (times([[1, 2], [2, 4]], 1 / (s - 1) ** 2), 2),
    "fivefold": (times([[1, 2], [2, 4]], 1 / (s - 0.3) ** 5), 5),
    "chain": (matrix([[1 / (s - 1) ** 2, 1 / (s - 1)], [1 / (s - 1), 0 * s]]), 2),
    "integrators": (matrix([[1 / s, 1 / s**2], [2 / s, 2 / (s**2 * (s + 1))]]), 3),
    "slow zero": (matrix([[(s + 1e-6) / (s * (s + 1e4))], [1 / (s + 1e4)]]), 2),
    "oscillator": (times([[1, 2], [2, 4]], 1 / (s**2 + 4) ** 2), 4),
    "rounding": (matrix([[1 / ((s - 0.1 * 3) * (s + 7)), 1 / ((s - 0.3) * (s + 0.7))]]), 3),
    "close": (matrix([[1 / (s - 1), 1 / (s - 1.000001)]]), 2),
    "cancelled": ((s - 1) / ((s - 1) * (s + 2)), 1),
    "sum": (1 / (s - 1) + 2 / (s - 1) + 1 / s + 1 / s, 2),
    "stiff": (matrix([[1 / ((s - 1e-4) * (s + 1e5)), 1 / ((s - 1e-4) * (s + 1))]]), 3),
    "slow and fast": (1 / ((s + 1e-6) ** 2 * (s + 1e4)), 3),
    "delay": (delay(0.01, 30) / (s + 1), 31),
    "delays": (matrix([[delay(1, 10) / (s - 1), delay(3, 12) / (s - 1)]]), 23),
    "one delay": (matrix([[delay(2, 6) / (s - 1)], [delay(2, 6) / (s + 1)]]), 8),
    "narrow": (matrix([[NARROW / (s - 1), NARROW / (s + 2)]]), 8),
    "biproper": (times([[1], [2]], (s + 3) / (s - 1)), 1),
    "sampled": (matrix([[1 / (z - 1) ** 2, 1 / ((z - 1) * (z - 0.9) * z**3)]]), 6),
    "long delays": (matrix([[1 / (z**40 * (z - 1)), 1 / (z**5 * (z - 1))]]), 41),
    "all cancelled": ((s - 1) / (s - 1), 0),
    "fast sampled": (times([[1, 2]], control.c2d(SERVO, 1e-3)), 4),
    "sampled twice": (times([[1, 2], [2, 1]], control.c2d(SERVO, 1e-2)), 8),
    "static": (control.tf(3, 2), 0),
}


def assert_same_response(system, found, rtol=1e-6):
    A, B, C, D, dt = found
    frequencies = np.r_[np.logspace(-7, 5, 25), 0.995, 1.004]
    points = np.exp(1j * np.linspace(0.01, 3, 20)) if dt else 1j * frequencies
    ours = [C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D for point in points]
    for point, response in zip(points, ours, strict=True):
        theirs = system(point, squeeze=False)
        assert_allclose(response, theirs, rtol=rtol, atol=1e-9 * np.abs(theirs).max() + 1e-11)


@pytest.mark.parametrize("case", CASES)
def test_the_order_is_least_and_the_response_is_kept(case):
    system, degree = CASES[case]
    found = state_space_of("G", system)
    assert len(found[0]) == degree
    assert_same_response(system, found)


def test_shared_integrators_stay_exactly_at_zero():
    A, *_ = state_space_of("G", CASES["integrators"][0])
    assert sorted(np.linalg.eigvals(A)) == [-1, 0, 0]


@pytest.mark.parametrize("integrators", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_converted_system_gets_its_order_back(seed, integrators):
    random = np.random.default_rng(seed)
    A, T, B, C = (random.standard_normal(shape) for shape in [(6, 6), (6, 6), (6, 2), (3, 6)])
    A[:, :integrators] = np.eye(6, integrators, 1)
    A = T @ A @ np.linalg.inv(T)
    columns = [signal.ss2tf(A, B, C, np.zeros((3, 2)), input=j) for j in range(2)]
    tops = [[top[i] for top, _ in columns] for i in range(3)]
    ours, *_ = state_space_of("G", control.tf(tops, [[columns[0][1]] * 2] * 3))
    assert_allclose(np.poly(ours), np.poly(A), atol=1e-7)


def test_poles_crowded_by_sampling_are_not_repeated():
    random = np.random.default_rng(0)
    A = np.diag(np.exp(0.03 * np.arange(-3, 4)))
    B, C = random.standard_normal((7, 2)), random.standard_normal((3, 7))
    columns = [signal.ss2tf(A, B, C, np.zeros((3, 2)), input=j) for j in range(2)]
    tops = [[top[i] for top, _ in columns] for i in range(3)]
    ours, *_ = state_space_of("G", control.tf(tops, [[columns[0][1]] * 2] * 3, 0.03))
    assert_allclose(np.sort(np.linalg.eigvals(ours)), np.diag(A), atol=1e-4)


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (([0, 2, 6], [2, 2]), None),
        (signal.lti([1, 3], [1, 1]), 0),
        (signal.lti([-3], [-1], 1), 0),
        (signal.lti(-1, 1, 2, 1), 0),
        (signal.dlti([1, 3], [1, 1]), True),
        (control.ss(-1, 1, 2, 1, 0.5), 0.5),
    ],
)
def test_every_form_is_read(system, dt):
    A, B, C, D, found = state_space_of("G", system)
    assert (A.item(), (C @ B).item(), D.item(), found) == (-1, 2, 1, dt)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (matrix([[1 / s, s]]), r"G\[0, 1\] is improper"),
        (([1], [0]), "denominator is zero"),
        (([1], [1, 1e200, 1e300]), "range of floating point"),
        (([np.nan], [1, 1]), "numerator.* is NaN"),
        ((np.eye(2), [1, 1]), "one list of coefficients"),
        (control.frd([1, 2], [1, 2]), "G is a FrequencyResponseData"),
    ],
)
def test_bad_systems_are_named(system, message):
    with pytest.raises(InputError, match=message):
        state_space_of("G", system)
