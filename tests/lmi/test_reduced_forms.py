"""The LMIs with Y taken out, against the whole ones."""

import networkx as nx
import numpy as np
import pytest

import sparsyn
from sparsyn import Plant, Structure, examples
from sparsyn.engine.proposal import Run
from sparsyn.lmi.completed_square import by_completed_square
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.projected import _Projected, by_projection
from sparsyn.model.cover import clique_cover, node_cover
from sparsyn.model.problem import pose
from sparsyn.model.sensing import layout_of
from tests.networks import assert_correct


def layout_for(plant, structure, objective="stabilize", **options):
    problem = pose(plant, structure, objective, **options)
    return layout_of(problem, problem.network)


def heated_ring(size=6):
    """Rooms that warm up on their own, except one that has no heater and cools."""
    A = nx.to_numpy_array(nx.cycle_graph(size)) + np.diag([-3.0, *np.linspace(-1, 1, size - 1)])
    plant = Plant.from_weights(
        A, np.eye(size)[:, 1:], np.diag(1.0 + np.arange(size)), np.diag(np.arange(1.0, size))
    )
    return plant, Structure.from_graph(nx.cycle_graph(size), inputs=[0] + [1] * (size - 1))


@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize("case", [heated_ring(), examples.mass_spring(4)], ids=["rooms", "masses"])
def test_the_completed_square_has_the_whole_lmis_optimum(case, objective):
    layout = layout_for(*case, objective)
    whole = Lifted(layout, node_cover(layout))
    least = whole.candidate(whole.solve(Run()).points[-1]).certificate.bound
    quick = next(by_completed_square(layout, node_cover(layout), Run()))
    assert quick.certificate.bound == pytest.approx(least, rel=1e-3)
    assert_correct(*case, sparsyn.synthesize(*case, objective=objective, method="block-diagonal"))


def test_the_square_is_not_completed_where_that_would_lose_something():
    plant, structure = heated_ring()
    crossed = plant.replace(Dzu=plant.Dzu + np.eye(*plant.Dzu.shape))
    far_reaching = plant.replace(B=plant.B + 0.1)
    for layout in (
        layout_for(crossed, structure, "h2"),
        layout_for(far_reaching, structure, "h2"),
        layout_for(plant.sampled(0.1), structure, "h2"),
        layout_for(plant, structure, "h2", decay=0.5),
    ):
        assert not list(by_completed_square(layout, node_cover(layout), Run()))


@pytest.mark.parametrize("decay", [0.0, 3.2])
def test_a_projected_solution_solves_the_whole_relaxed_lmi(decay):
    plant, structure = heated_ring()
    layout = layout_for(plant, structure, decay=decay)
    cover = clique_cover(layout, layout.network.cliques)
    projected = _Projected(layout, cover)
    point = projected.solve(Run()).points[0]
    X, Y = cover.average @ projected.Q.at(point) @ cover.average.T, projected.summed_at(point)
    F = (plant.A + decay * np.eye(6)) @ X + plant.B @ Y
    assert np.linalg.eigvalsh(F + F.T).max() < 0 < np.linalg.eigvalsh(X).min()
    assert not Y[structure.mask == 0].any()
    assert list(by_projection(layout, cover, Run()))
