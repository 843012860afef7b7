import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as only Linux can")
def test_every_failure_on_a_damaged_file_is_our_own_error():
    campaign = subprocess.run(
        [sys.executable, "-m", "benchmarks.fuzz", "--cases", "400"],
        cwd=Path(__file__).parents[2],
        # Each BLAS thread reserves address space, which would count against the cap.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert campaign.stdout.endswith(" 0 failed\n"), campaign.stdout + campaign.stderr
