"""Ways in which a copy of a plant could stand for less than the user gave."""

import dataclasses
import json

import control
import numpy as np
import pytest

from sparsyn import InputError, Plant, Polytope, Structure, analyze, synthesize
from sparsyn.blocks import Gain, Lag
from sparsyn.goals import Damping, Sensitivity
from sparsyn.io import read_plant
from sparsyn.model.problem import pose

TANKS = [[-1, 1], [1, -1]], [[1], [-1]]


def test_a_price_on_the_input_outlives_a_neutral_mode():
    plant = Plant(*TANKS, Dzu=[0, 0, 100]).without_neutral_modes()
    design = synthesize(plant, objective="h2")
    # The Riccati equation of x' = -2 x + u + w, with the cost x^2 + (100 u)^2.
    assert design.achieved == pytest.approx(np.sqrt(1e4 * (np.sqrt(4 + 1e-4) - 2)), rel=1e-5)
    with pytest.raises(InputError, match="Dzu enters z beside"):
        Plant(*TANKS, Dzu=[1, 1, 1]).without_neutral_modes()


def test_a_spare_copy_of_a_stable_pole_is_owned_up_to():
    G = control.tf([[[1]] * 3] * 2, [[[1, -0.5]] * 3] * 2, 1)
    design = synthesize(Plant.from_system(G, delay=[[0, 0, 0], [0, 1, 2]]), decay=1, effort=0.1)
    assert "its own copy of the poles" in design.reason


def test_a_delay_on_z_that_is_left_out_qualifies_the_sampled_plants_claim(tmp_path):
    model = {"A": [[-10]], "B": [[10, 1]], "C": [[1], [1]], "D": [[1, 0], [0, 0]]}
    (tmp_path / "p.json").write_text(json.dumps(model | {"OutputDelay": [0.01, 0]}))
    plant = read_plant(tmp_path / "p.json", nmeas=1, ncon=1).sampled(0.1)
    assert "without the dead time on w or z" in analyze(plant, [[0]], objective="h2").reason


def test_a_dead_time_that_agrees_only_at_the_ends_of_an_interval_is_refused():
    with pytest.raises(InputError, match="dead time that changes with the parameters"):
        Polytope.from_intervals(lambda a: Plant(a, 1, input_delay=1 - a * a), {"a": (-1, 1)})


def test_dataclasses_replace_keeps_the_rounding_of_a_conserved_total():
    A = -np.array([[3, -1, -2], [-1, 4, -3], [-2, -3, 5]])
    plant = Plant(A, [1, -1, 0], E=np.diag([3, 5, 7]))
    copy = dataclasses.replace(plant, Bw=2 * np.eye(3))
    assert not analyze(copy, [[-1, 1, 0]]).solved
    np.testing.assert_array_equal(copy._errors["A"], plant._errors["A"])
    np.testing.assert_array_equal(dataclasses.asdict(plant)["A"], plant.A)


@pytest.mark.parametrize(("transposed", "advice"), [(False, "an input"), (True, "measure")])
def test_two_integrators_on_one_port_are_not_blamed_on_a_structure(transposed, advice):
    B, Cy = (np.eye(2), [[1 / 3, 1]]) if transposed else ([1, 1], np.eye(2))
    design = synthesize(Plant(np.zeros((2, 2)), B, Cy=Cy, E=np.diag([3, 7])))
    assert design.status == "impossible" and advice in design.reason
    assert "structure" not in design.reason


def test_a_weight_is_written_with_its_own_coefficients_or_with_none():
    slow = control.tf([1e-6], [1, -1.9988, 0.99880035], 0.001)
    assert Sensitivity(weight=slow)._words().endswith("1e-06 / (z^2 - 1.9988 z + 0.99880035)")
    assert Sensitivity(weight=control.ss(slow))._words().endswith("system with 2 states")


def test_the_formula_counts_the_basis_and_tells_fixed_arrays_from_parameters():
    plant, tied = Plant(-np.eye(2), [1, -1]), Structure.from_basis([[[2, -2]]])
    chain = Gain((-1, -0.5)) * Lag(1)
    assert "basis's matrices, each times gain" in chain._formula(pose(plant, tied))
    scaled = Gain(np.array([[2.0, 3.0]])) * Gain((-1, 0))
    assert scaled._formula(pose(plant)).endswith("(its fixed gain) * gain")


def test_a_band_with_no_period_is_in_radians_a_sample():
    design = analyze(Plant(0.5, 1, dt=True), 0, objective=Damping(band=(1, 2)))
    assert design.results[0].goal._words().endswith("between 1 and 2 rad/sample")


def test_a_disturbance_at_the_inputs_is_not_dropped_for_a_partition(tmp_path):
    model = {"A": [[-1]], "B": [[5, 1]], "C": [[1], [1]], "D": [[0, 1], [1, 0]]}
    (tmp_path / "p.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match="no --disturbance too"):
        read_plant(tmp_path / "p.json", nmeas=1, ncon=1, disturbance="inputs")
