"""Stability under the true delay, against loops whose delay margins are known in closed form."""

import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import special

from sparsyn import Certificate, Plant, Structure, analyze
from sparsyn.check.dead_time import PEAKS, around_errors
from sparsyn.check.verdict import Passed, check
from sparsyn.model.delays import ORDERS, unfolded
from sparsyn.model.problem import pose

K = np.array([[-1.0]])


@pytest.mark.parametrize("order", ORDERS)
def test_each_peak_bounds_its_bessel_function_closely(order):
    x = np.arange(0, order + 40, 0.002)
    peak = 2 * abs(x * special.spherical_jn(order, x)).max()
    assert peak * (1 + 1e-6) < PEAKS[order] < peak * 1.001


def delayed(delay, decay=0.0):
    plant = unfolded(Plant(0, 1, input_delay=delay))
    return replace(pose(plant), objective="dead_time", decay=decay)


@pytest.mark.parametrize("order", [1, 2, 5, 16])
def test_the_weight_covers_the_approximants_error(order):
    plant = around_errors(delayed(0.7), np.array([[order], [4.0]])).first
    s = 1j * np.linspace(order / 2, 3 * order + 9, 400)
    states = np.linalg.solve(s[:, None, None] * np.eye(plant.n_states) - plant.A, plant.B[None])
    error = abs(s * (plant.Cy @ states).ravel() - np.exp(-0.7 * s))
    assert 0.99 < (error / abs((plant.Cz @ states + plant.Dzu).ravel() / 4)).max() < 1


# Each gives a plant with this delay, a gain, other arguments, and the delay margin.
LOOPS = {
    "integrator": (lambda t: (Plant(0, 1, input_delay=t), -1, {}), math.pi / 2),
    "unstable": (lambda t: (Plant(1, 1, output_delay=t), -2, {}), math.pi / 3**1.5),
    "both ends": (
        lambda t: (Plant(0, 1, input_delay=t / 4, output_delay=0.75 * t), -1, {}),
        math.pi / 2,
    ),
    # A root at -decay + j w needs cos(w t) = decay exp(-decay t), and w = exp(decay t) sin(w t).
    "decay": (lambda t: (Plant(0, 1, input_delay=t), -1, {"decay": 0.2}), 1.13814459),
    "feedthrough": (
        lambda t: (Plant.from_system(([0.2, 1], [1, 0]), delay=t), -1, {}),
        (math.pi / 2 + math.asin(0.2)) * 0.96**0.5,
    ),
    "links": (
        lambda t: (
            Plant(-np.eye(2), np.eye(2)),
            [[0, 2], [-2, 0]],
            {"structure": Structure.from_graph(nx.path_graph(2)), "link_delay": t},
        ),
        math.pi / 6 / 3**0.5,
    ),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_is_proved_near_its_delay_margin_and_never_beyond(name):
    loop, margin = LOOPS[name]
    for share in (0.97, 1.001):
        plant, gain, arguments = loop(share * margin)
        assert analyze(plant, gain, **arguments).solved == (share < 1)


@pytest.fixture(scope="module")
def proof():
    return analyze(Plant(0, 1, input_delay=1), K)._case_results[-1].certificate


def test_a_false_certificate_is_rejected(proof):
    assert isinstance(check(delayed(1), K, proof), Passed)
    (order,), (scale,) = proof.pade
    for wrong, said in (
        ({"pade": None}, "known orders"),
        ({"pade": np.tile(proof.pade, 2)}, "known orders"),
        ({"pade": np.array([[order + 0.5], [scale]])}, "known orders"),
        ({"pade": np.array([[order], [1.001 * scale]])}, "powers of two"),
        ({"pade": np.array([[order], [2.0**-300]])}, "powers of two"),
        ({"bound": None}, "below one"),
        ({"bound": 1.001}, "below one"),
    ):
        assert said in check(delayed(1), K, replace(proof, **wrong)).reason
    assert "does not satisfy" in check(delayed(1.6), K, proof).reason
    assert "does not satisfy" in check(delayed(1, decay=0.4), K, proof).reason


def test_a_lyapunov_matrix_alone_says_nothing_of_dead_time():
    problem = pose(Plant(0, 1, input_delay=10))
    assert "dead time" in check(problem, K, Certificate(np.eye(1))).reason
