"""`sparsyn reproduce`, on files that the tests write and on the authors' own."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from sparsyn.cli import main
from sparsyn.paper.plants import H_INFINITY, STABILIZATION, random_cases
from tests.data import DATA, needs_data


def cells(matrices):
    array = np.empty(len(matrices), dtype=object)
    array[:] = matrices
    return array


@pytest.fixture
def data(tmp_path, monkeypatch):
    """Three plants on five nodes, of which the second is unstable at the node with no input."""
    folder = tmp_path / "some" / "deep" / "folder"
    folder.mkdir(parents=True)
    As = [np.diag([first, 0.1, 0, 0, 0]) + 0.5 * np.eye(5, k=1) for first in (-1, 1, -2)]
    B = np.diag([0, 1, 1, 1, 1]).astype(np.uint8)
    for tag in ("stab", "Hinf"):
        savemat(folder / f"A_matrices_{tag}.mat", {"A_set": cells(As)})
        savemat(folder / f"B_matrices_{tag}.mat", {"B_set": cells([B] * 3)})
    savemat(folder / "dis1.mat", {"A": -np.eye(4), "B": np.eye(4, 2), "B1": np.ones((4, 1))})
    monkeypatch.chdir(tmp_path)
    return tmp_path


def rows(capsys, *arguments):
    assert main(["reproduce", *map(str, arguments), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["rows"]
    return {(row.get("graph") or row["model"], row["method"]): row for row in found}


@pytest.mark.slow
def test_table3_counts_each_outcome_beside_the_printed_one_on_two_processes(data, capsys):
    table = rows(capsys, 3, "--data", data, "--jobs", 2)
    assert len(table) == 2 * 9
    for graph, printed in (("ring", "51/200"), ("wheel", "54/200")):
        row = table[graph, "block-diagonal"]
        assert (row["printed"], row["solved"], row["infeasible"]) == (printed, "2/3", 1)
        assert (table[graph, "clique"]["printed"], table[graph, "clique"]["solved"]) == (
            None,
            "3/3",
        )
    assert table["wheel", "combined"]["printed"] == "199/200"


def test_table4_runs_only_the_first_plants(data, capsys):
    table = rows(capsys, "Table 4", "--data", data, "--plants", 1, "--method", "auto", "--jobs", 1)
    assert [row["solved"] for row in table.values()] == ["1/1", "1/1"]


def test_the_response_is_drawn_and_measured(data, capsys):
    table = rows(capsys, "dis1", "--data", data, "--method", "block-diagonal", "--jobs", 1)
    t = np.linspace(0, 50, 1001)
    without_input = 0.05 * (np.sin(t) - np.cos(t) + np.exp(-t))
    assert table["DIS1", "block-diagonal"]["largest_state"] == pytest.approx(
        without_input.max(), rel=1e-3
    )
    assert (data / "figure2.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_is_written_with_its_failures(data, capsys):
    options = ("--plants", 2, "--method", "relaxation1", "--jobs", 1, "--out", "gaps.svg")
    table = rows(capsys, "figure", "--data", data, *options)
    assert table["ring", "relaxation1"]["solved"] == "1/2"
    assert "relaxation1 (P1)" in (data / "gaps.svg").read_text(encoding="utf-8")


def test_without_data_plants_are_drawn_and_it_says_so(capsys):
    assert main(["reproduce", "1", "--plants", "1", "--method", "relaxation1", "--jobs", "1"]) == 0
    printed = capsys.readouterr()
    assert "paper's recipe" in printed.err and "not the authors'" in printed.out
    assert "130/200" in printed.out


def test_drawn_plants_follow_the_recipe():
    for case in random_cases(H_INFINITY, None, 5, seed=1):
        assert (np.linalg.eigvals(case.plant.A).real > 0).sum() == 6
    ring, wheel = random_cases(STABILIZATION, None, 1, seed=0)
    assert np.flatnonzero(~ring.plant.B.any(axis=1)).tolist() == [0, 15]
    assert wheel.structure.mask[:, 0].all() and ring.structure.mask.sum() == 3 * 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("5", "expected 1, 2, 3, 4"),
        ("2", "github.com/WatanabeYuto"),
        ("2 --data .", "no BDT1.mat"),
        ("1 --data nowhere", "not a folder"),
        ("1 --plants 0", "--plants is 0"),
        ("1 --jobs 0", "--jobs is 0"),
        ("1 --method best", "method is 'best'"),
        ("1 --out table.png", "a table is printed"),
        ("figure --out gaps.txt", "png, svg, pdf"),
    ],
)
def test_bad_input_is_named_before_any_work(data, capsys, arguments, message):
    assert main(["reproduce", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_damaged_file_is_named(data, capsys):
    (data / "A_matrices_stab.mat").write_bytes(b"MATLAB 5.0 MAT-file")
    assert main(["reproduce", "1", "--data", "."]) == 2
    assert "A_matrices_stab.mat" in capsys.readouterr().err


@needs_data
def test_the_counts_that_the_proofs_rest_on():
    cases = random_cases(STABILIZATION, DATA, 200, seed=0)[::2]
    blocks = np.array([case.plant.A[np.ix_([0, 15], [0, 15])] for case in cases])
    first, last = blocks[:, 0, 0] < 0, blocks[:, 1, 1] < 0
    assert ((first & last & (np.linalg.det(blocks) > 0)).sum(), last.sum()) == (38, 101)


@needs_data
def test_the_closure_of_method_2_gives_the_printed_ratios(capsys):
    for row in rows(capsys, 2, "--data", DATA, "--method", "relaxation2", "--jobs", 1).values():
        assert row["ours"] == pytest.approx(float(row["printed"]), rel=2e-3)
        assert row["optimum"] == pytest.approx(float(row["printed_optimum"]), rel=3e-4)
