"""Modes at rest that no controller can move, and the plant without them."""

import numpy as np
import pytest

from sparsyn import InputError, Plant, analyze, synthesize
from tests.exact import response

RING = np.array([[11, -7, -4], [-7, 10, -3], [-4, -3, 7]])
ZERO, EYE = np.zeros((3, 3)), np.eye(3)
NAMES = {"states": ["a1", "a2", "a3", "w1", "w2", "w3"]}


def grid(ring=RING, **more):
    A = np.block([[ZERO, EYE], [-ring, -0.1 * EYE]])
    return Plant(A, np.vstack([ZERO, EYE]), Cy=np.hstack([ZERO, EYE]), names=NAMES, **more)


def assert_keeps_response(plant, reduced):
    for point in (0.3j, 2 + 1j):
        np.testing.assert_allclose(response(reduced, point), response(plant, point), atol=1e-12)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_common_angle(dt):
    plant = grid().sampled(dt) if dt else grid()
    reduced = plant.without_neutral_modes()
    assert reduced.names.states == ("a1", "a2", "w1", "w2", "w3")
    assert_keeps_response(plant, reduced)
    design = analyze(reduced, -EYE)
    assert design.solved and "without 1 mode at rest, in" in design.reason
    assert not analyze(plant, -EYE).solved


def test_a_design_that_fails_on_one_names_it():
    design = synthesize(grid(), effort=0.1)
    assert not design.solved and "without_neutral_modes" in design.reason and "a1" in design.reason


def test_one_that_only_typed_decimals_make_stable_is_in_the_reason():
    plant = grid(RING / 10)
    design = analyze(plant, -EYE)
    assert design.solved and "only that makes it stable" in design.reason
    assert "rounding" not in analyze(plant.without_neutral_modes(), -EYE).reason


def test_a_drifting_pole_is_named_if_it_goes_and_is_no_rounding_if_it_stays():
    reduced = Plant(1e-7 * EYE - RING, [1, -1, 0]).without_neutral_modes()
    assert reduced.n_states == 2 and "was taken to be at rest" in reduced._caveats[0]
    design = analyze(Plant(np.diag([-1e-6, -1]), [1, 1], Cy=[0, 1]), 0)
    assert design.solved and "rounding" not in design.reason


def test_a_platoon_loses_its_common_position_and_speed():
    gaps = np.kron(np.eye(2), np.diff(EYE, axis=0))
    plant = Plant(np.block([[ZERO, EYE], [ZERO, ZERO]]), np.vstack([ZERO, EYE]), Cy=gaps)
    reduced = plant.without_neutral_modes()
    assert reduced.n_states == 4
    assert_keeps_response(plant, reduced)


def test_a_conserved_total_is_held_at_zero():
    plant = Plant(-RING, [1, -1, 0], E=np.diag([3, 5, 7]))
    reduced = plant.without_neutral_modes()
    assert reduced.n_states == 2 and reduced.n_measurements == 3
    np.testing.assert_allclose([3, 5, 7] @ reduced.Cy, 0, atol=1e-14)
    assert_keeps_response(plant, reduced)
    assert "no input reaches" in analyze(reduced, np.zeros((1, 3))).reason


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (grid(Cz=np.eye(1, 6)), "but z does"),
        (Plant(-RING, [1, -1, 0], Bw=[1, 0, 0]), "but w does"),
        (Plant(0, 1, Cy=0), "every mode"),
    ],
)
def test_one_that_the_users_own_signals_see_is_refused(plant, message):
    with pytest.raises(InputError, match=message):
        plant.without_neutral_modes()


def test_differences_in_z_are_kept():
    plant = grid(Cz=[1, -1, 0, 0, 0, 0])
    ours, true = (response(x, 1j, "Cz", "Dzu") for x in (plant.without_neutral_modes(), plant))
    np.testing.assert_allclose(ours, true, atol=1e-12)


@pytest.mark.parametrize(
    "plant",
    [
        Plant(np.diag([2e-5, -1]), [0, 1], Cy=[0, 1]),
        Plant(1e-3 * (1e-3 * EYE - RING / 10), [1, -1, 0]),
        Plant([[0, 1], [0, 0]], [0, 1], Cy=[1e-12, 1]),
    ],
)
def test_a_slow_mode_or_one_that_is_faintly_seen_stays(plant):
    assert plant.without_neutral_modes() is plant
