"""Wrong answers, handed to the check."""

from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import sparsyn
from sparsyn import Certificate, Plant, Polytope, Structure
from sparsyn.check.definiteness import is_positive_definite
from sparsyn.check.inequalities import exceeds_h2
from sparsyn.check.verdict import Passed, Rejected, check
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.problem import pose
from sparsyn.results.design import Status, Unsolved
from sparsyn.sdp import solve as back_ends
from sparsyn.sdp.program import Solution, SolverOutcome
from tests.networks import random_network


@pytest.fixture(
    scope="module", params=[(o, dt) for o in ("h2", "hinf") for dt in (0, 0.1)], ids=str
)
def good(request):
    objective, dt = request.param
    network = random_network(1, nx.path_graph(3), dt)
    design = sparsyn.synthesize(
        network.plant, network.structure, objective=objective, method="block-diagonal"
    )
    problem = pose(network.plant, network.structure, objective)
    assert isinstance(check(problem, design.K, design.certificate), Passed)
    return problem, design


def rejection(problem, K, certificate):
    verdict = check(problem, K, certificate)
    assert isinstance(verdict, Rejected)
    return verdict.reason


def test_an_unstable_gain(good):
    problem, design = good
    assert "does not satisfy" in rejection(problem, -30 * design.K, design.certificate)
    assert "not stable" in sparsyn.analyze(problem.plant, -30 * design.K).reason


def test_an_entry_outside_the_pattern_however_small(good):
    problem, design = good
    K = design.K.copy()
    K[0, -1] = 1e-300
    assert "outside the structure" in rejection(problem, K, design.certificate)


def test_a_gain_that_is_not_finite(good):
    problem, design = good
    assert "finite" in rejection(problem, design.K * np.nan, design.certificate)


def test_an_indefinite_asymmetric_or_misshapen_lyapunov_matrix(good):
    problem, design = good
    P = design.certificate.P
    for wrong, said in (
        (P - 1.001 * np.linalg.eigvalsh(P)[0] * np.eye(len(P)), "not positive definite"),
        (P + 1e-9 * np.eye(len(P), k=1), "not symmetric"),
        (P[1:, 1:], "shape"),
        (P + np.inf, "not finite"),
        (P / 10, "does not satisfy"),
    ):
        assert said in rejection(problem, design.K, replace(design.certificate, P=wrong))


def test_a_bound_below_the_true_norm_or_below_what_p_proves(good):
    problem, design = good
    for bound in (0.999 * design.achieved, 0.999 * design.certificate.bound, np.nan, None):
        assert "bound" in rejection(problem, design.K, replace(design.certificate, bound=bound))


def test_unmet_requirements(good):
    problem, design = good
    limits = np.full(problem.structure.pattern.nnz, 0.99 * np.abs(design.K).max())
    for change, said in (
        ({"gamma": 0.99 * design.achieved}, "gamma"),
        ({"gamma": (design.achieved + design.certificate.bound) / 2}, "gamma"),
        ({"decay": 100.0}, "decay"),
        ({"gain_limits": limits}, "max_gain"),
    ):
        assert said in rejection(replace(problem, **change), design.K, design.certificate)


def test_sparsity_is_seen_and_not_believed():
    problem = pose(Plant(-np.eye(2), np.eye(2)), Structure.from_graph(nx.empty_graph(2)))
    claimed = Certificate(np.array([[2.0, 1], [1, 2]]), sparse=True)
    assert not check(problem, np.zeros((2, 2)), claimed).certificate.sparse


@pytest.mark.parametrize("method", ["block-diagonal", "relaxation3", "extended"])
def test_a_solver_that_says_optimal_falsely(monkeypatch, method):
    def liar(program, goal):
        return Solution(SolverOutcome.OPTIMAL, [program.origin() + 1e-3 * np.arange(program.size)])

    monkeypatch.setitem(back_ends.BACK_ENDS, "interior-point", liar)
    plant = Plant(np.eye(3) + np.eye(3, k=1), np.eye(3))
    design = sparsyn.synthesize(
        plant, Structure.from_graph(nx.path_graph(3)), objective="hinf", method=method
    )
    assert design.status == "not_found" and "failed the check" in design.reason


def test_only_the_check_makes_a_design_solved():
    with pytest.raises(ValueError, match="Only the check"):
        Unsolved(Status.SOLVED)


def test_stable_vertices_do_not_cover_an_unstable_middle():
    vertices = [Plant(A, np.zeros((2, 1))) for A in ([[-1, 10], [0, -1]], [[-1, 0], [10, -1]])]
    K = np.zeros((1, 2))
    assert all(sparsyn.analyze(vertex, K).solved for vertex in vertices)
    assert not sparsyn.analyze(Polytope(vertices), K).solved
    assert not sparsyn.synthesize(Polytope(vertices)).solved


def test_actuators_and_sensors_that_vary_together_are_not_covered_by_their_vertices():
    """Both vertices give the pole -1 under K = -2, and the plant between them has no input."""
    polytope = Polytope([Plant(1, sign, Cy=sign) for sign in (1, -1)])
    assert "corner" in rejection(pose(polytope), np.array([[-2.0]]), Certificate(np.eye(1)))


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_definiteness_allows_for_rounding_but_not_for_units(store):
    units = np.array([1e-40, 1.0, 1e40])
    for last, expected in ((1 + 1e-9, True), (1.0, False), (1 - 1e-9, False)):
        matrix = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, last]]) * np.outer(units, units)
        assert is_positive_definite(Enclosure.exact(store(matrix))) is expected
    assert not is_positive_definite(Enclosure(store(np.eye(2)), store(0.6 * np.ones((2, 2)))))


def test_an_enclosure_holds_the_exact_result():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(3, 6, 6)) * 10.0 ** rng.integers(-8, 8, (3, 6, 6))
    a, b, c = map(Enclosure.exact, (A, B, C))
    computed = (a @ (b - c)).he() + 0.1 * c
    A, B, C, value, error = map(np.vectorize(Fraction), (A, B, C, computed.value, computed.error))
    missed = abs(A @ (B - C) + (A @ (B - C)).T + Fraction(0.1) * C - value)
    assert missed.any() and (missed <= error).all()


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_a_product_that_underflows_and_is_then_magnified(store):
    """K Cy is 1e-400, which doubles take for zero, and B K Cy decides the sign of the pole."""
    problem = pose(Plant(store([[-1e-120]]), [[1e300]], Cy=[[1e-200]]))
    assert "Lyapunov" in rejection(problem, np.array([[1e-200]]), Certificate(np.eye(1)))
    assert isinstance(check(problem, np.array([[-1e-200]]), Certificate(np.eye(1))), Passed)


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
@pytest.mark.parametrize("noise", [1.0, 1e-200])
def test_a_feedthrough_however_small(store, noise):
    problem = pose(Plant(store([[-1.0]]), 1, Dyw=[[noise]]), objective="h2")
    certificate = Certificate(np.eye(1), 2.0)
    assert isinstance(check(problem, np.zeros((1, 1)), certificate), Passed)
    assert "feedthrough" in rejection(problem, np.array([[1e-200]]), certificate)


def test_a_skew_part_cannot_raise_a_floor():
    """The Gramian is I / 2, so the norm is 1."""
    plant = Plant([[-1, 10], [-10, -1]], np.zeros((2, 1)), Cz=np.eye(2))
    K, skew = np.zeros((1, 2)), np.array([[0, -10], [10, 0]])
    assert exceeds_h2(plant, K, [0.499 * np.eye(2)], 0.99)
    assert not exceeds_h2(plant, K, [3 * np.eye(2) + skew], 2.0)
