"""The bound on every u = K(s) y, against SLICOT's controllers, an LMI and closed forms."""

import control
import cvxpy as cp
import numpy as np
import pytest
import slycot
from scipy import linalg

from sparsyn import Plant, Polytope
from sparsyn.analysis.lower_bound import output_feedback, search
from sparsyn.analysis.lower_bound.output_feedback import output_feedback_optimum
from sparsyn.analysis.precision.arithmetic import Doubles
from sparsyn.model.problem import pose
from tests.data import needs_data
from tests.models import compleib_plant

both_times = pytest.mark.parametrize("dt", [0, 1])
both_norms = pytest.mark.parametrize("objective", ["h2", "hinf"])


def optimum(plant, objective, **options):
    return output_feedback_optimum(pose(plant, None, objective), **options)


def regular_plant(dt, feedthrough=0.0, seed=0):
    draw = np.random.default_rng(seed).standard_normal
    shapes = {"Bw": (4, 3), "Cz": (3, 4), "Dzu": (3, 2), "Cy": (2, 4), "Dyw": (2, 3)}
    matrices = {name: draw(shape) for name, shape in shapes.items()}
    return Plant(
        0.6 * draw((4, 4)), draw((4, 2)), Dzw=feedthrough * draw((3, 3)), dt=dt, **matrices
    )


def transpose(p):
    matrices = {"Bw": p.Cz, "Cz": p.Bw, "Dzu": p.Dyw, "Dzw": p.Dzw, "Cy": p.B, "Dyw": p.Dzu}
    return Plant(p.A.T, p.Cy.T, dt=p.dt, **{name: each.T for name, each in matrices.items()})


def achieved(plant, gamma=None):
    """The norm under SLICOT's H2 controller, or its H-infinity controller for `gamma`."""
    m, p = plant.n_inputs, plant.n_measurements
    B, C = np.hstack([plant.Bw, plant.B]), np.vstack([plant.Cz, plant.Cy])
    D = np.block([[plant.Dzw, plant.Dzu], [plant.Dyw, np.zeros((p, m))]])
    sizes, matrices = (plant.n_states, B.shape[1], len(C), m, p), (plant.A.copy(), B, C, D)
    if gamma is None:
        K = slycot.sb10hd(*sizes, *matrices)[:4]
    elif plant.discrete:
        K = slycot.sb10dd(*sizes, gamma, *matrices)[1:5]
    else:
        K = slycot.sb10fd(*sizes, gamma, *matrices)[:4]
    loop = control.ss(*matrices, plant.dt).lft(control.ss(*K, plant.dt), m, p)
    assert (abs(loop.poles()) - 1 if plant.discrete else loop.poles().real).max() < 0
    if gamma is not None:
        return control.linfnorm(loop, 1e-10)[0]
    gramian = linalg.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
    return np.sqrt(np.trace(loop.C @ gramian @ loop.C.T))


def sampled_h2(plant, taps=80):
    """Least squares over the impulse response of Youla's parameter, for a stable plant."""

    def response(C, B, D):
        blocks = [D] + [C @ np.linalg.matrix_power(plant.A, k) @ B for k in range(taps - 1)]
        return np.array(blocks)

    direct, outer = response(plant.Cz, plant.Bw, plant.Dzw), response(plant.Cz, plant.B, plant.Dzu)
    inner = response(plant.Cy, plant.Bw, plant.Dyw)
    both = [sum(np.kron(outer[j], inner[k - j].T) for j in range(k + 1)) for k in range(taps)]
    effects = sum(np.kron(np.eye(taps, taps // 2, -k), both[k]) for k in range(taps))
    best = linalg.lstsq(effects, direct.ravel(), cond=1e-10)[0]
    return np.linalg.norm(direct.ravel() - effects @ best)


def lmi_optimum(plant):
    """Gahinet and Apkarian's inequalities, in continuous time."""
    n, gamma = plant.n_states, cp.Variable()
    R, S = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True)
    constraints = [cp.bmat([[R, np.eye(n)], [np.eye(n), S]]) >> 0]
    for X, p in ((R, plant), (S, transpose(plant))):
        nz, nw = p.Dzw.shape
        N = linalg.block_diag(linalg.null_space(np.vstack([p.B, p.Dzu]).T), np.eye(nw))
        rows = [
            [p.A @ X + X @ p.A.T, X @ p.Cz.T, p.Bw],
            [p.Cz @ X, -gamma * np.eye(nz), p.Dzw],
            [p.Bw.T, p.Dzw.T, -gamma * np.eye(nw)],
        ]
        constraints.append(N.T @ cp.bmat(rows) @ N << 0)
    return cp.Problem(cp.Minimize(gamma), constraints).solve(solver="CLARABEL")


def test_h2_is_what_the_lqg_controller_achieves():
    plant = regular_plant(0)
    assert 1 - 1e-6 < optimum(plant, "h2") / achieved(plant) <= 1


@pytest.mark.parametrize("zero", [(), ("Dzu",), ("Dyw",), ("Dzu", "Dyw")])
@pytest.mark.thinned
def test_sampled_h2_agrees_with_least_squares(zero):
    plant = regular_plant(1, 1.0)
    plant = plant.replace(A=0.3 * plant.A, **dict.fromkeys(zero, 0))
    assert 1 - 1e-5 < optimum(plant, "h2") / sampled_h2(plant) <= 1


def test_sampled_h2_with_more_sensors_than_disturbances():
    plant = regular_plant(1)
    plant = plant.replace(A=0.3 * plant.A, Bw=plant.Bw[:, :1], Dyw=0)
    assert 1 - 1e-5 < optimum(transpose(plant), "h2") / sampled_h2(plant) <= 1


@both_times
@pytest.mark.parametrize("feedthrough", [0.0, 1.0])
@pytest.mark.thinned
def test_hinf_is_nearly_achieved_and_exceeds_both_one_sided_bounds(dt, feedthrough):
    plant = regular_plant(dt, feedthrough)
    bound = optimum(plant, "hinf")
    assert 1 - 1e-4 < bound / achieved(plant, bound * (1 + 5e-5)) <= 1
    for each in (plant, transpose(plant)):
        assert 1.01 * search.centralized_optimum(pose(each, None, "hinf")) < bound


@pytest.mark.parametrize("zero", [(), ("Dzu",)])
@pytest.mark.thinned
def test_hinf_agrees_with_the_lmi(zero):
    plant = regular_plant(0).replace(**dict.fromkeys(zero, 0))
    assert optimum(plant, "hinf") == pytest.approx(lmi_optimum(plant), rel=1e-4)


def test_hinf_without_noise_is_nearly_achieved_with_a_little():
    plant = regular_plant(0).replace(Dyw=0)
    noisy = plant.replace(Bw=np.hstack([plant.Bw, np.zeros((4, 2))]), Dyw=1e-4 * np.eye(2, 5, 3))
    bound = optimum(plant, "hinf")
    assert 1 - 1e-4 < bound / achieved(noisy, bound * (1 + 5e-5)) <= 1


@pytest.mark.parametrize(("objective", "least"), [("h2", 8**0.5), ("hinf", 2.0)])
def test_the_effort_to_stabilize_through_noise(objective, least):
    # With full information, and for the transpose, the optimum is zero.
    plant = Plant([[1.0]], [1], Bw=[0], Cz=[0], Dzu=[[1]], Cy=[1], Dyw=[[1]])
    assert 1 - 1e-6 < optimum(plant, objective) / least <= 1


def test_h2_allows_for_noise_that_must_be_cancelled_at_once():
    plant = regular_plant(0).replace(Dzu=np.eye(3, 2), Dyw=np.eye(2, 3), Dzw=np.diag([1, 1, 0]))
    # With u = v - y, no noise passes straight to z.
    back = plant.replace(
        A=plant.A - plant.B @ plant.Cy,
        Bw=plant.Bw - plant.B @ plant.Dyw,
        Cz=plant.Cz - plant.Dzu @ plant.Cy,
        Dzw=0,
    )
    assert optimum(plant, "h2") == pytest.approx(achieved(back), rel=1e-6)


def test_a_rate_sensor_cannot_see_a_constant_load():
    # A mass on a spring of stiffness 4. Its position settles to w / 4 under any controller.
    plant = Plant([[0, 1], [-4, -1]], [0, 1], Bw=[0, 1], Cz=[1, 0], Cy=[0, 1])
    assert 1 - 1e-9 < optimum(plant, "hinf") / 0.25 <= 1


@both_times
@both_norms
def test_units_do_not_matter(objective, dt):
    plant = regular_plant(dt)
    units = np.array([1e-5, 1, 1e3, 1e6])
    other = plant.replace(
        A=plant.A * units / units[:, None],
        B=plant.B / units[:, None],
        Bw=plant.Bw / units[:, None],
        Cz=plant.Cz * units,
        Cy=1e4 * plant.Cy * units,
        Dyw=1e4 * plant.Dyw,
    )
    assert optimum(other, objective) == pytest.approx(optimum(plant, objective), rel=1e-5)


@both_norms
@pytest.mark.thinned
def test_a_polytope_is_bounded_by_its_worst_vertex(objective):
    plant = regular_plant(0)
    vertices = [plant, plant.replace(A=plant.A + 0.3 * np.eye(4)), plant.replace(A=0.9 * plant.A)]
    worst = max(optimum(each, objective) for each in vertices)
    assert optimum(Polytope(vertices), objective) == pytest.approx(worst, rel=2e-5)


@both_norms
def test_none_unless_something_new_is_proved(objective):
    plant = regular_plant(0)
    assert optimum(plant, objective, above=1.001 * optimum(plant, objective)) is None
    assert optimum(plant, objective, stop=lambda: True) is None
    assert optimum(plant, "stabilize") is None
    assert optimum(Plant([[-1.0]], [1], Cz=[1], Cy=[1]), objective) is None


@both_times
@both_norms
@pytest.mark.thinned
def test_damping_gives_the_optimum_of_the_damped_plant(objective, dt, monkeypatch):
    plant = regular_plant(dt)
    if dt:
        damped = plant.replace(A=0.95 * plant.A, B=0.95 * plant.B, Bw=0.95 * plant.Bw)
    else:
        damped = plant.replace(A=plant.A - 0.05 * np.linalg.norm(plant.A, 2) * np.eye(4))
    least = optimum(damped, objective)
    rung = np.ones(6), Doubles(), 0.05
    monkeypatch.setattr(output_feedback, "ladder", lambda *_: [rung])
    assert optimum(plant, objective) == pytest.approx(least, rel=2e-5)


def test_long_integers_limit_the_number_of_checks(monkeypatch):
    draw, checks = np.random.default_rng(0).standard_normal, []
    problem = pose(Plant(draw((12, 12)), draw((12, 4)), Cz=draw((12, 12))), None, "h2")
    monkeypatch.setattr(search, "h2_floor", lambda *witness: checks.append(witness))
    monkeypatch.setattr(search, "_MOST_WORK", 1e4)
    assert search.centralized_optimum(problem) is None
    assert 1 <= len(checks) <= 3


@needs_data
@pytest.mark.parametrize(("name", "norm"), [("HE1", 0.073617), ("NN9", 13.639), ("TF2", 5200)])
def test_singular_benchmarks(name, norm):
    assert 1 - 1e-4 < optimum(compleib_plant(name), "hinf") / norm <= 1
