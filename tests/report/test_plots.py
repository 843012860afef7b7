"""Each plot must show the design's own numbers."""

import control
import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sparsyn
from sparsyn import InputError, Plant, Polytope, Structure, examples, report
from sparsyn.report.canvas import blank_axes
from sparsyn.report.layout import positions


@pytest.fixture(scope="module")
def design():
    return sparsyn.synthesize(
        *examples.mass_spring(3), objective="hinf", method="block-diagonal", gamma=3
    )


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_poles_are_those_of_python_control(design):
    axes = blank_axes()
    assert report.plot_poles(design, axes) is axes
    drawn = lines(axes)["closed loop"] @ [1, 1j]
    assert_allclose(np.sort_complex(drawn), np.sort_complex(design.closed_loop().poles()))


def test_singular_values_reach_the_norm_and_stay_below_the_bound(design):
    curve, bound, _ = lines(report.plot_singular_values(design, blank_axes())).values()
    assert curve[:, 1].max() == pytest.approx(design.achieved, rel=1e-2)
    assert curve[:, 1].max() <= bound[0, 1] == design.certificate.bound


def test_sampled_frequencies_are_in_radians_a_second():
    design = sparsyn.analyze(Plant([[1]], [[1]], Cz=[[1]], dt=0.1), [[-0.4]], objective="h2")
    curve, _ = lines(report.plot_singular_values(design, blank_axes())).values()
    response = control.frequency_response(design.closed_loop(), curve[:, 0])
    assert_allclose(curve[:, 1], response.magnitude)


def test_a_polytope_shows_its_highest_vertex():
    design = sparsyn.analyze(Polytope([Plant([[a]], [[1]]) for a in (-1, -4)]), [[0]])
    curve, _ = lines(report.plot_singular_values(design, blank_axes())).values()
    assert_allclose(curve[:, 1], 1 / np.hypot(1, curve[:, 0]))


@pytest.mark.slow
def test_a_large_sparse_response_is_estimated_closely_from_below():
    eye = sparse.eye_array(700)
    plant = Plant(sparse.diags_array(-np.linspace(1, 9, 700)), eye)
    design = sparsyn.analyze(plant, 0 * eye, Structure.from_graph(nx.empty_graph(700)))
    curve, _ = lines(report.plot_singular_values(design, blank_axes())).values()
    shares = curve[:, 1] * np.hypot(1, curve[:, 0])
    assert shares.min() > 0.98 and shares.max() <= 1 + 1e-9
    assert report.plot_gain(design, blank_axes()).images[0].get_array().count() == 150


def test_patterns_show_each_entry(design):
    for plot, matrix in (
        (report.plot_gain, design.K),
        (report.plot_lyapunov, design.certificate.P),
    ):
        assert_array_equal(plot(design, blank_axes()).images[1].get_array().filled(0), abs(matrix))


def test_the_graph_shows_cliques_arrows_and_names_as_they_are():
    graph = nx.DiGraph([("$a_", "$b^$"), ("$b^$", "c"), ("c", "$a_"), ("c", "d"), ("d", "c")])
    axes = report.plot_graph(Structure.from_graph(graph), blank_axes())
    axes.figure.draw_without_rendering()
    cliques, links, arrows, _ = axes.collections
    assert (len(cliques.get_paths()), len(links.get_paths()), arrows.N) == (2, 4, 3)
    assert [text.get_text() for text in axes.texts] == list(graph)


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.star_graph(6),
        nx.wheel_graph(32),
        nx.complete_graph(5),
        nx.cycle_graph(300),
        nx.grid_2d_graph(12, 12),
        nx.disjoint_union_all([nx.path_graph(9), nx.empty_graph(3), nx.cycle_graph(3)]),
    ],
    ids=str,
)
def test_no_two_nodes_are_drawn_on_top_of_each_other(graph):
    points = positions(nx.to_scipy_sparse_array(graph))
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(graph))
    assert distances.min() > 0.1


def test_a_response_gets_a_new_figure_when_no_axes_are_given(design):
    pyplot.switch_backend("agg")
    response = sparsyn.simulate(design, 5, x0=1)
    axes = report.plot_response(response, signal="u")
    assert_array_equal(lines(axes)["u2"], np.column_stack([response.t, response.u[:, 2]]))
    assert pyplot.gca() is axes
    pyplot.close(axes.figure)


def test_bad_arguments_are_named(design):
    for call, message in [
        (lambda: report.plot_poles(design, [blank_axes()]), "ax is a list"),
        (lambda: report.plot_gain(design.K), "expected a Design"),
        (lambda: report.plot_graph(Structure.from_mask([[1]])), "no graph"),
        (lambda: report.plot_response(design), "simulate"),
        (lambda: report.plot_response(sparsyn.simulate(design, x0=1), signal="q"), "signal is"),
        (lambda: report.plot_link_curve([]), "link_curve"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_the_open_loop_is_beside_the_closed_even_if_undamped():
    plant = Plant([[0, 1], [-4, 0]], [[0], [1]], Bw=[[0], [1]], Cz=[[1, 0]])
    axes = report.plot_singular_values(sparsyn.analyze(plant, [[0, -2]]), blank_axes())
    frequencies, values = lines(axes)["open loop, not stable"].T
    assert_allclose(values, 1 / np.abs(4 - frequencies**2))
    assert axes.get_yscale() == "log"


def test_slow_poles_are_drawn_apart():
    poles = -np.array([0.2, 0.4, *range(40, 110, 10)])
    design = sparsyn.analyze(Plant(np.diag(poles), np.ones((9, 1))), np.zeros((1, 9)))
    axes = report.plot_poles(design, blank_axes())
    axes.figure.draw_without_rendering()
    first, second = axes.transData.transform([(-0.2, 0), (-0.4, 0)])[:, 0]
    assert first - second > 10


def test_the_largest_signals_are_named_as_typed_and_clear_of_the_data():
    names = [*(f"bus {k}" for k in range(12)), "_hidden", "$x^$"]
    plant = Plant(-np.eye(14), np.ones((14, 1)), names={"states": names, "inputs": ["$u_$"]})
    design = sparsyn.analyze(plant, np.zeros((1, 14)))
    axes = report.plot_response(sparsyn.simulate(design, 1, x0=np.arange(14)), blank_axes())
    axes.figure.draw_without_rendering()
    legend = axes.get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [*names[-5:], "the other 9"]
    assert legend.get_window_extent().y0 >= 0
    assert legend.get_window_extent().y1 < axes.xaxis.label.get_window_extent().y0
    axes = report.plot_gain(design, blank_axes())
    axes.figure.draw_without_rendering()
    assert [text.get_text() for text in axes.get_xticklabels()] == names
