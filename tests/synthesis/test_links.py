"""Link curves, against a planted answer and an exhaustive greedy step."""

from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise

import control
import networkx as nx
import numpy as np
import pytest

from sparsyn import (
    InputError,
    NotSolvedError,
    Plant,
    Polytope,
    Structure,
    analyze,
    examples,
    link_curve,
    synthesize,
)
from sparsyn.report import plot_link_curve
from sparsyn.report.canvas import blank_axes
from sparsyn.synthesis.links import curve as links

APART = Structure.from_graph(nx.empty_graph("abc"))


def planted(dt=0, pull=3.0):
    """Only c is disturbed, and it drives a: a gains by reading c, and nobody else by anything."""
    A = -np.eye(3) + pull * np.eye(3, k=2)
    A, B = (np.eye(3) + dt * A, dt * np.eye(3)) if dt else (A, np.eye(3))
    return Plant(A, B * [1, 1, 0.01], Bw=np.diag([0.3, 0.3, 1]), dt=dt)


@pytest.mark.parametrize(("objective", "dt"), [("h2", 0), ("h2", 0.2), ("hinf", 0), ("hinf", 0.2)])
def test_the_gradient_alone_finds_the_planted_link(objective, dt):
    curve = link_curve(
        planted(dt), APART, objective=objective, directed=True, trials=1, steps=1, within=0
    )
    assert [(point.links, point.changed) for point in curve] == [(0, ()), (1, (("c", "a"),))]
    assert curve[1].design.laws()["a"].reads == ("a", "c")
    assert curve[1].achieved <= curve[0].achieved


def test_a_step_is_the_best_of_all_and_every_point_is_checked():
    plant, _ = examples.mass_spring(4, mass=[1, 2, 0.5, 3], stiffness=3, input_weight=0.3)

    def structure(*edges):
        graph = nx.empty_graph(4)
        graph.add_edges_from(edges)
        return Structure.from_graph(graph, states=2)

    curve = link_curve(plant, structure(), within=2e-4)
    best = min(
        synthesize(plant, structure(edge), objective="h2").achieved
        for edge in combinations(range(4), 2)
    )
    assert curve[1].achieved == pytest.approx(best, rel=2e-5)
    assert curve[-1].ratio <= 1.0002 < curve[-2].ratio
    edges = []
    for point in curve:
        edges += point.changed
        assert not point.design.K[~structure(*edges).mask].any() and point.links == len(edges)
        assert control.norm(point.design.closed_loop(), 2) == pytest.approx(point.achieved)
    drawn = plot_link_curve(curve, blank_axes()).lines[0].get_xydata()
    assert drawn.tolist() == [[point.links, point.achieved] for point in curve]


def test_removal_keeps_the_planted_link_while_it_must():
    complete = Structure.from_graph(nx.complete_graph("abc"))
    curve = link_curve(planted(), complete, remove=True, trials=1)
    assert [point.links for point in curve] == [3, 2, 1, 0]
    assert curve[-1].changed == (("a", "c"),)
    assert all(a.achieved <= b.achieved for a, b in pairwise(curve))
    share = (curve[-1].ratio - 1) / 2
    assert link_curve(planted(), complete, remove=True, trials=1, within=share)[-1].links == 1


def test_a_mask_gains_blocks_under_the_names_of_its_signals():
    mask = Structure.from_mask([[1, 0, 0], [0, 1, 1], [0, 1, 1]])
    curve = link_curve(planted(), mask, steps=1)
    assert (curve[1].links, curve[1].changed) == (3, (("y1-2", "u0"),))
    assert "(y1-2, u0)" in repr(curve)


def test_only_candidates_change():
    curve = link_curve(planted(), APART, candidates=[("c", "b")])
    assert [point.changed for point in curve] == [(), (("b", "c"),)]


def test_links_are_added_until_there_is_a_design_and_removed_while_there_is():
    """The first state's input can steady the third state, but only if it reads that."""
    plant = Plant([[-1, 0, 0], [0, -1, 0], [1, 0, 1]], np.eye(3)[:, :2])
    apart = Structure.from_graph(nx.empty_graph(3), inputs=[1, 1, 0])
    curve = partial(link_curve, plant, trials=1)
    assert curve(apart)[0].changed == ((0, 2),)
    with pytest.raises(NotSolvedError, match="No structure"):
        curve(apart, steps=0)
    linked = Structure.from_graph(nx.path_graph([1, 0, 2]), inputs=[1, 1, 0])
    assert [point.links for point in curve(linked, remove=True)] == [2, 1]


def test_a_polytope_and_a_gain_limit_hold_at_every_point():
    curve = link_curve(
        Polytope([planted(), planted(pull=2)]),
        APART,
        steps=1,
        trials=1,
        max_gain=0.5,
        method="descent",
    )
    assert curve[1].changed == (("a", "c"),)
    for point in curve:
        assert abs(point.design.K).max() <= 0.5 and point.design.certificate is not None


def test_a_worse_local_minimum_gives_way_to_the_sparser_gain(monkeypatch):
    designed = links._GreedyLinkSearch._designed

    def spoiled(search, structure, starts=()):
        if not starts:
            return designed(search, structure)
        return replace(analyze(planted(), np.zeros((3, 3)), structure, objective="h2"), method="x")

    monkeypatch.setattr(links._GreedyLinkSearch, "_designed", spoiled)
    first, second = link_curve(planted(), APART, steps=1, trials=1)
    assert np.allclose(second.design.K, first.design.K) and second.design.structure.mask.sum() == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": "stabilize"}, "no norm"),
        ({"steps": -1}, "steps is -1"),
        ({"within": "2%"}, "within is"),
        ({"trials": 0}, "trials is 0"),
        ({"candidates": [("a", "z")]}, "holds 'z'"),
        ({"candidates": [1, 2]}, "pairs like"),
        ({"method": "best"}, "method is 'best'"),
        ({"structure": Structure.from_basis([np.eye(3)])}, "tied"),
        (dict(zip(("plant", "structure"), examples.platoon(300), strict=True)), "900 states"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        link_curve(**{"plant": planted(), "structure": APART} | arguments)
