"""Each reduced form's solution, lifted back and put into the inequality as the paper prints it."""

import networkx as nx
import numpy as np
import pytest
from scipy import linalg

from sparsyn.engine.proposal import Run
from sparsyn.lmi.relaxed import Relaxed
from sparsyn.lmi.slack import Slack
from sparsyn.lmi.tangent import TangentStep
from sparsyn.methods import Combined, CombinedFdr, CombinedFzpk, Extended, Relaxation1
from sparsyn.methods.relaxation2 import Closure
from sparsyn.model.cover import clique_cover
from sparsyn.model.problem import pose
from sparsyn.model.sensing import layout_of
from sparsyn.sdp.program import Stopping
from sparsyn.sdp.solve import solve
from tests.networks import random_network

GRAPHS = {
    "ring": nx.cycle_graph(4),
    "wheel": nx.wheel_graph(5),
    "twins": nx.Graph([(0, 1), (0, 2), (1, 2), (2, 3)]),
}


class Paper:
    """The lifted matrices of one network, and the printed inequalities in them."""

    def __init__(self, graph, objective, local=False):
        sizes = [2] + [1] * (len(graph) - 1)
        network = random_network(7, graph, states=sizes, inputs=sizes)
        plant = network.plant
        if local:
            plant = plant.replace(A=plant.A * network.pattern(sizes, sizes))
        self.plant, self.objective = plant, objective
        self.picks = network.selections(sizes)
        E = self.E = np.vstack(self.picks)
        self.counts = E.T @ E
        self.average = np.linalg.inv(self.counts) @ E.T
        self.M = np.eye(len(E)) - E @ self.average
        self.blocks = linalg.block_diag(*(np.ones((len(pick),) * 2) for pick in self.picks))
        self.A, self.B = (E @ matrix @ self.average for matrix in (plant.A, plant.B))
        # A level well above the optimum keeps the solutions away from the boundary.
        problem = pose(
            plant, network.structure, objective, None if objective == "stabilize" else 50
        )
        self.layout = layout_of(problem, problem.network)
        self.cover = clique_cover(self.layout, problem.network.cliques)

    def solved(self, parametrisation):
        point = parametrisation.solve(Run()).points[-1]
        bound, scale = parametrisation.bound_and_scale(point)
        return point, bound, 1 / scale

    def Z_of_Y(self, Y):
        return self.E @ self.counts @ Y * self.blocks

    def Z_of_gain(self, K, Q):
        """Lemma 2, with equal shares."""
        holders = np.maximum(self.E.T @ self.blocks @ self.E, 1)
        return (self.E @ (self.counts @ K / holders) @ self.E.T * self.blocks) @ Q

    def gain(self, Z, Q):
        return self.average @ Z @ np.linalg.inv(Q) @ self.E

    def inequality(self, Q, Z, bound, extra):
        """Phi or Gamma, with `extra` added to its first block."""
        plant = self.plant
        F, W = self.A @ Q + self.B @ Z, self.E @ plant.Bw
        H = plant.Cz @ self.average @ Q + plant.Dzu @ self.average @ Z
        if self.objective == "stabilize":
            return F + F.T + extra
        on_w, on_z = (-bound * np.eye(size) for size in plant.Dzw.shape[::-1])
        return np.block([[F + F.T + extra, W, H.T], [W.T, on_w, plant.Dzw.T], [H, plant.Dzw, on_z]])


def top(matrix):
    return np.linalg.eigvalsh(matrix)[-1]


def holds_for_some_rho(inequality):
    return min(top(inequality(-rho)) for rho in np.geomspace(1e-2, 1e9, 23)) < 0


def least_off_the_image(paper, matrix):
    basis = linalg.null_space(paper.E.T)
    return -top(-basis.T @ matrix @ basis)


graphs = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
objectives = pytest.mark.parametrize("objective", ["stabilize", "hinf"])


@graphs
@objectives
def test_relaxation1(graph, objective):
    paper = Paper(graph, objective)
    candidate = next(iter(Relaxation1().solve(paper.layout, Run()).candidates))
    M, bound = paper.M, candidate.certificate.bound
    Q = paper.E @ paper.counts @ np.linalg.inv(candidate.certificate.P) @ paper.E.T * paper.blocks
    Z = paper.Z_of_gain(candidate.K, Q)
    np.testing.assert_allclose(paper.gain(Z, Q), candidate.K, atol=1e-8)
    assert holds_for_some_rho(lambda rho: paper.inequality(Q, Z, bound, rho * M))
    eta = least_off_the_image(paper, Q @ M + M @ Q)
    assert eta > 0 and top(eta * M - Q @ M - M @ Q) < 1e-9 * top(Q)


@graphs
@objectives
def test_relaxation2_meets_the_closure_and_nothing_stricter(graph, objective):
    paper = Paper(graph, objective, local=True)
    closure = Closure(paper.layout, paper.cover)
    point, bound, scale = paper.solved(closure)
    Q, Z = scale * closure.Q.at(point), scale * paper.Z_of_Y(closure.Y.at(point))
    np.testing.assert_allclose(paper.gain(Z, Q), closure.gain(point), atol=1e-8)
    matrix = paper.inequality(Q, Z, bound, 0)
    eigenvalues, overlap = np.linalg.eigvalsh(matrix), round(np.trace(paper.M))
    assert np.abs(eigenvalues[-overlap:]).max() < 1e-9 * np.abs(matrix).max()
    assert eigenvalues[-overlap - 1] < -1e-6 * np.abs(matrix).max() and top(-Q) < 0


def test_yuans_program():
    paper = Paper(GRAPHS["ring"], "h2", local=True)
    closure = Closure(paper.layout, paper.cover, controllability=True)
    point, bound, _ = paper.solved(closure)
    Q, Z = closure.Q.at(point), paper.Z_of_Y(closure.Y.at(point))
    F, W = paper.A @ Q + paper.B @ Z, paper.E @ paper.plant.Bw
    C, D = paper.plant.Cz @ paper.average, paper.plant.Dzu @ paper.average
    assert top(F + F.T + W @ W.T) < 1e-9 * np.abs(F).max()
    assert np.trace(Q @ C.T @ C + Z @ np.linalg.inv(Q) @ Z.T @ D.T @ D) <= bound**2


@graphs
@objectives
@pytest.mark.parametrize("shares", ["equal", "fitted"])
def test_relaxation3(graph, objective, shares):
    paper = Paper(graph, objective)
    relaxed = Relaxed(paper.layout, paper.cover)
    point, bound, scale = paper.solved(relaxed)
    Y = relaxed.shares(point) if shares == "equal" else relaxed.fitted_shares(point)
    Q, Z = scale * relaxed.Q.at(point), scale * paper.Z_of_Y(Y)
    np.testing.assert_allclose(paper.gain(Z, Q), relaxed.gain_from(Y, point), atol=1e-8)
    assert top(-Q) < 0
    assert holds_for_some_rho(lambda rho: paper.inequality(Q, Z, bound, rho * paper.M))


@graphs
def test_a_tangent_step_meets_theorem_1(graph):
    paper, r = Paper(graph, "stabilize"), 300.0
    step = TangentStep(paper.layout, paper.cover, np.eye(len(paper.E)), r)
    stop = Stopping(1e-2, target=0.0, start=step.start(np.zeros(step.Y.shape)))
    point = solve(step.program, stop).points[-1]
    Q, Z = step.Q.at(point), paper.Z_of_Y(step.Y.at(point))
    np.testing.assert_allclose(paper.gain(Z, Q), step.gain(point), atol=1e-8)
    assert top(paper.inequality(Q, Z, None, -r * Q @ paper.M @ Q)) < 0


def lifted_slack(paper, G):
    return paper.E @ G @ paper.counts @ paper.E.T * paper.blocks


@graphs
@pytest.mark.parametrize("method", [Extended(), Combined(), CombinedFzpk(), CombinedFdr()], ids=str)
def test_the_extended_family(graph, method):
    paper, alpha = Paper(graph, "stabilize"), 0.3
    slack = Slack(paper.layout, method.spaces(paper.layout), alpha)
    point, _, _ = paper.solved(slack)
    E, M, K = paper.E, paper.M, slack.gain(point)
    G = lifted_slack(paper, slack.G.at(point))
    Q, Z = E @ slack.Qs[0].at(point) @ E.T + M, paper.Z_of_gain(K, G)
    np.testing.assert_allclose(paper.gain(Z, G), K, atol=1e-8)
    eye = np.eye(len(E))
    half = np.vstack([(paper.A @ G + paper.B @ Z).T, -G.T]) @ np.hstack([eye, alpha * eye])
    printed = np.kron([[0, 1], [1, 0]], Q) + half + half.T
    assert top(-Q) < 0
    assert holds_for_some_rho(lambda rho: printed + rho * linalg.block_diag(M, M))
    eta = least_off_the_image(paper, G.T @ M + M @ G)
    assert eta > 0 and top(eta * M - G.T @ M - M @ G) < 1e-9 * np.abs(G).max()


def test_the_printed_eta_constraint_can_ask_more_of_g_than_soundness_does():
    """On a wheel, a G with ``M G E = 0`` and ``He(G) > 0`` need not have any eta > 0."""
    paper = Paper(nx.wheel_graph(12), "stabilize")
    G = np.eye(13)
    G[2, 0] = 1.9
    lifted = lifted_slack(paper, G)
    assert top(-G - G.T) < 0 and np.abs(paper.M @ lifted @ paper.E).max() < 1e-12
    assert least_off_the_image(paper, lifted.T @ paper.M + paper.M @ lifted) < 0
