"""Properties of the theory, on small random graphs with unequal nodes."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import sparsyn
from sparsyn.methods import Clique, Combined, CombinedFdr, CombinedFzpk, Extended, Relaxation1
from sparsyn.model.cover import clique_cover, grouped_cover, incidence
from sparsyn.model.problem import pose
from sparsyn.model.sensing import layout_of
from tests.networks import hidden_instability, random_network

seeds = st.integers(0, 10**6)
times = st.sampled_from([0, 0.1])
norms = st.sampled_from(["h2", "hinf"])
# What backing off from an unattained optimum may cost.
SLACK = 1 + 5e-4


def seeded(count):
    return settings(max_examples=count, deadline=None, derandomize=True, database=None)


def bound(network, objective, method):
    design = sparsyn.synthesize(
        network.plant, network.structure, objective=objective, method=method
    )
    return design.certificate.bound if design.solved else np.inf


def lifted(seed):
    network = random_network(seed)
    problem = pose(network.plant, network.structure)
    layout = layout_of(problem, problem.network)
    cover = clique_cover(layout, problem.network.cliques)
    rng = np.random.default_rng(seed)
    root = cover.block_pattern.toarray() * rng.normal(size=cover.block_pattern.shape)
    Y = cover.readable.toarray() * rng.normal(size=cover.readable.shape)
    return network, layout, cover, root @ root.T + np.eye(len(root)), Y


@seeded(5)
@given(seeds, norms, times)
def test_inclusions_of_the_plain_methods(seed, objective, dt):
    network = random_network(seed, dt=dt)
    diagonal, invariant, first, second, exact = (
        bound(network, objective, method)
        for method in (
            "block-diagonal",
            "sparsity-invariance",
            "relaxation1",
            "relaxation2",
            "clique",
        )
    )
    assert np.isfinite(diagonal) and first <= diagonal * SLACK and exact <= diagonal
    assert invariant == pytest.approx(first)
    assert exact <= min(first, second) * SLACK


@seeded(5)
@given(seeds, norms, times)
@pytest.mark.slow
def test_inclusions_of_the_extended_methods(seed, objective, dt):
    network = random_network(seed, dt=dt)
    extended, combined, fzpk, fdr = (
        bound(network, objective, method(alpha=0.02))
        for method in (Extended, Combined, CombinedFzpk, CombinedFdr)
    )
    assert np.isfinite(extended) and combined <= extended * SLACK and fdr <= combined * SLACK
    assert fzpk == pytest.approx(combined)
    assert bound(network, objective, "extended") <= bound(network, objective, "block-diagonal")


@pytest.mark.slow
@seeded(3)
@given(seeds, norms, times)
def test_on_a_complete_graph_the_methods_meet_the_centralized_optimum(seed, objective, dt):
    """All but block-diagonal and extended, whose blocks stay those of the nodes."""
    network = random_network(seed, nx.complete_graph(3), dt)
    for row in sparsyn.compare(network.plant, network.structure, objective=objective):
        if row.method not in ("block-diagonal", "extended"):
            assert row.ratio == pytest.approx(1, abs=1e-3), row


@seeded(25)
@given(seeds)
def test_the_identities_of_the_lifting(seed):
    network, _, cover, Q, Y = lifted(seed)
    E, M, average = cover.E.toarray(), cover.M.toarray(), cover.average.toarray()
    A, B = network.plant.A, network.plant.B
    inverse = cover.blockwise(Q, -1)
    K, P, F = Y @ inverse @ E, E.T @ inverse @ E, E @ (A @ average @ Q + B @ Y)
    assert np.array_equal(E, np.vstack(network.selections(network.states)))
    assert not K[~network.structure.mask].any()
    assert not P[~network.pattern(network.states, network.states)].any()
    close = np.testing.assert_allclose
    close(inverse @ Q, np.eye(len(Q)), atol=1e-10)
    close(E.T @ inverse @ F @ inverse @ E, P @ (A + B @ K), atol=1e-9)
    close(M @ (F + F.T) @ M, 0, atol=1e-9)  # So relaxation2 has no strict solution.
    close(E.T @ (Q @ M + M @ Q) @ E, 0, atol=1e-9)  # So relaxation1 forces M Q E = 0.
    close(average @ F @ average.T, A @ average @ Q @ average.T + B @ Y @ average.T, atol=1e-9)
    Q0 = Q @ Q / 5
    assert np.linalg.eigvalsh(Q @ M @ Q - (Q0 @ M @ Q + Q @ M @ Q0 - Q0 @ M @ Q0))[0] > -1e-8


@seeded(25)
@given(seeds)
def test_m_q_e_vanishes_on_exactly_the_subspaces_that_are_parametrised(seed):
    network, layout, cover, _, _ = lifted(seed)
    E, M = cover.E.toarray(), cover.M.toarray()
    entries = list(zip(*cover.block_pattern.nonzero(), strict=True))

    def nullity(images):
        return linalg.null_space(np.array([x.ravel() for x in images]).T, 1e-10).shape[1]

    general = nullity(np.outer(M[:, i], E[j]) for i, j in entries)
    symmetric = nullity(
        np.outer(M[:, i], E[j]) + np.outer(M[:, j], E[i]) for i, j in entries if i <= j
    )
    twins = grouped_cover(layout, incidence(layout.network.cliques, 4)).block_pattern
    assert general == Combined().spaces(layout).G.sum()
    assert symmetric == (twins.nnz + network.plant.n_states) // 2


def test_a_cover_of_the_users_own():
    plant, _ = hidden_instability(3)
    graph = nx.relabel_nodes(nx.complete_graph(3), dict(enumerate("abc")))
    structure = sparsyn.Structure.from_graph(graph, inputs=[1, 0, 1])
    edges = [("a", "b"), ("b", "c"), ("a", "c")]
    assert sparsyn.synthesize(plant, structure, method="relaxation1").solved
    assert (
        sparsyn.synthesize(plant, structure, method=Relaxation1(cliques=edges)).status
        == "infeasible"
    )
    assert sparsyn.synthesize(plant, structure, method=Clique(cliques=edges)).solved


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda: Clique(cliques=[[0, 1], [1, 2]]), "leaves out the link between 2 and 3"),
        (lambda: Clique(cliques=[[0, 1, 2], [2, 3]]), "joins 0 and 2"),
        (lambda: Clique(cliques=[[0, 9]]), "cliques holds 9"),
        (lambda: Clique(cliques=[0, 1]), "list of lists"),
        (lambda: Extended(alpha=0), "alpha is 0"),
        (lambda: CombinedFzpk(T=np.ones((3, 4))), "within the structure"),
        (lambda: CombinedFzpk(T=np.ones((2, 2))), "T is 2 by 2"),
    ],
)
def test_bad_options_are_named(method, message):
    with pytest.raises(sparsyn.InputError, match=message):
        sparsyn.synthesize(*hidden_instability(), method=method())
