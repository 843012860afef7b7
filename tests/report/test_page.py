"""The report: what it says, that names stay text, and that its recipe really checks."""

import sys
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import sparsyn
from sparsyn import InputError, Plant, Polytope, Structure, examples, write_report
from sparsyn.report import wording
from sparsyn.report.recipe import numpy_recipe

NAMES = ["<script>x</script>", "$5 & $x^$", "変電所", "a\x00{body}"]


class Page(HTMLParser):
    def __init__(self, design, folder):
        super().__init__()
        self.tags, self.text, self.images = set(), "", {}
        write_report(design, folder / "report.html")
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert "href" not in attributes
        if "src" in attributes:
            svg = b64decode(attributes["src"].removeprefix("data:image/svg+xml;base64,"))
            self.images[attributes["alt"]] = "".join(ElementTree.fromstring(svg).itertext())

    def handle_data(self, data):
        self.text += data


def test_a_solved_design_has_every_part_and_names_stay_text(tmp_path):
    design = sparsyn.synthesize(*examples.mass_spring(nx.path_graph(NAMES)), objective="h2")
    page = Page(design, tmp_path)
    assert len(page.images) == 9 and not page.tags & {"script", "link"}
    for name in NAMES:
        shown = name.replace("\x00", "\ufffd")
        assert shown in page.text and shown in page.images["The graph"]
    excess = design.achieved / design.lower_bound - 1
    for fact in ("Solved", f"{design.achieved:.6g}", f"{excess:.2%}", f"{design.K[3, 7]:.6g}"):
        assert fact in page.text
    assert "sparsyn check" in page.text and numpy_recipe(design) in page.text


def test_an_impossible_mask_shows_its_mode_and_no_law(tmp_path):
    plant = Plant(np.diag([2, 0.5]), [[1], [1]], dt=0.1)
    page = Page(
        sparsyn.synthesize(plant, Structure.from_mask([[0, 1]]), method="relaxation1"), tmp_path
    )
    assert "Impossible" in page.text and "Solved" not in page.text
    assert "fixed mode" in page.images["Poles"] and "laws" not in page.text


@pytest.mark.slow
def test_a_large_sparse_design_says_what_it_leaves_out(tmp_path):
    eye = sparse.eye_array(1300)
    design = sparsyn.analyze(Plant(eye, eye), -2 * eye, Structure.from_graph(nx.path_graph(1300)))
    page = Page(design, tmp_path)
    assert "Left out: poles" in page.text and "1,300 nodes, 1,299 links" in page.text
    assert len(page.images) == 8 and {"Spread", "Reach"} <= set(page.images)


def test_a_polytope_is_said_to_be_covered_whole():
    polytope = Polytope([Plant([[a]], [[1]]) for a in (0, 1)])
    design = sparsyn.analyze(polytope, [[-3]], objective="hinf")
    assert "every plant of the polytope" in wording.verdict(design)
    assert "at the worst vertex" in wording.verdict(design)
    assert "the uncertainty can have cost" in wording.price(design)


@pytest.mark.parametrize("objective", ["stabilize", "h2", "hinf"])
@pytest.mark.parametrize(("dt", "kind"), [(0, ""), (1, ""), (0, "polytope"), (0, "Dyu")])
def test_the_recipe_passes_a_design_and_fails_a_tampered_one(objective, dt, kind, monkeypatch):
    A = sparse.csr_array([[1.1, 0.3], [-0.2, -0.5]])
    plant = Plant(A, [[1], [0.2]], Dzw=0.1 * dt * np.ones((3, 2)), dt=dt)
    plant = Polytope([plant, plant.replace(A=1.1 * A)]) if kind == "polytope" else plant
    if kind == "Dyu":
        design = sparsyn.analyze(plant.replace(Dyu=[[-0.2], [0]]), [[-2, 0]], objective=objective)
    else:
        design = sparsyn.synthesize(plant, objective=objective, method="block-diagonal")

    def run(**changes):
        fields = {
            name: getattr(design, name) for name in ("K", "plant", "structure", "certificate")
        }
        loader = SimpleNamespace(load=lambda _: SimpleNamespace(**fields | changes))
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "sparsyn", loader)
            exec(numpy_recipe(design), {})

    run()
    with pytest.raises(np.linalg.LinAlgError):
        run(K=-design.K)
    if objective != "stabilize":
        with pytest.raises((np.linalg.LinAlgError, AssertionError)):
            run(certificate=replace(design.certificate, bound=0.99 * design.achieved))


def test_a_bad_path_or_design_writes_nothing(tmp_path):
    design = sparsyn.analyze(Plant([[-1]], [[1]]), [[0]])
    with pytest.raises(InputError, match="no folder"):
        write_report(design, tmp_path / "missing" / "report.html")
    with pytest.raises(InputError, match="expected a Design"):
        write_report(tmp_path / "report.html", design)
    assert not list(tmp_path.iterdir())
