import cvxpy as cp
import mpmath as mp
import numpy as np
import pytest
from scipy import linalg

from sparsyn import Plant, Polytope, Structure, synthesize
from sparsyn.analysis.lower_bound.search import centralized_optimum
from sparsyn.model.problem import pose
from tests.data import needs_data, table2_case
from tests.hard import hard_plant
from tests.loops import in_other_units, random_plant, regulator

both_times = pytest.mark.parametrize("dt", [0, 1])
both_norms = pytest.mark.parametrize("objective", ["h2", "hinf"])


def optimum(plant, objective):
    return centralized_optimum(pose(plant, None, objective))


def lmi_optimum(plant):
    """The least H-infinity norm by state feedback, from CVXPY."""
    (n, m), (nz, nw) = plant.B.shape, plant.Dzw.shape
    Q, Z, g = cp.Variable((n, n), PSD=True), cp.Variable((m, n)), cp.Variable()
    F, H, W, D = plant.A @ Q + plant.B @ Z, plant.Cz @ Q + plant.Dzu @ Z, plant.Bw, plant.Dzw
    on_w, on_z = g * np.eye(nw), g * np.eye(nz)
    if plant.discrete:
        rows = [
            [Q, np.zeros((n, nw)), F.T, H.T],
            [np.zeros((nw, n)), on_w, W.T, D.T],
            [F, W, Q, np.zeros((n, nz))],
            [H, D, np.zeros((nz, n)), on_z],
        ]
    else:
        rows = [[-F - F.T, W, H.T], [W.T, on_w, -D.T], [H, -D, on_z]]
    return cp.Problem(cp.Minimize(g), [cp.bmat(rows) >> 0]).solve(solver="CLARABEL")


def precise_h2(plant):
    """The regulator's norm, from the stable eigenvectors in 100 digits. Needs Dzu'Cz = 0."""
    with mp.workdps(100):
        A, B, Bw, C, D = (
            mp.matrix(getattr(plant, n).tolist()) for n in ("A", "B", "Bw", "Cz", "Dzu")
        )
        G, Q, n = B * (D.T * D) ** -1 * B.T, C.T * C, A.rows
        rows = [[A, -G], [-Q, -A.T]]
        if plant.discrete:
            back = A.T**-1
            rows = [[A + G * back * Q, -G * back], [-back * Q, back]]
        both = np.block([[np.array(each.tolist()) for each in row] for row in rows])
        roots, vectors = mp.eig(mp.matrix(both.tolist()))
        stable = np.argsort([abs(root) if plant.discrete else root.real for root in roots])[:n]
        U = np.array(vectors.tolist())[:, stable]
        cost = Bw.T * mp.matrix(U[n:].tolist()) * mp.matrix(U[:n].tolist()) ** -1 * Bw
        return float(mp.sqrt(sum(cost[i, i] for i in range(cost.rows)).real))


@both_times
def test_h2_is_the_regulator(dt):
    plant = random_plant(0, 7, 2, dt)
    K, norm = regulator(plant)
    design = synthesize(plant, objective="h2", method="centralized")
    assert (design.achieved, design.lower_bound) == pytest.approx((norm, norm), rel=1e-9)
    assert np.allclose(design.K, K, rtol=1e-7)


@both_times
@pytest.mark.parametrize("feedthrough", [0.0, 1.0, 10.0])
@pytest.mark.thinned
def test_hinf_agrees_with_the_lmi(dt, feedthrough):
    Dzw = feedthrough * np.random.default_rng(0).standard_normal((6, 4))
    plant = random_plant(1, 4, 2, dt).replace(Dzw=Dzw)
    design = synthesize(plant, objective="hinf", method="centralized")
    assert design.lower_bound == pytest.approx(lmi_optimum(plant), rel=2e-6)
    assert design.lower_bound <= design.achieved <= 1.001 * design.lower_bound


@both_times
@both_norms
def test_units_do_not_matter(objective, dt):
    plant, clock = random_plant(2, 5, 2, dt), 1.0 if dt else 1e3
    other = in_other_units(plant, 0, clock)[0]
    expected = optimum(plant, objective) * (clock**0.5 if objective == "h2" else 1)
    assert optimum(other, objective) == pytest.approx(expected, rel=1e-6)
    design = synthesize(other, objective=objective, method="centralized")
    assert design.achieved == pytest.approx(expected, rel=1e-3)


@both_norms
def test_gamma_is_met_exactly_when_it_can_be(objective):
    plant = random_plant(3, 4, 2)
    least = optimum(plant, objective)
    for share, solved in ((1.001, True), (0.999, False)):
        design = synthesize(plant, objective=objective, method="centralized", gamma=share * least)
        assert design.solved == solved


@both_times
def test_stabilization_honours_decay(dt):
    design = synthesize(random_plant(0, 5, 2, dt), method="centralized", decay=1.0)
    assert design.achieved < (np.exp(-1) if dt else -1)
    assert design.lower_bound is None


def test_an_unbounded_optimum_is_approached_and_named():
    # The norm is sqrt(1 + k^2) / (k - 1), which falls to one.
    design = synthesize(Plant([[1.0]], [1]), objective="hinf", method="centralized")
    assert 1 < design.achieved < 1.001
    assert abs(design.K[0, 0]) < 1e4
    assert "unbounded gain" in design.reason


def test_free_inputs_still_give_a_sharp_bound():
    # The input sets the second state at will, which leaves x1' = x1 + v + w with z = [x1; v].
    plant = Plant([[1, 1], [0, 0]], [0, 1], Bw=[1, 1], Cz=np.eye(2))
    assert optimum(plant, "h2") == pytest.approx(np.sqrt(1 + np.sqrt(2)), rel=1e-9)
    assert 1 - 1e-6 < optimum(plant, "hinf") <= 1
    design = synthesize(plant, objective="h2", method="centralized")
    assert design.achieved == pytest.approx(design.lower_bound, rel=1e-2)


def test_a_free_input_in_discrete_time_is_deadbeat():
    plant = Plant([[2.0]], [[1.0, 3.0]], Cz=[[1.0]], dt=1)
    assert optimum(plant, "h2") == pytest.approx(1, rel=1e-9)
    assert optimum(plant, "hinf") == pytest.approx(1, rel=1e-6)


def test_an_unweighted_integrator_costs_nothing():
    plant = Plant(
        np.diag([0.0, 1.0]), np.eye(2), Cz=np.diag([0, 1, 0, 0])[:, :2], Dzu=np.eye(4, 2, -2)
    )
    exact = np.sqrt(1 + np.sqrt(2))
    assert exact * (1 - 1e-6) < optimum(plant, "h2") <= exact * (1 + 1e-12)


@both_times
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.thinned
def test_hidden_chains_of_integrators_leave_the_bound_valid(dt, seed):
    # Rounding scatters their poles, and the Riccati equation then seems solved when it is not.
    T = linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0]
    A = linalg.block_diag(np.eye(3, k=1) + dt * np.eye(3), 2)
    Cz = np.outer([1, 0, 0], T[-1])
    plant = Plant(T.T @ A @ T, T.T[:, 2:], Cz=Cz, Dzu=np.eye(3, 2, -1), dt=dt)
    assert 1 - 1e-6 < optimum(plant, "h2") / precise_h2(plant) <= 1


@pytest.mark.parametrize("seed", range(6))
def test_spare_free_inputs_never_give_a_false_bound(seed):
    # Three free inputs can zero two outputs from the first sample on, whatever the level.
    plant = random_plant(seed, 4, 3, dt=1).replace(Cz=np.eye(2, 4), Dzu=np.eye(2, 3), Dzw=0)
    assert (optimum(plant, "hinf") or 0.0) <= 1e-6


@both_norms
def test_the_bound_allows_for_measurements_that_reveal_the_disturbance(objective):
    # With y = w, the gain -1 cancels the disturbance at once. No gain on x can.
    plant = Plant([[0.5]], [1], Cz=[[1], [0]], Dzu=[[0], [0.1]], Cy=[0], Dyw=[[1]], dt=1)
    design = synthesize(plant, objective=objective, method="centralized")
    assert 0.09 < design.lower_bound <= design.achieved <= 0.1


@pytest.mark.parametrize(
    "name", ["barely_controllable", "carex14", "filtered_disturbance", "long_filter"]
)
@pytest.mark.thinned
def test_the_h2_bound_is_sharp_where_doubles_fail(name):
    plant = hard_plant(name)
    assert 1 - 1e-6 < optimum(plant, "h2") / precise_h2(plant) <= 1


def test_the_hinf_bound_of_a_badly_scaled_plant_is_below_what_a_gain_achieves():
    assert 0.9999 < optimum(hard_plant("badly_scaled"), "hinf") / 1269994.6 <= 1


@both_norms
def test_an_optimum_of_zero_gives_no_bound(objective):
    assert optimum(Plant([[-1.0]], [1], Cz=[1], Dzu=[1]), objective) is None


def test_noise_that_reaches_z_must_be_cancelled_at_once():
    # Only u = -w + ... has a finite norm, and it leaves x' = x + u + 2 w.
    plant = Plant([[1.0]], [1], Bw=[3], Dzw=[[0], [1]], Cy=[[1], [0]], Dyw=[[0], [1]])
    assert optimum(plant, "h2") == pytest.approx(2 * np.sqrt(1 + np.sqrt(2)), rel=1e-8)


@both_norms
def test_auto_rules_out_only_a_gamma_below_the_bound(objective):
    plant = random_plant(3, 3, 2)
    least = optimum(plant, objective)
    assert "Raise gamma" in synthesize(plant, objective=objective, gamma=0.9999 * least).reason
    assert centralized_optimum(pose(plant, None, objective), above=1.00001 * least) is None


@pytest.mark.thinned
def test_a_polytope_is_bounded_by_its_worst_vertex():
    plants = [Plant([[a]], [1]) for a in (1.0, 2.0)]
    design = synthesize(Polytope(plants), objective="h2", method="centralized")
    assert design.lower_bound == pytest.approx(regulator(plants[1])[1], rel=1e-9)
    assert design.achieved == pytest.approx(design.lower_bound, rel=1e-3)


def test_no_bound_for_a_plant_that_cannot_be_stabilized():
    assert optimum(Plant([[1.0]], [0]), "h2") is None


def test_a_structure_is_ignored_and_the_reason_says_so():
    design = synthesize(random_plant(0, 2, 2), Structure.from_mask(np.eye(2)), method="centralized")
    assert design.status == "not_found"
    assert "structure=None" in design.reason


@needs_data
@pytest.mark.parametrize(("name", "norm"), [("DIS1", 289.410), ("BDT1", 55.691), ("DIS3", 204.886)])
def test_the_papers_yardsticks(name, norm):
    assert optimum(table2_case(name)[0], "hinf") == pytest.approx(norm, abs=5e-4)
