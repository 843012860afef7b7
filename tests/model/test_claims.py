"""A claim is about what the user gave. Each of these was once true only of a converted copy."""

from fractions import Fraction

import control
import mpmath
import numpy as np
import pytest
from scipy import signal

from sparsyn import PI, Plant, Realization, Structure, analyze, synthesize
from sparsyn.goals import H2, Hinf, Sensitivity
from tests.exact import DIGITS, fractions, precise

s = control.tf("s")
TANKS = -np.array([[3, -1, -2], [-1, 4, -3], [-2, -3, 5]]), np.array([[1], [-1], [0]])


def test_a_requirement_with_crowded_poles_in_z_holds_at_rest():
    top, bottom = (np.poly([np.exp(-0.01 * rate)] * 3) for rate in (1, 0.3))
    goal = Sensitivity(below=2.5, weight=(top, bottom))
    design = synthesize(Plant(0.99, 0.01, dt=0.01), objective="h2", require=goal, effort=0.1)
    loop = Fraction(design.K.item()) * Fraction(0.01) / (1 - Fraction(0.99))
    assert 2.49 < fractions(top).sum() / fractions(bottom).sum() / (1 - loop) < 2.5


@pytest.mark.parametrize("extra", [1, (s + 1) / (s + 1 + 1e-12)])
def test_a_slow_saddle_is_no_double_integrator(extra):
    plant = Plant.from_system(extra / ((s**2 - 1e-6) * (s / 1e4 + 1)))
    assert np.linalg.eigvals(plant.A).real.max() == pytest.approx(1e-3, rel=1e-6)
    weak, strong = (analyze(plant, -(kp + 1e-3 * s) / (10 * s + 1)) for kp in (5e-7, 2e-6))
    assert not weak.solved and weak.achieved == pytest.approx(3.68e-4, rel=2e-3)
    assert strong.solved


@pytest.mark.parametrize(
    "system", [(s - 1) / ((s - 1) * (s + 2)), signal.ZerosPolesGain([1], [1, -2], 1)]
)
def test_a_cancelled_unstable_pole_is_in_the_reason(system):
    assert "cancels the unstable pole at 1" in analyze(Plant.from_system(system), 0).reason


@pytest.mark.parametrize(
    "plant",
    [Plant(*TANKS, E=np.diag([3, 5, 7])), Plant(*TANKS).sampled(0.1), Plant(*TANKS).sampled(0.3)],
)
def test_rounding_does_not_drain_a_conserved_total(plant):
    for gain in ([0, 0, 0], [-1, 1, 0]):
        assert not analyze(plant, gain).solved


def test_zeros_and_poles_are_not_multiplied_out():
    def plant(first):
        poles = np.exp(0.001 * np.array([first, -1, -2, -3, -5, -8]))
        return Plant.from_system(signal.ZerosPolesGain([], poles, 1e-16, dt=0.001))

    assert not analyze(plant(0.1), 0).solved and analyze(plant(-0.1), 0).solved
    weight = signal.ZerosPolesGain(*signal.butter(8, 5, fs=1000, output="zpk"), dt=0.001)
    design = analyze(Plant(0, 1, dt=0.001), 0, objective=Sensitivity(weight=weight))
    assert design.achieved == pytest.approx(1, rel=1e-4) and design.certificate.bound > 1 - 1e-9


@pytest.mark.parametrize("other", [1, 5])
def test_slow_parts_of_tied_laws_must_agree(other):
    laws = [-0.1 / (s / 1e3 + 1) - k / (100 * s + 1) ** 3 for k in (1, other)]
    K = control.combine_tf([[laws[0], 0 * s], [0 * s, laws[1]]])
    try:
        solved = analyze(Plant(-np.eye(2), np.eye(2)), K, Structure.from_basis([np.eye(2)])).solved
    except ValueError as refusal:
        solved = "basis" not in str(refusal)
    assert solved == (other == 1)


@pytest.mark.parametrize("kind", [H2, Hinf])
def test_a_lower_bound_is_for_the_channels_that_were_given(kind):
    plant, channels = Plant(-np.eye(2), [1, 0], Bw=np.diag([1, 10])), [0]
    design = analyze(plant, [[-0.4, 0]], objective=kind(w=channels))
    channels[0] = 1
    assert 0.6 < design.lower_bound <= design.achieved < 1


def test_a_feedthrough_that_cancels_only_to_rounding_is_in_the_reason():
    plant = Plant(-1, 1, Cz=1, Dzu=3, Dzw=1, Cy=0, Dyw=1)
    assert 3 * Fraction(-1 / 3) + 1 != 0
    assert "feedthrough" in analyze(plant, -1 / 3, objective="h2").reason


def test_a_pi_on_a_difference_alone_is_told_why_it_fails_and_the_advice_works():
    plant = Plant(-np.diag([1.0, 2.0]), np.eye(2))
    consensus = Structure.from_basis([np.array([[1.0, -1.0], [-1.0, 1.0]])])
    stuck = synthesize(plant, consensus, controller=PI(), effort=0.05)
    assert "rank of at most 1 for 2" in stuck.reason and "seed" not in stuck.reason
    assert synthesize(plant, consensus).solved
    alike = synthesize(plant, Structure.from_basis([np.eye(2)]), controller=PI())
    assert alike.solved and "rank" not in alike.reason


def test_two_thrusters_on_one_mass_can_have_integral_action():
    plant = Plant([[0, 1], [0, 0]], [[0, 0], [1, 1]])
    design = synthesize(plant, controller=PI(), effort=0.1)
    assert design.solved and np.linalg.matrix_rank(design.terms.Ki) == 1


def test_a_zero_at_rest_makes_a_pi_impossible():
    plant = Plant([[0, 1], [-1, -1]], [0, 1], Cy=[0, 1])
    design = synthesize(plant, controller=PI())
    assert design.status == "impossible" and design.mode == 0 and "zero" in design.reason


def test_a_controller_in_zeros_and_poles_is_judged_as_given():
    poles = np.exp(0.001 * np.array([0.1, -1, -2, -3, -5, -8]))
    K = signal.ZerosPolesGain([], poles, 1e-30, dt=0.001)
    assert not analyze(Plant(0.5, 1, dt=0.001), K).solved


@pytest.mark.parametrize("K", [-0.7, 3.0, Realization(-2, 1, -1, -0.3)])
def test_a_loop_with_a_feedthrough_is_the_one_that_the_equations_give(K):
    design = analyze(Plant(-1, 2, Cy=1, Dyu=0.9), K)
    with mpmath.workdps(DIGITS):
        k = design.realization
        F = precise(np.block([[k.D, k.C], [k.B, k.A]]))
        first, rest = precise(np.diag([1, 0][: F.rows])), precise(np.diag([0, 1][: F.rows]))
        A = -first + (2 * first + rest) * F * (mpmath.eye(F.rows) - 0.9 * first * F) ** -1
        abscissa = max(pole.real for pole in mpmath.eig(A)[0])
    assert design.achieved == pytest.approx(float(abscissa), rel=1e-4)
