"""`sparsyn links`."""

import json

import numpy as np
import pytest

import sparsyn
from sparsyn.cli import main


@pytest.fixture(autouse=True)
def plant_file(tmp_path, monkeypatch):
    """The third state drives the first."""
    monkeypatch.chdir(tmp_path)
    np.savez("plant.npz", A=-np.eye(3) + 3 * np.eye(3, k=2), B=np.eye(3))


def test_the_curve_is_printed_drawn_and_its_last_design_saved(capsys, tmp_path):
    command = "links plant.npz --graph none --json --plot curve.svg --out design.json"
    assert main(command.split()) == 0
    first, last = json.loads(capsys.readouterr().out)["points"]
    assert (first["links"], last["links"], last["changed"]) == (0, 1, [[0, 2]])
    assert sparsyn.load("design.json").achieved == pytest.approx(last["achieved"])
    assert "centralized optimum" in (tmp_path / "curve.svg").read_text(encoding="utf-8")


def test_links_are_removed_one_way_at_a_time(capsys):
    command = "links plant.npz --graph complete --directed --remove --steps 1"
    assert main(command.split()) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["links", "6", "5"]


def test_no_design_is_status_1_and_bad_input_status_2(capsys):
    np.savez("stuck.npz", A=np.eye(2), B=np.diag([1, 0]))
    command = "links stuck.npz --graph none --inputs 1 --method block-diagonal"
    assert main(command.split()) == 1
    assert "No structure" in capsys.readouterr().out
    assert main(["links", "plant.npz", "--objective", "stabilize"]) == 2
    assert "no norm" in capsys.readouterr().err
