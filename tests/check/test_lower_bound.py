"""Witnesses for x' = -x + u + w, z = (x, u), whose least norms are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from sparsyn import Plant
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.lower_bound import (
    Adjoint,
    Relaxation,
    Side,
    _energies,
    feedthrough_floor,
    h2_floor,
    h2_separation,
    hinf_coupled_floor,
    hinf_floor,
    steady_floor,
)
from sparsyn.model.enclosure import Enclosure

PLANT = Plant([[-1.0]], [1])
RICCATI, LEAST_HINF = np.sqrt(2) - 1, np.sqrt(0.5)


def relaxation(basis=((2, 0), (0, 2)), kernel=((), ()), damping=0.0):
    return Relaxation(*(Dyadic.exact(np.array(m, float)) for m in (1, basis, kernel)), damping)


def adjoint(rate=1e-9, costate=1.0, output=((1.0,), (-1.0,))):
    """Nearly constant, since the worst disturbance is."""
    return Adjoint(np.array([[-rate]]), np.eye(1), np.array([[costate]]), np.array(output))


def test_h2_holds_up_to_the_riccati_solution_and_no_further():
    assert h2_floor(PLANT, relaxation(), RICCATI - 1e-15) == pytest.approx(RICCATI**0.5, rel=1e-14)
    assert h2_floor(PLANT, relaxation(), RICCATI + 1e-15) is None
    assert h2_floor(PLANT, relaxation(), 0.0) is None


@pytest.mark.parametrize(
    "wrong",
    [
        relaxation(basis=[[1], [0]]),
        relaxation(basis=[[1], [0]], kernel=[[0], [1]]),
        relaxation(basis=[[1], [0]], kernel=[[0], [0]]),
        relaxation(basis=[[1, 1], [0, 0]]),
        relaxation(damping=-1.0),
    ],
)
def test_a_relaxation_may_not_hide_an_input_or_undamp_the_plant(wrong):
    assert h2_floor(PLANT, wrong, 0.49) is None


def test_an_input_that_reads_the_noise_lowers_the_first_step():
    # With A = 0, P = 1 and the first u costs (u + w)^2 + u^2, which is at least w^2 / 2.
    plant = Plant([[0.0]], [1], Cy=[0], Dyw=[[1]], dt=1)
    assert h2_floor(plant, relaxation(), 1 - 1e-9, 0.499) == pytest.approx(0.499**0.5)
    assert h2_floor(plant, relaxation(), 1 - 1e-9, 0.501) is None


def test_hinf_is_sharp_for_the_worst_disturbance():
    assert 1 - 1e-8 < hinf_floor(PLANT, relaxation(), 0.0, 1.0, adjoint()) / LEAST_HINF <= 1


@pytest.mark.parametrize(
    ("basis", "P", "price", "signals"),
    [
        (2, 0.0, 1.0, adjoint(rate=-0.5, costate=2.0, output=[[1], [-2]])),
        (2, 0.0, 1.0, replace(adjoint(-0.5, 2.0, [[1], [-2]]), gramian=-np.eye(1))),
        (1e-9, 0.0, 1.0, adjoint(costate=2.0)),
        (2, 0.2, 0.0, adjoint()),
        (2, 0.0, -10.0, adjoint(costate=2.0)),
    ],
)
def test_hinf_refuses_growing_signals_and_an_unproved_price(basis, P, price, signals):
    assert hinf_floor(PLANT, relaxation(basis * np.eye(2)), P, price, signals) is None


@pytest.mark.parametrize(("dt", "least"), [(0, LEAST_HINF), (1, 1.0)])
def test_no_adjoint_that_misses_its_equations_passes_the_optimum(dt, least):
    # In discrete time A = 0, so z holds the last w whatever u does.
    plant, rng, bounds = Plant([[dt - 1.0]], [1], dt=dt), np.random.default_rng(0), []
    for rate, *errors in 0.2 * rng.standard_normal((100, 4)):
        signals = adjoint(abs(rate), 1 + errors[0], [[1 + errors[1]], [errors[2] - 1]])
        if dt:
            motion = np.array([[0, 0], [1, rate]])
            output = np.array([[0, 1 + errors[1]], [errors[2], 0]])
            gramian = np.diag([1, 1.001 / (1 - rate**2)])
            signals = Adjoint(motion, gramian, np.array([[0, 1 + errors[0]]]), output)
        bounds.append(hinf_floor(plant, relaxation(1.01 * np.eye(2)), 0.0, 1e-6, signals) or 0.0)
    assert 0.8 * least < max(bounds) <= least


def test_feedthrough_is_a_floor_only_without_noise():
    plant = PLANT.replace(Dzw=[[3], [4]])
    assert 5 - 1e-14 < feedthrough_floor(plant, [[2.0]]) <= 5
    assert feedthrough_floor(plant.replace(Dyw=[[1]]), [[2.0]]) is None


# An integrator with z = (x, u) and y = x + noise is its own transpose. Its Riccati solutions are 1
# for H2, and sqrt(2) at the least H-infinity norm. Both least norms are sqrt(2).
NOISY = Plant([[0.0]], [1], Bw=[[1, 0]], Cy=[1], Dyw=[[0, 1]])
ROOT = np.sqrt(2)


def test_h2_adds_the_filters_error_to_the_regulators_cost():
    P, first_step = 1 - 1e-9, np.diag([1 - 2e-9, -1e-9])
    separation = h2_separation(NOISY, relaxation(), P, first_step, P * np.array([[1, 0, 1]]))
    rest = h2_floor(separation.estimation, relaxation(), P, [[1 - 4e-9]])
    assert 1 - 1e-8 < separation.floor(rest) / ROOT <= 1


@pytest.mark.parametrize("spare", [[1.001, 0, 1], [1.001, 0, 1.001], [0.9, 0.1, 0.9]])
def test_h2_refuses_more_than_there_is_to_spare(spare):
    assert h2_separation(NOISY, relaxation(), 1 - 1e-9, -np.eye(2), np.array([spare])) is None


def test_a_sampled_impulse_is_not_counted_twice():
    # With A = 0 and y = 0, z holds w one sample later, and the spare output sees it at once.
    plant = Plant([[0.0]], [1], Cy=[0], dt=1)
    separation = h2_separation(
        plant, relaxation(), 0.999, None, np.array([[0.999, 0, 0.999]]) / ROOT
    )
    assert float(separation.control) == pytest.approx(0.999 - 0.999**2 / 2)
    kept = relaxation(basis=[[1], [0]], kernel=[[0], [1]])
    rest = h2_floor(separation.estimation, kept, 0.999, [[0.498]])
    assert 0.998 < separation.floor(rest) <= 1


def test_the_spare_output_is_taken_off_a_noisy_first_step():
    # The first u costs 3/4 (u + w)^2 + u^2, which is at least 3/7 w^2.
    plant, spare = Plant([[0.0]], [1], Cy=[0], Dyw=[[1]], dt=1), np.array([[0.5, 0, 0]])
    assert h2_separation(plant, relaxation(), 1 - 1e-9, 0.428, spare)
    assert h2_separation(plant, relaxation(), 1 - 1e-9, 0.429, spare) is None


def side(start, errors=(0, 0, 0, 0), damping=0.0):
    """The game's trajectory."""
    rate, p, x, u = np.array([1 / ROOT, ROOT, 1, -ROOT]) + errors
    signals = Adjoint(np.array([[-rate]]), start**2 / (2 * rate), np.array([[p]]), [[x], [u]])
    return Side(relaxation(damping=damping), 0.0, 1e-9, signals)


def test_hinf_is_sharp_for_a_disturbance_that_hides_first():
    bound = hinf_coupled_floor(NOISY, side(1), side(ROOT), ROOT - 1e-9)
    assert 1 - 1e-8 < bound / ROOT <= 1


@pytest.mark.parametrize(
    ("future", "past", "starts"),
    [
        (side(1), side(ROOT), ROOT + 1e-9),
        (side(1), side(ROOT, damping=1e-9), 1.0),
        (side(1, (-1, 0, 0, 0)), side(ROOT), 1.0),
        (side(1), side(ROOT, (-1, 0, 0, 0)), 1.0),
        (replace(side(1), P=0.2), side(ROOT), 1.0),
        (side(1), replace(side(ROOT), P=0.2), 1.0),
    ],
)
def test_hinf_refuses_halves_that_do_not_join_or_do_not_hold(future, past, starts):
    assert hinf_coupled_floor(NOISY, future, past, starts) is None


@pytest.mark.parametrize("wrong", [[[1], [0]], [[0], [1]]])
def test_no_half_that_misses_its_equations_passes_the_optimum(wrong):
    rng, bounds = np.random.default_rng(0), []
    for errors in 0.03 * rng.standard_normal((40, 2, 4)) * wrong:
        halves = side(1, errors[0]), side(ROOT, errors[1])
        halves = [replace(each, relaxation=relaxation(1.01 * np.eye(2))) for each in halves]
        bounds.append(hinf_coupled_floor(NOISY, *halves, ROOT - 1e-9))
    assert 0.98 * ROOT < max(bounds) <= ROOT


def test_a_residual_is_paid_for_at_its_price_and_by_the_stored_energy():
    future, past = side(1, (0, 0.01, 0, 0)), side(ROOT, (0, 0.01, 0, 0))
    dear, stored = replace(future, price=1.0), replace(future, price=1.0, P=-0.1)
    pairs = [(future, past), (dear, past), (stored, past), (stored, replace(past, price=1.0))]
    assert np.diff([hinf_coupled_floor(NOISY, *pair, 1.4) for pair in pairs]).max() < -1e-3


def test_a_steady_floor_needs_an_exact_zero_at_its_frequency():
    # z = x - u settles to w, whatever u is.
    plant = Plant([[-1.0]], [1], Cz=[1], Dzu=[[-1]])
    assert 1 - 1e-15 < steady_floor(plant, False, [[1], [1]]) <= 1
    assert steady_floor(plant.replace(Dzu=[[-1 + 1e-15]]), False, [[1], [1]]) is None
    assert steady_floor(plant.replace(A=[[-2.0]], dt=1), True, [[1], [1]]) == pytest.approx(1)
    assert steady_floor(plant.replace(A=[[-2.0]], dt=1), False, [[1], [1]]) is None


def about(matrix, error=0.1):
    """Each entry that is not zero may be off by this much."""
    matrix = np.array(matrix, float, ndmin=2)
    return Enclosure(matrix, error * (matrix != 0))


def test_each_floor_holds_for_the_best_plant_within_the_errors():
    faint = PLANT.replace(Bw=about(1))
    assert 0.88 < h2_floor(faint, relaxation(), RICCATI - 1e-15) / RICCATI**0.5 <= 0.9
    assert 0.88 < hinf_floor(faint, relaxation(), 0.0, 1.0, adjoint()) / LEAST_HINF <= 0.9
    assert 0.88 < steady_floor(Plant(-1, 1, Bw=about(1), Cz=1, Dzu=-1), False, [[1], [1]]) <= 0.9
    direct = Plant(0, 1, Dzw=about([[1], [0]]), dt=1)
    assert 0.88 < feedthrough_floor(direct, [[1.0]]) <= 0.9
    assert 0.88 < h2_floor(direct, relaxation(), 0.0) <= 0.9


def test_the_spare_output_is_taken_off_at_its_largest():
    plant, spare = Plant(0, 1, Bw=about(1), dt=1), np.array([[0.5, 0, 0]])
    assert -0.31 < h2_separation(plant, relaxation(), 0.0, None, spare).control <= -(0.55**2)


def test_an_adjoints_energies_are_bounded_for_every_plant_within_the_errors():
    witness = Side(relaxation(), 0.0, 1.0, adjoint())
    r, low, high, _ = _energies(Plant(about(-1), 1, Bw=about(1)), witness)
    for size in (0.901, 1.099):
        true_r, q, *_ = _energies(Plant(-size, 1, Bw=size), witness)
        assert 0 < true_r <= r and low <= q <= high


def test_a_witness_that_is_empty_or_inexact_proves_nothing():
    assert hinf_floor(PLANT, relaxation(), 0.0, 1.0, adjoint(1, 0.0, [[0], [0]])) is None
    assert hinf_floor(PLANT, relaxation(damping=-1.0), 0.0, 1.0, adjoint()) is None
    assert feedthrough_floor(PLANT, [[0.0]]) is steady_floor(PLANT, False, np.zeros((3, 1))) is None
    inexact = replace(relaxation(), rows=Dyadic.exact(about(1, 1e-9)))
    assert h2_floor(PLANT, inexact, 0.3) is None


def test_halves_that_cancel_or_have_no_output_prove_nothing():
    silent = (0, 0, -1, ROOT)
    assert hinf_coupled_floor(NOISY, side(1), side(ROOT), -1.4) is None
    assert hinf_coupled_floor(NOISY, side(1, silent), side(ROOT), 1.4) is None
    assert hinf_coupled_floor(NOISY, side(1), side(ROOT, silent), 1.4) is None
