"""Plants on which doubles give false norms, judged by simulation and by known values."""

import numpy as np
import pytest
from scipy import signal

from sparsyn import Plant, Polytope, analyze, synthesize
from tests.hard import carex20, hard_plant, rotation


def assert_tight(design, norm, rel=1e-4):
    assert design.solved and design.achieved == pytest.approx(norm, rel=rel)
    assert design.achieved < design.certificate.bound < 1.01 * design.achieved


def test_a_filtered_disturbance_is_solved_at_its_true_norm():
    plant = hard_plant("filtered_disturbance")
    design = synthesize(plant, objective="h2")
    gain, denominator = design.K.item(), signal.butter(4, 0.002)[1]
    pulse = signal.sosfilt(signal.tf2sos([1], denominator), np.eye(1, 20_000)[0])
    state = signal.lfilter(plant.A[0, 1:], [1, -1.01 - gain], pulse)
    assert_tight(design, np.hypot(1, gain) * np.linalg.norm(state), rel=1e-3)
    assert design.achieved == pytest.approx(0.051, rel=5e-3)
    assert synthesize(plant, objective="h2", gamma=1e-3).status == "not_found"


@pytest.mark.parametrize(("objective", "norm"), [("h2", 1.58114e7), ("hinf", 1e9)])
def test_a_turned_jordan_block(objective, norm):
    assert_tight(analyze(rotation(), [[0, 0]], objective=objective), norm)


def test_a_barely_controllable_plant_reaches_its_optimum():
    assert_tight(synthesize(hard_plant("barely_controllable"), objective="h2"), 4.648936e9, 1e-6)


@pytest.mark.parametrize("objective", ["stabilize", "h2"])
def test_a_long_filter(objective):
    plant = hard_plant("long_filter")
    given, found = analyze(plant, -0.5, objective=objective), synthesize(plant, objective=objective)
    assert given.solved and found.solved and found.certificate.P_rest is not None
    assert found.achieved < (1 if objective == "stabilize" else given.achieved)


def test_a_polytope_with_a_filter():
    plant = hard_plant("filtered_disturbance")
    polytope = Polytope([plant, plant.replace(A=plant.A + 0.1 * np.diag(np.eye(5)[0]))])
    assert analyze(polytope, -0.5).solved and synthesize(polytope).solved


def test_carex_14():
    assert_tight(synthesize(hard_plant("carex14"), objective="h2"), 2.0)


@pytest.mark.slow
def test_carex_20():
    assert_tight(synthesize(carex20(), objective="h2"), 19851.6, 1e-5)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_a_norm_that_is_only_the_rounding_of_the_gain_is_not_clipped(objective):
    """z = (0.1 + 0.2 + k) x, where the double nearest to -0.3 leaves 2**-55."""
    design = analyze(
        Plant(-2, [[0, 0]], Cz=0.1, Dzu=[[1, 1]]), [[0.2], [-0.3]], objective=objective
    )
    assert_tight(design, 2.0**-56)
