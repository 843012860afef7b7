"""A slice of the soundness campaign, and proof that its oracle can object."""

from dataclasses import replace
from itertools import count

import pytest

import sparsyn
from benchmarks.campaign.judge import judge
from benchmarks.campaign.oracle import faults_of_solved
from benchmarks.campaign.problems import draw


@pytest.mark.parametrize("seed", range(30))
def test_the_oracle_finds_no_fault(seed):
    assert judge(seed).faults == []


def test_the_oracle_objects_to_wrong_answers():
    case = next(
        case
        for case in map(draw, count())
        if case.must_be_feasible and case.options["method"] == "block-diagonal"
        if case.options["objective"] == "hinf" and "time_limit" not in case.options
    )
    design = sparsyn.synthesize(case.plant(), case.structure, **case.options)
    K, norm, certificate = design.K, design.achieved, design.certificate
    assert not list(faults_of_solved(case, K, norm, certificate))
    assert list(faults_of_solved(case, K, 2 * norm, certificate))
    assert list(faults_of_solved(case, K, norm, replace(certificate, bound=0.99 * norm)))
    assert list(faults_of_solved(case, K, norm, replace(certificate, P=-certificate.P)))
