"""MATLAB's ss objects."""

import sys
from pathlib import Path

import numpy as np
import pytest

from sparsyn import InputError, Plant
from sparsyn.io import read_plant, read_plants
from tests.data import DATA, needs_data
from tests.io.builders import A, B, assert_same_plant, ss_object, write_objects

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


@pytest.mark.parametrize(("kind", "delay"), [("Input", [0, 0.2]), ("Internal", [0])])
def test_a_delay_is_refused_by_name(tmp_path, monkeypatch, kind, delay):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])  # As some scripts do.
    path = write_objects(tmp_path / "p.mat", {"sys": ss_object(A, B, C, **{kind: delay})})
    with pytest.raises(InputError, match=rf"p\.mat:sys: it has a delay, {kind}Delay(?!.*pade)"):
        read_plant(f"{path}:sys", c_is="measurement")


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
