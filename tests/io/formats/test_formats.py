"""One plant in every format."""

import json
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse
from scipy.io import loadmat, mmwrite, savemat

from sparsyn import InputError, Plant
from sparsyn.io import read_matrix, read_plant, read_plants
from sparsyn.io.formats import faults
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.values import resolved
from sparsyn.model.matrices import dense
from tests.io.builders import (
    SAMPLES,
    A,
    B,
    assert_same_plant,
    mat_element,
    mat_object,
    write_folder,
    write_mat73,
    write_workbook,
)

PLANT = Plant(A, B)
UNRELATED = {"note": "text", "t": np.arange(5), "z": 1j, "log": {"x": np.ones((2, 2, 2))}}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("inside", [lambda plant: plant, lambda plant: {"model": plant}])
def test_mat_with_sparse_integer_and_unrelated_variables(tmp_path, compressed, inside):
    variables = inside({"A": sparse.csc_array(A), "B": B.astype(np.int8)}) | UNRELATED
    savemat(tmp_path / "p.mat", variables, do_compression=compressed)
    plant = read_plant(tmp_path / "p.mat")
    assert plant.sparse
    assert_same_plant(plant, PLANT)


def test_mat_version_4(tmp_path):
    savemat(tmp_path / "p.mat", {"A": sparse.csc_array(A), "B": B}, format="4")
    assert_same_plant(read_plant(tmp_path / "p.mat"), PLANT)


@pytest.mark.filterwarnings("ignore")
def test_files_from_real_matlab_read_as_scipy_reads_them():
    files = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[4-7]*.mat"))
    if not files:
        pytest.skip("this SciPy ships no MAT files")
    compared = 0
    for file in (file for file in files if "hdf5" not in file.name):
        expected = loadmat(file)
        for name, value in read_value(file).items():
            value = resolved(value)
            if sparse.issparse(value) or isinstance(value, np.ndarray):
                np.testing.assert_array_equal(dense(value), dense(expected[name]))
                compared += 1
    assert compared > 20


def test_mat_version_7_3(tmp_path):
    one, two = {"A": sparse.csr_array(A), "B": B}, {"A": 2 * A, "B": B, "Ts": 0.5}
    variables = {"a": one, "b": [one, two], "c": (two, two), "log": np.zeros((1100, 1000), "u1")}
    plants = read_plants(write_mat73(tmp_path / "p.mat", variables | {"sys": "ss"}))
    expected = [PLANT] * 2 + [Plant(2 * A, B, dt=0.5)] * 3
    for found, plant in zip(plants, expected, strict=True):
        assert_same_plant(found, plant)
    assert plants[0].sparse


def test_a_large_variable_of_version_7_3_is_read_when_asked_for(tmp_path):
    log = np.arange(1100 * 1000).reshape(1100, -1) % 251
    write_mat73(tmp_path / "p.mat", {"log": log.astype("u1")})
    np.testing.assert_array_equal(read_matrix(tmp_path / "p.mat"), log)


def test_an_ss_object_gets_the_line_that_exports_it(tmp_path):
    savemat(tmp_path / "v5.mat", {"t": 1})
    with open(tmp_path / "v5.mat", "ab") as file:
        file.write(mat_object("model", "ss"))
    newer = write_mat73(tmp_path / "v73.mat", {"model": "ss"})
    for path in (tmp_path / "v5.mat", newer, SAMPLES / "octave-ss.mat"):
        with pytest.raises(InputError, match=r"\[A,B,C,D,Ts\] = ssdata\(model\); save"):
            read_plant(path)


@pytest.mark.parametrize("name", ["octave.txt", "octave.mat"])
def test_files_from_real_octave(name):
    path = SAMPLES / name
    assert_same_plant(read_plant(path), Plant.from_weights(A, B, np.eye(3), 2 * np.eye(2)))
    chain = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    for variable, expected in {
        "K_mask": [[1, 1, 0], [0, 1, 1]],
        "G": chain,
        "links": chain,
        "P": np.eye(3)[:, [1, 2, 0]],
        "t": [np.linspace(0, 1, 5)],
    }.items():
        np.testing.assert_array_equal(dense(read_matrix(f"{path}:{variable}")), expected)


def test_octave_cells_and_struct_arrays():
    assert [plant.A[0, 1] for plant in read_plants(SAMPLES / "octave-plants.txt")] == [1, 2, 1, 2]


def test_json_with_a_sparse_matrix(tmp_path):
    rows, columns = A.nonzero()
    entries = {"row": rows.tolist(), "col": columns.tolist(), "data": A[rows, columns].tolist()}
    plant = {"a": {"shape": [3, 3]} | entries, "b": B.tolist(), "Cz": None, "tags": ["x", 1]}
    (tmp_path / "p.json").write_text(json.dumps(plant), encoding="utf-16")
    assert_same_plant(read_plant(tmp_path / "p.json"), PLANT)


def test_a_workbook_with_titles_text_cells_and_notes(tmp_path):
    titled = [
        ["State matrix"],
        [],
        [None, "x1", "x2", "x3"],
        *([f"x{i}", *A[i - 1]] for i in (1, 2, 3)),
    ]
    sheets = {"Notes": [["see", "report"]], "A": titled, "b ": B.astype(str), "Ts": [[0.1]]}
    assert_same_plant(read_plant(write_workbook(tmp_path / "p.xlsx", sheets)), Plant(A, B, dt=0.1))


def test_a_formula_without_a_value_is_no_empty_cell(tmp_path):
    write_workbook(tmp_path / "p.xlsx", {"A": [[1]], "B": [[1, "=2*A1"]]})
    with pytest.raises(InputError, match="B: row 1, column 2 is the formula"):
        read_plant(tmp_path / "p.xlsx")


def test_a_folder_of_mixed_files(tmp_path):
    folder = write_folder(tmp_path / "p", {"b": B})
    mmwrite(folder / "A.mtx", sparse.coo_array(A))
    (folder / "README.txt").write_text("A plant.")
    (folder / "._A.csv").write_bytes(b"\0\5")
    assert_same_plant(read_plant(folder), PLANT)
    np.savetxt(folder / "A.csv", A)
    with pytest.raises(InputError, match=r"both A\.csv and A\.mtx"):
        read_plant(folder)


def test_a_column_of_decimal_commas_follows_the_convention_of_a(tmp_path):
    (tmp_path / "A.csv").write_text("0;1\n-2,5;0\n")
    (tmp_path / "B.csv").write_text("0,25\n1,5\n")
    assert_same_plant(read_plant(tmp_path), Plant([[0, 1], [-2.5, 0]], [0.25, 1.5]))
    (tmp_path / "B.csv").write_text("1,0\n0,1\n")
    with pytest.raises(InputError, match=r"B\.csv.*one number with a decimal comma, or two"):
        read_plant(tmp_path)


def test_headers_that_number_the_columns_are_no_data(tmp_path):
    headed = {name: np.vstack([np.arange(M.shape[1]), M]) for name, M in {"A": A, "B": B}.items()}
    assert_same_plant(read_plant(write_folder(tmp_path / "p", headed)), PLANT)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.savez(tmp_path / "beside.npz", A=A, B=B, extra=trap)
    np.savez(tmp_path / "used.npz", A=trap, B=B)
    assert_same_plant(read_plant(tmp_path / "beside.npz"), PLANT)
    with pytest.raises(InputError, match="A: it holds pickled"):
        read_plant(tmp_path / "used.npz")
    assert not (tmp_path / "sprung").exists()


def test_sizes_past_the_limits_are_refused_from_the_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive, archive.open("A.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    start = (
        mat_element(6, struct.pack("<II", 6, 0)) + mat_element(5, bytes(8)) + mat_element(1, b"A")
    )
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + start)
    body = struct.pack("<II", 15, len(packed)) + packed
    (tmp_path / "p.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + body)
    for name in ("p.npz", "p.mat"):
        with pytest.raises(InputError, match="the limit is"):
            read_matrix(tmp_path / name)


def test_a_file_cut_short_is_refused(tmp_path):
    savemat(tmp_path / "p.mat", {"A": A, "B": B, "Cy": A}, do_compression=True)
    np.savez(tmp_path / "p.npz", A=A, B=B)
    for path in (tmp_path / "p.mat", tmp_path / "p.npz", write_mat73(tmp_path / "h.mat", {"A": A})):
        path.write_bytes(path.read_bytes()[:-9])
        with pytest.raises(InputError, match="damaged or cut short"):
            read_plant(path)


@pytest.mark.parametrize(
    ("origin", "command"),
    [
        ({"url": "file:///src/my%20clone"}, 'pip install "/src/my clone[xlsx]"'),
        (
            {"url": "file:///src/sparsyn", "vcs_info": {"vcs": "git"}},
            'pip install "sparsyn[xlsx] @ git+file:///src/sparsyn"',
        ),
        ({}, 'pip install ".[xlsx]"'),
    ],
)
def test_a_missing_extra_gets_its_install_command(tmp_path, monkeypatch, origin, command):
    (tmp_path / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.setattr(faults, "find_spec", lambda module: None)
    monkeypatch.setattr(
        faults.metadata, "distribution", lambda name: faults.metadata.PathDistribution(tmp_path)
    )
    with pytest.raises(InputError) as raised:
        read_plant(write_workbook(tmp_path / "p.xlsx", {"A": A}))
    assert command in str(raised.value)
