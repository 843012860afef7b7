"""Linearizations as simulators write them, and the signals that are picked from them."""

import numpy as np
import pytest
from scipy import linalg
from scipy.io import loadmat, savemat

from sparsyn import InputError
from sparsyn.io import read_plant
from sparsyn.model.matrices import dense
from tests.data import DATA, needs_data
from tests.io.builders import AWKWARD, SAMPLES, A, B, response

ROTOR = (SAMPLES / "rotor.lin").read_text()


def test_openfast_gives_matrices_names_and_a_warning_for_a_turning_rotor():
    said = []
    plant = read_plant(SAMPLES / "rotor.lin", c_is="measurement", explain=said.append)
    assert plant.A.tolist() == [[0, 1], [-1e-100, -0.25]] and plant.Dyu[0, 0] == 57.3
    assert plant.names.measurements == ("ED BldPitch1 (deg)", "ED GenSpeed (rpm)")
    assert "one azimuth only" in said[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROTOR[:-4], "cut short"),
        (ROTOR.replace("-2.500E-01", "**********"), "line 37, column 2"),
        (ROTOR.replace("B: 2 x 2", "B: 2 x 3"), "expected B: 2 x 2"),
        (ROTOR.replace("discrete states:           0", "discrete states: 1"), "discrete states"),
    ],
    ids=range(4),
)
def test_a_damaged_linearization_is_refused(tmp_path, text, message):
    (tmp_path / "p.lin").write_text(text)
    with pytest.raises(InputError, match=message):
        read_plant(tmp_path / "p.lin", c_is="measurement")


def test_signals_are_picked_by_a_word_of_their_name_or_by_number():
    picks = {"pick_inputs": "torque,1", "pick_outputs": ["genspeed"]}
    plant = read_plant(SAMPLES / "rotor.lin", c_is="measurement", **picks)
    assert plant.B[1].tolist() == [-2e-6, -1.5] and plant.Cy.tolist() == [[0, 9.549]]
    assert plant.names.inputs[0] == "ED Generator torque (Nm)" and not plant.Dyu.any()
    for words, message in (("ED", "names 2 of the 2"), ("3", "up to 2"), ("2,torque", "twice")):
        with pytest.raises(InputError, match=message):
            read_plant(SAMPLES / "rotor.lin", c_is="measurement", pick_inputs=words)


def test_dymola_s_one_matrix_is_taken_apart():
    plant = read_plant(AWKWARD / "dslin.mat", c_is="measurement")
    whole = np.block([[plant.A, plant.B], [plant.Cy, plant.Dyu]])
    assert (whole == loadmat(AWKWARD / "dslin.mat")["ABCD"]).all() and plant.n_states == 2
    assert (plant.names.inputs, plant.names.measurements) == (("u",), ("y",))


@pytest.mark.parametrize("options", [{"c_is": "measurement"}, {"nmeas": 2, "ncon": 1}])
def test_algebraic_variables_leave_the_others_their_names(tmp_path, options):
    E, names = np.diag([2.0, 0, 1]), np.array(["p", "q", "r"], dtype=object)
    savemat(tmp_path / "p.mat", {"A": A, "B": B, "C": A, "E": E, "StateName": names})
    plant = read_plant(tmp_path / "p.mat", **options)
    G = A @ np.linalg.solve(1j * E - A, B)
    np.testing.assert_allclose(
        response(plant, 1j), G[-plant.n_measurements :, -plant.n_inputs :], atol=1e-12
    )
    assert plant.names.states == ("p", "r")


@needs_data
@pytest.mark.parametrize("name", ["kundur", "kundur_out1"])
def test_a_grid_s_poles_are_the_finite_eigenvalues_of_its_pencil(name):
    given = loadmat(path := DATA / "stabilizers" / f"{name}.mat")
    plant, values = read_plant(path), linalg.eigvals(dense(given["A"]), dense(given["E"]))
    finite, poles = values[abs(values) < 1e8], np.linalg.eigvals(dense(plant.A))
    gaps = abs(finite[:, None] - poles)
    assert len(finite) == len(poles) and max(gaps.min(0).max(), gaps.min(1).max()) < 1e-6
    assert plant.names.states[0] == "delta GENROU 1" and len(plant.names.measurements) == 4
