"""Designs to a specification, judged by SLICOT, by frequency sweeps and by SciPy's SLSQP."""

import re

import control
import networkx as nx
import numpy as np
import pytest
from scipy import optimize

from benchmarks.goals import masses, ring, wood_berry
from sparsyn import (
    PI,
    PID,
    Dynamic,
    InputError,
    Plant,
    Polytope,
    Realization,
    Structure,
    analyze,
    synthesize,
)
from sparsyn.goals import H2, Complementary, Damping, Effort, Hinf, Sensitivity
from tests.loops import ORACLES, closed, h2_oracle, hinf_oracle, random_plant

both_times = pytest.mark.parametrize("dt", [0, 0.1])


def process(dt=0, gain=1.0):
    """Two coupled lags in a row, with two inputs and two measurements."""
    A = np.array([[-1, 0, 0.3], [1, -2, 0], [0, 0.5, -0.7]])
    B, Cy = gain * np.array([[1, 0], [0, 0.2], [0, 1]]), [[0, 1, 0], [0.1, 0, 1]]
    return Plant(np.eye(3) + dt * A, dt * B, Cy=Cy, dt=dt) if dt else Plant(A, B, Cy=Cy)


def response(A, B, C, D, points):
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None] + 0j) + D


def sweep(plant, controller):
    """The points of the boundary, and there the plant's response and the controller's."""
    w = np.geomspace(1e-5, np.pi / plant.dt if plant.dt else 1e4, 4000)
    s = np.exp(1j * w * plant.dt) if plant.dt else 1j * w
    parts = controller.A, controller.B, controller.C, controller.D
    return s, response(plant.A, plant.B, plant.Cy, 0, s), response(*parts, s)


def peak(responses):
    return np.linalg.norm(responses, 2, axis=(1, 2)).max()


@both_times
def test_each_goal_measures_what_it_says(dt):
    plant, pole = process(dt), 0.9 if dt else -1.0
    controller = Realization([[pole]], [[0.3, 0.1]], [[-0.4], [0.1]], [[-1, 0.2], [0.3, -2]])
    s, G, K = sweep(plant, controller)
    S, Si = np.linalg.inv(np.eye(2) - G @ K), np.linalg.inv(np.eye(2) - K @ G)
    weight = ((s + 2) / (2 * (s - pole)))[:, None, None]
    expected = {
        Sensitivity(): S,
        Sensitivity(at="inputs", weight=3): 3 * Si,
        Complementary(): S - np.eye(2),
        Complementary(at="inputs"): Si - np.eye(2),
        Effort(weight=([1, 2], [2, -2 * pole])): weight * (K @ S),
        Effort(weight=control.ss(pole, [[1, 0]], 1, [[0, 1]], dt)): np.stack(
            [1 / (s - pole), 1 + 0 * s], axis=1
        )[:, None]
        @ (K @ S),
        Hinf(w=0, z=slice(3, None)): K @ S @ response(plant.A, plant.Bw[:, :1], plant.Cy, 0, s),
    }
    design = analyze(plant, controller, objective=list(expected))
    for row, responses in zip(design.results, expected.values(), strict=True):
        assert row.met and row.achieved == pytest.approx(peak(responses), rel=1e-4)
        assert row.achieved < row.bound == row.certificate.bound < 1.001 * row.achieved
    assert design.achieved == max(row.achieved for row in design.results) < design.certificate.bound


@both_times
def test_the_result_lies_on_its_limit_at_the_constrained_optimum(dt):
    plant, structure = random_plant(3, 3, 1, dt), None
    free = synthesize(plant, objective="h2")
    limit = (hinf_oracle(closed(plant, free.K)) + synthesize(plant, objective="hinf").achieved) / 2
    design = synthesize(plant, structure, objective="h2", require=Hinf(below=limit))

    def norm(kind):
        return lambda k: min(ORACLES[kind](closed(plant, k[None])), 1e6)

    held = {"type": "ineq", "fun": lambda k: limit - norm("hinf")(k)}
    best = optimize.minimize(norm("h2"), free.K[0], constraints=held, method="SLSQP")
    assert best.success and design.achieved == pytest.approx(best.fun, rel=1e-3)
    assert 0.999 * limit < hinf_oracle(closed(plant, design.K)) < design.results[1].bound <= limit


@both_times
def test_damping_is_met_and_no_more(dt):
    arguments = masses()
    plant = arguments["plant"].sampled(dt) if dt else arguments["plant"]
    design = synthesize(**arguments | {"plant": plant})
    poles = np.linalg.eigvals(closed(plant, design.K).A)
    s = np.log(poles + 0j) if dt else poles
    assert 0.3 <= design.results[1].bound <= (-s.real / abs(s)).min() < 0.301
    assert dt or design.achieved == pytest.approx(14.0103, rel=1e-3)


def test_a_pid_for_wood_and_berrys_column():
    arguments = wood_berry(np.eye(2))
    design = synthesize(**arguments)
    s, G, K = sweep(arguments["plant"], design.realization)
    Kp, Ki, Kd, tau = design.terms
    at = s[:, None, None]
    np.testing.assert_allclose(K, Kp + Ki / at + Kd * at / (1 + 0.3 * at), atol=1e-9)
    S = np.linalg.inv(np.eye(2) - G @ K)
    assert peak(S / (at + 0.001)) == pytest.approx(12.6207, rel=2e-3) and tau == 0.3
    assert peak(S) < 1.4 and peak(S - np.eye(2)) < 1.4 and peak(K @ S) < 0.738


@both_times
@pytest.mark.parametrize("form", [PI(), PID(0.5), PID()], ids=repr)
@pytest.mark.thinned
def test_the_terms_are_those_of_the_realization_and_keep_ties(form, dt):
    plant, shared = process(dt), Structure.from_basis([np.eye(2)])
    tracking = Sensitivity(weight=([dt or 1], [1, 1e-3 * (dt or 1) - bool(dt)]))
    design = synthesize(
        plant, shared, controller=form, objective=tracking, require=Effort(below=20), max_gain=8
    )
    (Kp, Ki, Kd, tau), (s, _, K) = design.terms, sweep(plant, design.realization)
    z = s[:, None, None]
    integral, rate = (dt / (z - 1), (z - 1) / (dt * z)) if dt else (1 / z, z)
    np.testing.assert_allclose(K, Kp + Ki * integral + Kd * rate / (1 + (tau or 0) * rate), 1e-6)
    assert all(np.allclose(term, term[0, 0] * np.eye(2)) for term in (Kp, Ki, Kd))
    assert max(abs(Ki).max(), abs(design.realization.D).max()) <= 8 * (1 + 1e-15)
    assert tau is None if form == PI() else tau > 0


def test_an_agent_that_reads_one_signal_keeps_one_integrator():
    design = synthesize(Plant(-1, [[1, 2]]), controller=PI())
    assert design.solved and design.realization.n_states == 1


def test_an_integrator_that_no_loop_reaches_is_impossible():
    with_zero = Plant([[-1, 0], [1, -2]], [1, 0], Cy=[1, -2])
    for form in (PI(), PID()):
        design = synthesize(with_zero, controller=form)
        assert (design.status, design.mode) == ("impossible", 0) and "zero" in design.reason


def without(K, structure, link):
    inputs, K = structure.agents.input_nodes, K.copy()
    for source, reader in (link, link[::-1]):
        K[inputs == reader, source] = 0
    return K


def test_every_lost_link_is_survived():
    plant, structure = ring()
    design = synthesize(plant, structure, objective="h2", link_failures=1)
    cases = design.results[0].cases
    assert design.achieved == pytest.approx(6.17655, rel=1e-4) and len(cases) == 7
    for case in cases[1:]:
        norm = h2_oracle(closed(plant, without(design.K, structure, case.lost[0])))
        assert (
            norm == pytest.approx(case.achieved) and norm < case.bound <= design.certificate.bound
        )
    nominal = synthesize(plant, structure, objective="h2").K
    fragile = analyze(plant, nominal, structure, objective="h2", link_failures=1)
    assert sum(not case.met for case in fragile.results[0].cases) == 4
    assert re.search("without the link between . and ., .* not stable", fragile.reason)


def test_a_loss_that_leaves_a_fixed_mode_is_named():
    graph = nx.path_graph(["pump", "tank", "valve"])
    plant = Plant([[-1, 0, 0], [1, 1, 0], [0, 0, -1]], [[1, 0], [0, 0], [0, 1]])
    design = synthesize(plant, Structure.from_graph(graph, inputs=[1, 0, 1]), link_failures=1)
    assert design.status == "impossible" and "between 'pump' and 'tank'" in design.reason


def test_late_readings():
    plant, structure = ring(0.1)
    design = synthesize(plant, structure, objective="h2", link_delay=2)
    own = design.K * (plant.B.T != 0)
    A = np.eye(18, k=-6)
    A[:6, :6], A[:6, 12:] = plant.A + plant.B @ own, plant.B @ (design.K - own)
    C = np.vstack([np.eye(6, 18), np.hstack([own, 0 * own, design.K - own])])
    by_hand = h2_oracle(
        closed(Plant(A, np.zeros(18), Bw=np.eye(18, 6), Cz=C, dt=1), np.zeros((1, 18)))
    )
    assert design.achieved == pytest.approx(by_hand) == pytest.approx(20.6962, rel=1e-4)


def test_requirements_that_clash_give_the_nearest_miss():
    require = [Hinf(z=0, below=0.25), Hinf(z=1, below=0.25), Damping(0.5)]
    design = synthesize(Plant(-1, 1), objective="h2", require=require)
    # Under u = -k x the two norms are 1 / (1 + k) and k / (1 + k).
    assert design.status == "not_found" and [row.met for row in design.results] == [1, 0, 0, 1]
    assert [row.achieved for row in design.results[1:3]] == pytest.approx([0.5, 0.5], 1e-3)
    assert re.search(r"Hinf\(.*z=1.*\) is 0.\d*, 100% above 0.25", design.reason)


@pytest.mark.parametrize(
    ("direct", "asked", "cause"),
    [
        (1, {"objective": "h2", "controller": Dynamic(1)}, "Under every allowed controller"),
        (1, {"objective": "hinf", "require": H2(below=3)}, "Under every allowed controller"),
        (0, {"objective": "h2", "require": Damping(0.3)}, "leaves only K = 0"),
    ],
)
def test_a_feedthrough_that_h2_forbids_is_named(direct, asked, cause):
    channels = {"Cz": [[1], [0]], "Dzu": [[0], [1]], "Dzw": [[direct, 0], [0, 0]]}
    plant = Plant(1, 1, Bw=[[1, 0]], Cy=1, Dyw=[[0, 1]], **channels)
    design = synthesize(plant, **asked)
    assert design.status == "not_found" and cause in design.reason


def test_other_operating_points_and_polytopes():
    others = Polytope([process(gain=0.5), process(gain=3)])
    require = [Sensitivity(below=1.2, plant=others), Damping(0.8, plant=process(gain=4))]
    design = synthesize(process(), objective=H2(z=[0, 1, 2]), require=require, decay=0.6)
    assert design.solved and np.linalg.eigvals(closed(process(), design.K).A).real.max() < -0.6
    for gain in (0.5, 1.7, 3):
        _, G, K = sweep(process(gain=gain), design.realization)
        assert peak(np.linalg.inv(np.eye(2) - G @ K)) < design.results[1].bound <= 1.2


def test_a_controller_must_keep_its_states_private_and_be_internally_stable():
    plant, local = process(), Structure.from_mask(np.eye(2))
    for B, C, said in (
        ([[1, 0]], [[0], [1e-300]], "reads a measurement outside"),
        ([[1, 0]], [[1], [1e-300]], "shared by the inputs of two agents"),
    ):
        assert said in analyze(plant, Realization(-1, B, C, 0), local).reason
    hidden = Realization(1, [[0, 0]], [[0], [0]], -np.eye(2))
    assert "not stable" in analyze(plant, hidden, local, objective="hinf").reason


SAMPLED, GRAPH = ring(0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"objective": Hinf(weight=([1], [1, -1.5]))}, "expected a stable weight"),
        (lambda: {"objective": Hinf(weight=([1, 0], [1]))}, "improper"),
        (lambda: {"objective": Hinf(weight=control.tf(1, [1, 0.5], 7))}, "expected the plant's dt"),
        (lambda: {"objective": Hinf(z=[0, 1], weight=[1, 2])}, "weight is an array"),
        (lambda: {"objective": Hinf(z=[0, 1], weight=np.eye(2))}, "For a matrix W"),
        (lambda: {"objective": H2(z=10)}, "z=10 is out of range"),
        (lambda: {"objective": H2(w=slice(0, 9))}, "out of range"),
        (lambda: {"objective": [Damping(0.3), H2()]}, "goes in require"),
        (lambda: {"objective": Sensitivity(at="middle")}, "'outputs' or 'inputs'"),
        (lambda: {"require": [Effort()]}, "has no limit"),
        (lambda: {"require": "hinf"}, "expected goals"),
        (lambda: {"require": Damping(1.5)}, "below 1"),
        (lambda: {"require": Damping(0.5, plant=process())}, "a goal's plant"),
        (lambda: {"plant": ring()[0], "link_delay": -1}, "link_delay is -1"),
        (lambda: {"structure": None, "link_failures": 1}, "from_graph"),
        (lambda: {"link_failures": -1}, "link_failures is -1"),
        (lambda: {"link_delay": 10**9}, "memory"),
        (lambda: {"controller": Dynamic(10**9)}, "memory"),
        (lambda: {"controller": Dynamic([1, 2]), "structure": None}, "number for the one agent"),
        (lambda: {"controller": "pi"}, "sparsyn.PI"),
        (lambda: {"require": Damping(0.1), "method": "clique"}, "'auto' or 'descent'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        synthesize(**{"plant": SAMPLED, "structure": GRAPH} | arguments())


def test_too_many_cases_are_refused_at_once():
    structure = Structure.from_graph(nx.complete_graph(12))
    with pytest.raises(InputError, match="2,212 cases; expected at most 1,000"):
        synthesize(Plant(np.eye(12), np.eye(12)), structure, link_failures=2)


def test_advice_lists_alternatives():
    asked = {"controller": Dynamic(1, stable=True), "require": Effort(below=1), "effort": 0.01}
    reason = synthesize(Plant(1, 1), **asked).reason
    assert reason.endswith("looser limits, a controller that need not be stable or another seed.")


def test_a_goal_on_one_plant_is_not_claimed_for_the_polytope():
    calm, worse = Plant(-3, 1), Plant(0.5, 1)
    design = analyze(Polytope([calm, worse]), -1, objective=H2(plant=calm))
    assert design.certificate.bound < h2_oracle(closed(worse, design.K))
    assert "every plant" not in design.reason and "its own plant" in design.reason


@pytest.mark.parametrize("gain", [2, -2], ids=["unstable", "too strong"])
def test_a_link_is_not_blamed_for_what_fails_with_it(gain):
    plant, pair = Plant(-np.eye(2), np.eye(2)), Structure.from_graph(nx.path_graph(2))
    asked = {"require": Effort(below=1), "link_failures": 1}
    design = analyze(plant, gain * np.eye(2), pair, **asked)
    assert not design.solved and "link" not in design.reason


def test_figures_are_printed_plainly():
    assert "1,900% above" in analyze(Plant(-1, 1), -2, require=Effort(below=0.1)).reason
    assert "-0" not in str(analyze(Plant(-np.eye(2), np.eye(2)), -np.eye(2)).laws())
    with pytest.raises(InputError, match="pole at 0,"):
        synthesize(Plant(-1, 1), objective=Hinf(weight=([1], [1, 0])))


def test_a_matrix_weight_scales_each_output():
    weight = Realization([], [], [], np.diag([3, 4]))
    # Under u = -x, z is [1; -1] / (s + 2).
    assert analyze(Plant(-1, 1), -1, objective=Hinf(weight=weight)).achieved == pytest.approx(2.5)


def test_the_lower_bound_is_that_of_fresh_readings():
    plant = Plant([[0.5, 1], [0, 0.5]], [1, 0], dt=1)
    pair = Structure.from_graph(nx.path_graph(2), inputs=[1, 0])
    late = analyze(plant, [[0, 0]], pair, objective="h2", link_delay=1)
    _, cost, _ = control.dlqr(plant.A, plant.B, np.eye(2), 1)
    assert 0.9999 < late.lower_bound / np.sqrt(np.trace(cost)) <= 1


def test_each_agent_realizes_its_own_rows_of_a_transfer_function():
    plant, row = Plant(-np.eye(3), np.eye(3)), Structure.from_graph(nx.path_graph(3))
    Ki = np.eye(3, k=1) / 4 + np.eye(3, k=-1) / 2 - np.eye(3)
    K = control.tf([[[-1 * (k < 0), k] for k in ks] for ks in Ki], [[[1, 0]] * 3] * 3)
    design = analyze(plant, K, row)
    assert design.solved and design.realization.n_states == 3
    assert np.allclose(design.controller()(2j), Ki / 2j - np.eye(3))


def test_a_follower_that_barely_closes_its_gap_is_pointed_out():
    truck = Plant(
        A=[[0, -1, -1.2], [0, 0, 1], [0, 0, -2]],
        B=[0, 0, 2],
        Bw=[1, 0, 0],
        Cy=[[1, 0, 0], [0, -1, 0]],
        Dyw=[[0], [1]],
        Cz=np.eye(3),
    )
    car = truck.replace(A=[[0, -1, -1.2], [0, 0, 1], [0, 0, -5]], B=[0, 0, 5])
    asked = {"objective": H2(z=[0, 2]), "require": Hinf(z=1, below=1.001)}
    idle, brisk = (synthesize([car, truck], **asked, decay=decay) for decay in (0, 0.2))
    slowest = abs(np.linalg.eigvals(truck.A + truck.B @ idle.K @ truck.Cy)).min()
    assert slowest < 2e-3 and "dies away very slowly" in idle.reason
    assert brisk.solved and "set decay" not in brisk.reason
