"""The quick frequency response against full singular value decompositions."""

import numpy as np
import pytest

from sparsyn import Plant
from sparsyn.analysis.loop import close_loop
from sparsyn.analysis.modal import Modal
from sparsyn.analysis.schur import Schur
from sparsyn.descent.penalties import gramian_trace, margin_penalty
from sparsyn.descent.response import ModalResponse

FREQUENCIES = np.array([0.0, 0.3, 1.1, 7.0])


def masses(count):
    """A lightly damped chain, whose poles come in pairs."""
    springs = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    return np.block([[np.zeros((count, count)), np.eye(count)], [-springs, -0.3 * np.eye(count)]])


def lags(count):
    """Equal lags in a row, which have a single eigenvector."""
    return np.eye(2 * count, k=-1) - np.eye(2 * count)


def plant_of(A, nz, nw, dt):
    random, n = np.random.default_rng(nz + nw), len(A)
    shapes = {"Bw": (n, nw), "Cz": (nz, n), "Dzw": (nz, nw), "Dzu": (nz, 2), "Dyw": (3, nw)}
    others = {name: random.standard_normal(shape) for name, shape in shapes.items()}
    A = np.linalg.inv(np.eye(n) - A) if dt else A
    return Plant(A, random.standard_normal((n, 2)), Cy=np.eye(3, n), dt=dt, **others)


def singular_values(plant, K, frequency):
    A, B, C, D = close_loop(plant, K).matrices
    point = (1 + 1j * frequency) / (1 - 1j * frequency) if plant.discrete else 1j * frequency
    return np.linalg.svd(C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D, compute_uv=False)


def response_of(plant):
    loop = close_loop(plant, np.zeros((2, 3)))
    return ModalResponse(
        (plant.B, plant.Dzu, plant.Cy, plant.Dyw), loop, Modal(loop.A, loop.discrete)
    )


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("dynamics", [masses, lags])
@pytest.mark.parametrize(("nz", "nw"), [(4, 1), (2, 5), (5, 3), (70, 8), (20, 13), (14, 19)])
def test_values_and_derivatives_match_a_full_decomposition(dynamics, nz, nw, dt):
    plant, change = plant_of(dynamics(6), nz, nw, dt), np.arange(6.0).reshape(2, 3) - 2
    exact = np.array([singular_values(plant, 0 * change, each) for each in FREQUENCIES])
    response, least = response_of(plant), 0.7 * exact[:, 0].min()
    assert response.gains(FREQUENCIES) == pytest.approx(exact[:, 0], rel=1e-9)

    directions = response.leading(FREQUENCIES, least)
    values, left, right = response.derivatives(directions)
    assert np.sort(values) == pytest.approx(np.sort(exact[:, :6][exact[:, :6] >= least]), rel=1e-9)
    for frequency, value, row, column in zip(
        directions.frequencies, values, left, right, strict=True
    ):
        above, below = (singular_values(plant, h * change, frequency) for h in (1e-7, -1e-7))
        rank = np.abs(above - value).argmin()
        slope = np.log(above[rank] / below[rank]) / 2e-7
        assert (row @ change @ column).real == pytest.approx(slope, rel=1e-4, abs=1e-5)


def test_equal_singular_values_get_independent_vectors():
    eye = np.eye(14)
    response = response_of(Plant(-eye, eye[:, :2], Bw=eye, Cz=eye, Dzu=0, Cy=eye[:3]))
    assert response.gains(np.array([1.0])) == pytest.approx([0.5**0.5])
    vectors = response.leading(np.array([1.0]), 0.5).vectors
    np.testing.assert_allclose(vectors.conj() @ vectors.T, np.eye(6), atol=1e-9)


def test_a_floor_stands_only_for_gains_below_it():
    plant, frequencies = plant_of(masses(6), 20, 13, 0), np.geomspace(0.01, 100, 40)
    exact = np.array([singular_values(plant, np.zeros((2, 3)), each)[0] for each in frequencies])
    floor = np.median(exact)
    gains = response_of(plant).gains(frequencies, floor)
    assert np.maximum(gains, floor) == pytest.approx(np.maximum(exact, floor), rel=1e-9)
    assert (gains == floor).any()


@pytest.mark.parametrize(("dt", "limit"), [(0, -0.05), (0.1, 0.97)])
def test_the_margins_penalty_is_the_same_from_either_form(dt, limit):
    plant = plant_of(masses(4), 2, 2, dt)
    modal, schur = (
        margin_penalty([gramian_trace(limit, plant, form(plant.A, plant.discrete))], 1.0)
        for form in (Modal, Schur)
    )
    assert modal[0] == pytest.approx(schur[0]) and modal[0] > 0
    np.testing.assert_allclose(modal[1], schur[1], rtol=1e-8)
