"""Damage files of every format, and require that each failure is one of our own errors.

``python -m benchmarks.fuzz --cases 50000 --seed 0``. It caps its own memory and each case's time,
so it needs POSIX. The file of a failing case is kept, and that of a crash is the one left behind.
"""

import argparse
import faulthandler
import io
import json
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.io import mmwrite, savemat

import sparsyn
from sparsyn.io import read_graph, read_matrix, read_plants
from sparsyn.io.blocks import read_blocks
from sparsyn.io.controllers import start_in
from sparsyn.io.goals import read_goals
from tests.data import DATA
from tests.io.builders import (
    AWKWARD,
    SAMPLES,
    A,
    B,
    ss_object,
    transfer_object,
    write_mat73,
    write_workbook,
)

MOST_BYTES, MOST_SECONDS = 3 * 2**30, 30

_TOKENS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e999",
        b"nan",
        b"999999999",
        b"9" * 400,
        b"1.5",
        b"1,5",
        b"null",
        b"true",
    ),
    *(b'"', b'"x"', b"[]", b"[[]]", b"{}", b"[" * 50, b",", b";", b"\t", b"\n", b"\r", b" ", b"\0"),
    *(b"\xff\xfe", b"\xe2\x88\x92", b"\xc2\xb2", b"#", b"sep=", b"<", b"&", b"A", b"source"),
]
_WORDS = [0, 1, 2, 5, 14, 15, 17, 255, 2**16, 10**6, 2**31 - 1, 2**32 - 1]
_JSON_VALUES = [None, 0, -1, 0.5, 1e308, "", "x", [], [[]], {}, [1], [[1]], [[[1]]], [{}], 10**7]
_BY_MATLAB = ("idss_tclab.mat", "ss_cessna.mat")
_OUT_OF_MEMORY = re.compile("fit in memory|MemoryError|Unable to allocate")


class TooSlow(BaseException):
    """No `Exception`, so that a reader cannot report it as a damaged file."""


def samples(folder: Path) -> dict[str, Callable[[Path], object]]:
    """Write sound files, and give the reader of each."""
    plant = {"A": sparse.csc_array(A), "B": B.astype("i2"), "Q": np.eye(3), "R": np.eye(2), "Ts": 0}
    cells = np.array([plant, plant], dtype=object)
    savemat(folder / "loose.mat", plant | {"note": "text"})
    savemat(folder / "cells.mat", {"plants": cells})
    savemat(folder / "four.mat", plant, format="4")
    np.savez(folder / "stack.npz", A=[A, A], B=B, C1=A, D12=B)
    write_workbook(folder / "book.xlsx", {"A": [["x1", "x2", "x3"], *A], "B": B})
    write_mat73(folder / "hdf5.mat", {"plants": [plant]})
    (folder / "list.json").write_text(json.dumps([{"A": A.tolist(), "B": B.tolist(), "dt": 1}]))
    dense = {"A": A.tolist(), "B": B.tolist(), "E": (np.eye(3) + 0.1).tolist()}
    (folder / "descriptor.json").write_text(json.dumps(dense | {"StateName": list("pqr")}))
    masses = sparse.block_diag([[[2.0, 1], [1, 2]]] * 24, "csc")
    savemat(folder / "masses.mat", {"A": -masses @ masses, "B": np.ones((48, 1)), "E": masses})
    if find_spec("matio"):
        from matio import save_to_mat

        system = ss_object(A, B, np.eye(3), E=2 * np.eye(3), states="pqr")
        save_to_mat(str(folder / "object.mat"), {"sys": system}, "v7", do_compression=False)
        parts = [[[], [0.2]]], [[[0.5], [-1 + 1j, -1 - 1j]]], [[2, 3]]
        roots = transfer_object("zpk", *parts, IO=[[1, 2]], inputs="uv")
        ratio = transfer_object("tf", [[[0, 1]], [[1, 2]]], [[[3, 1]], [[4, 1]]], Input=[0.5])
        save_to_mat(
            str(folder / "transfer.mat"), {"G": roots, "H": ratio}, "v7", do_compression=False
        )
    for name in ("octave.txt", "octave.mat", "octave-plants.txt", "design-1.json"):
        shutil.copy(SAMPLES / name, folder)
    readers = dict.fromkeys(sorted(file.name for file in folder.iterdir()), read_plants)
    if "object.mat" in readers:
        readers["object.mat"] = partial(read_plants, c_is="measurement")
        readers |= _saved_by_matlab(folder)
    readers |= _linearizations(folder)
    shutil.copy(SAMPLES / "blocks.toml", folder)
    (folder / "start.json").write_text(
        '{"parameters": {"Kp": [[1, 0, 0], [0, 1, 0]], "filter": 1}}'
    )
    readers["blocks.toml"] = lambda file: read_blocks(file)._order
    readers["start.json"] = partial(start_in, plant=sparsyn.Plant(A, B), form=sparsyn.PID())
    (folder / "own.json").write_text(json.dumps({"m": dense, "G": B.tolist(), "R": A.tolist()}))
    readers["own.json"] = partial(read_plants, var={"Bw": "G", "Cy": "m.E"}, ignore=["R"])
    (folder / "notes.csv").write_text("input,x1,x2,note\nx2,1,0,ok\nx1,0,1,\n")
    (folder / "right.txt").write_text("Gains of 2 loops\n1 0 u1\n0 1 u2\n")
    readers |= dict.fromkeys(("notes.csv", "right.txt"), read_matrix)
    polytope = sparsyn.Polytope([sparsyn.Plant(-np.eye(2) * k, np.eye(2)) for k in (1, 2)])
    tied = sparsyn.analyze(polytope, -np.eye(2), sparsyn.Structure.from_basis([np.eye(2)]))
    for name in ("tied.json", "tied.npz"):
        sparsyn.save(tied, folder / name)
    readers |= dict.fromkeys(("design-1.json", "tied.json", "tied.npz"), sparsyn.load)
    for name in (
        "design-2-pid.json",
        "design-2-links.npz",
        "design-2-dynamic.mat",
        "goals.toml",
        "tracking.toml",
    ):
        shutil.copy(SAMPLES / name, folder)
        readers[name] = _goals if name.endswith(".toml") else sparsyn.load
    mmwrite(folder / "sparse.mtx", sparse.coo_array(A + A.T))
    mmwrite(folder / "dense.mtx", A)
    sparse.save_npz(folder / "sparse.npz", sparse.csr_array(A))
    (folder / "table.csv").write_text("Title\n;x1;x2\nx1;1,5;-2\nx2;0;1.234,5\n")
    readers |= dict.fromkeys(("sparse.mtx", "dense.mtx", "sparse.npz", "table.csv"), read_matrix)
    nx.write_graphml(nx.path_graph("abc"), folder / "graph.graphml")
    graphs = {
        "named.csv": "Links\nsource,target,weight\na,b,1\nb,c,2\n",
        "numbered.txt": "0 1\n1 2\n2 4\n",
        "adjacency.csv": ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
        "nodes.json": json.dumps(nx.node_link_data(nx.path_graph(3), edges="links")),
    }
    for name, text in graphs.items():
        (folder / name).write_text(text)
    return readers | dict.fromkeys(("graph.graphml", *graphs), read_graph)


def _saved_by_matlab(folder: Path) -> dict[str, Callable[[Path], object]]:
    """An idss object, and names as string arrays."""
    names = [name for name in _BY_MATLAB if (DATA / "matlab" / name).exists()]
    for name in names:
        (folder / name).write_bytes(_inflated((DATA / "matlab" / name).read_bytes()))
    return dict.fromkeys(names, partial(read_plants, c_is="measurement"))


def _inflated(data: bytes) -> bytes:
    """A MAT file without its compression, whose checksum would stop all damage."""
    result, at = bytearray(data[:128]), 128
    while at < len(data):
        # The header says where the objects' properties are, and they move.
        if at == int.from_bytes(data[116:124], "little"):
            result[116:124] = len(result).to_bytes(8, "little")
        end = at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")
        result += zlib.decompress(data[at + 8 : end]) if data[at] == 15 else data[at:end]
        at = end
    return bytes(result)


def _linearizations(folder: Path) -> dict[str, Callable[[Path], object]]:
    """Simulators' files, and plants with algebraic equations, feedthrough and dead time."""
    measured = partial(read_plants, c_is="measurement")
    shutil.copy(SAMPLES / "rotor.lin", folder)
    shutil.copy(AWKWARD / "dslin.mat", folder)
    matrices = {"A": A, "B": B, "C": B.T, "D": np.eye(2), "E": np.diag([2.0, 0, 1])}
    whole = {name: each.tolist() for name, each in matrices.items()} | {"StateName": list("pqr")}
    ports = {"InputDelay": [1, 2], "OutputDelay": [0, 3], "IODelay": 1}
    for name, delays in (("ports.json", ports), ("entries.json", {"IODelay": [[0, 2], [1, 0]]})):
        (folder / name).write_text(json.dumps(whole | delays | {"Ts": 0.1}))
    shutil.copy(folder / "ports.json", folder / "split.json")
    return {
        "rotor.lin": partial(measured, pick_inputs=["torque"]),
        "dslin.mat": measured,
        "ports.json": partial(measured, pick_inputs=[2], pick_outputs=[2, 1]),
        "entries.json": measured,
        "split.json": partial(read_plants, nmeas=1, ncon=1),
    }


def _goals(file: Path) -> None:
    read_goals(file).require_posable(sparsyn.Plant(A, B))


def damaged(data: bytes, chance: random.Random) -> bytes:
    # A checksum or a syntax error would stop nearly all damage at the door.
    if data.startswith(b"PK") and chance.random() < 0.8:
        return _with_damaged_member(data, chance)
    if data.startswith((b"{", b"[{")) and chance.random() < 0.6:
        return json.dumps(_with_changed_value(json.loads(data), chance)).encode()
    result = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 4))):
        at, kind = chance.randrange(len(result) + 1), chance.randrange(6)
        if kind == 0:
            result[at : at + 1] = bytes([chance.randrange(256)])
        elif kind == 1:
            result[at - at % 4 : at - at % 4 + 4] = chance.choice(_WORDS).to_bytes(4, "little")
        elif kind == 2:
            del result[at : at + chance.choice((1, 8, 40, len(result)))]
        elif kind == 3:
            result[at:at] = result[max(0, at - chance.randrange(60)) : at] * chance.choice((1, 50))
        elif kind == 4 and (words := list(re.finditer(rb"[\w.]+", bytes(result)))):
            word = chance.choice(words)
            result[word.start() : word.end()] = chance.choice(_TOKENS)
        else:
            result[at:at] = chance.choice(_TOKENS)
    return bytes(result)


def _with_damaged_member(data: bytes, chance: random.Random) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        victim = chance.choice(old.namelist())
        for name in old.namelist():
            new.writestr(
                name, damaged(old.read(name), chance) if name == victim else old.read(name)
            )
    return buffer.getvalue()


def _with_changed_value(value: object, chance: random.Random, depth: int = 0) -> object:
    if not isinstance(value, dict | list) or not value or (depth and chance.random() < 0.4):
        return chance.choice(_JSON_VALUES)
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    value[key] = _with_changed_value(value[key], chance, depth + 1)
    return value


def outcome(read: Callable[[Path], object], file: Path) -> str:
    """One of "read" and "refused", or what went wrong."""
    signal.alarm(MOST_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            read(file)
    except sparsyn.InputError as error:
        sound = str(file) in str(error) and not _OUT_OF_MEMORY.search(str(error))
        return "refused" if sound else str(error)
    except (Exception, TooSlow):
        return traceback.format_exc(limit=-3)
    finally:
        signal.alarm(0)
    return "read"


def _too_slow(*_: object) -> None:
    raise TooSlow


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="SAMPLE", help="such as rotor.lin")
    options = parser.parse_args(arguments or [])
    folder = Path(tempfile.mkdtemp(prefix="sparsyn-fuzz-"))
    readers = samples(folder)
    readers = {name: readers[name] for name in options.only or readers}
    # Each of these cases starts a process, which takes as long as a thousand of the others.
    weights = [
        0.02 if name in ("hdf5.mat", "object.mat", "transfer.mat", *_BY_MATLAB) else 1
        for name in readers
    ]
    faulthandler.enable()
    signal.signal(signal.SIGALRM, _too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))
    counts: Counter[str] = Counter()
    for case in range(options.cases):
        chance = random.Random(f"{options.seed} {case}")
        name = chance.choices(list(readers), weights)[0]
        file = folder / f"{case}-{name}"
        file.write_bytes(damaged((folder / name).read_bytes(), chance))
        if (result := outcome(readers[name], file)) in ("read", "refused"):
            file.unlink()
        else:
            print(f"{file}: {result}", flush=True)
            result = "failed"
        counts[result] += 1
    print(", ".join(f"{counts[name]} {name}" for name in ("read", "refused", "failed")))
    if not counts["failed"]:
        shutil.rmtree(folder)
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
