"""Blocks, `Tunable`, masks and `start`, against python-control and closed forms."""

import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsyn
from sparsyn import (
    PI,
    PID,
    Dynamic,
    InputError,
    Plant,
    Polytope,
    Realization,
    Structure,
    Tunable,
    analyze,
    synthesize,
)
from sparsyn.blocks import Gain, Integrator, Lag, LeadLag, Notch, Washout
from sparsyn.check.controller import gain_of
from sparsyn.goals import Damping, Effort, Margins, Sensitivity, Tracking
from sparsyn.model.specify import specify

s = control.tf("s")
LAGS = Plant.from_system(1 / (s + 1) ** 3)
PAIR = Plant(np.diag([-1.0, -2]), [[1, 0.3], [0.2, 1]])
LOCAL = Structure.from_mask(np.eye(2))
CHAIN = (Gain((-3, 0)) + Integrator() * (-2, -0.1)) * Notch((1, 9), 0.1, (0.3, 1)) * Washout(5)
CHAIN = CHAIN * LeadLag((0, 2), 0.1) * Lag((0.01, 1))


def response(controller, point):
    A, B, C, D = controller.A, controller.B, controller.C, controller.D
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("tied", [False, True])
def test_a_chain_is_its_transfer_function_and_its_slopes_are_right(dt, tied):
    structure = Structure.from_basis([[[1, -2], [0, 3]]]) if tied else LOCAL
    asked = specify(PAIR.sampled(dt) if dt else PAIR, structure, controller=CHAIN)
    chart = asked.template().chart
    controller = CHAIN._realized(asked.problem, values := chart.typical)
    v = {name: each[1, 1] for name, each in CHAIN._parameters(asked.problem, controller).items()}
    w = v["frequency"]
    G = (v["gain1"] + v["gain2"] / s) * (s**2 + 0.2 * w * s + w**2) * 5 * s * (1 + v["lead"] * s)
    G /= (s**2 + 2 * v["pole_damping"] * w * s + w**2) * (1 + 5 * s) * (1 + 0.1 * s)
    point = np.exp(2j * dt) if dt else 2j
    expected = (G / (1 + v["lag"] * s))(2 / dt * (point - 1) / (point + 1) if dt else point)
    assert_allclose(response(controller, point)[1, 1], expected * (3 if tied else 1), rtol=1e-10)
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(values)) * values
    change = chart.entries_of(values + step) - chart.entries_of(values - step)
    assert_allclose(2 * chart.slopes_of(values) @ step, change, rtol=1e-5, atol=1e-12)


def test_a_gain_rests_on_the_bound_that_holds_it_back(tmp_path):
    """The H2 norm of dx/dt = -x + u + w is least at k = 1 - sqrt(2)."""
    free = synthesize(Plant(-1, 1), objective="h2", controller=Gain((-5, 5)))
    assert free.parameters["gain"] == pytest.approx(1 - np.sqrt(2), rel=1e-2)
    held = synthesize(Plant(-1, 1), objective="h2", controller=Gain((-0.2, 5)))
    assert held.parameters["gain"] == -0.2 and held.parameters.at_bounds["gain"] == -1
    assert "Resting on a bound: gain" in held.reason and "-0.2 (low)" in repr(held.parameters)
    sparsyn.save(held, tmp_path / "design.mat")
    assert sparsyn.load(tmp_path / "design.mat").parameters["gain"] == -0.2


def test_the_check_holds_a_realization_to_its_parameters():
    asked = specify(LAGS, controller=(chain := Gain((-2, 0)) * Lag((0.1, 1))))
    good = chain._realized(asked.problem, np.array([-1.0, 0.3]))
    assert isinstance(gain_of(asked, good), tuple)
    for wrong, said in (
        (good._valued(np.array([-1.0, 0.4])), "not the controller that its parameters give"),
        (chain._realized(asked.problem, np.array([-2.5, 0.3])), "outside its bounds"),
        (good._valued(None), "value for each"),
    ):
        assert said in gain_of(asked, wrong).reason


def test_blocks_serve_a_polytope_with_bounds_of_their_own_for_each_entry():
    polytope = Polytope([PAIR, PAIR.replace(A=np.diag([0.2, -2]))])
    chain = Gain((np.diag([-4, -1]), 0)) * Lag(0.05)
    design = synthesize(polytope, LOCAL, objective="hinf", controller=chain)
    assert design.solved and (design.parameters["gain"] >= np.diag([-4, -1])).all()
    assert pickle.loads(pickle.dumps(design)).parameters.keys() == {"gain"}


@pytest.mark.parametrize("as_ratio", [False, True])
@pytest.mark.thinned
def test_a_tunable_pi_is_the_best_pi(as_ratio, tmp_path):
    def build(k, i):
        return control.tf([-k, -i], [1, 0]) if as_ratio else Realization(0, -i, 1, -k)

    asked = {"objective": Tracking(2), "require": Margins()}
    form = Tunable(build, {"k": (0, 5), "i": (0.01, 5)})
    design = synthesize(LAGS, controller=form, start={"k": 1, "i": 0.3}, effort=0.05, **asked)
    assert design.achieved == pytest.approx(
        synthesize(LAGS, controller=PI(), **asked).achieved, 2e-3
    )
    sparsyn.save(design, tmp_path / "design.json")
    assert dict(sparsyn.load(tmp_path / "design.json").parameters) == dict(design.parameters)


@pytest.mark.parametrize(
    ("form", "start", "message"),
    [
        (lambda: Gain((2, 1)), None, "reversed"),
        (lambda: Gain((0, np.inf)), None, "finite"),
        (lambda: LeadLag(1, (0, 1)), None, "improper"),
        (lambda: Gain((np.zeros((3, 3)), 1)), None, "K's shape"),
        (lambda: Tunable(lambda k: 1 / 0, {"k": (0, 1)}), None, "raised ZeroDivisionError"),
        (lambda: Tunable(lambda k: k / (s + 1) ** (1 + (k > 0.5)), {"k": (0, 1)}), None, "order"),
        (lambda: Gain((0, 1)), {"k": 0.5}, "another form"),
        (lambda: Gain((0, 1)), {"gain": 2}, "outside its bounds"),
        (lambda: Gain((0, 1)) * Lag(1), 1 / (s + 1), "another form"),
        (lambda: PI(), 1 / (s + 1), "another form"),
        (lambda: Dynamic(1), 1 / (s + 1) ** 2, "another form"),
        (lambda: None, 1 / (s + 1), "another form"),
        (lambda: PI(integral=np.ones((2, 2))), None, "K's shape"),
    ],
)
def test_a_bad_form_or_start_is_named(form, start, message):
    with pytest.raises(InputError, match=message):
        synthesize(LAGS, controller=form(), start=start)


@pytest.mark.parametrize(
    ("form", "start"),
    [
        (None, -0.7),
        (PI(), {"Kp": -0.5, "Ki": -0.2}),
        (PID(), -(0.5 + 0.2 / s + 0.3 * s / (1 + 0.1 * s))),
        (Dynamic(1), -(s + 1) / (s + 2)),
    ],
)
def test_with_no_time_at_all_the_result_is_as_good_as_its_start(form, start):
    design = synthesize(LAGS, objective="hinf", controller=form, start=start, time_limit=1e-9)
    given = -(0.5 + 0.2 / s) if isinstance(start, dict) else start
    assert design.achieved <= analyze(LAGS, given, objective="hinf").achieved * (1 + 1e-9)


def test_each_term_keeps_to_its_mask():
    servo = Plant([[0, 1], [0, -1]], [0, 1])
    blend = synthesize(servo, controller=PI())
    assert "blend of 2 measurements" in blend.reason and "integral=" in blend.reason
    design = synthesize(servo, controller=PID(integral=[1, 0], derivative=[0, 1]), objective="h2")
    assert design.terms.Ki[0, 1] == design.terms.Kd[0, 0] == 0 and "blend" not in design.reason
    pd = synthesize(LAGS, controller=PID(0.1, integral=False), objective="hinf")
    assert pd.realization.A.tolist() == [[-10]] and "Ki" not in pd.parameters
    assert (
        "does not have the form"
        in gain_of(replace(design._specification), blend.realization).reason
    )


def test_the_nearest_miss_is_kept_and_is_no_design():
    design = synthesize(
        LAGS, controller=PI(), require=[Damping(0.99), Effort(below=0.5)], effort=0.2
    )
    assert not design.solved and design.nearest.n_states == 1
    assert synthesize(LAGS).nearest is None
    assert not analyze(LAGS, design.nearest, require=[Damping(0.99), Effort(below=0.5)]).solved


def test_a_batch_tells_two_functions_with_the_same_bounds_apart():
    from sparsyn.parallel.jobs import job_of

    forms = [Tunable(build, {"k": (0, 1)}) for build in (lambda k: -k, lambda k: -2 * k)]
    options = [*({"controller": each} for each in forms), {"start": -1}, {"start": -0.5}, {}]
    assert len({job_of("a", LAGS, each).fingerprint() for each in options}) == len(options)
    assert Sensitivity(weight=([1], [1, 1]))._words().endswith("weighted by 1 / (s + 1)")
