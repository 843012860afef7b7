"""Simulations, against closed forms and python-control."""

import control
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sparsyn import InputError, NotSolvedError, Plant, Structure, analyze, simulate, synthesize


@pytest.fixture(scope="module")
def lag():
    """``dx/dt = -2 x + w``, twice."""
    return analyze(Plant(np.eye(2), np.eye(2)), -3 * np.eye(2))


@pytest.mark.parametrize("dt", [0, 0.05])
def test_every_signal_agrees_with_python_control(dt):
    random = np.random.default_rng(0)
    shapes = {"Bw": (3, 2), "Cz": (2, 3), "Dzu": (2, 1), "Dzw": (2, 2), "Cy": (2, 3), "Dyw": (2, 2)}
    matrices = {name: random.standard_normal(shape) for name, shape in shapes.items()}
    plant = Plant(np.diag([-0.5, -0.6, -0.7]), np.ones((3, 1)), dt=dt, **matrices)
    design = analyze(plant, [[0.02, -0.03]])
    t, w = 0.05 * np.arange(40), random.standard_normal((40, 2))
    ours = simulate(design, t, x0=[1, 2, 3], w=w)
    theirs = control.forced_response(design.closed_loop(), t, w.T, [1, 2, 3])
    assert_allclose(ours.x, theirs.states.T, atol=1e-9)
    assert_allclose(ours.z, theirs.outputs.T, atol=1e-9)
    assert_allclose(ours.z, ours.x @ plant.Cz.T + w @ plant.Dzw.T + ours.u @ plant.Dzu.T)


def test_uneven_times_and_a_constant_disturbance_are_exact(lag):
    t = np.array([1, 1.1, 1.5, 4])
    fading = np.exp(-2 * (t - 1))[:, None]
    assert_allclose(simulate(lag, t, x0=1, w=[4, 6]).x, fading + (1 - fading) * [2, 3])


def test_a_function_is_followed_between_few_times(lag):
    t = np.array([0, 3, 10.0])
    exact = (2 * np.sin(t) - np.cos(t) + np.exp(-2 * t)) / 5
    assert_allclose(simulate(lag, t, w=np.sin).x[:, 1], exact, atol=1e-6)


def test_by_default_it_runs_until_the_loop_has_settled(lag):
    assert_allclose(simulate(lag, x0=1).x[-1], np.exp(-6))


def test_a_duration_in_discrete_time_counts_whole_periods():
    design = analyze(Plant([[1]], [[1]], dt=0.1), [[-0.5]])
    assert_allclose(simulate(design, 0.3, x0=8).x[:, 0], [8, 4, 2, 1])
    with pytest.raises(InputError, match="sampling period"):
        simulate(design, [0, 0.2], x0=1)
    with pytest.raises(InputError, match="GiB"):
        simulate(design, 1e15, x0=1)


@pytest.mark.slow
def test_a_large_stiff_sparse_loop_sees_a_short_pulse():
    rates = np.geomspace(1, 1e6, 700)
    plant = Plant(sparse.diags_array(-rates), sparse.eye_array(700), Bw=np.ones(700))
    design = analyze(plant, sparse.csr_array((700, 700)), Structure.from_graph(nx.empty_graph(700)))
    t, pulse = np.linspace(0, 2, 41), np.eye(41)[20]
    slowest = simulate(analyze(Plant([[-1]], [[1]]), [[0]]), t, w=pulse)
    assert_allclose(simulate(design, t, w=pulse).x[:, :1], slowest.x, atol=1e-7)
    assert simulate(design, x0=1).t[-1] == pytest.approx(6, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing moves"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries"),
        ({"x0": [np.nan, 1]}, "NaN"),
        ({"x0": 1, "t": -1}, "positive"),
        ({"x0": 1, "t": [0, 2, 1]}, "t does not increase"),
        ({"x0": 1, "t": []}, "t does not increase"),
        ({"w": np.ones((2, 5)), "t": range(5)}, "expected 5 by 2"),
        ({"w": [1, 2], "t": [0, 1]}, "channels or its times"),
        ({"w": lambda t: [t, t, t]}, r"w\(0\) has 3 entries"),
        ({"w": "step"}, "text"),
    ],
)
def test_bad_arguments_are_named(lag, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(lag, **arguments)


def test_only_a_solved_design_runs():
    with pytest.raises(NotSolvedError):
        simulate(synthesize(Plant([[1]], [[0]]), method="block-diagonal"), x0=1)
    with pytest.raises(InputError, match="expected a Design"):
        simulate(Plant([[1]], [[1]]), x0=1)
