"""Saved designs with states, goals, and lost or late links."""

import csv
import json
import pickle

import numpy as np
import pytest

import sparsyn
from sparsyn import InputError
from sparsyn.check import controller
from sparsyn.check.certificate import MATRIX_FIELDS
from sparsyn.io import export, read_plant
from sparsyn.io.designs.records import checksum
from sparsyn.io.formats.json_files import json_value
from tests.io.builders import SAMPLES, assert_same_plant
from tests.specified import DESIGNS, LAG, design_of


def assert_same_design(found, design):
    for name in ("status", "method", "reason", "achieved", "mode", "objective"):
        assert getattr(found, name) == getattr(design, name)
    assert found._specification.form == design._specification.form
    assert found._problem.first.names == design._problem.first.names
    assert (found._controller is None) == (design._controller is None)
    if design._controller is not None:
        np.testing.assert_array_equal(found._controller._gain, design._controller._gain)
    for ours, theirs in zip(found.results, design.results, strict=True):
        assert (type(ours.goal), ours.goal.limit) == (type(theirs.goal), theirs.goal.limit)
        for a, b in zip(ours.cases, theirs.cases, strict=True):
            assert (a.lost, a.achieved, a.bound, a.met) == (b.lost, b.achieved, b.bound, b.met)
            for name in MATRIX_FIELDS if b.certificate else ():
                np.testing.assert_equal(getattr(a.certificate, name), getattr(b.certificate, name))


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_loads_back_exactly_and_pickles(tmp_path, kind):
    design = design_of(kind)
    for suffix in (".json", ".npz", ".mat") if kind in ("pid", "goals", "named") else [".mat"]:
        sparsyn.save(design, path := tmp_path / f"design{suffix}")
        assert_same_design(loaded := sparsyn.load(path), design)
        assert kind == "goals" or repr(loaded) == repr(design)
        assert_same_plant(read_plant(path), design.plant)
    assert_same_design(pickle.loads(pickle.dumps(design)), design)


def change(*path, to):
    def changed(value):
        for key in path[:-1]:
            value = value[key]
        if to is None:
            del value[path[-1]]
        else:
            value[path[-1]] = to

    return changed


@pytest.mark.parametrize(
    ("kind", "tamper", "message"),
    [
        ("pid", change("realization", "D", 0, 2, to=0.1), "outside the structure"),
        ("pid", change("realization", "A", 0, 0, to=-1e-9), "does not have the form"),
        ("pid", change("requirements", 0, "below", to=1), "Effort.*above 1"),
        ("pid", change("requirements", 1, "ratio", to=0.99), "Damping.*below 0.99"),
        ("pid", change("objectives", 0, "weight", "numerator", to=[9]), "Sensitivity.* fails"),
        ("pid", change("cases", 1, "achieved", to=1), "cases.2: it says achieved = 1;"),
        ("pid", change("cases", 2, to=None), "2 cases; its goals make 3"),
        ("pid", change("cases", 0, "bound", to=0.1), "fails the check"),
        ("pid", change("bound", to=0.1), "its bound is not"),
        ("pid", change("achieved", to=0.1), "achieved = 0.1"),
        ("pid", change("realization", to=None), "0 controllers"),
        ("pid", change("status", to="not_found"), "its status"),
        ("dynamic", change("order", to=1), "more states than its order"),
        ("links", change("link_delay", to=3), "fails the check"),
        ("links", change("link_failures", to=2), "6 cases; its goals make 8"),
        ("miss", change("status", to="solved"), "fails the check"),
        ("miss", change("cases", 7, "met", to=1), "cases.8: it says that it is met"),
        ("miss", change("cases", 7, "bound", to=8), "cases.8: its certificate fails"),
        ("impossible", change("controller", to=None), "no mode that proves it"),
    ],
)
def test_a_false_claim_is_refused_even_under_a_new_checksum(tmp_path, kind, tamper, message):
    sparsyn.save(design_of(kind), path := tmp_path / "design.json")
    variables = json.loads(path.read_text())
    del variables["checksum"]
    tamper(variables)
    path.write_text(json.dumps(variables | {"checksum": checksum(json_value(variables))}))
    with pytest.raises(InputError, match=message):
        sparsyn.load(path)


@pytest.mark.parametrize("kind", ["dynamic", "miss"])
def test_exact_reaches_the_check(tmp_path, monkeypatch, kind):
    sparsyn.save(design_of(kind), tmp_path / "design.npz")
    asked, real = [], controller.check
    monkeypatch.setattr(controller, "check", lambda *a: asked.append(a[-1]) or real(*a))
    assert sparsyn.load(tmp_path / "design.npz", exact=True).status == design_of(kind).status
    assert asked and all(asked)


def test_files_of_version_2_still_open():
    pid = sparsyn.load(SAMPLES / "design-2-pid.json")
    assert (pid.terms.filter, pid.terms.Ki[0, 0]) == (0.25, -0.5)
    assert [row.met for row in pid.results] == [True] * 3
    assert pid.results[2].certificate.region is not None
    links = sparsyn.load(SAMPLES / "design-2-links.npz")
    assert links.solved and [len(case.lost) for case in links.results[1].cases] == [0, 1, 1]
    dynamic = sparsyn.load(SAMPLES / "design-2-dynamic.mat")
    assert dynamic.realization.n_states == 1 and dynamic.certificate.P_rest is not None


def test_what_version_2_got_wrong_is_corrected_on_loading():
    pair, z = sparsyn.load(SAMPLES / "design-2-pair.json"), np.exp(1j * np.linspace(0, 0.1, 10_001))
    true = abs(((z - np.exp(-0.01)) / (z - np.exp(-0.003))) ** 3 * (z - 0.99) / (z - 0.98)).max()
    assert pair.solved and pair.results[0].achieved == pytest.approx(true, rel=1e-4)
    thrusters = sparsyn.load(SAMPLES / "design-2-thrusters.json")
    assert thrusters.status == "not_found" and "Design again" in thrusters.reason
    decaying = sparsyn.load(SAMPLES / "design-2-decay.json")
    assert decaying.solved and decaying.certificate.P_decay is not None


def test_files_of_version_3_still_open():
    process = sparsyn.load(SAMPLES / "design-3-dead-time.json")
    assert (
        process.solved and process.results[1].cases[0].on_true_delay < process.results[1].goal.limit
    )
    assert (
        process.terms.Ki[0, 0] == -0.2
        and process.plant._errors
        and "true dead time" in process.reason
    )
    grid = sparsyn.load(SAMPLES / "design-3-blocks.npz")
    assert grid.results[0].certificate.poles is not None and grid.parameters["gain"][1, 1] == -0.5
    assert [(case.point, case.failed) for case in grid.results[0].cases][-1] == (1, ("u1",))


def test_an_export_holds_every_state_or_is_refused(tmp_path):
    design = design_of("dynamic")
    for name in ("K.csv", "K.mtx"):
        with pytest.raises(InputError, match="the controller has states"):
            export(design, tmp_path / name)
    assert not list(tmp_path.iterdir())
    export(design, tmp_path / "laws.csv", laws=True)
    found = {name: np.zeros((3, 3)) for name in "ABCD"}
    for row in csv.DictReader((tmp_path / "laws.csv").read_text("utf-8-sig").splitlines()):
        found[row["matrix"]][int(row["row"]), int(row["column"])] = float(row["value"])
    for name, matrix in found.items():
        np.testing.assert_array_equal(matrix, getattr(LAG, name))
