"""A controller against a specification, with certificates that are written by hand."""

import numpy as np
import pytest
from scipy import sparse

from sparsyn import PI, Certificate, InputError, Plant, Realization, Structure, analyze, synthesize
from sparsyn.analysis.modes.fixed import fixed_mode
from sparsyn.check.controller import check_controller
from sparsyn.check.verdict import Passed, check, gain_fault
from sparsyn.check.well_posed import effective_gain
from sparsyn.goals import H2, Hinf
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.problem import pose
from sparsyn.model.specify import specify
from tests.exact import encloses, fractions

EYE = np.eye(2)
TWO = Plant(-EYE, EYE)
APART = Structure.from_mask(EYE)


def judged(law, plant=TWO, structure=APART, **arguments):
    def offers(case, K):
        measured = case.problem.objective != "stabilize"
        return [Certificate(np.eye(case.problem.first.n_states), 1.5 if measured else None)]

    return check_controller(specify(plant, structure, **arguments), law, offers)


def law(A=-EYE, B=0.1 * EYE, C=-0.1 * EYE, D=0 * EYE):
    return Realization(A, B, C, D)


@pytest.mark.parametrize(
    ("controller", "arguments", "said"),
    [
        (law(D=1e-9 * EYE[::-1]), {}, "outside the structure"),
        (law(D=-EYE), {"max_gain": 0.9}, "max_gain"),
        (law(B=0.1 * np.ones((2, 2))), {}, "reads a measurement outside"),
        (law(A=0.1 - EYE), {}, "two agents"),
        (law(B=np.diag([0.1, 0.2])), {"structure": Structure.from_basis([EYE])}, "basis"),
        (law(), {"controller": PI()}, "form"),
    ],
)
def test_a_stabilizing_controller_without_the_structure_or_form(controller, arguments, said):
    assert judged(controller, structure=None).passed
    judgement = judged(controller, **arguments)
    assert judgement.passed is None and said in judgement.fault


def test_every_case_must_be_met():
    gain = Realization([], [], [], 0 * EYE)
    assert judged(gain, require=H2(below=1.5)).passed
    for arguments in ({"require": H2(below=1.49)}, {"plant": [TWO, Plant(EYE, EYE)]}):
        judgement = judged(gain, **arguments)
        assert judgement.passed is None and [each.met for each in judgement.cases] == [True, False]


def test_the_verdict_is_that_of_the_worst_case():
    design = analyze([Plant(-2, 1), Plant(-1, 1), Plant(-3, 1)], 0, objective=Hinf())
    assert 1 <= design.certificate.bound < 1.001


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_the_gain_behind_a_feedthrough_is_enclosed(store):
    D, K = np.array([[0.3, 0.7], [0, 0]]), np.array([[0.1, 2], [-0.9, 0.4]])
    found = effective_gain(Plant(store(-EYE), EYE, Dyu=D), Enclosure.exact(store(K)))
    (a, b), (c, d) = fractions(EYE) - fractions(D) @ fractions(K)
    assert encloses(found, fractions(K) @ np.array([[d, -b], [-c, a]]) / (a * d - b * c), 1e-14)


@pytest.mark.parametrize(
    ("Dyu", "K"),
    [
        (0.5 * EYE, 2 * EYE),
        (3 * EYE, EYE / 3),
        (np.full((2, 2), 0.5), EYE),
        (1e300 * EYE, 1e300 * EYE),
    ],
)
def test_a_loop_that_is_not_well_posed(Dyu, K):
    plant = Plant(-EYE, 0 * EYE, Dyu=Dyu)
    assert "not well posed" in check(pose(plant), K, Certificate(EYE)).reason
    assert "not well posed" in gain_fault(pose(plant), K)
    assert isinstance(check(pose(plant), -EYE, Certificate(EYE)), Passed)
    with pytest.raises(InputError, match="not well posed"):
        analyze(plant, K)


def test_a_loop_that_is_ill_posed_within_the_gains_error():
    problem, K = pose(Plant(-1, 0, Dyu=1)), Enclosure(np.array([[0.9]]), np.array([[0.2]]))
    assert "not well posed" in check(problem, K, Certificate(np.eye(1))).reason


def test_a_feedthrough_can_move_a_mode_that_is_otherwise_fixed():
    """u0 drives the state and y1 reads it, so only Dyu closes a loop under a diagonal gain."""
    matrices = {"A": 1, "B": [1, 0], "Cy": [0, 1]}
    assert synthesize(Plant(**matrices), APART).status == "impossible"
    assert analyze(plant := Plant(**matrices, Dyu=[[0, 1], [0, 0]]), np.diag([-2, 1])).solved
    assert fixed_mode(pose(plant, APART)) is None


def test_a_loss_or_an_operating_point_can_make_a_design_impossible():
    design = synthesize(Plant(np.diag([-1, 2]), EYE), APART, agent_failures=1)
    assert design.status == "impossible" and design.mode == 2 and "'u1' lost" in design.reason
    design = synthesize([Plant(1, 1), Plant(3, 0)])
    assert design.status == "impossible" and design.mode == 3 and "point 1" in design.reason
    design = synthesize(Plant(1, 1), require=H2(below=9, plant=Plant(4, 0)))
    assert design.status == "impossible" and design.mode == 4
