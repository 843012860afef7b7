"""The plants of the paper's experiments: read from the authors' files, or drawn by their recipe."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

from sparsyn.io.atomic import PathLike, as_path
from sparsyn.io.files import read_matrix, selected
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import numbers_in
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix, dense, require_shape
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure

GRAPHS = {"ring": nx.cycle_graph, "wheel": nx.wheel_graph}
MODELS = ("DIS1", "BDT1", "DIS3")
_REPOSITORY = "https://github.com/WatanabeYuto/Distributed_Control_with_Non-Block-Diagonal_Lyapunov"
_WHERE_PUBLISHED = (
    f"It is a model of F. Leibfritz's COMPleib 1.1, which is included in {_REPOSITORY}. Save its "
    "A, B and B1 in a MAT file named after it, and pass the folder as --data."
)
_NODES = 32
_UNSTABLE_POLES = 6
_DEPTH, _MOST_FOLDERS = 5, 5000


class PaperCase(NamedTuple):
    """`group` is the graph's name, or the model's. `number` counts a group's plants from 1."""

    group: str
    number: int
    plant: Plant
    structure: Structure


class Family(NamedTuple):
    """Random plants. `tag` ends the names of the authors' files; `idle` nodes have no input."""

    tag: str
    size: int
    idle: tuple[int, ...]
    recipe: str


STABILIZATION = Family("stab", 200, (0, 15), "standard normal entries")
H_INFINITY = Family("Hinf", 50, (0,), "standard normal entries, shifted to six unstable poles")


def random_cases(family: Family, data: PathLike | None, count: int, seed: int) -> list[PaperCase]:
    """The first `count` plants, each on both graphs."""
    pairs = _drawn(family, seed) if data is None else _read(family, data)
    cases = []
    for number, (A, padded) in enumerate(islice(pairs, count), start=1):
        actuated = padded.any(axis=0)
        plant = _weighted(A, padded[:, actuated], np.eye(len(A)), 1.0)
        for name, graph in GRAPHS.items():
            structure = Structure.from_graph(graph(len(A)), inputs=actuated.astype(int).tolist())
            cases.append(PaperCase(name, number, plant, structure))
    return cases


def model_case(name: str, data: PathLike | None) -> PaperCase:
    """A COMPleib model on the wheel, with its inputs at the first nodes."""
    if data is None:
        raise InputError(f"This experiment needs {name}.mat. {_WHERE_PUBLISHED}")
    file = _found(f"{name}.mat", data, _WHERE_PUBLISHED)
    A, B, Bw = (dense(read_matrix(f"{file}:{variable}")) for variable in ("A", "B", "B1"))
    n, m = B.shape
    with located(file):
        structure = Structure.from_graph(nx.wheel_graph(n), inputs=[1] * m + [0] * (n - m))
        return PaperCase(name, 1, _weighted(A, B, Bw, 200.0), structure)


def _weighted(A: Array, B: Array, Bw: Array, input_weight: float) -> Plant:
    n, m = B.shape
    return Plant(A, B, Bw=Bw, Cz=20 * np.eye(n + m, n), Dzu=input_weight * np.eye(n + m, m, k=-n))


def _drawn(family: Family, seed: int) -> Iterator[tuple[Array, Array]]:
    """Such a plant is stabilizable with probability one."""
    random = np.random.default_rng(seed)
    B = np.diag(np.isin(range(_NODES), family.idle, invert=True)).astype(float)
    while True:
        A = random.standard_normal((_NODES, _NODES))
        rates = np.sort(np.linalg.eigvals(A).real)[::-1]
        unstable, stable = rates[_UNSTABLE_POLES - 1 : _UNSTABLE_POLES + 1]
        if family is STABILIZATION and rates[0] > 0:
            yield A, B
        elif family is H_INFINITY and unstable > stable:
            yield A - (unstable + stable) / 2 * np.eye(_NODES), B


def _read(family: Family, data: PathLike) -> Iterator[tuple[Array, Array]]:
    advice = f"The authors publish their plants at {_REPOSITORY}. Without --data, plants are drawn."
    files = [_found(f"{name}_matrices_{family.tag}.mat", data, advice) for name in "AB"]
    As, Bs = map(_cells, files, ("A_set", "B_set"))
    with located(files[1]):
        if len(As) != len(Bs):
            raise InputError(f"B_set has {len(Bs)} matrices; expected {len(As)}, as A_set has.")
        for A, B in zip(As, Bs, strict=True):
            require_shape("a matrix of B_set", B, A.shape, "its A")
    return zip(As, Bs, strict=True)


def _cells(file: Path, variable: str) -> list[Array]:
    with located(file):
        cells = selected(read_value(file), variable)
        if not isinstance(cells, list) or not cells:
            raise InputError(f"{variable} is not a cell array of matrices; expected one.")
        return [dense(as_matrix(variable, numbers_in(cell))) for cell in cells]


def _found(name: str, data: PathLike, advice: str) -> Path:
    """The shallowest file of that name, in any letter case."""
    if not os.path.isdir(root := as_path(data)):
        raise InputError(f"{root} is not a folder; expected one that holds {name}. {advice}")
    waiting = deque([(root, 0)])
    for _ in range(_MOST_FOLDERS):
        if not waiting:
            break
        folder, depth = waiting.popleft()
        with suppress(OSError):
            for entry in sorted(folder.iterdir()):
                if entry.name.lower() == name.lower() and entry.is_file():
                    return entry
                if depth < _DEPTH and not entry.name.startswith(".") and os.path.isdir(entry):
                    waiting.append((entry, depth + 1))
    raise InputError(f"There is no {name} in {root}, or up to {_DEPTH} folders below. {advice}")
