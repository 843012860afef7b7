import time
from dataclasses import replace
from itertools import islice

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

from sparsyn import InputError, Plant, Polytope, Structure, examples, synthesize
from sparsyn.descent.cost import Cost
from sparsyn.descent.reading import Term
from sparsyn.descent.space import gain_space
from sparsyn.engine.proposal import Run
from sparsyn.methods.descent import Descent
from sparsyn.model.cases import Tuning
from sparsyn.model.problem import pose
from tests.data import needs_data, paper_cases, table2_case
from tests.loops import (
    ORACLES,
    closed,
    h2_oracle,
    in_other_units,
    least_on_a_line,
    random_plant,
    regulator,
    stable_loop,
)
from tests.models import compleib_plant, grid_case

both_times = pytest.mark.parametrize("dt", [0, 1])
both_norms = pytest.mark.parametrize("objective", ["h2", "hinf"])


def descend(plant, structure=None, **options):
    return synthesize(plant, structure, method="descent", **options)


def first_gain(problem):
    return next(iter(Descent().propose(problem, Run()).candidates)).K


def noisy_plant(seed, dt, objective, m=2, p=2):
    """Stable, with every feedthrough that the objective allows."""
    loop, random = stable_loop(seed, 4, bool(dt)), np.random.default_rng(seed + 100)
    B, Dzu, Cy, Dyw = map(random.standard_normal, ((4, m), (3, m), (p, 4), (p, 2)))
    Dzw, Dzu = (0, 0) if objective == "h2" and not dt else (loop.D, Dzu)
    return Plant(loop.A, B, Bw=loop.B, Cz=loop.C, Dzu=Dzu, Dzw=Dzw, Cy=Cy, Dyw=Dyw, dt=dt)


@both_times
@both_norms
def test_cost_has_the_true_norm_and_gradient(objective, dt):
    plant = noisy_plant(0, dt, objective)
    space = gain_space(Tuning.of(pose(plant, None, objective)))
    cost = Cost((Term(plant, objective),), space, limit=0.95 if dt else -0.05, weight=0.1)
    x = np.array([0.01, -0.02, 0.015, 0.005])
    point = cost.confirmed(x)
    assert point.norm == pytest.approx(ORACLES[objective](closed(plant, space.gain(x))), rel=1e-7)
    slopes = [(cost.at(x + h).value - cost.at(x - h).value) / 2e-5 for h in 1e-5 * np.eye(4)]
    assert point.gradients[point.gaps.argmin()] == pytest.approx(slopes, rel=2e-3, abs=1e-3)


@both_times
@both_norms
def test_one_free_entry_reaches_the_global_minimum(objective, dt):
    plant = noisy_plant(1, dt, objective, m=1, p=1)
    least = least_on_a_line(lambda k: ORACLES[objective](closed(plant, [[k]])), -3, 3)
    assert descend(plant, objective=objective).achieved == pytest.approx(least, rel=1e-5)


@both_times
def test_unstructured_h2_is_the_regulator(dt):
    plant = random_plant(0, 6, 2, dt)
    # Measuring a mixture of all the states changes nothing, but calls for the search.
    mixed = plant.replace(Cy=np.eye(6) + np.tri(6))
    for each in (plant, mixed):
        assert descend(each, objective="h2").achieved == pytest.approx(
            regulator(plant)[1], rel=1e-6
        )


@both_norms
def test_units_do_not_matter(objective):
    plant, structure = random_plant(1, 4, 4), Structure.from_graph(nx.path_graph(4))
    expected = descend(plant, structure, objective=objective).achieved
    other = descend(in_other_units(plant, 0, clock=1e-3)[0], structure, objective=objective)
    assert other.achieved * (1e3**0.5 if objective == "h2" else 1) == pytest.approx(expected, 2e-3)


@both_times
def test_stabilization_gives_a_margin_with_a_modest_gain(dt):
    plant = random_plant(0, 8, 8, dt).replace(B=np.eye(8))
    design = descend(plant, Structure.from_graph(nx.cycle_graph(8)))
    assert design.achieved < (0.95 if dt else -0.2)
    assert np.abs(design.K).max() < 10


def test_a_hopeless_plant_is_given_up():
    # Position feedback cannot damp a double integrator, though no mode is fixed.
    design = descend(Plant([[0, 1], [0, 0]], [0, 1], Cy=[1, 0]))
    assert design.status == "not_found"
    assert "more sensors" in design.reason


@both_norms
def test_tied_entries_stay_tied(objective):
    plant = Plant([[1, 0.5], [-0.3, -2]], np.eye(2), Bw=[1, 2], Dzu=np.eye(4, 2, -2) * 3)
    design = descend(plant, Structure.from_basis([np.eye(2)]), objective=objective)
    least = least_on_a_line(lambda k: ORACLES[objective](closed(plant, k * np.eye(2))), -30, 0)
    assert design.K[0, 0] == pytest.approx(design.K[1, 1], rel=1e-12)
    assert design.achieved == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("objective", ["stabilize", "h2", "hinf"])
def test_an_empty_pattern_gives_the_open_loop(objective):
    empty = Structure.from_mask([[0]])
    expected = {"stabilize": -2, "h2": 0.5, "hinf": 0.5}[objective]
    assert descend(Plant([[-2.0]], [1]), empty, objective=objective).achieved == pytest.approx(
        expected
    )
    assert not descend(Plant([[2.0]], [1]), empty, objective=objective).solved


def test_h2_cancels_the_feedthrough():
    # z2 = w2 + u and y2 = w2, so K[0, 1] must be -1; the rest is the scalar regulator.
    plant = Plant(
        [[1.0]], [1], Bw=[[1, 0]], Dzw=[[0, 0], [0, 1]], Cy=[[1], [0]], Dyw=[[0, 0], [0, 1]]
    )
    design = descend(plant, objective="h2")
    assert design.K[0] == pytest.approx([-1 - np.sqrt(2), -1], rel=1e-3)
    assert "feedthrough" in descend(plant, Structure.from_mask([[1, 0]]), objective="h2").reason


@both_times
@both_norms
def test_decay_is_a_constraint_on_the_true_norm(objective, dt):
    plant = Plant([[0.5 if dt else -1.0]], [1], Dzu=[[0], [3]], dt=dt)
    on_the_limit = [[np.exp(-2) - 0.5 if dt else -1.0]]
    design = descend(plant, objective=objective, decay=2)
    assert design.achieved == pytest.approx(ORACLES[objective](closed(plant, on_the_limit)), 1e-4)
    assert "boundary" not in design.reason


def test_gain_limits_reach_the_constrained_minimum():
    plant = random_plant(4, 4, 3)
    limit = 0.6 * np.abs(regulator(plant)[0]).max()
    design = descend(plant, objective="h2", max_gain=limit)
    polished = optimize.minimize(
        lambda k: h2_oracle(closed(plant, k.reshape(3, 4))),
        design.K.ravel(),
        bounds=[(-limit, limit)] * 12,
    )
    assert limit * (1 - 1e-5) < np.abs(design.K).max() <= limit
    assert design.achieved == pytest.approx(polished.fun, rel=1e-5)


@both_norms
def test_a_polytope_is_minimised_at_its_worst_vertex(objective):
    plants = [Plant([[0.9]], [b], dt=1) for b in (0.5, 2.0)]

    def worst(k):
        return max(ORACLES[objective](closed(plant, [[k]])) for plant in plants)

    K = first_gain(pose(Polytope(plants), None, objective))
    assert worst(K[0, 0]) == pytest.approx(least_on_a_line(worst, -1, 0), rel=1e-5)


def test_gamma_ends_the_search_early():
    plant, lines = Plant([[1.0]], [1], Cy=[2]), []
    design = descend(plant, objective="hinf", gamma=1.2, progress=lines.append)
    assert 1.01 < design.achieved < design.certificate.bound <= 1.2
    assert lines


def test_a_start_is_never_made_worse():
    # The penalty on size alone would draw this start back.
    problem = pose(Plant([[1.0]], [1]), None, "hinf")
    assert first_gain(replace(problem, starts=(np.array([[-1e5]]),)))[0, 0] <= -1e5


def test_an_unbounded_gain_is_held_back():
    # The norm is sqrt(1 + k^2) / (k - 1), so a tenfold gain buys 0.1% at k = 900.
    design = descend(Plant([[1.0]], [1], Cy=[-1]), objective="hinf")
    assert 900 < design.K[0, 0] < 3e4
    assert "unbounded gain" in design.reason


def test_a_pole_is_held_off_the_boundary():
    # The integrator is not weighted, so it is cheapest to leave it at zero.
    plant = Plant(np.diag([0.0, -1.0]), [1, 0], Cz=[[0, 1], [0, 0]], Dzu=[0, 1])
    design = descend(plant, objective="h2")
    assert design.achieved == pytest.approx(np.sqrt(0.5), rel=1e-3)
    assert design.K[0, 0] < -1e-5
    assert "stability boundary" in design.reason


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (Plant([[1.0]], [1], Cz=[1]), "unbounded gain"),
        (Plant([[0.0]], [1], Cz=[0], Dzu=[1]), "stability boundary"),
    ],
)
def test_a_norm_that_falls_to_zero_is_not_followed_for_ever(plant, words):
    design = descend(plant, objective="h2")
    assert design.achieved < 1e-3
    assert 1e-10 < -design.K[0, 0] < 1e8
    assert words in design.reason


def test_the_same_call_gives_the_same_gain():
    plant = noisy_plant(2, 0, "hinf", m=1)
    assert np.array_equal(*(descend(plant, objective="hinf", seed=3).K for _ in range(2)))


def test_a_time_limit_returns_the_best_so_far():
    plant = random_plant(0, 40, 40).replace(B=np.eye(40))
    started = time.monotonic()
    design = descend(
        plant, Structure.from_graph(nx.cycle_graph(40)), objective="hinf", time_limit=2
    )
    assert time.monotonic() - started < 3
    assert design.solved


def test_a_large_plant_is_sent_to_clique():
    plant = Plant(-sparse.eye_array(3100), sparse.eye_array(3100))
    with pytest.raises(InputError, match="clique"):
        descend(plant, Structure.from_graph(nx.path_graph(3100)))


@needs_data
@pytest.mark.parametrize(
    ("name", "least"), [("DIS1", 289.410), ("BDT1", 55.691), ("DIS3", 204.886)]
)
def test_the_papers_models_reach_the_centralized_norm(name, least):
    assert descend(*table2_case(name), objective="hinf").achieved < 1.001 * least


@needs_data
def test_the_papers_rings_meet_gamma():
    for plant, structure in islice(paper_cases("Hinf", "ring"), 3):
        assert descend(plant, structure, objective="hinf", gamma=1000).solved


@needs_data
@pytest.mark.parametrize(
    ("name", "hifoo"), [("AC18", 21.3231), ("HE2", 4.34813), ("NN15", 0.103749)]
)
def test_output_feedback_beats_hifoo(name, hifoo):
    assert descend(compleib_plant(name), objective="hinf").achieved < 0.99 * hifoo


@needs_data
def test_a_power_grid():
    assert descend(*grid_case("pst_ne"), objective="h2").achieved ** 2 < 937.19


def test_a_swing_grid_reaches_its_infimum_of_one_with_few_evaluations():
    design = synthesize(*examples.swing_grid(16), objective="hinf", effort=0.1)
    assert 1 < design.achieved < 1.001


def test_a_search_that_was_still_gaining_names_effort():
    brief, usual = (
        synthesize(*examples.mass_spring(7, actuated=[0, 3]), objective="hinf", effort=effort)
        for effort in (0.02, 1)
    )
    assert usual.achieved < 0.99 * brief.achieved
    assert "effort" in brief.reason and "effort" not in usual.reason


@pytest.mark.parametrize("dt", [1e-6, 1e-9])
def test_a_motor_that_is_sampled_very_fast_is_stabilized(dt):
    motor = Plant([[0, 1, 0], [0, -1, 1], [0, 0, -10]], [[0], [0], [10]], Cy=[[1, 0, 0]])
    design = synthesize(motor.sampled(dt), effort=0.05)
    # Routh's test of s (s + 1) (s + 10) - 10 K.
    assert design.solved and -11 < design.K[0, 0] < 0


def test_a_delay_line_whose_poles_share_one_eigenvector_is_designed_for():
    line = Plant([[0, 1], [0, 0]], [[0], [1]], Cy=[[1, 0]], dt=1)
    design = descend(line, objective="hinf")
    assert design.achieved == pytest.approx(ORACLES["hinf"](closed(line, design.K)), rel=1e-4)
    assert design.achieved < (1 + 5**0.5) / 2 + 1e-4  # The norm with no feedback.
