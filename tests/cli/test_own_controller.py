"""Operating points, blocks, a start, lost agents and dead time on the command line."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from sparsyn.cli import main
from sparsyn.synthesis import entry
from tests.cli.test_commands import Result

EYE = np.eye(2)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    savemat("light.mat", {"A": -2 * EYE, "B": EYE, "K": -EYE, "first": np.diag([1, 0])})
    savemat("heavy.mat", {"A": np.diag([-2, -0.5]), "B": EYE})
    savemat("late.mat", {"A": -1, "B": 1, "K": -0.5, "InputDelay": 0.5})
    Path("gain.toml").write_text('block = "gain"\nk = [-3, 0]')
    Path("lag.toml").write_text('series = [{block="gain", k=[-3, 0]}, {block="lag", T=0.1}]')
    return lambda line: Result(main(line.split()), *capsys.readouterr())


def test_the_worst_operating_point_and_lost_agent_are_named(run):
    line = (
        "check light.mat --gain K --graph none --also heavy.mat --agent-failures 1 --objective h2"
    )
    (goal,) = run(f"{line} --json").json["goals"]
    assert (goal["worst_point"], goal["worst_failed"]) == (1, ["1"])
    # The squared norm of each loop is (1 + k^2) / (2 |a + k|).
    assert goal["achieved"] == pytest.approx(np.sqrt(2 / 6 + 1 / 1))
    assert "worst at operating point 1 (heavy.mat), without agent 1" in run(line).out


def test_dead_time_in_the_file_reaches_the_result(run):
    (goal,) = run("check late.mat --gain K --objective hinf --json").json["goals"]
    s = 1j * np.linspace(0, 20, 20_001)
    peak = np.sqrt(1.25) / abs(s + 1 + 0.5 * np.exp(-0.5 * s)).min()
    assert goal["on_true_delay"] == pytest.approx(peak, rel=1e-4)
    assert "y is 0.25 s old" in run("check light.mat --gain K --graph path --link-delay 0.25").out


def test_a_chain_with_no_states_is_a_plain_gain(run):
    line = "design light.mat --graph none --objective h2 --controller"
    record = run(f"{line} gain.toml --out K.csv --out d.json --json").json
    riccati = (2 - np.sqrt(5)) * EYE
    for found in (record["K"], record["parameters"]["gain"], np.loadtxt("K.csv", delimiter=",")):
        np.testing.assert_allclose(found, riccati, atol=1e-3)
    assert run("check light.mat --gain d.json --json").json["K"] == record["K"]
    assert "the controller has states" in run(f"{line} lag.toml --out K.csv").err


def test_a_start_may_be_a_gain_a_design_or_parameters(run, monkeypatch):
    line = "design light.mat --graph none --controller lag.toml --objective h2"
    first = run(f"{line} --out d.json --json").json
    Path("printed.json").write_text(json.dumps(first))
    starts, starting = [], entry.starting
    monkeypatch.setattr(entry, "starting", lambda a, b: starts.append(b) or starting(a, b))
    for file in ("d.json", "printed.json"):
        assert run(f"{line} --start {file} --json").json["achieved"] <= first["achieved"] * 1.000001
        assert starts[-1]["gain"].tolist() == first["parameters"]["gain"]
    assert run("design light.mat --start K").status == 0 and (starts[-1] == -EYE).all()
    assert "another form" in run("design light.mat --start d.json").err


def test_a_term_keeps_to_its_mask(run):
    line = "design light.mat --graph none --controller pid --filter 0.1"
    terms = run(f"{line} --integral first --derivative none --json").json["terms"]
    assert (np.array(terms["Ki"]) != 0).tolist() == [[True, False], [False, False]]
    assert not np.any(terms["Kd"])


def test_a_neutral_mode_is_dropped_before_the_plant_is_sampled(run):
    A = [[0, 1, 0, 0], [-1, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.1]]
    savemat("machines.mat", {"A": np.array(A), "B": np.eye(4)[:, 1::2], "Cy": np.eye(4)[1::2]})
    result = run("design machines.mat --drop-neutral --sample 0.1 --out d.json")
    saved = json.loads(Path("d.json").read_text())
    assert (result.status, len(saved["A"]), saved["dt"]) == (0, 3, 0.1)


def test_limits_and_precision_reach_the_c_alone(run):
    flags = "--sample 0.1 --out law.c --out K.csv --limits -0.5, --precision float"
    assert run(f"check light.mat --gain K {flags}").status == 0
    code = Path("law.c").read_text()
    assert "law_step_to(float *state" in code and "< -0.5f" in code and "u[0] >" not in code


@pytest.mark.parametrize("line", ["design light.mat", "check light.mat --gain K"])
def test_workers_reach_the_library(run, monkeypatch, line):
    asked = []
    monkeypatch.setattr(entry, "crew_of", lambda *given: asked.append(given) or nullcontext())
    monkeypatch.setattr("sparsyn.cli.cluster.dask_client", nullcontext)
    assert [run(f"{line} {flags}").status for flags in ("", "--jobs 3", "--scheduler here")] == [
        0
    ] * 3
    assert asked == [(1, None), (3, None), (1, "here")]


def test_the_report_names_the_file_and_the_command(run):
    run("check light.mat --gain K --report r.html --time-unit min")
    assert "sparsyn check light.mat --gain K" in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--also late.mat", "--also late.mat is Plant(1 state"),
        ("--also heavy.mat --out heavy.mat", "is an input of this command"),
        ("--controller none.toml", "no such file"),
        ("--controller pi --derivative none", "expected --controller pid"),
        ("--integral first", "expected --controller pi or pid"),
        ("--agent-failures -1", "--agent-failures is -1"),
        ("--graph path --sample 0.1 --link-delay 0.5", "expected a whole number"),
        ("--jobs 0", "--jobs is 0"),
        ("--jobs 2 --scheduler tcp://127.0.0.1:1", "one of them"),
        ("--limits 0,1", "expected --out FILE.c"),
        ("--limits 1,0 --out law.c", "LOW below HIGH"),
        ("--precision half --out law.c", "expected double or float"),
        ("--time-unit min", "expected --report"),
    ],
)
def test_bad_flags_are_named(run, flags, message):
    result = run(f"design light.mat {flags}")
    assert result.status == 2 and message in result.err


def test_too_many_losses_get_a_short_error(run):
    np.savez("big.npz", A=-np.eye(60), B=np.eye(60))
    result = run("design big.npz --graph complete --link-failures 800 --json")
    assert result.status == 2 and len(result.json["reason"]) < 120
