import csv
import json
import os
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.io import loadmat

import sparsyn
from sparsyn import InputError, Plant, Polytope, Structure, synthesize
from sparsyn.check.certificate import Certificate
from sparsyn.check.verdict import Passed, check
from sparsyn.engine.proposal import Run
from sparsyn.io import export, read_matrix, read_plant
from sparsyn.io.designs.records import checksum
from sparsyn.io.formats.json_files import json_value
from sparsyn.model.controllers import static_realization
from sparsyn.model.matrices import dense
from sparsyn.model.problem import pose
from sparsyn.model.specify import specify
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.solve import design_of as design_of_review
from tests.hard import hard_plant
from tests.io.builders import SAMPLES, A, B, assert_same_plant

PLANT = Plant(A, B)
NAMES = ["=SUM(A1)", ("bus", 2), "Zürich"]
GRAPH = Structure.from_graph(nx.path_graph(NAMES, nx.DiGraph), inputs=[1, 0, 1])


def checked(problem, K, certificate):
    asked = specify(problem.plant, problem.structure, problem.objective, decay=problem.decay)
    review = Review(asked, static_realization(K), Run(), [[certificate]], searches=False)
    assert review.passed, review.judgement
    return replace(design_of_review(review, "analyze", "Planted."), seconds=0.25)


def with_slack():
    """For A = -a I, P = I and slack = [I; I / 10] satisfy the dilated Lyapunov inequality."""
    eye = np.eye(2)
    problem = pose(Polytope([Plant(-eye, eye), Plant(-2 * eye, eye)]))
    return checked(
        problem, 0 * eye, Certificate(np.stack([eye, eye]), slack=np.vstack([eye, eye / 10]))
    )


def with_decay_matrix():
    problem = pose(Plant(-2, 1), None, "h2", decay=1)
    return checked(problem, np.zeros((1, 1)), Certificate(np.eye(1), 2.0, P_decay=3 * np.eye(1)))


def large():
    eye = sparse.eye_array(5000, format="csr")
    return checked(pose(Plant(eye, eye), Structure.from_mask(eye)), -2 * eye, Certificate(eye))


DESIGNS = {
    "graph": lambda: synthesize(PLANT, GRAPH, objective="h2", gamma=50, decay=0.01, max_gain=90),
    "mask": lambda: synthesize(
        Plant(A / 2, B, dt=True), Structure.from_mask(B.T), method="descent"
    ),
    "basis": lambda: synthesize(Plant(np.eye(2), np.eye(2)), Structure.from_basis([np.eye(2)])),
    "sparse": lambda: synthesize(Plant(sparse.csr_array(A), B, dt=0.1), method="centralized"),
    "polytope": lambda: synthesize(Polytope([PLANT, Plant(1.1 * A, B)]), method="centralized"),
    "slack": with_slack,
    "digits": lambda: synthesize(hard_plant("filtered_disturbance"), objective="h2", decay=1e-3),
    "decay": with_decay_matrix,
    "impossible": lambda: synthesize(Plant([[0, 1], [-1, 0]], [0, 0]), method="centralized"),
    "rejected": lambda: sparsyn.analyze(Plant(1, 1), 0),
}


@cache
def design_of(kind):
    return DESIGNS[kind]()


def assert_same(found, expected):
    assert (found is None) == (expected is None)
    if expected is not None:
        assert sparse.issparse(found) == sparse.issparse(expected)
        np.testing.assert_array_equal(dense(found), dense(expected))


@pytest.mark.parametrize("suffix", [".json", ".npz", ".MAT"])
@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_loads_back_exactly(tmp_path, kind, suffix):
    design, path = design_of(kind), tmp_path / f"design{suffix}"
    assert design.solved == (kind not in ("impossible", "rejected"))
    sparsyn.save(design, path)
    loaded = sparsyn.load(path)
    for name in ("status", "method", "reason", "seconds", "achieved", "mode", "objective"):
        assert getattr(loaded, name) == getattr(design, name)
    ours, theirs = loaded._problem, design._problem
    assert (ours.gamma, ours.decay, type(ours.plant)) == (
        theirs.gamma,
        theirs.decay,
        type(theirs.plant),
    )
    assert loaded.structure.nodes == design.structure.nodes
    assert_same(ours.gain_limits, theirs.gain_limits)
    assert_same(ours.structure.pattern, theirs.structure.pattern)
    assert_same(ours.structure.basis, theirs.structure.basis)
    for found, expected in zip(ours.vertices, theirs.vertices, strict=True):
        assert_same_plant(found, expected)
    if design.solved:
        assert_same(loaded.K, design.K)
        for name in ("P", "P_decay", "slack", "P_rest", "P_decay_rest", "bound", "sparse"):
            assert_same(getattr(loaded.certificate, name), getattr(design.certificate, name))
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
def test_a_large_design_stays_sparse(tmp_path, suffix):
    path = tmp_path / f"design{suffix}"
    sparsyn.save(large(), path)
    loaded = sparsyn.load(path)
    assert loaded.K.nnz == loaded.certificate.P.nnz == 5000
    assert path.stat().st_size < 10**6


def test_format_1_still_loads():
    design = sparsyn.load(SAMPLES / "design-1.json")
    assert design.solved and design.structure.nodes == tuple(NAMES)
    output = PLANT.Cz + PLANT.Dzu @ design.K
    gramian = linalg.solve_continuous_lyapunov((A + B @ design.K).T, -output.T @ output)
    assert design.achieved == pytest.approx(np.sqrt(np.trace(gramian)))


def test_format_1_still_loads_from_npz_with_a_polytope_ties_and_a_slack():
    design = sparsyn.load(SAMPLES / "design-1.npz")
    assert [plant.A[1, 0] for plant in design.plant.vertices] == [-1, -9]
    assert design.certificate.slack.shape == (4, 2) and design.structure.basis.shape == (2, 1)


def test_format_1_still_loads_from_mat_with_a_sparse_sampled_plant_and_a_decay():
    design = sparsyn.load(SAMPLES / "design-1.mat")
    assert design.plant.sparse and design.plant.dt == 0.5 and design.certificate.bound <= 4
    assert np.abs(np.linalg.eigvals((design.plant.A + design.K).toarray())).max() < np.exp(-1)


@pytest.mark.parametrize("exact", [False, True])
def test_format_1_with_no_certificate_gets_one_and_its_true_norm(exact):
    design = sparsyn.load(SAMPLES / "design-1-uncertified.json", exact=exact)
    assert design.solved and "found on loading" in design.reason and "corrected" in design.reason
    assert 0.05 < design.achieved < design.certificate.bound < 1.01 * design.achieved


def test_format_1_with_a_false_claim_opens_corrected():
    design = sparsyn.load(SAMPLES / "design-1-false.json")
    assert design.status == "not_found" and design.achieved > 0.05
    assert "above gamma" in design.reason and "does not hold" in design.reason
    design = sparsyn.load(SAMPLES / "design-1-impossible.json")
    assert design.status == "not_found" and design.mode is None
    assert "saved as impossible" in design.reason


@pytest.mark.parametrize("kind", ["graph", "sparse", "polytope", "slack", "digits"])
def test_the_exact_check_decides_nothing_in_doubles(monkeypatch, kind):
    design = design_of(kind)
    monkeypatch.delattr("sparsyn.check.inequalities.is_positive_definite")
    monkeypatch.delattr("sparsyn.model.enclosure.Enclosure.__matmul__")
    wrong = replace(
        design.certificate, P=design.certificate.P * (1 - 2 * (kind != "digits")), P_rest=None
    )
    assert isinstance(check(design._problem, design.K, design.certificate, exact=True), Passed)
    assert not isinstance(check(design._problem, design.K, wrong, exact=True), Passed)


def test_the_exact_check_is_refused_past_its_size(tmp_path):
    sparsyn.save(large(), tmp_path / "design.npz")
    with pytest.raises(InputError, match="5000 states; expected at most 40"):
        sparsyn.load(tmp_path / "design.npz", exact=True)


def rewritten(tmp_path, changes, signed):
    record = json.loads((SAMPLES / "design-1.json").read_text())
    for name, change in changes.items():
        record[name] = (
            np.asarray(change(np.array(record[name]))).tolist() if callable(change) else change
        )
    if signed:
        record["checksum"] = checksum(json_value(record | {"checksum": None}))
    (tmp_path / "design.json").write_text(json.dumps(record, indent=1, sort_keys=True))
    return tmp_path / "design.json"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K": lambda K: -K}, "not stable"),
        ({"K": lambda K: K + 1e-12}, "outside the structure"),
        ({"P": lambda P: -P}, "not positive definite"),
        ({"A": lambda A: A + 99 * np.eye(3)}, "not stable"),
        ({"bound": 0.1}, "bound"),
        ({"achieved": lambda norm: norm * 0.9999, "version": 2}, "says achieved"),
        ({"gamma": 0.1}, "above gamma"),
        ({"max_gain": 1e-3}, "above max_gain"),
        ({"decay": 50}, "slower than decay"),
        ({"sparse_certificate": lambda flag: 1 - flag}, "sparse_certificate"),
        ({"status": "impossible", "mode": [1, 0], "version": 2}, "its status is not"),
        ({"status": "impossible", "mode": [1, 0], "K": None, "version": 3}, "no mode that proves"),
        ({"K": None}, "0 controllers"),
        ({"P": None, "version": 2}, "P is missing"),
        ({"version": 4}, "version 4"),
    ],
)
def test_a_false_claim_fails_even_with_a_fresh_checksum(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        sparsyn.load(rewritten(tmp_path, changes, signed=True))


@pytest.mark.parametrize(
    "changes", [{"reason": "Perfect."}, {"bound": 49}, {"P": None}, {"checksum": None}]
)
def test_a_change_that_passes_the_check_fails_the_checksum(tmp_path, changes):
    with pytest.raises(InputError, match="changed after it was saved"):
        sparsyn.load(rewritten(tmp_path, changes, signed=False))


def test_reformatting_is_no_change(tmp_path):
    assert sparsyn.load(rewritten(tmp_path, {}, signed=False)).solved


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "design.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        sparsyn.save(design_of("decay"), path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize("name", ["design.pkl", "design", "K.csv", "missing/design.json"])
def test_a_path_that_would_mislead_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=name):
        sparsyn.save(design_of("decay"), tmp_path / name)
    assert not os.listdir(tmp_path)


def test_exports_hold_every_digit(tmp_path):
    design = design_of("graph")
    for name in ("K.csv", "K.mtx", "design.mat"):
        export(design, tmp_path / name)
    assert_same(np.loadtxt(tmp_path / "K.csv", delimiter=","), design.K)
    assert_same(read_matrix(tmp_path / "K.mtx").toarray(), design.K)
    assert_same(loadmat(tmp_path / "design.mat")["K"], design.K)
    assert_same_plant(read_plant(tmp_path / "design.mat"), PLANT)


def test_names_in_the_laws_stay_text(tmp_path):
    names = ["=1+1", "007", 'Zürich, "Ost"']
    structure = Structure.from_graph(nx.complete_graph(names), inputs=[1, 0, 1])
    design = design_of("graph")
    export(
        replace(design, _specification=specify(PLANT, structure)), tmp_path / "laws.csv", laws=True
    )
    with open(tmp_path / "laws.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["reads"] for row in rows[:3]] == ["'=1+1", "'007", names[2]]
    assert [float(row["gain"]) for row in rows] == design.K.ravel().tolist()


def test_a_gain_that_cannot_be_a_table_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"5,000 by 5,000.*\.mtx"):
        export(large(), tmp_path / "K.csv")
    with pytest.raises(sparsyn.NotSolvedError):
        export(design_of("rejected"), tmp_path / "K.csv")
    assert not os.listdir(tmp_path)
