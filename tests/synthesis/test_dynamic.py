"""The search for controllers with states."""

import time

import control
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, signal

from sparsyn import Dynamic, InputError, Plant, Polytope, Structure, analyze, synthesize
from sparsyn.analysis.loop import Loop
from sparsyn.engine.proposal import Run
from sparsyn.methods import Descent
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.specify import specify
from sparsyn.synthesis.auto import attempt_with
from sparsyn.synthesis.orders.growth import Growth
from sparsyn.synthesis.orders.parts import Controller
from tests.hard import hard_plant
from tests.loops import ORACLES, h2_oracle, hinf_oracle

# No static gain on its position stabilizes a mass.
MASS = Plant([[0, 1], [0, 0]], [0, 1], Cy=[1, 0])


def noisy_plant(seed, n, dt=0, m=1):
    """Stable, with a regular cost and noise on each of its m measurements."""
    draw = np.random.default_rng(seed).standard_normal
    A = draw((n, n))
    poles = np.linalg.eigvals(A)
    A = 0.9 * A / np.abs(poles).max() if dt else A - (poles.real.max() + 0.2) * np.eye(n)
    Bw, Dyw = np.hstack([draw((n, n)), np.zeros((n, m))]), 0.3 * np.eye(m, n + m, n)
    return Plant(A, draw((n, m)), Bw=Bw, Cy=draw((m, n)), Dyw=Dyw, dt=dt)


def closed(plant, K):
    B, Cy, Dzu, Dyw = plant.B, plant.Cy, plant.Dzu, plant.Dyw
    return Loop(
        np.block([[plant.A + B @ K.D @ Cy, B @ K.C], [K.B @ Cy, K.A]]),
        np.vstack([plant.Bw + B @ K.D @ Dyw, K.B @ Dyw]),
        np.hstack([plant.Cz + Dzu @ K.D @ Cy, Dzu @ K.C]),
        plant.Dzw + Dzu @ K.D @ Dyw,
        plant.discrete,
    )


def abscissa(plant, K):
    return np.linalg.eigvals(closed(plant, K).A).real.max()


def proposed(plant, form, effort=0.2, run=None, **asked):
    """The first controller of a short search."""
    specification = specify(plant, controller=form, **asked)
    return attempt_with(Descent(), specification, run or Run(effort=effort)).review.controller


def lqg(plant):
    """The least norm, from SciPy's Riccati solver, for ``z = [x; u]``."""
    A, B, C, W, V = plant.A, plant.B, plant.Cy, plant.Bw @ plant.Bw.T, plant.Dyw @ plant.Dyw.T
    P = linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    S = linalg.solve_continuous_are(A.T, C.T, W, V)
    return np.sqrt(np.trace(P @ W) + np.trace(B.T @ P @ S @ P @ B))


def test_the_full_order_is_lqg_and_needs_no_search():
    plant, said = noisy_plant(0, 4), []
    design = synthesize(plant, objective="h2", controller=Dynamic(6), progress=said.append)
    assert design.realization.n_states <= 4 and not design.realization.D.any()
    assert h2_oracle(closed(plant, design.realization)) == pytest.approx(lqg(plant), rel=5e-4)
    assert any("Riccati" in line for line in said)
    assert not any("for each agent" in line for line in said)


def test_the_full_order_of_a_singular_problem_can_be_built():
    plant = hard_plant("distillation")
    K = proposed(plant, Dynamic(6), objective="hinf")
    assert hinf_oracle(closed(plant, K)) == pytest.approx(1.179778, rel=1e-3)
    assert max(np.abs(M).max() for M in (K.A, K.B, K.C, K.D)) < 1e4


@pytest.mark.parametrize(("objective", "dt"), [("h2", 0), ("hinf", 0.1)])
@pytest.mark.thinned
def test_a_higher_order_is_never_worse(objective, dt):
    plant = noisy_plant(1, 4, dt)
    found = [proposed(plant, Dynamic(k), 0.1, objective=objective) for k in range(3)]
    norms = [ORACLES[objective](closed(plant, K)) for K in found]
    assert norms[2] <= norms[1] < 0.999 * norms[0]


def test_no_states_is_the_gain_of_auto():
    plant = noisy_plant(2, 3, dt=1)
    design = synthesize(plant, objective="h2", controller=Dynamic(0))
    assert np.array_equal(design.K, synthesize(plant, objective="h2").K)


@pytest.mark.slow
def test_four_disks_reach_the_best_known_norm_of_order_two():
    plant = hard_plant("four_disk")
    K = proposed(plant, Dynamic(2), 0.3, objective="hinf")
    assert hinf_oracle(closed(plant, K)) == pytest.approx(1.24376, rel=2e-3)


def test_a_triangular_structure_comes_near_the_optimum_of_all_orders():
    eye, zero, C = np.eye(5), np.zeros((5, 5)), np.tri(5)
    noises = {"Bw": np.hstack([eye, zero]), "Dyw": np.hstack([zero, eye])}
    costs = {"Cz": np.vstack([C, zero]), "Dzu": np.vstack([zero, eye])}
    plant = Plant(np.diag([-1, 1, -1, -1, 1]), eye, Cy=C, **noises, **costs)
    K = proposed(plant, Dynamic(2), structure=Structure.from_mask(C), objective="h2")
    assert h2_oracle(closed(plant, K)) == pytest.approx(7.215931, rel=2e-3)
    assert not np.triu(K.C @ np.linalg.solve(np.eye(K.n_states) - K.A, K.B), 1).any()


def test_each_agent_keeps_to_its_order_and_its_neighbours():
    eye, graph = np.eye(3), nx.path_graph(3)
    springs = np.kron(nx.laplacian_matrix(graph).toarray(), [[0, 0], [1, 0]])
    A = np.kron(eye, [[0, 1], [-1, -0.1]]) - springs
    plant = Plant(A, np.kron(eye, [[0], [1]]), Cy=np.kron(eye, [1, 0]))
    structure = Structure.from_graph(graph, states=2, inputs=1, outputs=1)
    K = proposed(plant, Dynamic([2, 0, 1]), structure=structure, objective="h2")
    states = (K.C != 0).sum(axis=1)
    assert 1 <= states[0] <= 2 and states[1:].tolist() == [0, 1]
    assert not K.B[K.C[0] != 0, 2].any() and not K.B[K.C[2] != 0, 0].any()
    assert h2_oracle(closed(plant, K)) < 0.9 * synthesize(plant, structure, objective="h2").achieved


@pytest.mark.parametrize(("order", "objective"), [(1, "stabilize"), (2, "stabilize"), (2, "h2")])
@pytest.mark.thinned
def test_a_plant_that_no_static_gain_stabilizes_gets_its_decay(order, objective):
    K = proposed(MASS, Dynamic(order), 0.1, objective=objective, decay=2)
    assert abscissa(MASS, K) < -2


def test_states_that_do_nothing_are_left_out():
    plant = Plant([[0, 1], [0, 0]], [0, 1])
    for order in (1, 3):
        assert (
            synthesize(plant, objective="h2", controller=Dynamic(order)).realization.n_states == 0
        )


def test_the_search_stops_at_the_first_order_that_meets_gamma():
    plant = noisy_plant(1, 4)
    level = 1.03 * h2_oracle(closed(plant, proposed(plant, Dynamic(1), objective="h2")))
    K = proposed(plant, Dynamic(3), objective="h2", gamma=level)
    assert K.n_states == 1 and h2_oracle(closed(plant, K)) < level


def test_a_gamma_below_the_optimum_gives_the_nearest_miss():
    plant = noisy_plant(0, 2)
    least = lqg(plant)
    design = synthesize(plant, objective="h2", controller=Dynamic(2), gamma=0.9 * least)
    assert not design.solved and "11.1% above" in design.reason


def test_max_gain_limits_the_direct_term_at_the_full_order():
    plant = noisy_plant(0, 2, dt=1)
    limit = np.abs(proposed(plant, Dynamic(2), objective="h2").D).max() / 2
    K = proposed(plant, Dynamic(2), objective="h2", max_gain=limit)
    assert K.n_states and 0.9 * limit < np.abs(K.D).max() <= limit


def test_a_stable_controller_replaces_an_unstable_optimum():
    plant = Plant(
        [[0, 1], [-3, -4]], [0, 1], Bw=[[35, 0], [-61, 0]], Cy=[2, 1], Dyw=[[0, 1]],
        Cz=[[52.9, 8.94], [0, 0]], Dzu=[[0], [1]],
    )  # fmt: skip
    free, stable = (proposed(plant, Dynamic(2, stable=s), objective="h2") for s in (False, True))
    assert np.linalg.eigvals(stable.A).real.max() < 0 < np.linalg.eigvals(free.A).real.max()
    ratio = h2_oracle(closed(plant, stable)) / h2_oracle(closed(plant, free))
    assert 1 < ratio < 1.3


def test_a_feedthrough_stays_cancelled():
    plant = Plant(
        -1, 1, Bw=[[1, 0]], Cz=[[1], [0]], Dzu=[[0], [3]], Dzw=[[0, 0], [0, 0.6]], Dyw=[[0, 0.5]]
    )
    design = synthesize(plant, objective="h2", controller=Dynamic(1))
    assert pytest.approx(-0.4) == design.realization.D
    assert design.achieved < 0.99 * synthesize(plant, objective="h2").achieved


def test_a_polytope_gets_a_bound_that_holds_between_its_vertices():
    def mass(spring, gain):
        return Plant([[0, 1], [-spring, 0]], [0, gain], Cy=[1, 0])

    said, polytope = [], Polytope([mass(0, 0.5), mass(4, 2)])
    run = Run(effort=0.1, progress=said.append)
    K = proposed(polytope, Dynamic(1), run=run, objective="h2")
    assert any("whole polytope" in line for line in said)
    bound = analyze(polytope, K, objective="h2").certificate.bound
    for share in np.linspace(0, 1, 5):
        assert h2_oracle(closed(mass(4 * share, 0.5 + 1.5 * share), K)) < bound


def test_the_same_seed_gives_the_same_controller():
    first, second = (proposed(noisy_plant(3, 3), Dynamic(1), objective="h2") for _ in range(2))
    assert all(np.array_equal(getattr(first, name), getattr(second, name)) for name in "ABCD")


def test_a_time_limit_returns_the_best_so_far():
    plant, started = noisy_plant(4, 25, m=3), time.monotonic()
    design = synthesize(plant, objective="hinf", controller=Dynamic(20), time_limit=0.5)
    assert time.monotonic() - started < 5
    assert "time limit" in design.reason
    assert design.achieved == pytest.approx(
        hinf_oracle(closed(plant, design.realization)), rel=1e-4
    )


@pytest.mark.parametrize("added", [1, 2])
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_a_grown_term_points_downhill(objective, dt, added):
    plant, none = noisy_plant(5, 4, dt, m=2), np.zeros(1, int)
    base, everything = Controller(np.zeros((2, 2)), none, bool(dt)), [(np.arange(2),) * 2]
    template = specify(plant, controller=Dynamic(2)).template(none)
    growth = Growth(plant, objective, base, template, float(dt))
    K = next(growth.grown(none + added, everything)).loop
    assert len(K.A) == added

    def norm(share):
        return ORACLES[objective](closed(plant, Loop(K.A, K.B, share * K.C, K.D, K.discrete)))

    assert norm(0.1) < 0.999 * norm(0) and norm(1) < np.inf


@pytest.mark.parametrize("order", [-1, 1.5, [1, -1], "2"])
def test_an_order_must_be_a_count(order):
    with pytest.raises(InputError, match="order"):
        Dynamic(order)


def test_what_cannot_be_posed_is_refused_with_its_cause():
    plant, diagonal = Plant(-np.eye(2), np.eye(2)), Structure.from_mask(np.eye(2))
    with pytest.raises(InputError, match=r"lists 3 numbers.*2 agents"):
        synthesize(plant, diagonal, controller=Dynamic([1, 1, 1]))
    with pytest.raises(InputError, match="tied entries"):
        synthesize(plant, Structure.from_basis([np.eye(2)]), controller=Dynamic(1))
    with pytest.raises(UnsuitableMethodError, match=r"'clique'.*'auto' or 'descent'"):
        synthesize(plant, controller=Dynamic(1), method="clique")
    with pytest.raises(InputError, match="improper"):
        Plant.from_system(signal.TransferFunction([1, 0, 0], [1, 1]))


def test_a_level_whose_square_overflows_is_met():
    plant = Plant(1, 1, Bw=[[1, 0]], Cy=1, Dyw=[[0, 1]])
    assert synthesize(plant, objective="hinf", controller=Dynamic(1), gamma=1e200).solved


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_full_order_is_as_good_as_a_lower_one_under_a_weight_with_nearly_two_integrators():
    s = control.tf("s")
    G, W1 = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), (s / 1.5**0.5 + 10) ** 2 / (s + 0.001) ** 2
    plant = Plant.from_statespace(control.augw(G, W1, control.tf(1, 1)), 1, 1)
    assert synthesize(plant, objective="hinf", controller=Dynamic(5)).achieved < 1.001 * 2.2083


def test_a_fixed_mode_ends_the_starts_early():
    said = []
    assert synthesize(Plant(1, 0), progress=said.append).status == "impossible"
    assert 0 < sum("stabilizing from start" in each for each in said) < 10
