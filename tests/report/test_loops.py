"""The report on process loops and on grids: set-points, dead time, operating points and losses."""

import html
import math
import re

import control
import numpy as np
import pytest

from sparsyn import PID, InputError, Plant, Structure, analyze, write_report
from sparsyn.blocks import Gain, Washout
from sparsyn.goals import Damping, Effort, Sensitivity
from sparsyn.report import tables
from tests.io.test_c_limits import tuned

s = control.tf("s")
APART = Structure.from_mask(np.eye(2))


class Page:
    """Its text, with a bar between the elements, and the axes of each plot, which is not drawn."""

    def __init__(self, design, folder, **options):
        drawn = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tables, "image_of", lambda axes, kind: drawn.append(axes) or b"")
            write_report(design, folder / "report.html", **options)
        self.html = (folder / "report.html").read_text(encoding="utf-8")
        self.text = html.unescape(re.sub(r"\s*(<[^>]*>\s*)+", "|", self.html.split("<body>")[1]))
        self.plots = dict(zip(re.findall('alt="(.*?)"', self.html), drawn, strict=True))

    def row(self, *first):
        return self.text.split("|" + "|".join(first) + "|")[1].split("|")


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    """This PID leaves the loop ``exp(-2 s) / (4 s)``."""
    plant = Plant.from_system(1 / ((5 * s + 1) * (s + 1)) * (0.5 * s + 1), delay=2)
    terms = {"Kp": -1.375, "Ki": -0.25, "Kd": -0.5625}
    goals = {"objective": Sensitivity(weight=([1], [1, 0.01])), "require": Effort(below=9)}
    design = tuned(PID(0.5), terms, plant, None, **goals)
    options = {"title": "<i>kiln</i>", "command": "design <kiln>", "time_unit": "min"}
    return Page(design, tmp_path_factory.mktemp("process"), **options)


def test_it_opens_with_the_subject_and_ends_with_the_heat_maps(process):
    order = "<i>kiln</i>", "design <kiln>", "Solved", "|The controller|", "|Margins|", "|The goals|"
    places = [process.text.index(each) for each in order]
    assert places == sorted(places) and "<i>" not in process.html
    assert list(process.plots)[-1] == "The Lyapunov matrix P" and "max-height" not in process.html
    assert "weighted by 1 / (s + 0.01)" in process.text and "Sensitivity(" not in process.text
    assert "entry by entry, of [2] min" in process.text and "rad/s" not in process.text


def test_a_pid_has_its_times_and_the_margins_of_the_true_delay(process):
    assert process.row("u0", "y0")[:6] == ["-1.375", "-0.25", "-0.5625", "0.5", "5.5", "0.409091"]
    expected = f"{20 * math.log10(math.pi):.3g} dB", f"{90 - math.degrees(0.5):.3g}°"
    assert process.row("u0", "any")[:3] == [*expected, f"{2 * math.pi - 2:.3g}"]


def test_set_points_are_stepped_in_place_of_states(process):
    assert "Recovery" not in process.plots and "A step in y0: u" in process.plots
    t, y = (axes := process.plots["A step in y0: y"]).lines[0].get_data()
    assert axes.get_xlabel() == "time (min)" and y[-1] == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(y[t < 4], np.maximum(t[t < 4] - 2, 0) / 4, atol=1e-6)
    assert process.row("Steady error", "y0")[1] == f"{y.max() - 1:.1%}"


def test_frequency_plots_are_on_the_true_delay(process):
    w, gain = process.plots["Bode plot"].lines[0].get_data()
    np.testing.assert_allclose(gain[w > 1e-3], 0.25 / w[w > 1e-3], rtol=1e-6)
    w, gain = process.plots["Goal 1"].lines[0].get_data()
    S = 1 / (1 + np.exp(-2j * w) / (4j * w))
    assert w.max() > 30
    np.testing.assert_allclose(gain, abs(S / (1j * w + 0.01)), rtol=1e-6)


def test_only_modes_of_the_true_delay_are_listed(process):
    poles = re.findall(r"\|closed\|(\S+) ± (\S+)j", process.text)
    roots = np.array([complex(float(real), float(imaginary)) for real, imaginary in poles])
    assert roots.size and (abs(1 + np.exp(-2 * roots) / (4 * roots)) < 0.02).all()


def machines(damping):
    """The first of two coupled rotors has negative damping."""
    A = [[0, 1, 0, 0], [-20, damping, 1, 0], [0, 0, 0, 1], [1, 0, -50, -1]]
    return Plant(A, np.eye(4)[:, 1::2], Cy=np.eye(4)[1::2])


def test_a_stabilizer_shows_its_bounds_its_modes_and_each_loss(tmp_path):
    plants, form = [machines(0.2), machines(0.4)], Gain((-3, 0)) * Washout(10)
    values = {"gain": np.diag([-3, -2])}
    design = tuned(form, values, plants, APART, objective=Damping(band=(1, 20)))
    page = Page(design, tmp_path)
    assert page.row("u0", "y0")[0] == "-3 (low)" and page.row("u1", "y1")[0] == "-2"
    assert page.row("Least damping ratio", "u0")[:4:3] == ["no", "yes"]
    assert "All at once" in page.text and "norm" not in page.text and "link" not in page.text
    for point, plant in enumerate(plants):
        opened, closed, line, _ = page.plots[f"Modes at operating point {point}"].lines
        for drawn, poles in (
            (opened, np.linalg.eigvals(plant.A)),
            (closed, design.closed_loop(plant).poles()),
        ):
            pairs = poles[poles.imag > 0]
            expected = sorted(zip(abs(pairs) / math.tau, -pairs.real / abs(pairs), strict=True))
            np.testing.assert_allclose(sorted(drawn.get_xydata().tolist()), expected)
        assert set(line.get_ydata()) == {design.certificate.bound}


def test_a_rejected_controller_is_no_headline_and_its_losses_are_told(tmp_path):
    design = analyze(machines(0.2), -3 * np.eye(2), APART, objective="h2", agent_failures=1)
    page = Page(design, tmp_path)
    assert [page.row(name)[0] for name in ("u0", "u1")] == ["not proved", "yes"]
    missed = analyze(machines(0.2), -3 * np.eye(2), objective="h2", require=Effort(below=0.1))
    head = Page(missed, tmp_path).text.split("Where it falls short")[0]
    assert f"{missed.achieved:.6g}" not in head and "Effort(" not in head


def test_a_bound_that_ignores_the_requirements_gives_no_percentage(tmp_path):
    design = analyze(Plant([[1]], [[1]], Dyu=[[0.1]]), [[-9]], objective="h2", require=Damping(0.1))
    text = Page(design, tmp_path).text
    assert "ignores the requirements" in text and "% above" not in text and "+ Dyu u" in text


@pytest.mark.parametrize("options", [{"title": 3}, {"command": ["a"]}, {"time_unit": " "}])
def test_bad_options_write_nothing(options, tmp_path):
    with pytest.raises(InputError, match=next(iter(options))):
        write_report(analyze(Plant([[-1]], [[1]]), [[0]]), tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())
