"""A slice of the paper's experiments; `sparsyn reproduce` runs them whole."""

from itertools import islice

import numpy as np
import pytest

import sparsyn
from tests.data import needs_data, paper_cases, table2_case
from tests.networks import assert_certificate_holds

pytestmark = needs_data
graphs = pytest.mark.parametrize("graph", ["ring", "wheel"])


@graphs
def test_stabilization(graph):
    for plant, structure in islice(paper_cases("stab", graph), 8):
        idle = np.flatnonzero(~plant.B.any(axis=1))
        block = plant.A[np.ix_(idle, idle)]
        diagonally_stable = (np.diag(block) < 0).all() and np.linalg.det(block) > 0
        diagonal, relaxed, exact = (
            sparsyn.synthesize(plant, structure, method=method)
            for method in ("block-diagonal", "relaxation3", "clique")
        )
        assert diagonal.status == ("solved" if diagonally_stable else "infeasible")
        assert relaxed.solved and exact.certificate.sparse
        assert_certificate_holds(plant, exact)


@graphs
def test_clique_meets_gamma(graph):
    for plant, structure in islice(paper_cases("Hinf", graph), 2):
        design = sparsyn.synthesize(plant, structure, objective="hinf", gamma=1000, method="clique")
        assert design.certificate.sparse and design.certificate.bound <= 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "centralized", "diagonal"),
    [("DIS1", 289.410, 9.732), ("BDT1", 55.691, 1.0504), ("DIS3", 204.886, 1.1016)],
)
def test_table_2(name, centralized, diagonal):
    methods = ["block-diagonal", "clique", "auto"]
    blocks, clique, auto = sparsyn.compare(*table2_case(name), objective="hinf", methods=methods)
    assert auto.design.lower_bound == pytest.approx(centralized, abs=1e-3)
    assert blocks.bound / centralized == pytest.approx(diagonal, rel=4e-4)
    assert clique.bound / centralized < 1.05 and clique.design.certificate.sparse
    assert auto.ratio < 1.001


def test_rounding_in_the_equalities_is_not_taken_for_a_solution():
    plant, structure = next(islice(paper_cases("stab", "ring"), 23, None))
    assert sparsyn.synthesize(plant, structure, method="relaxation2").status == "infeasible"
