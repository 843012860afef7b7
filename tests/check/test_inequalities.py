"""Certificates for x' = -x + u + w that are written by hand, and are wrong in one way each."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from sparsyn import Certificate, Plant
from sparsyn.check import inequalities
from sparsyn.check.feedthrough import parrott_floor
from sparsyn.check.inequalities import exceeds_every_h2, exceeds_h2
from sparsyn.check.verdict import Passed, check
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.problem import pose

ONE, ZERO = np.ones((1, 1)), np.zeros((1, 1))
PLANT = Plant(-1, 1)
# With no gain, the Gramian is 1/2.
H2 = Certificate(0.501 * ONE, 0.708)
both_arithmetics = pytest.mark.parametrize("exact", [False, True])


def reason(certificate, plant=PLANT, K=ZERO, objective="h2", exact=False):
    verdict = check(replace(pose(plant), objective=objective), K, certificate, exact)
    return "passed" if isinstance(verdict, Passed) else verdict.reason


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "passed"),
        ({"P": None}, "not a real array"),
        ({"P": H2.P + 0j}, "not a real array"),
        ({"bound": -0.708}, "the bound is"),
        ({"pade": np.ones((2, 1))}, "belong to"),
        ({"P": H2.P[None], "slack": np.ones((2, 1)), "P_rest": ZERO[None]}, "no P_rest"),
    ],
)
def test_a_malformed_certificate(changes, said):
    assert said in reason(replace(H2, **changes))


def test_a_certificate_of_stability_claims_nothing_else():
    assert reason(Certificate(ONE), objective="stabilize") == "passed"
    for wrong in (Certificate(ONE, 1e-9), Certificate(ONE, P_decay=ONE)):
        assert "P alone" in reason(wrong, objective="stabilize")


@pytest.mark.parametrize("K", [np.zeros((1, 2)), ZERO + 0j])
def test_a_malformed_gain(K):
    assert "finite real matrix" in reason(H2, K=K)


@both_arithmetics
def test_it_must_hold_for_every_plant_and_gain_within_the_errors(exact):
    for error, said in ((1e-5, "passed"), (0.01, "does not satisfy")):
        assert said in reason(H2, Plant(Enclosure(-ONE, error * ONE), 1), exact=exact)
        assert said in reason(H2, K=Enclosure(ZERO, error * ONE), exact=exact)
    assert "exceeds" in reason(H2, Plant(-1, 1, Bw=Enclosure(ONE, 0.01 * ONE)), exact=exact)


def test_a_plain_failure_costs_no_exact_arithmetic(monkeypatch):
    monkeypatch.delattr(inequalities, "is_congruent_to_positive")
    assert "does not satisfy" in reason(H2, K=2 * ONE)


def test_the_cost_of_a_plant_too_large_for_exact_arithmetic():
    eye = sparse.eye_array(700, format="csr")
    plant, K = Plant(-eye, sparse.eye_array(700, 1)), sparse.csr_array((1, 700))
    for bound, said in ((18.73, "passed"), (18.72, "exceeds")):
        assert said in reason(Certificate(0.501 * eye, bound), plant, K)


def test_white_noise_may_not_reach_z():
    assert "feedthrough" in reason(H2, Plant(-1, 1, Cz=1, Dzw=1e-9))
    assert "feedthrough" in reason(H2, Plant(-1, 1, Dyw=1), K=-1e-9 * ONE)


def test_a_floor_on_one_loops_norm():
    assert exceeds_h2(PLANT, ZERO, [0.499 * ONE], 0.706)
    assert not exceeds_h2(PLANT, ZERO, [0.501 * ONE], 0.706)
    assert not exceeds_h2(PLANT, ZERO, [0.499 * ONE], 0.707)
    assert not exceeds_h2(Plant(-1, 1, Bw=Enclosure(ONE, 0.01 * ONE)), ZERO, [0.499 * ONE], 0.706)


def test_a_floor_on_every_loops_norm():
    """The Riccati solution is 0.4142, whose root is 0.6436."""
    assert exceeds_every_h2(PLANT, ZERO, 0.414 * ONE, 0.643)
    assert not exceeds_every_h2(PLANT, ZERO, 0.415 * ONE, 0.643)
    assert not exceeds_every_h2(PLANT, ZERO, 0.414 * ONE, 0.644)
    assert not exceeds_every_h2(Plant(-1, 1, Dyw=1), ZERO, 0.414 * ONE, 0.643)
    two, P = Plant(-np.eye(2), np.eye(2)), 0.4 * np.eye(2)
    assert exceeds_every_h2(two, 0 * P, P, 0.8)
    assert not exceeds_every_h2(two, 0 * P, P + 1e-9 * np.eye(2, k=1), 0.8)


def test_no_direction_gives_no_floor():
    D, U = Enclosure.exact(ONE), Enclosure.exact(np.zeros((1, 0)))
    assert parrott_floor(D, U, ONE) == pytest.approx(1) and parrott_floor(D, U, ZERO) == 0
