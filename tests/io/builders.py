"""Write files as other programs do."""

import struct
from pathlib import Path

import h5py
import numpy as np
import openpyxl
from scipy import sparse

from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.matrices import dense

SAMPLES = Path(__file__).parent / "samples"
AWKWARD = SAMPLES / "awkward"
A = np.array([[0.0, 1.0, 0.0], [-2.0, 0.5, 1.0], [1.0, 0.0, -1.0]])
B = np.array([[1.0, 0.0], [0.0, 0.0], [0.0, 2.0]])


def assert_same_plant(found, expected):
    assert found.dt == expected.dt and type(found.dt) is type(expected.dt)
    for name in MATRIX_NAMES:
        np.testing.assert_array_equal(dense(getattr(found, name)), dense(getattr(expected, name)))


def response(plant, point):
    """From u to y, by the plant's matrices alone."""
    return plant.Cy @ np.linalg.solve(point * np.eye(plant.n_states) - plant.A, plant.B) + plant.Dyu


def write_folder(folder, matrices, **options):
    folder.mkdir()
    for name, matrix in matrices.items():
        np.savetxt(folder / f"{name}.csv", matrix, **({"delimiter": ","} | options))
    return folder


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def write_mat73(path, variables):
    """Arrays are transposed, a list is a cell array, and a tuple of dicts is a struct array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write_hdf5(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _write_hdf5(parent, name, value):
    if isinstance(value, dict):
        node, kind = parent.create_group(name), "struct"
        for field, item in value.items():
            _write_hdf5(node, field, item)
    elif isinstance(value, tuple):
        node, kind = parent.create_group(name), "struct"
        for field in value[0]:
            _write_references(node, field, [item[field] for item in value])
    elif isinstance(value, list):
        node, kind = _write_references(parent, name, value), "cell"
    elif isinstance(value, str):
        node, kind = parent.create_dataset(name, data=np.zeros((6, 1), "u4")), value
    elif sparse.issparse(value):
        node, kind, columns = parent.create_group(name), "double", sparse.csc_array(value)
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["data"], node["ir"], node["jc"] = columns.data, columns.indices, columns.indptr
    else:
        node, kind = parent.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _write_references(parent, name, items):
    store = parent.file.require_group("#refs#")
    references = [[_write_hdf5(store, str(len(store)), item).ref] for item in items]
    return parent.create_dataset(name, data=references, dtype=h5py.ref_dtype)


def write_objects(path, variables, version="v7"):
    """A MAT file that may hold the objects of `ss_object`. It needs mat-io."""
    import matio

    matio.save_to_mat(str(path), variables, version=version)
    return path


def ss_object(A, B, C, *, D=0.0, E=(), states=(), **others):
    """A state-space object, with the properties that MATLAB stores."""
    shape = (len(C), B.shape[1])
    data = {"a": A, "b": B, "c": C, "d": np.zeros(shape) + D, "StateName": _texts(states)}
    data["e"] = E if len(E) else np.zeros((0, 0))
    return _model("ss", data, shape, **{"Internal": []} | others)


def transfer_object(kind, *parts, **others):
    """A tf from rows of numerators and denominators, or a zpk from zeros, poles and gains."""

    def cells(rows):
        grid = np.empty((len(rows), len(rows[0])), dtype=object)
        for row, column in np.ndindex(grid.shape):
            grid[row, column] = np.array(rows[row][column], ndmin=2) * 1.0
        return grid

    data = dict(zip(("num", "den") if kind == "tf" else "zp", map(cells, parts[:2]), strict=True))
    data |= {"k": np.array(parts[2], dtype=float)} if kind == "zpk" else {}
    return _model(kind, data, (len(parts[0]), len(parts[0][0])), **others)


def _model(kind, data, shape, Ts=0.0, inputs=(), outputs=(), **delays):
    from matio.utils.matclass import MatlabOpaque

    delays = {"Input": [0] * shape[1], "Output": [0] * shape[0]} | delays
    delay = np.empty((1, 1), dtype=[(name, "O") for name in delays])
    delay[0, 0] = tuple(np.array(each, dtype=float, ndmin=2) for each in delays.values())
    data = MatlabOpaque(
        data | {"Delay": delay, "Ts": np.full((1, 1), float(Ts))}, f"ltipack.{kind}data"
    )
    properties = {"InputName_": _texts(inputs), "OutputName_": _texts(outputs)}
    return MatlabOpaque(properties | {"Data_": data}, kind)


def _texts(names):
    cells = np.empty((len(names), 1), dtype=object)
    for index, name in enumerate(names):
        cells[index, 0] = np.array([name])
    return cells if len(names) else np.zeros((0, 0))


def mat_element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def mat_object(name, kind):
    """A variable of a MATLAB class, to append to a MAT file."""
    texts = b"".join(mat_element(1, text.encode()) for text in (name, "MCOS", kind))
    return mat_element(14, mat_element(6, struct.pack("<II", 17, 0)) + texts + mat_element(14, b""))
