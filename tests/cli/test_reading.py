"""The flags that say how to read a file, the help, and what differs on Windows."""

import ctypes
import json
import re
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import sparsyn
from sparsyn.cli import main
from sparsyn.io import read_plant
from sparsyn.model.memory import memory_limit
from sparsyn.synthesis.entry import METHODS
from tests.io.builders import AWKWARD


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copytree(AWKWARD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_variables_are_chosen_and_ignored(run):
    flags = "--var A=a_mat --var B=b_vr --var Cy=c_spd --json"
    status, out, err = run(f"design own_names.json {flags}")
    assert status == 0 and json.loads(out)["K"][0][0] < -0.1 and "y = c_spd x" in err
    assert run(f"batch own_names.json --out all --jobs 1 {flags}")[0] == 0
    assert "Not part" not in run("design descriptor.json")[2]
    assert "E dx/dt" not in run("design descriptor.json --ignore E")[2]


def test_a_mask_follows_the_plant_s_names(run, tmp_path):
    plant = json.loads((tmp_path / "plant4.json").read_text())
    (tmp_path / "p.json").write_text(json.dumps(plant | {"InputName": ["u1", "u2", "u3", "u4"]}))
    assert run("design p.json --mask mask_rows_swapped.csv --out d.json")[0] == 0
    band = abs(np.subtract.outer(range(4), range(4))) <= 1
    np.testing.assert_array_equal(sparsyn.load("d.json").structure.mask, band)
    assert read_plant("d.json").names.inputs == ("u1", "u2", "u3", "u4")


@pytest.mark.parametrize(
    ("B", "Cy", "flags", "expected"),
    [
        (np.ones((5, 2)), np.ones((2, 5)), "", np.eye(2)),
        (np.eye(4, 2), np.eye(2, 4, k=2), "", np.eye(2)),
        (np.ones((5, 2)), np.ones((3, 5)), "--outputs 2,1", [[1, 1, 0], [0, 0, 1]]),
    ],
)
def test_with_no_links_inputs_and_measurements_pair_off(run, B, Cy, flags, expected):
    np.savez("p.npz", A=-np.eye(len(B)), B=B, Cy=Cy)
    assert run(f"design p.npz --graph none {flags} --out d.json")[0] == 0
    np.testing.assert_array_equal(sparsyn.load("d.json").structure.mask, expected)


def test_a_controller_s_own_e_is_carried(run):
    np.savez("p.npz", A=[[-1.0]], B=[[1.0]])
    np.savez("k.npz", A=[[-1.0]], B=[[0.1]], C=[[0.1]], D=[[0.0]], E=[[-1.0]])
    assert run("check p.npz --gain k.npz")[0] == 1


def test_a_name_that_python_control_would_refuse(run, tmp_path):
    (tmp_path / "p.json").write_text('{"A": 1, "B": 1, "InputName": ["Motor.volts"]}')
    assert sparsyn.synthesize(read_plant("p.json")).controller().output_labels == ["Motor_volts"]


def test_the_help_is_whole(run):
    assert not re.search(r"\w\.\.\.$", run("--help")[1], re.MULTILINE)
    for command in ("design", "compare"):
        text = re.sub(r"-\n +", "-", run(f"{command} --help")[1])
        assert set(METHODS) <= set(re.findall(r"[\w-]+", text))
    status, _, err = run("design")
    assert status == 2 and "Missing argument" in err


def test_patterns_expand_on_windows(run, monkeypatch):
    windows = SimpleNamespace(platform="win32", argv=["sparsyn", "design", "descr*.json"])
    monkeypatch.setattr(sys.modules["sparsyn.cli"], "sys", windows)
    assert main() == 0


def test_the_memory_of_windows_is_read(monkeypatch):
    def fill(status):
        status.contents[1] = 12345
        return status.contents[0] == ctypes.sizeof(status.contents)

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.delattr("os.sysconf", raising=False)
    assert memory_limit.__wrapped__() == 12345
