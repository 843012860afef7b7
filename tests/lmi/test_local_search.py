"""The search in P and K together, on networks whose best bound is known from elsewhere."""

from itertools import islice

import networkx as nx
import numpy as np
import pytest

import sparsyn
from sparsyn import examples
from sparsyn.engine.proposal import Run
from sparsyn.lmi.local.corners import far_apart
from sparsyn.lmi.local.search import optimised, stabilizing
from sparsyn.model.problem import pose
from tests.data import needs_data, paper_cases


@pytest.mark.slow
@needs_data
def test_a_sparse_certificate_comes_near_the_centralized_optimum_on_a_ring():
    case = next(islice(paper_cases("Hinf", "ring"), 2, None))
    design = sparsyn.synthesize(*case, objective="hinf", method="clique")
    assert design.certificate.sparse and design.certificate.bound < 1.1 * design.lower_bound


@pytest.mark.parametrize("objective", ["h2", pytest.param("hinf", marks=pytest.mark.slow)])
def test_starts_from_a_few_corners_give_a_bound_that_is_tight_on_all(objective):
    design = sparsyn.synthesize(*examples.dc_microgrid(4), objective=objective)
    assert design.achieved <= design.certificate.bound < 1.02 * design.achieved


@pytest.mark.slow
def test_effort_lengthens_the_search_and_is_named_when_it_ran_short():
    plant = sparsyn.Plant(np.random.default_rng(0).normal(size=(8, 8)), np.eye(8)[:, 1:])
    ring = sparsyn.Structure.from_graph(nx.cycle_graph(8), inputs=[0] + [1] * 7)
    brief, usual = (
        sparsyn.synthesize(plant, ring, objective="hinf", method="clique", effort=effort)
        for effort in (0.03, 1)
    )
    assert usual.certificate.bound < 0.99 * brief.certificate.bound
    assert "effort" in brief.reason and "effort" not in usual.reason


@pytest.mark.parametrize("objective", ["stabilize", "h2", "hinf"])
def test_a_corner_that_binds_is_taken_in_though_others_lie_further_apart(objective):
    """The best gain of x' = a x + u + w is that of the largest a, which lies among the others."""
    rates = [-0.5] * 7 + [2.0] + [-0.5] * 4
    harmless = np.linspace(1, 100, 12)
    vertices = [
        sparsyn.Plant(
            np.diag([a, -b]), [1, 0], Bw=[1, 0], Cy=[1, 0], Cz=[[1, 0], [0, 0]], Dzu=[0, 1]
        )
        for a, b in zip(rates, harmless, strict=True)
    ]
    assert far_apart(vertices) == [0, 11]
    problem = pose(sparsyn.Polytope(vertices), objective=objective, max_gain=10)
    pattern, start = np.eye(2), np.array([[-1.0]])
    if objective == "stabilize":
        assert next(stabilizing(problem, pattern, start, Run())).K[0, 0] < -2
    else:
        bound = next(optimised(problem, pattern, [start], Run())).certificate.bound
        exact = {"h2": np.sqrt(2 + np.sqrt(5)), "hinf": np.sqrt(101) / 8}[objective]
        assert exact < bound < 1.002 * exact
