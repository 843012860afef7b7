"""Loops that an engineer tunes by hand: servos, dead time, feedthrough and set-points."""

import control
import numpy as np
import pytest
from scipy import integrate

import sparsyn
from sparsyn import PI, PID, Dynamic, InputError, Plant, Structure, analyze, synthesize
from sparsyn.goals import H2, Complementary, Effort, Hinf, Margins, Sensitivity, Tracking
from sparsyn.model.errors import UnsuitableMethodError

s = control.tf("s")
MOTOR = 0.0274 / (s * ((3.2284e-6 * s + 3.5077e-6) * (2.75e-6 * s + 4) + 0.0274**2))
W = np.geomspace(1e-5, 1e3, 40_001)


def four_tanks():
    """Johansson's, at the minimum-phase point."""
    area, outlet = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
    lags = area / outlet * np.sqrt(2 * np.array([12.4, 12.7, 1.8, 1.4]) / 981)
    A = (np.eye(4, k=2) - np.eye(4)) / lags
    B = np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) * [3.33, 3.35] / area[:, None]
    return Plant.from_system(control.ss(A, B, 0.5 * np.eye(2, 4), 0)), Structure.from_mask(
        np.eye(2)
    )


@pytest.mark.parametrize(
    ("G", "form", "decay"),
    [
        (1 / (s * (s + 1) * (s / 1e5 + 1)), PI(), 0),
        (1 / (s * (s + 1)), PID(), 0.5),
        *((MOTOR, form, 0) for form in (None, PI(), PID())),
    ],
)
def test_a_servo_gets_a_modest_and_well_damped_controller(G, form, decay):
    design = synthesize(Plant.from_system(G), controller=form, decay=decay)
    poles = np.linalg.eigvals(design.closed_loop().A)
    assert (-poles.real / abs(poles)).min() > 0.4 and abs(design.realization.D).max() < 100


def test_a_stable_plant_is_left_alone():
    design = synthesize(Plant([[0, 1], [-1e8, -4]], [0, 1e-6]))
    assert not design.K.any() and "stable already" in design.reason


def test_goals_that_reward_any_gain_get_a_loop_that_survives_a_delay():
    plant, local = four_tanks()
    objective = Sensitivity(weight=([1], [1, 0.001]))
    design = synthesize(plant, local, controller=PI(), objective=objective, effort=0.5)
    assert "reward unlimited gain" in design.reason and "Effort" in design.reason
    assert analyze(plant.replace(input_delay=0.05), design.realization).solved


def test_tracking_with_margins_on_the_four_tanks():
    require = [Margins(2, 45), Effort(below=3)]
    design = synthesize(*four_tanks(), controller=PI(), objective=Tracking(10), require=require)
    assert design.achieved == pytest.approx(0.8616, rel=2e-3)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_tracking_is_the_gap_between_step_responses(dt):
    """Under the gain -2, an integrator follows with a lag of 1/2."""
    plant = Plant.from_system(1 / s)
    found = analyze(plant.sampled(dt) if dt else plant, -2, objective=Tracking(1)).achieved
    square = integrate.quad(lambda t: (np.exp(-t) - np.exp(-2 * t)) ** 2, 0, 50)[0]
    assert found == pytest.approx(np.sqrt(square), rel=2e-2 if dt else 2e-3)


def test_margins_hold_up_to_their_disk():
    """Around 1/(s+1)^3 with a gain of 2, the disk margin is that of a sweep."""
    G, plant = 1 / (s + 1) ** 3, Plant.from_system(1 / (s + 1) ** 3)
    disk = 1 / abs(1 / (1 + 2 * G(1j * W)) - 0.5).max()
    gain, phase = (2 + disk) / (2 - disk), np.degrees(2 * np.arctan(disk / 2))
    for asked, met in [
        ((0.999 * gain, 0.999 * phase), True),
        ((1.001 * gain, 1), False),
        ((1, 1.001 * phase), False),
    ]:
        assert analyze(plant, -2, require=Margins(*asked)).solved == met


def test_a_limit_that_is_met_at_rest_costs_no_more_than_a_looser_one():
    car = Plant(
        [[0, -1, 0], [0, 0, 1], [0, 0, -2]],
        [0, 0, 2],
        Bw=[1, 0, 0],
        Cz=[[0, 1, 0], [1, -1, 0], [0, 0, 1]],
        Dzu=[0, 0, 0.1],
        Cy=[[1, -1, 0], [0, -1, 0]],
        Dyw=[0, 1],
    )
    loose, tight, exact = (
        synthesize(car, objective=Hinf(z=[1, 2]), require=Hinf(z=0, below=limit), effort=0.3)
        for limit in (1.001, 1.0001, 1)
    )
    assert tight.achieved < 1.01 * loose.achieved
    assert not exact.solved and "limit at rest" in exact.reason and "a hair more" in exact.reason


def test_an_integrator_in_a_weight_is_advised_a_leak():
    weighted = Plant([[-1, 0], [-1, 0]], [1, 0], Bw=[0, 1], Cz=[0, 1], Cy=[-1, 0], Dyw=1)
    design = synthesize(weighted, objective="hinf", controller=Dynamic(2))
    assert (
        design.status == "impossible" and "leak" in design.reason and "sensor" not in design.reason
    )


def test_a_pid_on_dead_time_meets_its_limits_on_the_true_delay(tmp_path):
    G = 1 / (2 * s + 1)
    design = synthesize(
        Plant.from_system(G, delay=1),
        controller=PID(filter=0.054),
        objective=Hinf(w=0, z=0, weight=([1], [1, 2e-4])),
        require=[Sensitivity(below=1.4), Complementary(below=1.4), H2(w=0, z=0, below=9)],
    )
    true = G(1j * W) * np.exp(-1j * W)
    S = 1 / (1 - true * design.controller()(1j * W))
    assert abs(S).max() <= 1.4 and design.results[1].achieved == pytest.approx(abs(S).max(), 1e-3)
    assert design.achieved == pytest.approx(abs(true * S / (1j * W + 2e-4)).max(), rel=1e-3)
    assert design.achieved < 1.02 * 1.4309 and "true dead time" in design.reason
    h2 = np.sqrt(np.trapezoid(abs(true * S) ** 2, W) / np.pi)
    assert design.results[3].cases[0].on_true_delay == pytest.approx(h2, rel=1e-3)
    sparsyn.save(design, tmp_path / "design.npz")
    assert sparsyn.load(tmp_path / "design.npz").results[1].bound == design.results[1].bound


def test_late_readings_under_a_mask_are_each_input_s_own():
    """An integrator under a gain of -1 is stable below a delay of pi / 2."""
    plant, K = Plant(np.diag([0.0, -1]), np.eye(2)), [[-1, 0], [1, 0]]
    full = Structure.from_mask(np.ones((2, 2)))
    for late, stable in ([[1.5, 0], [9, 0]], True), ([[1.6, 0], [0, 0]], False):
        assert analyze(plant, K, full, link_delay=late).solved == stable


def test_a_boost_converter_with_its_feedthrough():
    G = 48 * (1 + 1.8e-6 * s) * (1 - 2e-4 * s) / (1 + 2e-4 * s + 1.2e-7 * s**2)
    design = synthesize(
        Plant.from_system(G),
        controller=PID(filter=2e-5),
        objective=Sensitivity(weight=([1], [1, 1])),
        require=[Sensitivity(below=1.6), Complementary(below=1.3)],
    )
    S = 1 / (1 - G(1e4j * W) * design.controller()(1e4j * W))
    assert design.achieved < 1.02 * 4.8239e-4 and abs(S).max() <= 1.6
    assert design.results[1].achieved == pytest.approx(abs(S).max(), rel=1e-4)


def test_a_feedthrough_changes_the_best_controller_and_not_its_norm():
    plant = Plant(1, 1, Bw=[[1, 0]], Cy=1, Dyw=[[0, 1]])
    plain, fed = (
        synthesize(each, objective="h2", controller=Dynamic(1))
        for each in (plant, plant.replace(Dyu=0.7))
    )
    assert fed.achieved == pytest.approx(plain.achieved, rel=1e-4)
    assert pytest.approx(plain.realization.A, rel=0.1) != fed.realization.A
    with pytest.raises(UnsuitableMethodError, match="feedthrough Dyu"):
        synthesize(plant.replace(Dyu=0.7), method="clique")


def test_a_direct_gain_above_one_is_said():
    design = analyze(Plant.from_system((s + 0.5) / (s - 1)), -3)
    assert design.solved and "any small delay" in design.reason


def test_a_weight_in_s_is_sampled_and_a_pair_that_looks_like_one_is_flagged():
    lag, pair = Plant.from_system(1 / (s + 1)), ([1], [1, 0.001])
    continuous = analyze(lag, -(1 + 1 / s), objective=Sensitivity(weight=pair)).achieved
    sampled, K = lag.sampled(0.01), sparsyn.Realization(1, -0.01, 1, -1)
    for goal in (Sensitivity(weight=pair, domain="s"), Sensitivity(weight=control.tf(*pair))):
        design = analyze(sampled, K, objective=goal)
        assert (
            design.achieved == pytest.approx(continuous, rel=0.02) and "meant" not in design.reason
        )
    design = analyze(sampled, K, objective=Sensitivity(weight=pair))
    assert "looks meant for s" in design.reason and "domain='z'" in repr(design.results)
    with pytest.raises(InputError, match="domain"):
        Sensitivity(weight=pair, domain="w")


def test_a_peak_is_proved_where_a_pids_zeros_nearly_cancel_the_plants_poles():
    G = control.tf(*control.pade(1, 5)) / (10 * s + 1) ** 2
    K = 7.3968 + 0.905063 / s + 25.382 * s / (0.23 * s + 1)
    loop = (G * K)(1j * W)
    design = analyze(Plant.from_system(G), -K, objective=Complementary())
    assert design.certificate.bound == pytest.approx(abs(loop / (1 + loop)).max(), rel=1e-5)
