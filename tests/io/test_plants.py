"""Which variable is which, and which plants a file holds."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from sparsyn import InputError, Plant, Polytope
from sparsyn.io import read_plant, read_plants
from tests.data import DATA, compleib_matrices, needs_data
from tests.io.builders import A, B, assert_same_plant

random = np.random.default_rng(0).standard_normal
FULL = {
    "Bw": random((3, 4)),
    "Cz": random((5, 3)),
    "Cy": random((2, 3)),
    "Dzw": random((5, 4)),
    "Dzu": random((5, 2)),
    "Dyw": random((2, 4)),
}
Bw, Cz, Cy, Dzw, Dzu, Dyw = FULL.values()
BLOCKS = {"A": A, "B1": Bw, "C1": Cz, "D11": Dzw, "D12": Dzu, "D21": Dyw}
JOINED = {
    "B": np.hstack([Bw, B]),
    "C": np.vstack([Cz, Cy]),
    "D": np.block([[Dzw, Dzu], [Dyw, np.zeros((2, 2))]]),
}
AB = {"A": A, "B": B}
Q, R = np.diag([1.0, 0.0, 4.0]), np.eye(2)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(variables, selector="", **options):
        savemat(tmp_path / "p.mat", variables)
        return read_plant(f"{tmp_path / 'p.mat'}{selector}", **options)

    return saved_and_read


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize(
    ("variables", "options", "expected"),
    [
        (AB | FULL, {}, Plant(A, B, **FULL)),
        (BLOCKS | {"B2": B, "C2": Cy, "D22": 0}, {}, Plant(A, B, **FULL)),
        (BLOCKS | {"B2": B, "C2": Cy, "D22": np.eye(2)}, {}, Plant(A, B, **FULL, Dyu=np.eye(2))),
        (
            AB | {"C": Cy, "D": np.eye(2)},
            {"c_is": "measurement"},
            Plant(A, B, Cy=Cy, Dyu=np.eye(2)),
        ),
        (BLOCKS | {"B2": B, "C2": Cy} | JOINED, {}, Plant(A, B, **FULL)),
        (BLOCKS | {"B": B, "C": Cy}, {}, Plant(A, B, **FULL)),
        ({"A": A} | JOINED, {"nmeas": 2, "ncon": 2}, Plant(A, B, **FULL)),
        (AB | {"C": Cy, "D": 0}, {"c_is": "measurement"}, Plant(A, B, Cy=Cy)),
        (AB | {"C": Cz, "D": Dzu}, {"c_is": "performance"}, Plant(A, B, Cz=Cz, Dzu=Dzu)),
        (AB | {"Bw": Bw, "C": Cz, "Dw": Dzw}, {}, Plant(A, B, Bw=Bw, Cz=Cz, Dzw=Dzw)),
        (AB | {"Q": Q, "R": R}, {"disturbance": "inputs"}, Plant.from_weights(A, B, Q, R, Bw=B)),
        (AB | {"Cy": Cy}, {"state_feedback": True}, Plant(A, B)),
        (AB | {"Ts": 0.1, "Bw": []}, {}, Plant(A, B, dt=0.1)),
        (AB | {"Ts": -1}, {}, Plant(A, B, dt=True)),
        (AB | {"Ts": 0.1, "dt": 0.2}, {"dt": 0.2}, Plant(A, B, dt=0.2)),
        (AB | {"Ts": -1}, {"dt": 0.2}, Plant(A, B, dt=0.2)),
        (AB | {"dt": 0.2}, {"dt": 0, "ignore": "dt"}, Plant(A, B)),
    ],
)
def test_each_naming_in_any_letter_case(read, case, variables, options, expected):
    assert_same_plant(read({case(k): v for k, v in variables.items()}, **options), expected)


def test_namesakes_are_left_out_and_the_reading_says_so(read):
    said = []
    namesakes = {"a": 2, "b": 3, "C": 1e-6, "R": 50, "N": 3, "q": np.ones(3), "d": "text"}
    assert_same_plant(read(AB | namesakes, explain=said.append), Plant(A, B))
    assert "y = x" in said[0] and "Not part of the plant: a, b, C, R, N, q, d." in said[0]


def test_a_period_outside_the_struct_must_be_settled(read):
    with pytest.raises(InputError, match=r"Ts stands outside.*--dt"):
        read({"model": AB, "Ts": 0.1})
    assert [read({"model": AB, "Ts": 0.1}, dt=dt).dt for dt in (0, 0.1)] == [0, 0.1]


@pytest.mark.parametrize("outer", [{"Q": Q, "R": R}, {"weights": {"Q": Q, "R": R}}, {"Cy": A}])
def test_matrices_outside_the_struct_are_not_dropped_in_silence(read, outer):
    with pytest.raises(InputError, match=r"outside the plant's struct it holds .*(Q|Cy)"):
        read({"model": AB, **outer})


def test_namesakes_outside_the_struct_do_no_harm(read):
    outer = {"C1": 1e-6, "R": 50, "N": 3, "q": np.ones(3), "run": {"dt": 0.01}}
    assert_same_plant(read({"model": AB, **outer}), Plant(A, B))


def test_the_cross_weight_is_not_dropped(read):
    N = np.array([[0.5, 0], [0, 0], [0, -1]])
    plant = read(AB | {"Q": Q, "R": R, "N": N})
    factor = np.hstack([plant.Cz, plant.Dzu])
    np.testing.assert_allclose(factor.T @ factor, np.block([[Q, N], [N.T, R]]), atol=1e-12)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        (AB | {"C": Cy, "D": 0}, {}, "--c-is measurement or --c-is performance"),
        (BLOCKS | {"B": B, "C": Cy}, {"c_is": "performance"}, "C cannot be the performance"),
        (AB | {"Ts": 0.1, "dt": 0.2}, {}, "dt and Ts differ"),
        (AB | {"Bw": Bw, "B1": 2 * Bw}, {}, "Bw and B1 differ"),
        (AB | {"Bw": 0.1}, {}, "Bw is 1 by 1"),
        (AB | {"Q": Q}, {}, "no R"),
        (AB | {"Q": 1, "R": R}, {}, "Q is 1 by 1"),
        (AB | {"B1": Bw.T}, {}, "Bw is 4 by 3.*Bw is B1"),
        ({"A": A * 1j, "B": B}, {}, "not complex"),
        ({"A": "text", "B": B}, {}, "A: it is text"),
        ({"A": A, "F": B}, {}, r"holds A \(3 by 3\), F \(3 by 2\); expected a matrix B.*--var B=F"),
        ({"x": 1}, {}, r"holds x \(1 by 1\); expected a plant"),
        ({"one": AB, "two": AB}, {}, r"2 plants \(one, two\).*p\.mat:one"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, variables, options, message):
    with pytest.raises(InputError, match=rf"p\.mat: .*{message}"):
        read(variables, **options)


def cell(*items):
    cells = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


STATES = [A, 2 * A, 3 * A]


@pytest.mark.parametrize(
    "variables",
    [
        {"plants": cell(*({"A": each, "B": B} for each in STATES))},
        {"plants": np.array([(each, B) for each in STATES], dtype=[("A", "O"), ("B", "O")])},
        {"A_set": cell(*STATES), "B_set": cell(B, B, B)},
        {"A": cell(*STATES), "B": B},
        {"A": np.dstack(STATES), "B": np.dstack([B] * 3)},
    ],
)
def test_many_plants_in_a_mat_file(tmp_path, read, variables):
    assert_same_plant(read(variables, ":2"), Plant(2 * A, B))
    for plant, state in zip(read_plants(tmp_path / "p.mat"), STATES, strict=True):
        assert_same_plant(plant, Plant(state, B))
    assert len(read(variables, polytope=True).vertices) == 3
    with pytest.raises(InputError, match="no plant 0; expected 1 to 3"):
        read(variables, ":0")


def test_numpy_stacks_plants_along_the_first_axis(tmp_path):
    np.savez(tmp_path / "p.npz", A=STATES, B=B)
    assert_same_plant(read_plants(tmp_path / "p.npz")[2], Plant(3 * A, B))


def test_a_list_of_vertices_is_a_polytope(tmp_path):
    vertices = [{"A": each.tolist(), "B": B.tolist()} for each in STATES]
    (tmp_path / "p.json").write_text(json.dumps({"vertices": vertices}))
    polytope = read_plant(tmp_path / "p.json")
    assert isinstance(polytope, Polytope)
    assert_same_plant(polytope.vertices[1], Plant(2 * A, B))


@pytest.mark.parametrize("path", ["missing.mat", "", None, 3, "a\0b", "x" * 5000])
def test_a_bad_path_is_our_own_error(path):
    with pytest.raises(InputError):
        read_plant(path)


@needs_data
def test_every_published_plant_loads_as_it_is():
    files = sorted((DATA / "compleib").glob("*.mat"))
    assert files
    for file in files:
        plant, model = read_plant(file), compleib_matrices(file.stem)
        assert abs(plant.Cy - model["C"]).max() == abs(plant.A - model["A"]).max() == 0
    states = {read_plant(file).n_states for file in (DATA / "grids").glob("*.mat")}
    assert states == {48, 73, 75, 156, 500}
