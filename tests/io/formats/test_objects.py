"""MATLAB's models and string arrays."""

import sys
from pathlib import Path

import numpy as np
import pytest

from sparsyn import InputError, Plant
from sparsyn.io import read_plant, read_plants
from sparsyn.io.controllers import system_in
from sparsyn.io.plants.find import entries_in
from sparsyn.io.plants.options import ReadOptions
from tests.data import DATA, needs_data
from tests.io.builders import (
    A,
    B,
    assert_same_plant,
    response,
    ss_object,
    transfer_object,
    write_objects,
)

pytest.importorskip("matio")
C = np.eye(3)[:1]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_object_gives_its_e_period_and_names(tmp_path, version):
    names = {"states": "pqr", "inputs": ["left", "right"], "outputs": ["Motor.angle"]}
    models = np.empty((1, 2), dtype=object)
    models[0] = ss_object(A, B, C, E=2 * np.eye(3), Ts=0.1, **names), ss_object(-A, B, C, Ts=-1)
    path = write_objects(tmp_path / "p.mat", {"models": models, "t": np.eye(2)}, version)
    first, second = read_plants(path, c_is="measurement")
    assert_same_plant(first, Plant(A / 2, B / 2, Bw=np.eye(3) / 2, Cy=C, dt=0.1))
    assert_same_plant(second, Plant(-A, B, Cy=C, dt=True))
    assert (first.names.states, first.names.inputs) == (("p", "q", "r"), ("left", "right"))
    assert first.names.measurements == ("Motor.angle",) and second.names is None


def test_dead_time_is_kept_and_an_internal_delay_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])  # As some scripts do.
    models = {"late": ss_object(A, B, C, Input=[0, 0.2]), "loop": ss_object(A, B, C, Internal=[0])}
    late, loop = entries_in(write_objects(tmp_path / "p.mat", models))
    assert late.plant(ReadOptions("measurement")).input_delay.tolist() == [0, 0.2]
    with pytest.raises(InputError, match=r"p\.mat:loop: InternalDelay is a delay within"):
        loop.plant(ReadOptions("measurement"))


def test_transfer_matrices_keep_their_response_and_delays(tmp_path):
    timing, z = {"Ts": 0.5, "IO": [[1, 3], [2, 0]], "Output": [0, 1]}, 0.6 + 0.8j
    pair, inputs = [0.5 + 0.5j, 0.5 - 0.5j], ["reflux", "steam"]
    tops, bottoms = (
        [[[0, 2], [3, -0.6]], [[0, 0, 4], [0, 0]]],
        [[[1, -0.5], [1, -0.9]], [[1, -1, 0.5], [0, 1]]],
    )
    zeros, poles = [[[], [0.2]], [[], []]], [[[0.5], [0.9]], [pair, []]]
    models = {
        "ratios": transfer_object("tf", tops, bottoms, inputs=inputs, **timing),
        "roots": transfer_object("zpk", zeros, poles, [[2, 3], [4, 0]], inputs=inputs, **timing),
    }
    G = np.array([[2 / (z - 0.5), 3 * (z - 0.2) / (z - 0.9)], [4 / (z * z - z + 0.5), 0]])
    for plant in read_plants(write_objects(tmp_path / "p.mat", models)):
        np.testing.assert_allclose(
            response(plant, z), G / z ** np.array([[1, 3], [3, 1]]), atol=1e-12
        )
        assert (plant.dt, plant.names.inputs) == (0.5, ("reflux", "steam"))


def test_a_static_model_is_a_gain(tmp_path):
    gain = ss_object(np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((2, 0)), D=B.T)
    found = system_in(write_objects(tmp_path / "k.mat", {"K": gain}), Plant(A, B, dt=0.1), -1)
    assert found.n_states == 0 and (found.D == -B.T).all()


def test_matrices_beside_an_object_are_the_plant(tmp_path):
    path = write_objects(tmp_path / "p.mat", {"m": {"A": A, "B": B}, "sys": ss_object(-A, B, C)})
    assert_same_plant(read_plant(path), Plant(A, B))


def test_without_the_extra_both_ways_out_are_given(tmp_path, monkeypatch):
    path = write_objects(tmp_path / "p.mat", {"sys": ss_object(A, B, C)})
    monkeypatch.setattr("sparsyn.io.formats.faults.find_spec", lambda module: None)
    with pytest.raises(InputError, match=r"pip install .*\[matlab\].*\n.*ssdata\(sys\)"):
        read_plant(path)


@needs_data
def test_objects_saved_by_matlab():
    plant = read_plant(DATA / "matlab" / "ss_two_states.mat", c_is="measurement")
    assert (plant.n_states, plant.n_inputs, plant.n_measurements, plant.dt) == (2, 1, 1, 0)
    plant = read_plant(DATA / "matlab" / "ss_quadcopter.mat", c_is="measurement")
    assert plant.A[6, 1] == pytest.approx(9.81) == -plant.A[7, 0]
    assert [len(plant.names.states), len(plant.names.inputs)] == [12, 4]


@needs_data
def test_other_models_and_string_arrays_saved_by_matlab():
    stairs = read_plant(DATA / "matlab" / "tf_stairs.mat")
    assert response(stairs, 2j).item() == pytest.approx(10 / ((2j) ** 2 - 1))
    cessna = read_plant(DATA / "matlab" / "ss_cessna.mat", c_is="measurement")
    assert cessna.names.inputs == ("elev_angle", "throttle")
    heater = read_plant(DATA / "matlab" / "idss_tclab.mat", c_is="measurement")
    assert (heater.n_states, heater.dt, heater.names.measurements) == (4, 1, ("y1", "y2"))
