"""One pipeline: spelling changes nothing, and a new goal or form is one class."""

from dataclasses import dataclass

import control
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import sparsyn
from sparsyn import Plant, Polytope, Structure, synthesize
from sparsyn.goals import H2, Hinf
from sparsyn.model.forms.form import Form
from sparsyn.model.forms.template import Template
from sparsyn.model.goals.goal import Goal, Norm
from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.matrices import dense
from sparsyn.synthesis.entry import METHODS

A = np.array([[0.3, 1, 0], [0.2, -1, 0.5], [0, 0.4, 0.1]])
PLANT, PATH = Plant(A, np.eye(3)), Structure.from_graph(nx.path_graph(3))


def outcome(design):
    return design.status, dense(design.K).tolist(), design.certificate.bound, design.reason


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_both_spellings_give_the_same_design_by_every_method(method):
    structure = None if method == "centralized" else PATH
    first, second = (synthesize(PLANT, structure, objective=x, method=method) for x in ("h2", H2()))
    assert outcome(first) == outcome(second)


def test_both_spellings_agree_on_a_polytope_on_a_large_network_and_in_their_lower_bound():
    chain = sparse.diags_array([0.3, -1, 0.3], offsets=[-1, 0, 1], shape=(700, 700))
    for plant, structure, spellings in (
        (Polytope([PLANT, Plant(1.2 * A, np.eye(3))]), PATH, ("hinf", Hinf())),
        (
            Plant(chain, sparse.eye_array(700)),
            Structure.from_graph(nx.path_graph(700)),
            ("h2", H2()),
        ),
        (Plant.from_system(control.tf(1, [1, 3, 3, 1])), None, ("hinf", [Hinf()])),
    ):
        first, second = (
            synthesize(plant, structure, objective=each, effort=0.1) for each in spellings
        )
        assert outcome(first) == outcome(second)
    assert first.lower_bound == second.lower_bound > 0.769


@pytest.fixture
def additions(monkeypatch):
    monkeypatch.setattr(Goal, "_kinds", dict(Goal._kinds))
    monkeypatch.setattr(Form, "_kinds", dict(Form._kinds))

    @dataclass(frozen=True, eq=False, repr=False)
    class Rate(Norm, kind="rate"):
        """The H-infinity norm from w to the states' rates of change."""

        def _channel(self, plant):
            x, w, u = sources(plant)
            motion, _, y = respond(plant, x, w, u)
            return assembled(plant, {x: motion}, w=w, u=u, z=motion, y=y)

    @dataclass(frozen=True)
    class Smoothed(Form, kind="smoothed"):
        """u = K y / (1 + lag s)."""

        lag: float

        def _template(self, problem, orders=None):
            (m, p), eye = problem.structure.shape, np.eye(problem.structure.shape[0])
            fixed = np.block([[np.zeros((m, p)), eye], [np.zeros((m, p)), -eye / self.lag]])
            free = Structure.from_mask(np.pad(problem.structure.mask, ((m, 0), (0, m))))
            return Template((m, p), free, problem.structure.owners, fixed)

    return Rate, Smoothed


def test_a_new_goal_and_form_design_save_load_and_report(additions, tmp_path):
    Rate, Smoothed = additions
    design = synthesize(
        PLANT, PATH, controller=Smoothed(0.1), objective="h2", require=Rate(below=1.3)
    )
    K, w = design.realization, np.geomspace(1e-2, 1e3, 3000)[:, None, None]
    assert (-10 * np.eye(3) == K.A).all() and not K.D.any() and K.B[0, 2] == 0
    rates = 1j * w * np.linalg.inv(1j * w * np.eye(3) - A - K.B / (1j * w + 10))
    assert design.results[1].achieved == pytest.approx(np.linalg.norm(rates, 2, (1, 2)).max(), 1e-3)
    sparsyn.save(design, tmp_path / "design.json")
    loaded = sparsyn.load(tmp_path / "design.json")
    assert loaded.solved and repr(loaded.results) == repr(design.results)
    sparsyn.write_report(loaded, tmp_path / "page.html")
    assert "Rate" in (tmp_path / "page.html").read_text(encoding="utf-8")
