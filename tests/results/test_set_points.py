"""Set-points, limits and dead time in a simulation, against closed forms."""

import math

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sparsyn import InputError, Plant, Realization, Structure, analyze, simulate
from sparsyn.goals import Tracking
from sparsyn.results.windup import conditioning

s = control.tf("s")
LAG = Plant([[-1]], [[1]])


def pi(kp, ki, dt=0):
    return Realization([[float(bool(dt))]], [[-ki * (dt or 1)]], [[1]], [[-kp]])


def test_a_first_order_step_has_its_textbook_figures():
    (step,) = (response := simulate(analyze(LAG, pi(2, 2)), r=3)).steps
    assert_allclose(response.y[:, 0], 3 * (1 - np.exp(-2 * response.t)), atol=1e-9)
    found = step.rise_time, step.settling_time, step.overshoot, step.steady_error
    assert found == pytest.approx((math.log(9) / 2, math.log(50) / 2, 0, 0), abs=1e-4)
    assert "Measured" in repr(response.steps)


def test_an_offset_and_an_overshoot_are_measured_about_the_final_value():
    design = analyze(Plant.from_system(1 / (s + 1) ** 2), [[-3]])
    (step,) = simulate(design, 20, r=-1).steps
    assert step.steady_error == pytest.approx(-0.25, abs=1e-6)
    assert step.overshoot == pytest.approx(math.exp(-math.pi / math.sqrt(3)), abs=1e-4)
    (short,) = simulate(design, 1, r=-1).steps
    assert (short.rise_time, short.settling_time, short.steady_error) == (None, None, None)
    assert not simulate(design, 1, r=np.sin).steps


def test_one_number_goes_to_the_outputs_that_are_tracked():
    design = analyze(Plant(-np.eye(2), np.eye(2)), -np.eye(2), objective=Tracking(1, y=1))
    response = simulate(design, 20, r=2)
    assert_allclose([response.r[-1], response.y[-1]], [[0, 2], [0, 1]], atol=1e-9)
    assert [step.output for step in response.steps] == ["y1"]


def delayed_integrator(t, gain, delay):
    """The step response of ``dy/dt = gain (1 - y(t - delay))``, which starts at t = delay."""
    terms = (
        -((-gain * np.maximum(t - k * delay, 0)) ** k) / math.factorial(k) for k in range(1, 20)
    )
    return sum(terms)


@pytest.mark.parametrize(
    "plant",
    [
        Plant([[0]], [[1]], input_delay=0.7),
        Plant([[0]], [[1]], input_delay=0.3, output_delay=0.4),
        Plant.from_system(1 / s, delay=0.7),
    ],
)
def test_dead_time_is_the_true_one(plant):
    response = simulate(analyze(plant, [[-1.2]]), 6, r=1)
    assert not response.y[response.t < 0.7].any()
    assert_allclose(response.y[:, 0], delayed_integrator(response.t, 1.2, 0.7), atol=1e-6)
    assert_allclose(response.u, 1.2 * (1 - response.y), atol=1e-12)


def test_a_late_link_carries_the_error():
    design = analyze(Plant([[0]], [[1]]), [[-1.2]], link_delay=[[0.7]])
    response = simulate(design, 6, r=1)
    assert_allclose(response.y[:, 0], delayed_integrator(response.t, 1.2, 0.7), atol=1e-6)


def test_a_jump_echoes_through_a_direct_path():
    plant = Plant([[-1]], [[0]], Cy=[[0]], Dyu=[[1]], input_delay=1)
    response = simulate(analyze(plant, [[-0.25]]), np.arange(0, 8, 0.25), r=1)
    assert_allclose(response.y[:, 0], (1 - (-0.25) ** np.floor(response.t)) / 5, atol=1e-9)


def test_a_sampled_delay_is_whole_samples():
    plant = Plant([[1]], [[1]], dt=1, input_delay=2)
    response = simulate(analyze(plant, [[-0.25]]), 6, r=1)
    assert_allclose(response.y[:, 0], [0, 0, 0, 0.25, 0.5, 0.75, 0.9375])


def test_the_algebraic_loop_is_solved_with_and_without_limits():
    """``u = 3 (1 - x - u)``, so u is 0.75 (1 - x) until it is clipped."""
    design = analyze(Plant([[-1]], [[1]], Dyu=[[1]]), [[-3]])
    free = simulate(design, 3, r=1)
    assert_allclose(free.x[:, 0], 3 / 7 * (1 - np.exp(-1.75 * free.t)), atol=1e-9)
    held, t = simulate(design, 3, r=1, limits=(None, 0.5)), free.t
    later = 3 / 7 + (1 / 3 - 3 / 7) * np.exp(-1.75 * (t - math.log(3)))
    assert_allclose(held.x[:, 0], np.where(t < math.log(3), (1 - np.exp(-t)) / 2, later), atol=1e-6)
    assert_allclose(held.u, np.minimum(3 * (1 - held.y), 0.5), atol=1e-12)
    assert_allclose(held.y, held.x + held.u)


def test_an_algebraic_loop_with_two_solutions_is_refused():
    design = analyze(Plant([[-1]], [[0]], Dyu=[[1]]), [[2]])
    with pytest.raises(InputError, match="several solutions"):
        simulate(design, 1, r=1, limits=(-1, 1))


def test_a_clipped_integrator_follows_the_limit_with_its_integral_time():
    response = simulate(analyze(LAG, pi(2, 0.5)), 30, r=5, limits=(-1, 1))
    assert (response.u == 1).all()
    assert_allclose(response.controller_states[:, 0], 1 - np.exp(-response.t / 4), atol=1e-6)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_only_the_poles_that_wind_up_are_moved(dt):
    def moved(plant, K):
        plant, K = (plant.sampled(dt), K.sample(dt, "tustin")) if dt else (plant, K)
        own, L = (design := analyze(plant, K)).realization, conditioning(design).tracking
        poles = np.linalg.eigvals(own.A - L @ own.C)
        return np.sort((np.log(poles + 0j) / dt if dt else poles).real)

    assert moved(LAG, -(2 + 1 / s + s / (1 + s / 4))) == pytest.approx([-4, -0.5], rel=0.02)
    assert moved(LAG, -10 * s / (1 + 10 * s)) == pytest.approx([-0.1], rel=1e-3)
    assert moved(LAG, -(4 * s + 2) / (s - 0.5)).max() < -0.5
    assert moved(LAG, -0.2 / s).max() < -1


def test_a_large_sparse_loop_takes_set_points_and_limits():
    eye = sparse.eye_array(700)
    design = analyze(Plant(-eye, eye), -9 * eye, Structure.from_graph(nx.empty_graph(700)))
    response = simulate(design, 2, r=1, limits=(-0.5, 0.5))
    assert_allclose(response.y[:, 5], (1 - np.exp(-response.t)) / 2, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"r": [1, 2]}, "each measurement"),
        ({"limits": 3}, r"expected \(low, high\)"),
        ({"limits": ("a", "b")}, r"expected \(low, high\)"),
        ({"limits": ([0, 1], 2)}, "one for each input"),
        ({"limits": (1, -1)}, "low below high"),
        ({"limits": (np.nan, 1)}, "low below high"),
        ({"t": 1e6}, "shortest dead time"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    design = analyze(LAG.replace(input_delay=0.1), [[-1]])
    with pytest.raises(InputError, match=message):
        simulate(design, **{"r": 1} | arguments)
