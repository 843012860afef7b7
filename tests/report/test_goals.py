"""The report on controllers with states, and on goals."""

import numpy as np
import pytest

from sparsyn.report import page as report_page
from sparsyn.report.canvas import blank_axes
from sparsyn.report.goals import plot_goal
from tests.report.test_page import Page
from tests.specified import NAMES, design_of


@pytest.fixture(autouse=True)
def only_what_is_new(monkeypatch):
    """Each plot takes a while, and these are no different for a controller with states."""
    wanted, same = report_page._wanted_plots, ("The graph", "Recovery", "Effort", "Step response")
    monkeypatch.setattr(report_page, "set_points", lambda design: [])
    monkeypatch.setattr(
        report_page,
        "_wanted_plots",
        lambda d, stepped: (p for p in wanted(d, stepped) if d.solved and p[0] not in same),
    )


def test_a_pid_shows_its_goals_terms_poles_and_laws(tmp_path):
    page = Page(design := design_of("pid"), tmp_path)
    assert {"Goal 1", "Goal 2", "Goal 3", "The controller's poles"} <= set(page.images)
    assert "limit 5" in page.images["Goal 2"] and "ratio 0.3" in page.images["Goal 3"]
    assert "certified bound" not in page.images["Frequency response"]
    assert "u = K y" not in page.text and "disturbance w is amplified" not in page.text
    for fact in ("PID controller, with 6 states", "Td (s)", f"B, on {NAMES[0]}"):
        assert fact in page.text
    assert all(f"{row.bound:.6g}" in page.text for row in design.results)


def test_an_unsolved_page_shows_the_miss_and_the_worst_loss(tmp_path):
    page = Page(design := design_of("miss"), tmp_path)
    (link,) = max(design.results[1].cases, key=lambda case: case.achieved).lost
    assert f"The worst case is without the link between {link[0]!r} and {link[1]!r}" in page.text
    assert "the worst case" in page.images["Goal 2"] and "limit 9" in page.images["Goal 2"]
    assert "not to be used" in page.text and "laws" not in page.text


def test_an_unstable_loop_gets_no_curve(tmp_path):
    page = Page(design_of("unstable"), tmp_path)
    assert "Goal 1" not in page.images and "no frequency response" in page.text


@pytest.mark.parametrize(("kind", "index"), [("pid", 0), ("pid", 1), ("links", 1)])
def test_a_goals_curve_peaks_at_its_norm(kind, index):
    *curves, _ = plot_goal(design_of(kind), index, blank_axes()).lines
    peak = max(curve.get_ydata().max() for curve in curves)
    assert peak == pytest.approx(design_of(kind).results[index].achieved, rel=5e-3)


def test_the_damping_edge_has_the_ratio():
    edge = plot_goal(design_of("pid"), 2, blank_axes()).lines[-1].get_xydata() @ [1, 1j]
    np.testing.assert_allclose(-edge.real, 0.3 * np.abs(edge))
