"""Compiled C with set-points and limits, in floats, and in a controller's own terms."""

import ctypes
import re
import subprocess

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsyn import PI, PID, InputError, Plant, Realization, Structure, Tunable, analyze, simulate
from sparsyn.blocks import Gain, Integrator, LeadLag, Notch, Washout
from sparsyn.goals import Hinf
from sparsyn.io import export
from sparsyn.model.specify import specify
from tests.io.test_c_code import COMPILER, STRICT
from tests.specified import GAIN, SAMPLED, design_of, reviewed

DIAGONAL, LIMITS = Structure.from_mask(np.eye(3)), (-0.8, [0.7, 0.9, np.inf])
TANK = Plant([[-1]], [[1]]).sampled(0.1)


class Library:
    def __init__(self, design, folder, name="law", **options):
        if COMPILER is None:
            pytest.skip("no C compiler")
        export(design, source := folder / f"{name}.c", **options)
        self.source, self.header = source.read_text(), source.with_suffix(".h").read_text()
        self.words = " ".join(self.header.replace("\n *", "").split())
        flags = ["-shared", "-fPIC", "-nostdlib", "-fno-stack-protector", "-Wdouble-promotion"]
        subprocess.run([COMPILER, *STRICT, *flags, source, "-o", folder / "law.so"], check=True)
        self.library = ctypes.CDLL(str(folder / "law.so"))
        self.real = np.float32 if options.get("precision") == "float" else float
        self.state = np.zeros(int(re.search(r"_STATES (\d+)", self.header)[1]), self.real)

    def __call__(self, name, *signals):
        """The last signal, as the function leaves it."""
        arrays = [self.state, *(np.array(each, self.real) for each in signals)]
        self.library[f"law_{name}"](*(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return arrays[-1]


def tuned(form, values, plant=SAMPLED, structure=DIAGONAL, **goals):
    problem = specify(plant, structure).problem
    return reviewed(form._start(problem, values), plant, structure, form, **goals)


def pid(K, plant=SAMPLED, **goals):
    terms = {"Kp": K, "Ki": 0.7 * K, "Kd": 0.1 * K}
    return tuned(PID(0.25), terms, plant, Structure.from_mask(K != 0), **goals)


CHAIN = Gain((-3, 0)) * (1 + 0.7 * Integrator()) * LeadLag((0.1, 1), 0.2) * Notch(9, 0.2, 0.5)
CASCADE = Tunable(lambda k: Realization(np.eye(3), k * np.eye(3), np.eye(3), GAIN), {"k": (-1, 0)})
DESIGNS = {
    "diagonal pid": (lambda: pid(-np.eye(3)), "Kp = -1.0"),
    "full pid": (lambda: pid(GAIN - 0.05), "Ki_u2_y1"),
    "two valves, one sensor": (
        lambda: pid(np.array([[-1], [-0.5], [-0.2]]), SAMPLED.replace(Cy=[[1, 0, 0]])),
        "derivative_u1",
    ),
    "late pid": (lambda: pid(GAIN, link_delay=[[0, 2, 0], [1, 0, 3], [0, 1, 0]]), "late by 3"),
    "blocks": (lambda: tuned(CHAIN, {"gain": -1, "lead": 0.3}), "/* LeadLag(0.3, 0.2) */"),
    "washout": (lambda: tuned(Washout(2) * Gain((-3, 0)), {"gain": -2}), "washout1_out"),
    "tunable": (lambda: tuned(CASCADE, {"k": -0.05}, structure=None), "next[2]"),
    "late gain": (lambda: design_of("late gain"), "may jump"),
}


@pytest.mark.parametrize(
    ("kind", "precision"),
    [(kind, "double") for kind in DESIGNS]
    + [(kind, "float") for kind in ("diagonal pid", "blocks", "late gain")],
)
def test_the_code_in_a_saturating_loop_does_what_was_simulated(kind, precision, tmp_path):
    design, text = DESIGNS[kind][0](), DESIGNS[kind][1]
    code, plant = Library(design, tmp_path, limits=LIMITS, precision=precision), design.plant
    assert text in code.source + code.words and "(*" not in code.source
    assert "unclipped loop" in code.words and f"IEEE {precision}s" in code.words
    r = np.outer(np.arange(120) < 60, [3, -2, 1][: plant.n_measurements]) + 0.1
    response, x = simulate(design, 0.1 * np.arange(120), r=r, limits=LIMITS), np.zeros(3)
    assert (response.u[:, 0] == 0.7).any() and abs(response.u[-1, 0]) < 0.7
    tolerance = {"double": 1e-11, "float": 1e-4}[precision]
    for wanted, expected in zip(r, response.u, strict=True):
        u = code("step_to", plant.Cy @ x, wanted, np.zeros(3)).astype(float)
        assert_allclose(u, expected, atol=tolerance)
        assert u[0] <= 0.7 and u.min() >= -0.8
        x = plant.A @ x + plant.B @ u
    if "may jump" not in code.words:
        y, held = plant.Cy @ [0.3, -0.1, 0.2], [0.5, -0.25, 0.1]
        code("start", y, r[-1], held)
        assert_allclose(code("step_to", y, r[-1], np.zeros(3)), held, atol=tolerance)
    assert code.state.any()
    code("reset")
    assert not code.state.any()


def test_it_recovers_at_once_where_the_plain_step_has_wound_up(tmp_path):
    design = tuned(PI(), {"Kp": -2, "Ki": -2}, TANK, None)
    code, recovery = Library(design, tmp_path, limits=(-1, 1)), {}
    steps = {
        "clipped outside": lambda y, r: np.clip(code("step", y - r, [0]), -1, 1),
        "step_to": lambda y, r: code("step_to", y, [r], [0]),
    }
    for name, step in steps.items():
        code("reset")
        x = np.zeros(1)
        for k in range(1000):
            x = TANK.A @ x + TANK.B @ step(x, 2 if k < 200 else 0.5)
            recovery[name] = k - 200 if abs(x[0] - 0.5) > 0.01 else recovery[name]
    assert recovery["step_to"] < 30 and recovery["clipped outside"] > 300


def test_a_start_at_the_set_point_holds_the_input(tmp_path):
    code, y, u = Library(pid(-np.eye(3)), tmp_path, limits=(None, None)), [1, 2, 3], [4, 5, 6]
    code("start", y, y, u)
    assert_allclose([code("step_to", y, y, np.zeros(3)) for _ in range(5)], [u] * 5)


def test_floats_that_fail_the_check_are_refused(tmp_path):
    """The float nearest to this gain is -1, which leaves a pole on the unit circle."""
    design = analyze(Plant([[2]], [[1]], dt=1), [[-1 - 1e-8]])
    export(design, tmp_path / "double.c")
    with pytest.raises(InputError, match="rounded to floats"):
        export(design, tmp_path / "law.c", precision="float")
    assert not list(tmp_path.glob("law.*"))


def test_the_claim_for_floats_is_about_the_floats(tmp_path):
    """The norm is -1 / (1 + K), and the nearest float is a fifth nearer to -1."""
    plant, K = Plant([[1]], [[1]], Cz=[[1]]), -1 - 1.47e-7
    design = analyze(plant, [[K]], objective=Hinf())
    words = Library(design, tmp_path, precision="float").words
    true = -1 / (1 + float(np.float32(K)))
    assert design.certificate.bound < true <= float(re.search(r"at most (\S+)\.", words)[1])


def test_external_names_differ_within_31_characters(tmp_path):
    names, stem = ["substation_north_1", "substation_north_2", "to"], "load_frequency_control"
    design = analyze(SAMPLED, GAIN, Structure.from_graph(nx.path_graph(names)))
    code = Library(design, tmp_path, stem, limits=(-1, 1))
    command = [COMPILER, "-E", "-P", tmp_path / f"{stem}.h"]
    linked = re.findall(r"void (\w+)\(", subprocess.check_output(command, text=True))
    assert len({name[:31] for name in linked}) == len(linked) == 13
    assert f"void {stem}_step_substation_north_2(" in code.header


def test_the_claim_has_operating_points_lost_agents_and_the_algebraic_loop(tmp_path):
    plant = SAMPLED.replace(Dyu=0.2 * np.eye(3))
    controller = Realization(0.5 * np.eye(3), -0.1 * np.eye(3), np.eye(3), -np.eye(3))
    design = analyze(
        [plant, plant.replace(A=0.9 * plant.A)], controller, DIAGONAL, agent_failures=1
    )
    code, response = Library(design, tmp_path), simulate(design, 1, x0=1)
    for words in ("each of the 2 operating points", "1 of the agents", "(I - D Dyu) u = v"):
        assert words in code.words
    for x, expected in zip(response.x, response.u, strict=True):
        state = code.state.copy()
        u = np.linalg.solve(np.eye(3) - controller.D @ plant.Dyu, code("step", x, np.zeros(3)))
        code.state = state
        assert_allclose([u, code("step", x + plant.Dyu @ u, np.zeros(3))], [expected] * 2)


@pytest.mark.parametrize("kind", ["blocks", "tunable"])
def test_the_laws_of_a_tuned_form_hold_its_realization(kind, tmp_path):
    export(design := DESIGNS[kind][0](), path := tmp_path / "laws.csv", laws=True)
    found = {name: 0 * getattr(design.realization, name) for name in "ABCD"}
    for name, row, column, value in re.findall(r",([A-D]),\w+,(\d+),(\d+),(\S+)", read(path)):
        found[name][int(row), int(column)] = float(value)
    assert all((found[name] == getattr(design.realization, name)).all() for name in "ABCD")


def read(path):
    return re.sub(r'"[^"]*"', "agent", path.read_text(encoding="utf-8-sig"))


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("law.c", {"precision": "half"}, "'double' or 'float'"),
        ("law.c", {"limits": (1, 0)}, "low below high"),
        ("law.csv", {"limits": (0, 1)}, r"expected \.c"),
    ],
)
def test_bad_options_write_nothing(file, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export(design_of("late gain"), tmp_path / file, **options)
    assert not list(tmp_path.iterdir())
