"""What a design review asks for: the plant, its modes and the margins."""

import math
import re

import numpy as np
import pytest

from sparsyn import Dynamic, Plant, Polytope, Structure, analyze, synthesize
from sparsyn.report import wording
from sparsyn.report.margins import Loops, margins
from sparsyn.report.modes import least_damped, modes
from sparsyn.report.page import _wanted_plots
from sparsyn.report.signals import signals
from tests.specified import design_of


def rows(parts):
    return [re.findall("<td>(.*?)</td>", part) for part in parts if "<td>" in part]


def test_margins_are_those_of_the_worst_vertex_under_the_inputs_names():
    plants = [Plant([[a]], [[1]], names={"inputs": ["<valve>"]}) for a in (0, 1)]
    parts = list(margins(Loops(analyze(Polytope(plants), [[-2]]))))
    assert rows(parts) == [
        ["&lt;valve&gt;", "6.02 dB", "any", "60°", "0.605", "0.667", "±6.02 dB, ±36.9°"]
    ]
    assert "computed, not certified" in parts[1] and "worst of 2 vertices" in parts[1]


def test_margins_count_the_controllers_states_and_the_late_links():
    design = design_of("links")
    most = 10 ** (float(rows(margins(Loops(design)))[2][2].removesuffix(" dB")) / 20)
    for share, stable in ((0.98, True), (1.02, False)):
        plant = design.plant.replace(B=design.plant.B * [1, share * most, 1])
        assert (np.abs(design.closed_loop(plant).poles()).max() < 1) == stable


@pytest.mark.parametrize("dt", [0, 0.1])
def test_modes_have_their_damping_frequency_and_states(dt):
    plant = Plant([[-7, 0, 0], [0, 0, 1], [0, -25, -1]], [[1], [0], [1]])
    first, second = least_damped((plant.sampled(dt) if dt else plant).A, dt)
    assert (*first[:2], *second[:2]) == pytest.approx((0.1, 5, 1, 7))
    assert (set(first.states), second.states) == ({1, 2}, (0,))


def test_integrators_do_not_crowd_out_a_resonance():
    A = np.pad([[0.0, 1], [-25, -1]], (0, 6))
    assert [mode.frequency for mode in least_damped(A, 0)] == pytest.approx([0, 5])


def test_modes_are_listed_open_and_closed():
    plant = Plant([[0, 1], [-4, 0]], [[0], [1]], names={"states": ["angle", "rate"]})
    opened, closed = rows(modes(analyze(plant, [[0, -2]])))
    assert opened[:5] == ["open", "0 ± 2j", "0", "2", f"{1 / math.pi:.4g}"]
    assert closed[:4] == ["closed", "-1 ± 1.7321j", "0.5", "2"] and "angle" in closed[5]


def test_w_and_z_are_described():
    plant = Plant(-np.eye(2), [[1], [2]])
    text = "".join(signals(analyze(plant, [[0, 0]])))
    assert "Bw = I" in text and "z = [x; u]" in text and "y = x" in text
    other = plant.replace(Bw=plant.B, Cz=[[1, 1], [0, 0]], Dzu=[[0], [3]], Cy=[[1, 1]])
    text = "".join(signals(analyze(other, [[0]])))
    assert "Bw = B" in text and "Weighing states: 1; weighing inputs: 1" in text


@pytest.mark.parametrize(
    ("B", "Cy", "words"),
    [
        ([[0], [1]], np.eye(2), "no input reaches"),
        ([[1], [1]], [[0, 1], [0, 2]], "no measurement sees"),
        ([[1], [1]], np.eye(2), "this form and structure"),
    ],
)
def test_the_structure_is_blamed_only_for_its_own_modes(B, Cy, words):
    plant, structure = Plant(np.diag([1, -1]), B, Cy=Cy), Structure.from_mask([[0, 1]])
    design = synthesize(plant, structure, objective="hinf", controller=Dynamic(1))
    assert words in wording.headline(design)
    assert ("other links" in wording.verdict(design)) == ("structure" in words)


def test_a_graph_with_no_links_is_told_and_not_drawn():
    design = analyze(Plant(-np.eye(3), np.eye(3)), -np.eye(3), Structure.from_mask(np.eye(3)))
    assert not any("graph" in title for title, _, _ in _wanted_plots(design))
    assert wording.figures(design)["Mask"] == "3 groups, no links"
