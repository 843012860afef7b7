"""Plants on which arithmetic in doubles goes wrong."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy

from sparsyn import Plant, Structure

PLANTS = Path(__file__).parent / "plants"


def hard_plant(name):
    """One of the files in tests/plants, by its stem."""
    return Plant(**json.loads((PLANTS / f"{name}.json").read_text()))


def rotation():
    """A near-Jordan block at -0.001, turned by 45 degrees. With K = 0 its H2 norm is 1.58114e7."""
    A = [[999.999, -1000], [1000, -1000.001]]
    return Plant(A, [[1], [0]], Bw=[[1], [0]], Cz=[[1, 0]])


def stiff_pair(g=1e8, e=1e-5):
    """Two tightly coupled states that no input reaches, with a stable mode at -e, and a third."""
    return Plant([[-g - e, g, 0], [g, -g - e, 0], [1, 0, 1]], [[0], [0], [1]])


def cascade(n, c):
    """The plant and structure of a path whose first node is unstable and has the only input."""
    A = c * np.eye(n, k=-1) - np.eye(n)
    A[0, 0] = 0.5
    structure = Structure.from_graph(nx.path_graph(n), inputs=[1] + [0] * (n - 1))
    return Plant(A, np.eye(n, 1)), structure


def noisy_sensor():
    """Every gain but 0 passes the sensor's noise to z, and 0 does not stabilize."""
    return Plant(1, 1, Bw=[[1, 0]], Cy=1, Dyw=[[0, 1]])


def carex20():
    """A power plant of 421 states, from SciPy's test data. Its LQR has an H2 norm of 19851.6."""
    path = Path(scipy.__file__).parent / "linalg" / "tests" / "data" / "carex_20_data.npz"
    if not path.is_file():
        pytest.skip("SciPy is installed without its test data")
    with np.load(path) as data:
        return Plant.from_weights(*(data[name] for name in "ABQR"))
