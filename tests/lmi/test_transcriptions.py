"""Our optimal bounds against plain CVXPY transcriptions."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import sparsyn
from sparsyn import Plant, Structure
from sparsyn.methods import Combined, CombinedFdr, Extended, SparsityInvariance
from sparsyn.methods.combined import _invariant_spaces
from tests.networks import random_network


def patterned(pattern, **options):
    return cp.multiply(pattern, cp.Variable(pattern.shape, **options))


def negative(blocks):
    matrix = cp.bmat(blocks)
    return matrix + matrix.T << 0


def minimum(cost, constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("objective", ["h2", "hinf", "hinf with feedthrough"])
def test_block_diagonal(objective, dt):
    network = random_network(2, dt=dt)
    plant = network.plant
    (nz, n), W = plant.Cz.shape, plant.Bw
    D = np.full((nz, n), 0.1 * (objective == "hinf with feedthrough"))
    nodes = np.repeat(np.arange(4), network.states)
    Q, Z = patterned(nodes[:, None] == nodes, symmetric=True), patterned(network.structure.mask)
    F, H, g = plant.A @ Q + plant.B @ Z, plant.Cz @ Q + plant.Dzu @ Z, cp.Variable()
    In, Iz, On, Oz = np.eye(n), np.eye(nz), np.zeros((n, n)), np.zeros((nz, n))
    if objective == "h2":
        blocks = [[-Q, F.T, H.T], [F, -Q, Oz.T], [H, Oz, -Iz]] if dt else [[F + F.T, H.T], [H, -Iz]]
        expected = np.sqrt(minimum(cp.matrix_frac(W, (Q + Q.T) / 2), [negative(blocks)]))
    elif dt:
        blocks = [
            [-Q, On, F.T, H.T],
            [On, -g * In, W.T, D.T],
            [F, W, -Q, Oz.T],
            [H, D, Oz, -g * Iz],
        ]
        expected = minimum(g, [negative(blocks)])
    else:
        blocks = [[F + F.T, W, H.T], [W.T, -g * In, D.T], [H, D, -g * Iz]]
        expected = minimum(g, [negative(blocks), Q >> 0])
    design = sparsyn.synthesize(
        plant.replace(Dzw=D),
        network.structure,
        objective=objective.split()[0],
        method="block-diagonal",
    )
    assert design.certificate.bound == pytest.approx(expected, rel=4e-4)


@pytest.mark.parametrize("method", [Extended, Combined])
def test_extended_at_a_given_alpha(method):
    network = random_network(4, nx.star_graph(3), states=[1, 1, 1, 1], inputs=[1, 1, 1, 1])
    plant, alpha, n = network.plant, 0.2, 4
    free = np.eye(n, dtype=bool)
    free[:, 0] |= method is Combined  # The hub is in every clique.
    G, Z = patterned(free), patterned(network.structure.mask)
    Q, g = cp.Variable((n, n), symmetric=True), cp.Variable()
    F, H, W = plant.A @ G + plant.B @ Z, plant.Cz @ G + plant.Dzu @ Z, plant.Bw
    corner, zero = Q + alpha * F - G.T, np.zeros((2 * n, n))
    blocks = [
        [F + F.T, corner.T, W, H.T],
        [corner, -alpha * (G + G.T), alpha * W, zero.T],
        [W.T, alpha * W.T, -g * np.eye(n), zero.T],
        [H, zero, zero, -g * np.eye(2 * n)],
    ]
    design = sparsyn.synthesize(
        plant, network.structure, objective="hinf", method=method(alpha=alpha)
    )
    assert design.certificate.bound == pytest.approx(
        minimum(g, [negative(blocks), Q >> 0]), rel=4e-4
    )


def test_the_example_of_furieri_et_al():
    plant = Plant([[2, 1, 5], [0, -1, 1], [-1, 1, 0.5]], [[1, -1, 0], [0, 0, -1], [0, 0, 1]])
    structure = Structure.from_mask([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    diagonal = sparsyn.synthesize(plant, structure, objective="h2", method="block-diagonal")
    method = SparsityInvariance(T=[[1, 1, 0], [1, 1, 1], [0, 0, 1]], gramian="controllability")
    design = sparsyn.synthesize(plant, structure, objective="h2", method=method)
    # Block-diagonal fails only because A[1, 1] + A[2, 1] is exactly 0, which rounding could undo.
    assert diagonal.status == "not_found"
    for change, status in ((-1e-6, "solved"), (1e-6, "infeasible")):
        nearby = plant.replace(A=plant.A + change * np.diag([0, 1, 0]))
        assert sparsyn.synthesize(nearby, structure, method="block-diagonal").status == status
    assert design.certificate.bound == pytest.approx(4.24651, abs=1e-5)
    assert design.achieved == pytest.approx(4.02970, abs=1e-4)
    assert design.lower_bound == pytest.approx(3.382738, abs=1e-6)


def test_the_example_of_ferrante_et_al():
    plant = Plant([[1, 4, 0], [1, 2, 2], [0, -2, 3]], [[1, 0], [0, 0], [0, 1]])
    mask = np.array([[1, 1, 0], [0, 1, 1]])
    units = [np.eye(6)[k].reshape(2, 3) for k in np.flatnonzero(mask)]
    assert _invariant_spaces(np.array(units)).G_basis.shape[1] == 5
    for structure in (Structure.from_mask(mask), Structure.from_basis(units)):
        assert sparsyn.synthesize(plant, structure, method=CombinedFdr(alpha=1)).solved
        assert sparsyn.synthesize(plant, structure, method="extended").status == "infeasible"
