"""E, names of the user's own, variables that are no part of the plant, and the signals' names."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

from sparsyn import InputError, Plant
from sparsyn.io import read_plant, read_plants
from tests.data import DATA, needs_data
from tests.io.builders import (
    AWKWARD,
    A,
    B,
    assert_same_plant,
    write_folder,
    write_mat73,
    write_workbook,
)

AB = {"A": A, "B": B}
MASSES = np.array([[2.0], [4], [0.5]])
E = np.diag(MASSES.ravel())
DIVIDED = Plant(A / MASSES, B / MASSES, Bw=np.eye(3) / MASSES)


def write_json(path, variables):
    path.write_text(json.dumps(variables, default=np.ndarray.tolist))


def write_octave(path, variables):
    with path.open("w") as file:
        for name, M in variables.items():
            head = f"name: {name}\ntype: matrix\nrows: {len(M)}\ncolumns: {M.shape[1]}"
            np.savetxt(file, M, header=head)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(variables, **options):
        savemat(tmp_path / "p.mat", variables)
        return read_plant(tmp_path / "p.mat", **options)

    return saved_and_read


@pytest.mark.parametrize(
    ("name", "write", "letters"),
    [
        ("p.mat", savemat, "ABe"),
        ("p.mat", lambda path, variables: savemat(path, {"model": variables}), "abe"),
        ("p.mat", write_mat73, "ABE"),
        ("p.txt", write_octave, "abE"),
        ("p.npz", lambda path, variables: np.savez(path, **variables), "ABE"),
        ("p.json", write_json, "abe"),
        ("p.xlsx", write_workbook, "ABe"),
        ("p", write_folder, "ABE"),
    ],
)
def test_e_is_carried_by_every_format_in_any_letter_case(tmp_path, name, write, letters):
    write(tmp_path / name, dict(zip(letters, (A, B, E), strict=True)))
    said = []
    assert_same_plant(read_plant(tmp_path / name, explain=said.append), DIVIDED)
    assert f"{letters[2]} dx/dt = " in said[0]


def test_e_of_the_sample_of_a_split_system_and_of_each_page(read, tmp_path):
    np.testing.assert_array_equal(read_plant(AWKWARD / "descriptor.json").A, [[0, 1], [-10, 5]])
    split = read(AB | {"C": np.eye(3), "E": E}, nmeas=1, ncon=1)
    np.testing.assert_array_equal(np.hstack([split.Bw, split.B]), DIVIDED.B)
    np.savez(tmp_path / "p.npz", A=[A, A], B=B, E=[np.eye(3), E])
    assert_same_plant(read_plants(tmp_path / "p.npz")[1], DIVIDED)


def test_namesakes_of_e(read):
    assert_same_plant(read(AB | {"E": 2e11, "e": np.ones(50)}), Plant(A, B))
    assert_same_plant(read(AB | {"E": np.array([-1 + 1j, -1 - 1j, -2])}), Plant(A, B))
    assert_same_plant(read({"a": A, "b": B, "e": E, "E": 2e11}), DIVIDED)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        (AB | {"E": np.diag([0.0, 1, 1])}, {}, "index"),
        (AB | {"E": B}, {}, "E is 3 by 2.*--var Bw=E.*--ignore E"),
        (AB | {"E": E, "e": 2 * E}, {}, "E and e differ"),
        ({"model": AB, "e": E}, {}, "outside the plant's struct it holds e.*--var E=e"),
        (AB | {"R": np.eye(2)}, {}, "no Q.*--ignore R"),
        (AB | {"Q": np.eye(3), "R": np.eye(3)}, {}, "R is 3 by 3"),
        (AB, {"var": {"Bw": "G"}}, r"no variable G, which --var names; it holds A \(3 by 3\)"),
        (AB, {"ignore": ["F"]}, "no variable F, which --ignore names"),
        (AB, {"var": {"Z": "A"}}, "expected ROLE=NAME"),
        (AB, {"var": "A"}, "expected ROLE=NAME"),
        (AB, {"var": ["B=A", "B2=B"]}, "gives B twice"),
        (AB, {"ignore": 3}, "expected names"),
        (AB | {"Cz": A, "W": E}, {"var": {"Q": "W"}}, "W cannot be Q"),
    ],
)
def test_refusals(read, variables, options, message):
    with pytest.raises(InputError, match=message):
        read(variables, **options)


def test_a_file_with_names_of_its_own():
    path = AWKWARD / "own_names.json"
    with pytest.raises(InputError, match=r"b_vr \(2 by 1\).*--var A=a_mat --var B=b_vr"):
        read_plant(path)
    plant = read_plant(path, var={"A": "a_mat", "B": "b_vr", "Cy": "c_spd"})
    assert_same_plant(plant, Plant([[0, 1], [-1, 0.1]], [[0], [1]], Cy=[[0, 1]]))


@pytest.mark.parametrize(
    ("variables", "options", "expected"),
    [
        (AB | {"E": B}, {"var": {"Bw": "E"}}, Plant(A, B, Bw=B)),
        (AB | {"E": E}, {"ignore": "E"}, Plant(A, B)),
        (AB | {"M": E}, {"var": ["e=M"]}, DIVIDED),
        (AB | {"Ad": 2 * A, "h": 0.1}, {"var": {"A": "Ad", "Ts": "h"}}, Plant(2 * A, B, dt=0.1)),
        ({"A": B, "B": A}, {"var": {"A": "B", "B": "A"}}, Plant(A, B)),
        ({"model": {"F": A, "G": B}}, {"var": {"A": "F", "B": "G"}}, Plant(A, B)),
        ({"model": AB, "more": {"E": E}}, {"var": {"E": "more.E"}}, DIVIDED),
        ({"model": AB, "more": {"E": E}}, {"ignore": ["E"]}, Plant(A, B)),
        ({"model": AB, "old": AB}, {"ignore": ["old"]}, Plant(A, B)),
    ],
)
def test_the_user_says_which_variable_is_which(read, variables, options, expected):
    assert_same_plant(read(variables, **options), expected)


def test_a_gramian_factor_is_no_weight():
    said = []
    plant = read_plant(AWKWARD / "gramian_R.json", c_is="measurement", explain=said.append)
    assert_same_plant(plant, Plant([[-1, 0], [1, -2]], [[1], [0]], Cy=[[0, 1]]))
    assert "Not part of the plant: R, S." in said[0]


def test_lists_name_the_signals(tmp_path):
    lists = {"StateName": ["v", "v", ""], "input_names": ["w", "u"], "OutputName": ["z", "p", "q"]}
    write_json(tmp_path / "p.json", AB | {"C": np.eye(3)} | lists)
    names = read_plant(tmp_path / "p.json", nmeas=2, ncon=1).names
    assert names.states == ("v(1)", "v(2)", "x[2]")
    assert (names.disturbances, names.inputs) == (("w",), ("u",))
    assert (names.outputs, names.measurements) == (("z",), ("p", "q"))
    assert read_plant(tmp_path / "p.json", c_is="measurement").names.measurements == ("z", "p", "q")
    for options in ({"c_is": "performance"}, {"c_is": "measurement", "state_feedback": True}):
        assert read_plant(tmp_path / "p.json", **options).names.measurements == names.states


def test_labels_name_the_signals_and_put_the_tables_in_one_order(tmp_path):
    (tmp_path / "A.csv").write_text(",angle,rate\nangle,0,1\nrate,-2,0\n")
    (tmp_path / "B.csv").write_text(",torque\nrate,3\nangle,0\n")
    (tmp_path / "Cy.csv").write_text(",rate,angle\ngyro,1,0\n")
    plant = read_plant(tmp_path)
    assert_same_plant(plant, Plant([[0, 1], [-2, 0]], [[0], [3]], Cy=[[0, 1]]))
    assert plant.names.states == ("angle", "rate")
    assert (plant.names.inputs, plant.names.measurements) == (("torque",), ("gyro",))


@pytest.mark.slow
@needs_data
def test_benchmarks_of_model_reduction():
    assert read_plant(DATA / "matlab" / "building.mat", c_is="measurement").n_states == 48
    path = DATA / "matlab" / "rail_1357.mat"
    plant, stored = read_plant(path, c_is="measurement"), loadmat(path)
    E, A = (sparse.csr_array(stored[name]) for name in "EA")
    assert abs(E @ plant.A - A).max() < 1e-15 * abs(A).max()
