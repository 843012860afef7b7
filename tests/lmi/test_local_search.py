"""The search in P and K together, on networks whose best bound is known from elsewhere."""

from itertools import islice

import networkx as nx
import numpy as np
import pytest

import sparsyn
from sparsyn import examples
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
