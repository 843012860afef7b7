"""Networks for the benchmarks: real grids, and random ones with no block-diagonal certificate."""

from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from sparsyn import Plant, Structure


def lattice(side: int) -> nx.Graph:
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def unstable_network(
    graph: nx.Graph, *, order: int = 1, idle_share: float = 1 / 3, dt: float = 0, seed: int = 0
) -> tuple[Plant, Structure]:
    """Nodes 0..N-1 with couplings of random size and sign. Some are unstable and have no input.

    With `order` 2 each node is a damped mass, and couplings and inputs are forces. A `dt` samples
    the plant by Euler's rule.
    """
    rng, count = np.random.default_rng(seed), len(graph)
    idle = _idle_nodes(graph, idle_share, rng)
    A = nx.to_scipy_sparse_array(graph, nodelist=range(count), dtype=float)
    A.data = rng.uniform(0.5, 1.5, A.nnz) * rng.choice([-1, 1], A.nnz)
    A = A + sparse.diags_array(rng.uniform(np.where(idle, 0.1, -1.0), 1.0))
    B = sparse.diags_array(rng.uniform(0.5, 1.5, count), format="csc")[:, np.flatnonzero(~idle)]
    if order == 2:
        damping = sparse.diags_array(rng.uniform(0.5, 1.5, count))
        A = (
            sparse.kron(sparse.eye_array(count), [[0, 1], [0, 0]])
            + sparse.kron(A, [[0, 0], [1, 0]])
            - sparse.kron(damping, [[0, 0], [0, 1]])
        )
        B = sparse.kron(B, [[0], [1]])
    if dt:
        A, B = sparse.eye_array(order * count) + dt * A, dt * B
    return Plant(A, B, dt=dt), Structure.from_graph(graph, states=order, inputs=(~idle).tolist())


def _idle_nodes(graph: nx.Graph, share: float, rng: np.random.Generator) -> np.ndarray:
    """Up to this share of the nodes, no two adjacent, each with an actuated neighbour to itself."""
    idle: set[int] = set()
    taken: set[int] = set()
    for node in rng.permutation(len(graph)).tolist():
        spare = [other for other in graph[node] if other not in taken]
        if len(idle) < share * len(graph) and node not in taken and spare:
            if idle.isdisjoint(graph[node]):
                idle.add(node)
                taken |= {node, spare[0]}
    return np.isin(np.arange(len(graph)), list(idle))


def transmission_grid(folder: Path, name: str) -> tuple[nx.Graph, list[int]]:
    """The lines of a MATPOWER case, each weighed by its susceptance, and the generators' buses."""
    buses = np.loadtxt(folder / f"{name}_buses.csv", delimiter=",", skiprows=1)
    graph = nx.empty_graph(len(buses))
    for start, end, reactance in np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1):
        ends = int(start), int(end)
        parallel = graph.get_edge_data(*ends, {"weight": 0.0})["weight"]
        graph.add_edge(*ends, weight=parallel + 1 / abs(reactance))
    return graph, np.flatnonzero(buses[:, 1]).tolist()
