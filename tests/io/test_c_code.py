"""Exported C compiles under strict warnings, and computes what the realization does."""

import ctypes
import os
import re
import shutil
import subprocess

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsyn import PI, InputError, NotSolvedError, Plant, Realization, Structure, analyze, simulate
from sparsyn.io import export
from tests.specified import GAIN, PLANT, SAMPLED, SAMPLED_LAG, design_of, reviewed

COMPILER = shutil.which("cc") if os.name == "posix" else None
STRICT = ["-std=c99", "-pedantic", "-Werror", "-Wall", "-Wextra"]
STRICT += ["-Wconversion", "-Wshadow", "-Wmissing-prototypes", "-Wvla"]
AWKWARD = [
    "*/ x /*",
    "a??/",
    "line\nbreak\\",
    "変電所",
    "発電所",
    "int",
    "a b",
    "a_b",
    "a_b_6",
    1,
    "1",
]


class Compiled:
    def __init__(self, design, folder, name="law.c"):
        if COMPILER is None:
            pytest.skip("no C compiler")
        export(design, source := folder / name)
        self.header = source.with_suffix(".h").read_text(encoding="ascii")
        output = folder / "law.so"
        command = [COMPILER, *STRICT, "-shared", "-fPIC", "-nostdlib", "-fno-stack-protector"]
        subprocess.run([*command, source, "-o", output], check=True)
        library = ctypes.CDLL(str(output))
        self.names = re.findall(r"^void (\w+)\(", self.header, re.M)
        self.whole, *self.agents = (self._wrapped(library[name]) for name in self.names)
        sizes = re.findall(
            r"^#define \w+_(?:STATES|MEASUREMENTS|INPUTS)\w* (\d+)", self.header, re.M
        )
        self.sizes = np.array(sizes, int).reshape(-1, 3)

    @staticmethod
    def _wrapped(function):
        def step(state, y, count):
            arrays = state, np.array(y, float), np.full(count, np.nan)
            function(*(ctypes.c_void_p(a.ctypes.data if a.size else None) for a in arrays))
            return arrays[2]

        return step


def sampled_pi():
    controller = Realization(np.eye(3), 0.01 * GAIN, np.eye(3), GAIN)
    return reviewed(controller, SAMPLED, Structure.from_mask(GAIN != 0), PI())


def uneven():
    """A node with two inputs, one with none, and one that has nothing to read."""
    graph = nx.Graph([(0, 1)])
    graph.add_node(2)
    structure = Structure.from_graph(graph, inputs=[2, 0, 1], outputs=[1, 2, 0])
    return analyze(SAMPLED, 0.1 * structure.mask * GAIN, structure, link_delay=3)


DESIGNS = {
    "states and late links": lambda: design_of("links"),
    "late gain": lambda: design_of("late gain"),
    "no structure": lambda: analyze(SAMPLED, SAMPLED_LAG),
    "pi": sampled_pi,
    "uneven": uneven,
    "zero": lambda: analyze(SAMPLED, 0 * GAIN),
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_the_whole_and_its_agents_give_the_inputs_of_the_certified_loop(kind, tmp_path):
    design = DESIGNS[kind]()
    code, delay = Compiled(design, tmp_path), design._specification.argument("link_delay")
    response = simulate(design, 2, x0=1, w=np.random.default_rng(0).standard_normal((21, 3)))
    state, *own = (np.zeros(size) for size in code.sizes[:, 0])
    old = np.vstack([np.zeros((delay, 3)), response.y])
    for k, (y, u) in enumerate(zip(response.y, response.u, strict=True)):
        order = design.realization.n_states
        assert_allclose(state[:order], response.controller_states[k], atol=1e-13)
        assert_allclose(code.whole(state, y, 3), u, atol=1e-13)
        for index, (agent, law) in enumerate(design.laws().items()):
            reads = law.measurements.items()
            given = [(y if node == agent else old[k])[j] for node, own_y in reads for j in own_y]
            assert list(code.sizes[index + 1, 1:]) == [len(given), len(law.inputs)]
            found = code.agents[index](own[index], given, len(law.inputs))
            assert_allclose(found, u[list(law.inputs)], atol=1e-13)


def test_every_digit_is_kept_and_the_claim_is_not_rounded(tmp_path):
    K = np.array([[-1 / 3, 5e-324, 0], [1e-300, -np.pi, 0.1 + 0.2], [0, 0, -1e3 / 7]])
    design = analyze(PLANT, K, objective="hinf")
    code = Compiled(design, tmp_path)
    assert_array_equal(np.transpose([code.whole(np.zeros(0), y, 3) for y in np.eye(3)]), K)
    words = code.header.replace("\n *", "")
    assert f"H-infinity norm from w to z is at most {design.certificate.bound!r}." in words
    assert "does not cover calling this at intervals" in words


def test_the_claim_has_each_goal_and_the_terms_of_the_links(tmp_path):
    export(design := design_of("links"), tmp_path / "law.c")
    words = " ".join((tmp_path / "law.c").read_text().replace("\n *", "").split())
    assert all(f"at most {row.bound!r}" in words for row in design.results)
    assert "exactly 2 samples old" in words and "up to 1 of the graph's links" in words
    assert (tmp_path / "law.h").read_text().count(", late") == 4


@pytest.mark.parametrize(
    ("file", "prefix"),
    [("pitch-2.c", "pitch_2"), ("int.c", "int"), ('3 "ü"??=\n*.c', "law_3_u"), ("制御.c", "law")],
)
def test_any_name_is_safe(file, prefix, tmp_path):
    count, texts = len(AWKWARD), [*map(str, AWKWARD[:-1]), "x" * 5000 + "\u202e"]
    plant = Plant(-np.eye(count), np.eye(count), names={"states": texts, "inputs": texts})
    structure = Structure.from_graph(nx.path_graph(AWKWARD))
    K = structure.mask * np.linspace(-0.1, -0.2, count)
    code = Compiled(analyze(plant, K, structure), tmp_path, file)
    assert len(set(code.names)) == 1 + count and code.names[0] == f"{prefix}_step"
    assert code.names[8] == f"{prefix}_step_a_b"
    assert f"#define {prefix.upper()}_Y_int 5\n" in code.header
    assert_allclose(code.whole(np.zeros(0), np.arange(count), count), K @ np.arange(count))


def test_a_sparse_gain_stays_sparse(tmp_path):
    eye, structure = sparse.eye_array(700), Structure.from_graph(nx.path_graph(700))
    design = analyze(Plant(-eye, eye), K := -0.1 * structure.pattern, structure)
    y = np.random.default_rng(0).standard_normal(700)
    assert_allclose(Compiled(design, tmp_path).whole(np.zeros(0), y, 700), K @ y, atol=1e-15)
    assert (tmp_path / "law.c").stat().st_size < 150 * K.nnz


def test_a_refusal_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"plant\.sampled\(dt\)"):
        export(design_of("pid"), tmp_path / "law.c")
    with pytest.raises(NotSolvedError):
        export(design_of("miss"), tmp_path / "law.c")
    (tmp_path / "law.h").mkdir()
    with pytest.raises(InputError, match=r"law\.h is a folder"):
        export(design_of("links"), tmp_path / "law.c")
    assert os.listdir(tmp_path) == ["law.h"]


@pytest.mark.parametrize("old", [{}, {"law.c": "old source", "law.h": "old header"}])
def test_a_failure_of_the_second_file_takes_back_the_first(old, tmp_path, monkeypatch):
    def replace(draft, target, real=os.replace):
        if target.suffix == ".c":
            raise PermissionError(13, "In use")
        real(draft, target)

    for name, text in old.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(InputError, match=r"law\.c cannot be written: In use"):
        export(design_of("links"), tmp_path / "law.c")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == old
