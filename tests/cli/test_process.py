"""What shows only in a process of its own."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stderr.split()


def test_help_loads_no_numerical_library():
    loaded = modules_after("from sparsyn.cli import main; main(['design', '--help'])")
    assert "typer" in loaded and not {"numpy", "scipy", "networkx", "matplotlib"} & set(loaded)


def test_the_library_loads_no_command_line_or_optional_library():
    loaded = modules_after(
        "import sparsyn; sparsyn.batch, sparsyn.io.read_plant, sparsyn.io.export"
    )
    assert not {"typer", "rich", "matplotlib", "h5py", "openpyxl", "distributed"} & set(loaded)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_run_cleanly(tmp_path):
    random = np.random.default_rng(0).standard_normal
    np.savez(tmp_path / "p.npz", A=random((60, 60)), B=np.eye(60))
    words = "design p.npz --graph wheel --objective hinf --method clique --out d.json --json"
    with subprocess.Popen(
        [sys.executable, "-m", "sparsyn", *words.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would otherwise hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("Graph") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=30)
    assert (process.returncode, json.loads(out)["status"]) == (130, "interrupted")
    assert "Traceback" not in err and os.listdir(tmp_path) == ["p.npz"]
