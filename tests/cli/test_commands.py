"""The commands, called in this process."""

import csv
import json
import os
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

import sparsyn
from sparsyn.cli import main, progress
from sparsyn.cli.app import app
from sparsyn.synthesis import comparison
from sparsyn.synthesis import entry as synthesis

A = np.array([[0.5, 1, 0, 0], [1, -1, 1, 0], [0, 1, -1, 1], [0, 0, 1, 0.5]])
B = np.eye(4)
PATH = np.abs(np.subtract.outer(range(4), range(4))) <= 1


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    savemat("p.mat", {"A": A, "B": B, "K_mask": np.eye(4), "G": PATH, "sizes": [2, 2]})

    def command(line):
        return Result(main(line.split()), *capsys.readouterr())

    return command


def test_design_gives_the_librarys_gain_under_every_flag(run):
    goal = "--objective h2 --gamma 9 --decay 0.2 --max-gain 5 --seed 3 --solver clarabel"
    result = run(f"design p.mat --graph path {goal} --time-limit 60 --method clique --json")
    expected = sparsyn.synthesize(
        sparsyn.Plant(A, B),
        sparsyn.Structure.from_graph(PATH),
        **{"objective": "h2", "gamma": 9, "decay": 0.2, "max_gain": 5, "seed": 3},
        **{"solver": "clarabel", "time_limit": 60, "method": "clique"},
    )
    assert (result.status, result.json["status"]) == (0, "solved")
    np.testing.assert_allclose(result.json["K"], expected.K, rtol=1e-9)
    assert result.json["achieved"] == pytest.approx(expected.achieved)
    assert "Read p.mat: 4 states" in result.err


@pytest.mark.parametrize(
    ("flags", "mask"),
    [
        ("--graph none", np.eye(4)),
        ("--graph G", PATH),
        ("--graph complete", np.ones((4, 4))),
        ("--graph star", np.eye(4) + np.eye(4)[0] + np.eye(4)[:, [0]]),
        ("--graph ring", PATH + np.eye(4, k=3) + np.eye(4, k=-3)),
        ("--graph none --states 2", np.kron(np.eye(2), np.ones((2, 2)))),
        ("--graph none --states sizes", np.kron(np.eye(2), np.ones((2, 2)))),
        ("--graph none --states 3,1", [[1, 1, 1, 0]] * 3 + [[0, 0, 0, 1]]),
        ("--mask K_mask", np.eye(4)),
        ("--mask p.mat:G", PATH),
    ],
)
def test_each_way_to_give_a_structure(run, flags, mask):
    assert run(f"design p.mat {flags} --out d.npz").status == 0
    np.testing.assert_array_equal(sparsyn.load("d.npz").structure.mask, np.array(mask) != 0)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ([1, 3], "2 nodes with states 2 each; inputs 1 each"),
        ([0, 2, 3], "4 nodes with states 1 each; inputs 1,0,1,1"),
        ([2], "4 nodes with states 1 each; inputs 0,0,1,0"),
        ([0, 1], "4 nodes with states 1 each; inputs 1,1,0,0"),
    ],
)
def test_sizes_follow_from_where_the_inputs_act(run, columns, said):
    np.savez("q.npz", A=-np.eye(4), B=B[:, columns])
    result = run("design q.npz --graph path")
    assert result.status == 0 and said in result.err


def test_outputs_and_check(run):
    with open("links.csv", "w", encoding="utf-8") as file:
        file.write("from,to\nNord,Süd\nSüd,Ost\nOst,=West\n")
    outputs = "--out d.json --out d.mat --out K.csv --laws laws.csv --report r.html"
    result = run(f"design p.mat --graph links.csv --objective h2 {outputs}")
    assert result.status == 0 and "u(Nord) = " in result.out
    design = sparsyn.load("d.json")
    np.testing.assert_array_equal(loadmat("d.mat")["K"], design.K)
    with open("r.html", encoding="utf-8") as page, open("laws.csv", encoding="utf-8") as laws:
        assert "Süd" in page.read() and "'=West" in laws.read()
    for line in ("d.json", "d.mat --exact", "p.mat --gain K.csv --graph links.csv --objective h2"):
        checked = run(f"check {line} --json")
        assert (checked.status, checked.json["achieved"]) == (0, pytest.approx(design.achieved))
    assert run("check p.mat --gain K.csv --negate").status == 1
    assert "outside the structure" in run("check p.mat --gain d.mat --graph none").out


def test_check_fails_on_a_tampered_design(run):
    run("design p.mat --out d.json")
    with open("d.json", "r+") as file:
        record = json.load(file) | {"K": np.zeros((4, 4)).tolist()}
        file.seek(0), file.truncate(), json.dump(record, file)
    result = run("check d.json --json")
    assert (result.status, result.json["K"]) == (1, None) and "not stable" in result.json["reason"]


def test_no_controller_is_status_1_and_writes_no_gain(run):
    np.savez("stuck.npz", A=[[1.0, 0], [0, -1]], B=[0, 1])
    result = run("design stuck.npz --json --out K.csv --out d.json")
    assert (result.status, result.json["status"], result.json["K"]) == (1, "impossible", None)
    assert not os.path.exists("K.csv") and run("check d.json").status == 1


def test_a_large_sparse_gain_stays_sparse_in_json(run):
    eye = sparse.eye_array(700, format="csc")
    savemat("big.mat", {"A": eye, "B": eye})
    result = run("design big.mat --graph none --json")
    assert result.status == 0 and result.json["K"]["shape"] == [700, 700]
    assert max(result.json["K"]["data"]) < -1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design missing.mat", "missing.mat: there is no such file"),
        ("design", "Missing argument"),
        ("desing p.mat", "No such command"),
        ("design p.mat --seed x", "--seed"),
        ("design p.mat --graph rign", "expected ring, wheel"),
        ("design p.mat --graph ring --states 3", "does not divide"),
        ("design p.mat --graph ring --states 1,x", "--states is '1,x'"),
        ("design p.mat --graph G --inputs 1,1,1", "graph's 4 nodes"),
        ("design p.mat --states 2", "expected --graph"),
        ("design p.mat --graph ring --mask K_mask", "one of them"),
        ("design p.mat --mask sizes", "expected 4 by 4"),
        ("design p.mat --method magic", "expected one of auto"),
        ("design p.mat --decay nan", "decay is nan"),
        ("design p.mat --out K.xlsx", "expected .json"),
        ("design p.mat --out nowhere/d.json", "no folder nowhere"),
        ("design p.mat --out ./p.mat", "is an input"),
        ("design p.mat --out K.csv --laws K.csv", "two outputs"),
        ("design p.mat --report page.pdf", ".html"),
        ("check p.mat", "--gain FILE"),
        ("check p.mat --gain K.csv --exact", "--out design.json"),
        ("check d.json --graph ring", "holds its own"),
        ("compare p.mat --out table.json", ".csv"),
        ("batch p.mat --jobs 0", "jobs is 0"),
        ("batch p.mat --objective h3", "objective is 'h3'"),
        ("batch missing.mat", "no such file"),
        ("batch p.mat --scheduler nonsense://", "--scheduler"),
    ],
)
def test_bad_input_is_status_2_before_any_computation(run, monkeypatch, line, message):
    for module in (comparison, synthesis):
        monkeypatch.setattr(module, "solve", lambda *arguments: pytest.fail("it computed"))
    result = run(f"{line} --json")
    assert (result.status, result.json["status"]) == (2, "error")
    assert message in result.err and message in result.json["reason"]
    assert os.listdir() == ["p.mat"]


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(KeyboardInterrupt, 130, "Ctrl-C"), (MemoryError, 2, "memory"), (KeyError, 2, "a fault in")],
)
def test_no_failure_gives_a_traceback(run, monkeypatch, error, status, message):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(synthesis, "solve", fail)
    result = run("design p.mat --out d.json --json")
    assert result.status == status and message in result.json["reason"]
    assert not os.path.exists("d.json")


def test_progress_goes_to_standard_error(run, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    result = run("design p.mat --objective h2 --json")
    assert "s] design" in result.err and result.json["status"] == "solved"


def test_compare(run):
    result = run(
        "compare p.mat --graph path --objective h2 --methods centralized,descent --json --out t.csv"
    )
    centralized, descent = result.json["rows"]
    assert result.status == 0 and result.json["achieved"] == descent["achieved"]
    assert centralized["ratio"] == pytest.approx(1) and descent["ratio"] > 1
    with open("t.csv") as file:
        assert float(list(csv.DictReader(file))[1]["achieved"]) == descent["achieved"]


def test_the_centralized_row_is_no_controller_with_the_structure(run):
    np.savez("q.npz", A=[[1.0, 0], [0, -1]], B=[1, 1], mask=[[0, 1]])
    assert run("compare q.npz --mask mask --methods centralized,descent").status == 1


def test_batch_goes_on_past_a_bad_file_and_skips_what_is_done(run):
    os.mkdir("models")
    np.savez("models/many.npz", A=[A, 2 * A], B=B)
    np.savez("models/bad.npz", A=A)
    first = run("batch models --graph path,none --jobs 1 --out r --json")
    assert first.status == 2 and first.json["counts"] == {"error": 2, "solved": 4}
    with open("r/summary.csv") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    np.testing.assert_array_equal(sparsyn.load(rows["many:2 none"]["file"]).plant.A, 2 * A)
    again = run("batch models/m*.npz --graph path,none --out r")
    assert again.status == 0 and "4 solved; 4 done earlier" in again.out


def test_demo(run):
    result = run("demo")
    rows = {line.split()[0]: line.split()[1] for line in result.out.splitlines() if "  " in line}
    assert result.status == 0 and max(map(len, result.out.splitlines())) <= 80
    assert (rows["block-diagonal"], rows["clique"], rows["auto"]) == (
        "infeasible",
        "solved",
        "solved",
    )


@pytest.mark.parametrize("name", [each.callback.__name__ for each in app.registered_commands])
def test_each_help_has_an_example(run, name):
    result = run(f"{name} --help")
    assert result.status == 0 and f"  sparsyn {name}" in result.out.partition("Example")[2]


def test_positions_before_velocities_do_not_pass_for_nodes(run):
    savemat("masses.mat", {"A": np.eye(6, k=3) - np.eye(6), "B": np.eye(6, 3, k=-3)})
    guessed = run("design masses.mat --graph path --states 2")
    assert guessed.status == 2 and "reorder them" in guessed.err
    stated = run("design masses.mat --graph path --states 2 --inputs 1")
    assert stated.status == 0 and "Input 1 acts on no state of its own node" in stated.err
