"""Dead time, sampled or unfolded, against simulation and against exp(-s delay)."""

import control
import mpmath
import numpy as np
import pytest
from scipy import linalg

from sparsyn import InputError, Plant, analyze, synthesize
from sparsyn.model.delays import approximated, responses, unfolded
from tests.exact import response

RANDOM = np.random.default_rng(0)
A, B, C, D = (RANDOM.normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3), (2, 2)])
# Every delay is a whole number of these steps, of which a period has eight.
STEP, STEPS = 1 / 32, 8
INPUTS = RANDOM.normal(size=(12, 2))


def finely_simulated(delays):
    """The samples of y, with each entry run on its own."""
    hold, y = linalg.expm(STEP * np.block([[A, B], [np.zeros((2, 5))]]))[:3], 0 * INPUTS
    for (row, column), delay in np.ndenumerate(delays):
        x, u = np.zeros(3), np.pad(np.repeat(INPUTS[:, column], STEPS), (round(delay / STEP), 0))
        for step in range(STEPS * len(y)):
            if step % STEPS == 0:
                y[step // STEPS, row] += C[row] @ x + D[row, column] * u[step]
            x = hold[:, :3] @ x + hold[:, 3 + column] * u[step]
    return y


def stepped(plant):
    plant, y = unfolded(plant), []
    x = np.zeros(plant.n_states)
    for u in INPUTS:
        y.append(plant.Cy @ x + plant.Dyu @ u)
        x = plant.A @ x + plant.B @ u
    return y


@pytest.mark.parametrize(
    ("before", "after"),
    [([3, 0], [0, 0]), ([0, 0], [5, 16]), ([11, 8], [5, 7]), ([3, 21], [3, 13]), ([8, 16], [8, 0])],
)
def test_fractions_of_a_sample_on_inputs_and_outputs(before, after):
    before, after = STEP * np.array(before), STEP * np.array(after)
    plant = Plant(A, B, Cy=C, Dyu=D, input_delay=before, output_delay=after).sampled(STEPS * STEP)
    np.testing.assert_allclose(
        stepped(plant), finely_simulated(before + after[:, None]), atol=1e-10
    )


@pytest.mark.parametrize("steps", [[[3, 3], [3, 3]], [[1, 12], [3, 14]], [[3, 10], [21, 0]]])
def test_a_delay_for_each_entry(steps):
    delays = STEP * np.array(steps)
    plant = Plant.from_system(control.ss(A, B, C, D), delay=delays)
    sampled = plant.sampled(STEPS * STEP)
    np.testing.assert_allclose(stepped(sampled), finely_simulated(delays), atol=1e-10)
    true = (C @ np.linalg.solve(2j * np.eye(3) - A, B) + D) * np.exp(-2j * delays)
    whole = unfolded(plant)
    (states,) = responses(whole, whole.A, whole.B, np.array([2j]))
    np.testing.assert_allclose(whole.Cy @ states + whole.Dyu, true, rtol=1e-12)
    np.testing.assert_allclose(response(approximated(whole, lambda lag: 8), 2j), true, rtol=1e-11)


@pytest.mark.parametrize("order", [1, 2, 5, 12])
def test_an_approximant_is_pades(order):
    plant = approximated(unfolded(Plant(-1, 1, input_delay=0.7)), lambda lag: order)
    with mpmath.workdps(60):
        series = [(-1) ** k / mpmath.factorial(k) for k in range(2 * order + 1)]
        top, bottom = (np.polyval(each[::-1], 21j) for each in mpmath.pade(series, order, order))
    assert response(plant, 30j).item() == pytest.approx(
        complex(top / bottom) / (30j + 1), rel=1e-10
    )


def test_whole_samples_stay_a_delay():
    plant = Plant(-1, 1, input_delay=0.3).sampled(0.1)
    assert plant.n_states == 1 and plant.input_delay.tolist() == [3]


def test_an_input_gets_no_copy_of_a_state_that_it_does_not_drive():
    G = control.ss(np.diag([0.1, -1]), [[1, 0], [0, 1]], [[1, 1], [1, 2]], 0)
    plant = Plant.from_system(G, delay=[[0.1, 0.3], [0.4, 0.1]])
    assert plant.n_states == 2 and not plant._caveats
    assert analyze(plant, [[-0.5, 0], [0, 0]]).solved


def test_a_state_that_no_input_drives_is_kept():
    G = control.ss(np.diag([0.1, -1]), [[0, 0], [1, 1]], [[1, 1], [1, 2]], 0)
    assert synthesize(Plant.from_system(G, delay=[[1, 3], [4, 1]])).status == "impossible"


def test_copies_of_an_integrator_are_in_the_reason():
    G = control.ss(0, [[1, 1]], [[1], [1]], 0)
    plant = Plant.from_system(G, delay=[[0.1, 0.3], [0.4, 0.1]])
    assert "its own copy of the poles" in analyze(plant, np.zeros((2, 2))).reason


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"input_delay": -1}, "negative"),
        ({"output_delay": [1, 2, 3]}, "3 entries; expected one number, or 2"),
        ({"input_delay": 0.5, "dt": 1}, "whole number of samples"),
    ],
)
def test_a_bad_delay_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Plant(A, B, Cy=C, **arguments)
