"""Riccati controllers and their reductions, against SLICOT, closed forms and the check."""

from dataclasses import replace

import control
import numpy as np
import pytest
import slycot
from scipy.linalg import block_diag, solve_continuous_are

from sparsyn import Plant, analyze
from sparsyn.analysis.full_order.central import h2_controller
from sparsyn.analysis.full_order.feedback import closed_loop, closed_norm
from sparsyn.analysis.full_order.optimal import optimal_controllers
from sparsyn.analysis.full_order.reduction import balanced_controller, reduced_controllers
from sparsyn.analysis.loop import Loop
from tests.hard import hard_plant


def random_plant(seed, dt=0, feedthrough=1.0):
    """Regular, with 4 states, 2 inputs and 2 measurements, and no matrix of a special form."""
    draw = np.random.default_rng(seed).standard_normal
    shapes = {"Bw": (4, 3), "Cz": (3, 4), "Dzu": (3, 2), "Cy": (2, 4), "Dyw": (2, 3)}
    rest = {name: draw(shape) for name, shape in shapes.items()}
    return Plant(0.6 * draw((4, 4)), draw((4, 2)), Dzw=feedthrough * draw((3, 3)), dt=dt, **rest)


def partitioned(plant):
    D = np.block([[plant.Dzw, plant.Dzu], [plant.Dyw, np.zeros((2, 2))]])
    return plant.A.copy(), np.hstack([plant.Bw, plant.B]), np.vstack([plant.Cz, plant.Cy]), D


def certified(plant, K, objective):
    """The check's norm for the controller, as a gain of the plant with integrators added."""
    k = len(K.A)
    rows, columns = ((0, k), (0, 0)), ((0, 0), (0, k))
    enlarged = plant.replace(
        A=np.pad(plant.A, (0, k)),
        B=block_diag(plant.B, np.eye(k)),
        Cy=block_diag(plant.Cy, np.eye(k)),
        **{name: np.pad(getattr(plant, name), rows) for name in ("Bw", "Dyw")},
        **{name: np.pad(getattr(plant, name), columns) for name in ("Cz", "Dzu")},
    )
    design = analyze(enlarged, np.block([[K.D, K.C], [K.B, K.A]]), objective=objective)
    assert design.solved, design.reason
    return design.achieved


def response(K, s=0.3 + 0.7j):
    return K.C @ np.linalg.solve(s * np.eye(len(K.A)) - K.A, K.B) + K.D


def largest_entry(K):
    return np.abs(np.block([[K.D, K.C], [K.B, K.A]])).max()


@pytest.mark.parametrize("dt", [0, 1])
def test_the_h2_controller_is_optimal(dt):
    plant = random_plant(0, dt, feedthrough=dt)
    if dt:  # With the current measurement, no change of any entry may help.
        K = h2_controller(plant)
        least, draw = closed_norm(plant, K, "h2"), np.random.default_rng(0).standard_normal
        for name in "ABCD":
            step = 1e-4 * draw(getattr(K, name).shape)
            for moved in (getattr(K, name) + step, getattr(K, name) - step):
                assert closed_norm(plant, replace(K, **{name: moved}), "h2") > least
    else:
        theirs = Loop(*slycot.sb10hd(4, 5, 5, 2, 2, *partitioned(plant))[:4], False)
        assert response(h2_controller(plant)) == pytest.approx(response(theirs), rel=1e-7)
        least = closed_norm(plant, theirs, "h2")
    assert certified(plant, optimal_controllers(plant, "h2")[0], "h2") <= 1.0022 * least


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.thinned
def test_the_hinf_level_is_slicots(dt):
    plant = random_plant(1, dt)
    system = control.ss(*partitioned(plant))
    if dt:  # Cayley's transform keeps the norm.
        A, B, C, D = partitioned(plant)
        inverse = np.linalg.inv(A + np.eye(4))
        D = D - C @ inverse @ B
        D[3:, 3:] = 0  # A feedthrough from u to y does not change the optimum.
        system = control.ss((A - np.eye(4)) @ inverse, 2 * inverse @ B, C @ inverse, D)
    level = control.hinfsyn(system, 2, 2)[2]
    norm = certified(plant, optimal_controllers(plant, "hinf")[0], "hinf")
    assert 0.9999 * level <= norm <= 1.0025 * level


@pytest.mark.parametrize(("name", "best"), [("distillation", 1.179778), ("four_disk", 1.1267)])
def test_textbook_plants_reach_their_optimum_with_modest_entries(name, best):
    plant = hard_plant(name)
    first, *gentler = optimal_controllers(plant, "hinf")
    assert certified(plant, first, "hinf") <= 1.003 * best
    assert largest_entry(first) < 1e3
    assert all(largest_entry(K) < largest_entry(first) for K in gentler)


def test_state_feedback_needs_no_states():
    plant = Plant([[0, 1], [1, 0]], [[0], [1]])
    optimum = np.sqrt(solve_continuous_are(plant.A, plant.B, np.eye(2), 1).trace())
    K = optimal_controllers(plant, "h2")[0]
    assert len(K.A) == 0
    assert certified(plant, K, "h2") == pytest.approx(optimum, rel=2e-3)


def test_a_zero_on_the_axis_sets_the_level():
    """z = y = w + G u with G = s / (s + 1)^2, so z = w at s = 0 whatever the controller."""
    C = [[0, 1]]
    plant = Plant([[0, 1], [-1, -2]], [[0], [1]], Bw=[[0], [0]], Cz=C, Dzw=1, Cy=C, Dyw=1)
    assert certified(plant, optimal_controllers(plant, "hinf")[0], "hinf") == pytest.approx(1, 3e-3)


def test_continuous_h2_cancels_the_feedthrough_of_a_singular_plant():
    plant = Plant(1, [[1, 1]], Bw=[[1, 0]], Cz=[[1], [0]], Dzu=[[0, 0], [0, 2]], Cy=1, Dyw=[[0, 1]])
    cancellable = plant.replace(Dzw=[[0, 0], [0, 3]])
    K = optimal_controllers(cancellable, "h2")[0]
    assert not closed_loop(cancellable, K).D.any()
    # u1 is free and z = [x; -3 x] is left, so the cost is 10 P, where 2 P + 1 - P^2 = 0.
    assert certified(cancellable, K, "h2") == pytest.approx((10 + 200**0.5) ** 0.5, rel=3e-3)
    assert optimal_controllers(plant.replace(Dzw=[[1, 0], [0, 0]]), "h2") == []


def test_gamma_is_met_with_room():
    plant = hard_plant("four_disk")
    found = optimal_controllers(plant, "hinf", gamma=1.5)
    assert 1.15 < certified(plant, found[0], "hinf") < 1.4
    assert all(closed_norm(plant, K, "hinf") < 1.5 for K in found)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.thinned
def test_it_stabilizes_what_can_be_and_gives_up_on_the_rest(dt):
    plant = Plant([[2, 1], [0, 2]], [[0], [1]], Cy=[[1, 0]], dt=dt)
    certified(plant, optimal_controllers(plant, "stabilize")[0], "stabilize")
    for objective in ("stabilize", "h2", "hinf"):
        assert optimal_controllers(plant.replace(Cy=[[0, 1]]), objective) == []
        assert optimal_controllers(plant, objective, stop=lambda: True) == []


def test_four_disks_lose_little_with_half_the_states():
    plant = hard_plant("four_disk")
    full = optimal_controllers(plant, "hinf", gamma=1.32)[0]
    reduced = reduced_controllers(plant, full, 4)
    assert {len(K.A) for K in reduced} == {4}
    assert certified(plant, reduced[0], "hinf") < 1.32


@pytest.mark.parametrize("dt", [0, 1])
def test_reduction_finds_the_states_that_do_nothing(dt):
    plant = random_plant(2, dt, feedthrough=0)
    K = h2_controller(plant)
    A = block_diag([[0.5 if dt else -1]], K.A)
    padded = replace(K, A=A, B=np.vstack([[1, 1], K.B]), C=np.pad(K.C, ((0, 0), (1, 0))))
    reduced = reduced_controllers(plant, padded, 4, "h2")
    assert response(reduced[0]) == pytest.approx(response(K), rel=1e-5)
    assert dt or not any(each.D.any() for each in reduced)


@pytest.mark.parametrize("dt", [0, 1])
def test_balancing_keeps_the_response_and_the_groups_of_any_controller(dt):
    draw, units = np.random.default_rng(3).standard_normal, np.array([1e6, 1e-3, 1e-5, 1])
    A = block_diag(draw((2, 2)), draw((2, 2))) * units / units[:, None]
    B, C = block_diag(draw((2, 1)), draw((2, 1))) / units[:, None], draw((2, 4)) * units
    K = Loop(A, B, C, draw((2, 2)), bool(dt))
    balanced = balanced_controller(random_plant(3, dt), K, [[0, 1], [2, 3]])
    assert response(balanced) == pytest.approx(response(K), rel=1e-9)
    assert not (balanced.A[A == 0].any() or balanced.B[B == 0].any())
    assert largest_entry(balanced) < 30
