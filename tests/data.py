"""Outside data for tests and benchmarks. Tests that need it skip where it is absent."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.io import loadmat

from sparsyn import Plant, Structure
from sparsyn.model.matrices import dense

DATA = Path(os.environ.get("SPARSYN_DATA", Path(__file__).parents[2] / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no outside data; set SPARSYN_DATA")
GRAPHS = {"ring": nx.cycle_graph, "wheel": nx.wheel_graph}


def compleib_matrices(name):
    variables = loadmat(DATA / "compleib" / f"{name}.mat")
    return {key: dense(value).astype(float) for key, value in variables.items() if key[0] != "_"}


def paper_cases(kind, graph):
    """The (plant, structure) pairs of the paper's "stab" or "Hinf" experiment."""
    As = loadmat(DATA / "paper" / f"A_matrices_{kind}.mat")["A_set"].ravel()
    Bs = loadmat(DATA / "paper" / f"B_matrices_{kind}.mat")["B_set"].ravel()
    for A, padded in zip(As, Bs, strict=True):
        actuated = padded.any(axis=0)
        B = padded[:, actuated]
        structure = Structure.from_graph(GRAPHS[graph](len(A)), inputs=actuated.astype(int))
        yield weighted(A, B, np.eye(len(A)), 1), structure


def table2_case(name):
    model = compleib_matrices(name)
    n, m = model["B"].shape
    structure = Structure.from_graph(nx.wheel_graph(n), inputs=[1] * m + [0] * (n - m))
    return weighted(model["A"], model["B"], model["B1"], 200), structure


def weighted(A, B, Bw, input_weight):
    n, m = B.shape
    return Plant(A, B, Bw=Bw, Cz=20 * np.eye(n + m, n), Dzu=input_weight * np.eye(n + m, m, k=-n))
