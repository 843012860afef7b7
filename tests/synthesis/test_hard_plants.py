"""Plants on which other tools hang or answer wrongly."""

import numpy as np
import pytest

from sparsyn import InputError, Plant, analyze, synthesize
from tests.data import needs_data
from tests.loops import closed, hinf_oracle, least_on_a_line
from tests.models import compleib_plant

BOUNDARY = Plant(
    [[0, 1, 0], [0, -3, -1], [0, 0, -6]],
    [0, 0, 0.1],
    Bw=[0, 0, 1],
    Cz=np.diag([1, 2, 1]),
    Dzu=[0, 0, 1],
)


def test_an_optimum_on_the_boundary_is_approached():
    design = synthesize(BOUNDARY, objective="hinf")
    assert 10 <= design.achieved < design.certificate.bound < 10.01
    assert design.lower_bound <= 10


def test_a_level_below_the_infimum_is_not_met():
    assert not synthesize(BOUNDARY, objective="hinf", gamma=9.9).solved


def test_a_singular_problem_ends_at_its_minimum():
    plant = Plant(
        [[-0.01, -0.992], [0, -0.75]],
        [0, 1],
        Bw=[0.992, 0],
        Cz=[1, -0.8],
        Dzw=0.8,
        Cy=[0, -1],
        Dyw=1,
    )
    design = synthesize(plant, objective="hinf")
    least = least_on_a_line(lambda k: hinf_oracle(closed(plant, [[k]])), -0.7, 300)
    assert design.achieved == pytest.approx(hinf_oracle(closed(plant, design.K)), rel=1e-7)
    assert design.achieved < least * 1.001
    assert 0 < design.lower_bound <= design.achieved


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("objective", ["h2", "hinf"])
@pytest.mark.parametrize("zero", [{"Bw": [0, 0]}, {"Cz": [0, 0]}])
def test_no_path_from_w_to_z(zero, objective, dt):
    design = synthesize(Plant([[1, 1], [0, 2]], [0, 1], dt=dt, **zero), objective=objective)
    assert design.achieved == 0
    assert design.certificate.bound < 1e-6


@pytest.mark.parametrize(("objective", "norm"), [("stabilize", -2), ("h2", 0.5), ("hinf", 0.5)])
def test_one_state_and_no_actuation(objective, norm):
    assert synthesize(Plant([[-2]], [0]), objective=objective).achieved == pytest.approx(norm)


def test_poles_on_the_axis():
    plant = Plant([[0, 1], [-1, 0]], [0, 0])
    design = synthesize(plant)
    assert design.status == "impossible"
    assert design.mode == pytest.approx(1j)
    assert not analyze(plant, np.zeros((1, 2))).solved


def test_feedthrough_counts_in_discrete_h2():
    plant = Plant([[1, -0.25], [1, 0]], [0, 0], Bw=[1, 0], Cz=[-0.45, 0.225], Dzw=1, dt=True)
    design = analyze(plant, np.zeros((1, 2)), objective="h2")
    assert design.achieved == pytest.approx(1.12694276696, abs=1e-11)


def test_feedthrough_is_explained_in_continuous_h2():
    with pytest.raises(InputError, match="infinite"):
        synthesize(Plant([[-1]], [1], Cz=[1], Dzw=1), objective="h2")
    noisy = Plant([[-1]], [1], Cy=[1], Dyw=1)
    assert "infinite" in analyze(noisy, [[-1.0]], objective="h2").reason


@needs_data
def test_the_peak_that_slicot_misses():
    K = [[-850.0470654084155, -458.0635182023373], [120.7606208126913, 328.657132875546]]
    design = analyze(compleib_plant("DIS5"), K, objective="hinf")
    assert design.achieved == pytest.approx(1035.531, abs=1e-3)
    assert design.certificate.bound > 1035.53
