"""Small random networks, and the paper's matrices built without the package."""

from dataclasses import dataclass

import mpmath
import networkx as nx
import numpy as np
import pytest
from scipy import linalg

from sparsyn import Plant, Structure
from sparsyn.model.matrices import dense


@dataclass
class Network:
    plant: Plant
    structure: Structure
    graph: nx.Graph
    states: np.ndarray
    inputs: np.ndarray

    @property
    def cliques(self):
        return sorted(sorted(clique) for clique in nx.find_cliques(self.graph))

    def pattern(self, rows, columns):
        links = nx.to_numpy_array(self.graph) + np.eye(len(self.graph)) > 0
        return np.repeat(np.repeat(links, rows, axis=0), columns, axis=1)

    def selections(self, sizes):
        """E_Ck for each maximal clique."""
        nodes = np.repeat(np.arange(len(sizes)), sizes)
        return [np.eye(len(nodes))[np.isin(nodes, clique)] for clique in self.cliques]


def random_network(seed, graph=None, dt=0, states=None, inputs=None):
    """Unequal nodes, one of them with no input, on which block-diagonal has a solution."""
    rng = np.random.default_rng(seed)
    if graph is None:
        graph = nx.gnp_random_graph(4, 0.6, seed=seed)
    count = len(graph)
    states = rng.integers(1, 3, count) if states is None else np.array(states)
    inputs = np.array([*rng.integers(1, 3, count - 1), 0] if inputs is None else inputs)
    structure = Structure.from_graph(graph, states=states, inputs=inputs)
    n = states.sum()
    B = linalg.block_diag(*(rng.normal(size=shape) for shape in zip(states, inputs, strict=True)))
    loop = rng.normal(size=(n, n))
    if dt:
        loop *= 0.8 / np.linalg.norm(loop, 2)
    else:
        loop -= (np.linalg.eigvalsh(loop + loop.T)[-1] / 2 + 0.3) * np.eye(n)
    A = loop - B @ (structure.mask * rng.normal(size=structure.shape))
    return Network(Plant(A, B, dt=dt), structure, graph, states, inputs)


def hidden_instability(count=4):
    """A chain whose second node is unstable and has no input: block-diagonal has no solution."""
    A = np.eye(count, k=1) + np.eye(count, k=-1) - np.eye(count)
    A[1, 1] = 0.5
    inputs = [int(node != 1) for node in range(count)]
    structure = Structure.from_graph(nx.path_graph(count), inputs=inputs)
    return Plant(A, np.delete(np.eye(count), 1, axis=1)), structure


def closed_loop(plant, K):
    return (
        plant.A + plant.B @ K @ plant.Cy,
        plant.Bw + plant.B @ K @ plant.Dyw,
        plant.Cz + plant.Dzu @ K @ plant.Cy,
        plant.Dzw + plant.Dzu @ K @ plant.Dyw,
    )


def true_norm(plant, K, objective):
    """From SLICOT, or for "stabilize" from the eigenvalues."""
    import slycot

    A, B, C, D = closed_loop(plant, K)
    time, sizes = "D" if plant.dt else "C", (len(A), B.shape[1], len(C))
    poles = np.linalg.eigvals(A)
    slowest = np.abs(poles).max() if plant.dt else poles.real.max()
    if objective == "stabilize" and plant.dt and slowest < 1e-3:
        # Doubles lose the poles of a loop that is nearly deadbeat.
        with mpmath.workdps(80):
            A, B, K, C = (mpmath.matrix(dense(M).tolist()) for M in (plant.A, plant.B, K, plant.Cy))
            return float(max(map(abs, mpmath.eig(A + B * K * C, right=False))))
    if objective == "stabilize":
        return slowest
    assert slowest < bool(plant.dt)
    if objective == "h2":
        return slycot.ab13bd(time, "H", *sizes, A, B, C, D)
    return slycot.ab13dd(time, "I", "S", "D", *sizes, A, np.eye(len(A)), B, C, D)[0]


def assert_certificate_holds(plant, design):
    """The paper's inequalities, by plain eigenvalues."""
    A, B, C, D = closed_loop(plant, design.K)
    P, bound = design.certificate.P, design.certificate.bound
    change = A.T @ P @ A - P if plant.dt else A.T @ P + P @ A
    if design.objective == "h2":
        change = change + C.T @ C
        assert np.trace(B.T @ P @ B) + np.sum(D**2) <= bound**2
    elif design.objective == "hinf":
        cross = A.T @ P @ B if plant.dt else P @ B
        on_w = bool(plant.dt) * B.T @ P @ B - bound * np.eye(B.shape[1])
        change = np.block(
            [[change, cross, C.T], [cross.T, on_w, D.T], [C, D, -bound * np.eye(len(C))]]
        )
    assert np.linalg.eigvalsh(P)[0] > 0
    assert np.linalg.eigvalsh(change)[-1] < 0


def assert_correct(plant, structure, design):
    assert design.status == "solved", design.reason
    assert not design.K[~structure.mask].any()
    assert design.achieved == pytest.approx(true_norm(plant, design.K, design.objective), rel=1e-6)
    assert_certificate_holds(plant, design)
    if design.objective != "stabilize":
        assert design.lower_bound * (1 - 1e-6) <= design.achieved <= design.certificate.bound
