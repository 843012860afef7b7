"""The file of goals."""

import pytest
from scipy.io import savemat

from sparsyn import InputError
from sparsyn.io.goals import read_goals
from tests.io.builders import SAMPLES
from tests.specified import PLANT, A

TEXT = (SAMPLES / "goals.toml").read_text()
NEWER = (SAMPLES / "tracking.toml").read_text()
HINF = '[[require]]\ngoal = "hinf"\nbelow = 2\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_goals_are_read_however_the_file_was_saved(tmp_path, encoding):
    (path := tmp_path / "goals.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    found = read_goals(path)
    assert list(map(repr, found.objective + found.require)) == [
        "Sensitivity(weight=([1], [1, 0.5]))",
        "Complementary(below=12.5, at='inputs')",
        "H2(below=40, weight=2, w=0, z=[0, 1])",
        "Damping(ratio=0.05)",
    ]


def test_every_goal_takes_its_own_keys(tmp_path):
    (path := tmp_path / "goals.toml").write_text(NEWER)
    (found := read_goals(path)).require_posable(PLANT)
    assert list(map(repr, found.objective + found.require)) == [
        "Damping(band=(0.5, inf))",
        "Margins(gain=2, phase=30)",
        "Tracking(below=3, model=([1], [2, 1]), y=[0, 2], domain='s')",
        "Tracking(below=4, time_constant=2)",
    ]


def test_a_goals_plant_is_found_beside_the_file(tmp_path):
    savemat(tmp_path / "heavy.mat", {"A": 2 * A, "B": PLANT.B})
    (tmp_path / "goals.toml").write_text(HINF + 'plant = "heavy.mat"')
    assert (read_goals(tmp_path / "goals.toml").require[0].plant.A == 2 * A).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HINF + HINF + "bellow = 3", r"\[\[require\]\] 2 at line 4: .*unknown key 'bellow'"),
        (HINF + "at = 'inputs'", "unknown key 'at'"),
        ("order = 2\n" + HINF, "unknown key 'order' outside a goal"),
        (HINF.replace("2", '"2"'), "below is the text '2'; expected a number"),
        (HINF.replace("2", "true"), "below is true"),
        (HINF.replace("2", "-2"), "line 1: below is -2"),
        (HINF.replace("2", "2,5"), "line 3.*It reads 'below = 2,5'"),
        (HINF.replace("below = 2", ""), "line 1: the requirement has no limit"),
        (HINF.replace("hinf", "margin"), "goal is 'margin'; expected one of h2"),
        (HINF + "w = 1.5", "w is 1.5; expected an index"),
        (HINF + "w = 3", "line 1: the channel w=3 is out of range"),
        (HINF + "weight = [1, 2]", "weight is .1, 2.; expected a number, or"),
        (HINF + "weight = {numerator = [1]}", "denominator is missing"),
        (HINF + "weight = {numerator = [1], denominator = [1, 0]}", "line 1: weight has a pole"),
        (HINF + "weight = {numerator = [1, 0], denominator = [1]}", "improper"),
        (HINF + "plant = 'none.mat'", "none.mat: there is no such file"),
        ('[require]\ngoal = "damping"', "no limit; expected a key ratio"),
        ('[objective]\ngoal = "damping"\nband = 3', r"band is 3; expected \[low, high\]"),
        ('[objective]\ngoal = "tracking"\nmodel = 3', "model is 3; expected { numerator"),
        (HINF + "domain = 'w'", "expected 's' or 'z'"),
        pytest.param(HINF + "a." * 30_000 + "a = 1", "line 4 has 30,000 dots", id="dots"),
        pytest.param(HINF * 20_000, "20,000 goals; the limit is 200", id="many"),
        ('objective = "h2"', r"expected a line \[\[objective\]\]"),
        ("# nothing", "no goal"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    (path := tmp_path / "goals.toml").write_text(text)
    with pytest.raises(InputError, match=f"goals.toml: .*{message}"):
        read_goals(path).require_posable(PLANT)
