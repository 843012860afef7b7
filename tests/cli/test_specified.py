"""Controllers with states, goals and links on the command line."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import sparsyn
from sparsyn.cli import main
from sparsyn.synthesis import entry
from tests.cli.test_commands import Result
from tests.io.builders import SAMPLES
from tests.specified import GAIN, LAG, PATH, PLANT, SAMPLED, SAMPLED_LAG, design_of


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    savemat("p.mat", {"A": PLANT.A, "B": PLANT.B, "K": GAIN})
    savemat("sampled.mat", {"A": SAMPLED.A, "B": SAMPLED.B, "Ts": 0.1})
    savemat("lag.mat", {name: getattr(SAMPLED_LAG, name) for name in "ABCD"} | {"Ts": 0.1})
    savemat("minus.mat", {"Ak": LAG.A, "Bk": LAG.B, "Ck": -LAG.C, "Dk": -LAG.D})
    shutil.copy(SAMPLES / "goals.toml", ".")
    return lambda line: Result(main(line.split()), *capsys.readouterr())


@pytest.fixture
def asked(monkeypatch):
    """The arguments that reach `synthesize`, which answers with a known PID."""
    seen = {}
    monkeypatch.setattr(entry, "synthesize", lambda *_, **k: seen.update(k) or design_of("pid"))
    return seen


def test_the_flags_reach_the_library_and_the_terms_are_shown(run, asked):
    result = run("design p.mat --graph path --controller pid --filter 0.25 --goals goals.toml")
    assert asked["controller"] == sparsyn.PID(0.25)
    assert (len(asked["objective"]), len(asked["require"])) == (1, 3)
    for words in ("Kp + Ki / s", "-0.15", "filter", "Damping(ratio=0.3)", "d/dt c(Zürich)"):
        assert words in result.out
    record = run(
        "design p.mat --graph path --order 1,0,2 --stable --link-failures 1 --effort 2 --json"
    ).json
    assert asked["controller"] == sparsyn.Dynamic([1, 0, 2], stable=True)
    assert (asked["link_failures"], record["K"], record["terms"]["filter"]) == (1, None, 0.25)
    assert asked["effort"] == 2
    assert record["realization"]["B"] == design_of("pid").realization.B.tolist()
    assert [row["bound"] for row in record["goals"]] == [r.bound for r in design_of("pid").results]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--order 1 --out K.csv", "the controller has states"),
        ("--order 1 --controller pi", "one of them"),
        ("--order -1", "--order is '-1'"),
        ("--controller lead", "expected pi or pid"),
        ("--controller pi --filter 1", "--controller pid"),
        ("--controller pi --stable", "expected --order"),
        ("--link-failures 1", "expected --graph"),
        ("--goals goals.toml --objective h2", "has an [[objective]] too"),
        ("--goals none.toml", "no such file"),
    ],
)
def test_bad_flags_are_refused_before_the_search(run, asked, flags, message):
    result = run(f"design p.mat {flags}")
    assert (result.status, asked) == (2, {}) and message in result.err


def test_check_holds_a_controller_with_states_to_goals_and_links(run):
    Path("limit.toml").write_text('[[require]]\ngoal = "hinf"\nbelow = 11')
    links = "--link-failures 1 --link-delay 2 --goals limit.toml --objective h2"
    result = run(f"check sampled.mat --gain lag.mat --graph path {links} --json --out d.mat")
    assert result.json["achieved"] == pytest.approx(design_of("links").achieved)
    assert "2 samples old" in run("check d.mat").out
    again = run(f"check sampled.mat --gain d.mat --graph path {links} --json")
    assert again.json["achieved"] == result.json["achieved"]
    assert "expected the plant's dt" in run("check p.mat --gain lag.mat").err
    assert run("check d.mat --decay 1").status == 2


def test_check_takes_a_decay_and_a_reversed_sign(run):
    found = run("check p.mat --gain minus.mat --negate --graph path --json").json["achieved"]
    assert found == pytest.approx(sparsyn.analyze(PLANT, LAG, PATH).achieved)
    rate = -np.linalg.eigvals(PLANT.A + GAIN).real.max()
    assert [run(f"check p.mat --gain K --decay {rate * k}").status for k in (0.9, 1.1)] == [0, 1]


def test_c_is_written_for_a_sampled_controller_and_refused_early_for_another(run, asked):
    for line in ("design p.mat --controller pi", "check p.mat --gain minus.mat --negate"):
        result = run(f"{line} --out law.c")
        assert "plant.sampled(dt)" in result.err and not asked and not list(Path().glob("law.*"))
    assert "Wrote law.c and law.h." in run("check sampled.mat --gain lag.mat --out law.c").err
    assert "void law_step(" in Path("law.h").read_text()
