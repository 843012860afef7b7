"""Sampling periods and delays in the files of plants and of controllers."""

import numpy as np
import pytest
from scipy.io import savemat

from sparsyn import InputError
from sparsyn.cli import main
from sparsyn.io import read_plant, read_plants
from tests.io.builders import AWKWARD, A, B, response, write_folder, write_mat73, write_workbook
from tests.io.test_variables import write_json, write_octave

AB = {"A": A, "B": B}
LAG = {"A": -1.0, "B": 0.1, "C": 0.1, "D": -2.0}
LAG_K = {f"{name}k": value for name, value in LAG.items()}
WRITERS = {
    "f.mat": savemat,
    "f73.mat": write_mat73,
    "f.txt": write_octave,
    "f.npz": lambda path, variables: np.savez(path, **variables),
    "f.json": write_json,
    "f.xlsx": write_workbook,
    "f": write_folder,
}


def written(folder, name, variables):
    WRITERS[name](folder / name, {key: np.atleast_2d(each) for key, each in variables.items()})
    return folder / name


@pytest.fixture
def check(tmp_path, capsys):
    (tmp_path / "p.json").write_text('{"A": -1, "B": 1}')
    command = ["check", str(tmp_path / "p.json"), "--gain"]
    return lambda gain: (main([*command, str(gain)]), capsys.readouterr().err)


@pytest.mark.parametrize("name", WRITERS)
def test_no_format_loses_its_period_or_a_controller_s_delay(tmp_path, check, name):
    with pytest.raises(InputError, match=r"Ts says that it is in continuous time.*every 0\.01"):
        read_plant(written(tmp_path, name, AB | {"Ts": 0}), dt=0.01)
    (tmp_path / "k").mkdir()
    status, err = check(written(tmp_path / "k", name, LAG | {"InputDelay": 5}))
    assert status == 2 and "a delay, InputDelay" in err


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "f73.mat"])
def test_every_format_gives_a_plant_its_dead_time(tmp_path, name):
    delays = {"InputDelay": [0.5, 0], "OutputDelay": [1, 2, 3], "IODelay": 0.25}
    plant = read_plant(written(tmp_path, name, AB | {"Cy": A} | delays))
    assert (plant.input_delay.tolist(), plant.output_delay.tolist()) == ([0.75, 0.25], [1, 2, 3])


@pytest.mark.parametrize(
    ("options", "on_u", "on_y", "words"),
    [
        ({"c_is": "measurement"}, [1, 2], [3, 4, 5], "up to 2 on u; dead time of up to 5 on y"),
        ({"c_is": "performance"}, [1, 2], [0, 0, 0], "on w or z is left out"),
        ({"nmeas": 2, "ncon": 1}, [2], [4, 5], "on w or z is left out"),
        ({"c_is": "measurement", "state_feedback": True}, [1, 2], [0, 0, 0], "y is left out"),
        ({"c_is": "measurement", "pick_inputs": [2], "pick_outputs": "3,1"}, [2], [5, 3], "1 of 2"),
    ],
)
def test_dead_time_follows_its_signal(tmp_path, options, on_u, on_y, words):
    delays, said = {"InputDelay": [1, 2], "OutputDelay": [3, 4, 5]}, []
    path = written(tmp_path, "f.json", AB | {"C": A} | delays)
    plant = read_plant(path, explain=said.append, **options)
    assert (plant.input_delay.tolist(), plant.output_delay.tolist()) == (on_u, on_y)
    assert words in said[0]


def test_each_entry_of_a_sampled_model_may_have_its_own_delay(tmp_path):
    delay, z = np.array([[0, 2], [1, 0]]), 0.6 + 0.8j
    variables = AB | {"C": B.T, "E": 2 * np.eye(3), "Ts": 1, "IODelay": delay, "InputDelay": [1, 0]}
    plant = read_plant(written(tmp_path, "f.json", variables), c_is="measurement")
    expected = B.T @ np.linalg.solve(2 * z * np.eye(3) - A, B) / z ** (delay + np.array([1, 0]))
    np.testing.assert_allclose(response(plant, z), expected, atol=1e-12)


@pytest.mark.parametrize(("own", "given"), [(0.1, 0), (0.1, 0.2), (-1, 0), (0, True)])
def test_a_given_period_does_not_overrule_the_file_s(tmp_path, own, given):
    with pytest.raises(InputError, match="expected them to agree"):
        read_plants(written(tmp_path, "f.json", AB | {"dt": own}), dt=given)


def test_the_command_refuses_a_contradiction_and_asks_about_a_missing_period(capsys):
    assert main(["design", str(AWKWARD / "continuous.json"), "--dt", "0.01"]) == 2
    for flags, asks in (([], True), (["--dt", "0"], False), (["--dt", "0.002"], False)):
        assert main(["design", str(AWKWARD / "no_period.json"), *flags]) == 0
        assert ("Did you mean to give --dt" in capsys.readouterr().err) == asks


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (AB | {"input_delay": -1}, "input_delay is negative"),
        (AB | {"InputDelay": [1, 2, 3]}, "InputDelay has 3 entries; expected one number, or 2"),
        (AB | {"InputDelay": 0.5, "Ts": 0.1}, "whole number of samples"),
        (AB | {"delay": 1, "Ad": A}, r"delay \(beside Ad\) is a delay within the state equation"),
        (AB | {"dead_time": {"spread": 1}}, "dead_time: it is a saved design's"),
        (AB | {"delay": 1, "IODelay": 1}, "give the same dead time"),
        (AB | {"Bw": B, "Cy": B.T, "IODelay": np.eye(2)}, "differs from entry to entry"),
        (AB | {"C": A, "Cy": A, "OutputDelay": 1}, "may be the delay of C or of Cy"),
        ({"model": AB, "ioDelay": 1}, "the delay ioDelay stands outside"),
        ({"all": {"one": AB, "OutputDelay": 1}}, "the delay all.OutputDelay stands outside"),
        ({"all": {"one": AB, "Ts": 1}}, "all.Ts stands outside"),
    ],
)
def test_a_plant_s_timing_is_not_passed_over(tmp_path, variables, message):
    write_json(tmp_path / "f.json", variables)
    with pytest.raises(InputError, match=message):
        read_plant(tmp_path / "f.json")


@pytest.mark.parametrize(
    ("variables", "selector", "message"),
    [
        (LAG_K | {"OutputDelay": 5}, "", "a delay, OutputDelay"),
        ({"K": LAG | {"InternalDelay": 0}}, "", "a delay, InternalDelay"),
        ({"K": LAG, "ioDelay": 5}, "", "a delay, ioDelay"),
        ({"K": -2, "InputDelay": 5}, "", "a delay, InputDelay"),
        (LAG_K | {"E": -1}, "", "E has the size of Ak"),
        ({"K": LAG, "E": -1}, "", "E has the size of A"),
        (LAG | {"dt": 0, "Ts": 5}, "", "Ts says that the controller is sampled every 5"),
        ({"lag": LAG, "Ts": 5}, ":lag", "sampled every 5"),
        ({"K": -2, "Ts": 5}, "", "sampled every 5"),
        ({"K": -2, "Ts": 5}, ":K", None),
        (LAG | {"InputDelay": 0, "InternalDelay": [], "Ts": 0}, "", None),
        ({"K": LAG, "A": 1, "E": 2, "InputDelay": 5}, "", None),
    ],
)
def test_a_controller_is_checked_whole_or_not_at_all(tmp_path, check, variables, selector, message):
    write_json(tmp_path / "k.json", variables)
    status, err = check(f"{tmp_path / 'k.json'}{selector}")
    assert status == (2 if message else 0) and (message or "") in err
