"""Damping as an objective, operating points, lost agents, and the same design on many workers."""

import pickle
import time
from concurrent.futures import Future

import numpy as np
import pytest
from scipy import linalg, optimize
from typer.testing import CliRunner

import sparsyn
from sparsyn import PI, InputError, Plant, Polytope, Structure, analyze, synthesize
from sparsyn.blocks import Gain, LeadLag, Washout
from sparsyn.check import controller
from sparsyn.cli.app import app
from sparsyn.descent import cost
from sparsyn.descent.budget import Budget
from sparsyn.descent.settings import SETTINGS
from sparsyn.engine import crew
from sparsyn.engine.proposal import Run
from sparsyn.engine.workers import Workers
from sparsyn.goals import H2, Damping, Hinf
from sparsyn.io import read_plant
from tests.data import DATA, needs_data

LOCAL = Structure.from_mask(np.eye(2))


def machines(tie):
    """Two swinging machines, each with an exciter's lag, whose speeds are measured."""
    stiffness = 30 * np.eye(2) + tie * np.array([[1, -1], [-1, 1]])
    zero, eye = np.zeros((2, 2)), np.eye(2)
    A = np.block([[zero, eye, zero], [-stiffness, -0.1 * eye, -eye], [zero, zero, -4 * eye]])
    return Plant(A, 4 * np.eye(6)[:, 4:], Cy=np.eye(6)[2:4])


def least_damping(plant, K, off=None):
    A, B, C, D = K.A, K.B, K.C, K.D
    on = plant.B * (np.arange(2) != off)
    poles = np.linalg.eigvals(np.block([[plant.A + on @ D @ plant.Cy, on @ C], [B @ plant.Cy, A]]))
    return (-poles.real / abs(poles)).min()


def test_the_best_damping_is_that_of_a_scalar_search():
    plant, tied = machines(10), Structure.from_basis([np.eye(2)])
    best = optimize.minimize_scalar(
        lambda k: -least_damping(plant, sparsyn.Realization([], [], [], k * np.eye(2))),
        bounds=(0, 50),
    )
    design = synthesize(plant, tied, objective=Damping())
    assert design.achieved == pytest.approx(-best.fun, rel=2e-3)
    assert 0.9999 * design.achieved < design.certificate.bound < design.achieved
    assert "limited by the mode at" in design.reason and "Hz" in design.reason


def test_every_operating_point_survives_any_one_agent(tmp_path):
    points, chain = (
        [machines(10), machines(3)],
        Gain((0, 20)) * Washout(10) * LeadLag((0.01, 0.5), 0.05),
    )
    design = synthesize(
        points, LOCAL, controller=chain, objective=Damping(), agent_failures=1, effort=0.3
    )
    cases = design.results[0].cases
    assert [(each.point, each.failed) for each in cases[2:4]] == [(0, ("u1",)), (1, ())]
    true = [least_damping(p, design.realization, off) for p in points for off in (None, 0, 1)]
    assert [each.achieved for each in cases] == pytest.approx(true, rel=1e-6)
    assert design.certificate.bound <= min(true) and min(true) > 0.02
    sparsyn.save(design, tmp_path / "design.mat")
    assert sparsyn.load(tmp_path / "design.mat").results[0].cases[-1].failed == ("u1",)


def test_a_lost_agent_takes_its_integrator_with_it():
    plant = Plant(-np.eye(2), [[1, 0.3], [0.2, 1]])
    assert synthesize(plant, LOCAL, controller=PI(), agent_failures=1).solved
    unstable = synthesize(plant.replace(A=np.diag([1, -1]), B=np.eye(2)), LOCAL, agent_failures=1)
    assert unstable.status == "impossible" and "agent 'u0' lost" in unstable.reason


def test_a_mode_that_nothing_moves_makes_damping_impossible_unless_it_is_out_of_band():
    A = linalg.block_diag([[0, 1], [-16, -0.1]], [[0, 1], [-800, -0.5]])
    plant = Plant(A, [0, 1, 0, 0], Cy=[0, 1, 0, 0])
    design = synthesize(plant, require=Damping(0.1))
    assert design.status == "impossible" and design.mode == pytest.approx(-0.25 + 28.283j, 1e-4)
    assert synthesize(plant, require=Damping(0.1, band=(1, 10))).solved
    assert synthesize(plant, objective=Damping()).achieved == pytest.approx(0.25 / 800**0.5)


def test_operating_points_must_share_their_ports():
    with pytest.raises(InputError, match=r"plant\[1\] is Plant\(1 state"):
        synthesize([machines(1), Plant(-1, 1)])


@needs_data
def test_kundur_on_three_points():
    names = ("kundur", "kundur_heavy", "kundur_out1")
    points = [
        read_plant(DATA / f"stabilizers/{each}.mat").without_neutral_modes() for each in names
    ]
    lead = LeadLag((0.005, 0.5), 0.05)
    chain, local = Gain((0, 50)) * Washout(10) * lead * lead, Structure.from_mask(np.eye(4))
    design = synthesize(points, local, controller=chain, objective=Damping(), effort=0.3)
    assert design.certificate.bound > 0.98 * 0.1632 and "mode at rest" in design.reason


class Unreliable:
    """It forgets its plants now and then, and loses every seventh task."""

    def __init__(self):
        self.tasks = self.plants = 0

    def submit(self, function, task, plants, ends):
        self.tasks, self.plants, future = self.tasks + 1, self.plants + len(plants), Future()
        if self.tasks % 50 == 0:
            crew._kept.clear()
        future.set_exception(OSError()) if self.tasks % 7 == 0 else future.set_result(
            function(task, plants, ends)
        )
        return future


def on_points(objective, **workers):
    """Two loops bind at every operating point, and each is large enough to be sent away."""
    n, points = SETTINGS.least_states_to_spread, []
    for plant in map(machines, (10, 3, 6)):
        A = linalg.block_diag(plant.A, -np.diag(50.0 + np.arange(n - 6)))
        B, Cy = np.pad(plant.B, ((0, n - 6), (0, 0))), np.pad(plant.Cy, ((0, 0), (0, n - 6)))
        points.append(Plant(A, B, Cy=Cy, Bw=np.ones(n), Cz=np.eye(n)[:2]))
    goals = [objective(), objective(plant=points.pop())]
    design = synthesize(points, LOCAL, objective=goals, max_gain=9, effort=0.05, **workers)
    return design.K.tolist(), design.certificate.bound, design.achieved


@pytest.mark.parametrize("objective", [Hinf, H2, Damping])
def test_workers_that_fail_change_nothing(objective):
    executor = Unreliable()
    assert on_points(objective, executor=executor) == on_points(objective)
    assert executor.tasks > 10


def test_workers_prove_and_check_the_cases_of_polytopes_too(monkeypatch):
    checked_here, check = [], controller.check
    monkeypatch.setattr(controller, "check", lambda *x: checked_here.append(x) or check(*x))
    points = [Polytope([machines(tie), machines(1.1 * tie)]) for tie in (3, 10)]
    with Workers(2) as workers:
        shared = analyze(points, np.eye(2), objective="h2", executor=workers)
    assert shared.solved and not checked_here
    assert not shared.certificate.P.flags.writeable
    alone = analyze(points, np.eye(2), objective="h2")
    assert checked_here
    assert (shared.certificate.bound, shared.achieved) == (alone.certificate.bound, alone.achieved)


def test_the_other_sign_is_advised_only_if_it_stabilizes_every_operating_point():
    assert "sign reversed" in analyze([Plant(1, 1), Plant(1.5, 1)], 2).reason
    assert "sign reversed" not in analyze([Plant(1, 1), Plant(3, 1)], 2).reason


def test_a_deadline_reaches_a_worker_whose_clock_started_at_another_time(monkeypatch):
    sent, clock = pickle.dumps(Run(time.monotonic() + 100, progress=lambda _: 0)), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e6)
    assert 50 < pickle.loads(sent).remaining < 101


def test_processes_and_a_dask_cluster_give_the_same_design(tmp_path):
    distributed = pytest.importorskip("distributed")
    alone = on_points(H2)
    assert on_points(H2, jobs=2) == alone
    with Workers(2) as workers:  # With `jobs`, so short a design may end before they are ready.
        assert on_points(H2, executor=workers) == alone
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        crew._kept.clear()
        assert on_points(H2, executor=client) == alone
        assert crew._kept, "no plant reached a worker"
        crew._kept.clear()
        files = [str(tmp_path / f"{tie}.npz") for tie in (5, 10)]
        for file, plant in zip(files, map(machines, (5, 10)), strict=True):
            np.savez(file, A=plant.A, B=plant.B)
        options = ["--also", files[1], "--scheduler", cluster.scheduler_address]
        assert CliRunner().invoke(app, ["design", files[0], *options]).exit_code == 0
        assert crew._kept, "no plant reached a worker from the command line"
    with pytest.raises(InputError, match="jobs is 0"):
        analyze(machines(1), np.eye(2), jobs=0)


def test_an_angle_that_noise_has_moved_off_rest_is_named_and_can_be_dropped():
    A = np.array([[0, 1, 0, 0], [-1, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.1]])
    noisy, slow = (
        Plant(A + drift * np.diag([1, 0, 1, 0]), np.eye(4)[:, 1::2], Cy=np.eye(4)[1::2])
        for drift in (1e-6, 1e-3)
    )
    assert "without_neutral_modes" in synthesize(noisy).reason
    assert "at 1e-06, was taken to be at rest" in synthesize(noisy.without_neutral_modes()).reason
    assert slow.without_neutral_modes() is slow


@pytest.mark.slow
@needs_data
def test_high_gains_that_start_behind_get_their_chance_on_the_39_bus_grid():
    plant = read_plant(DATA / "stabilizers/ieee39.mat").without_neutral_modes()
    lead = LeadLag((0.005, 0.5), 0.05)
    chain, local = Gain((0, 50)) * Washout(10) * lead * lead, Structure.from_mask(np.eye(10))
    # From modest gains, descent ends at 0.1731.
    assert synthesize(plant, local, controller=chain, objective=Damping()).achieved > 0.174


@needs_data
@pytest.mark.parametrize(
    ("name", "gains", "leads", "lag", "washout", "failures", "plain_search"),
    [
        # The best design with all stabilizers on leans on one, and local steps cannot undo that.
        ("kundur_out1", (1, 100), (0.001, 1.5), 0.03, 10, 1, 0.4182),
        # A mode that is hard to move stalls the descent on the least ratio at 0.161.
        pytest.param("ieee39", (0, 50), (0.02, 1), 0.08, 15, 0, 0.1692, marks=pytest.mark.slow),
    ],
)
def test_wide_bounds_do_not_trap_the_search(
    name, gains, leads, lag, washout, failures, plain_search
):
    plant = read_plant(DATA / f"stabilizers/{name}.mat").without_neutral_modes()
    chain = Gain(gains) * Washout(washout) * LeadLag(leads, lag) * LeadLag(leads, lag)
    local = Structure.from_mask(np.eye(plant.n_inputs))
    design = synthesize(
        plant, local, controller=chain, objective=Damping(), agent_failures=failures
    )
    assert design.results[0].bound > 0.98 * plain_search


@pytest.mark.parametrize("affordable", [50, np.inf])
def test_the_soft_start_is_left_out_when_time_is_short(monkeypatch, affordable):
    blends, blend = [], cost._softened
    monkeypatch.setattr(cost, "_softened", lambda *given: blends.append(1) or blend(*given))
    monkeypatch.setattr(Budget, "affords", lambda _, evaluations: evaluations <= affordable)
    design = synthesize(machines(5), LOCAL, controller=Gain((0, 50)), objective=Damping())
    assert design.solved and bool(blends) == (affordable == np.inf)
