"""Run every benchmark, or those that are named: python -m benchmarks [NAME ...]"""

import subprocess
import sys

NAMES = (
    "paper",
    "compleib",
    "midsize",
    "dynamic",
    "grids",
    "stabilizers",
    "simulator",
    "chains",
    "links",
    "goals",
    "processes",
    "speed",
    "scale",
    "jobs",
    "batch",
    "campaign",
    "mutation",
    "fuzz",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark is called {', '.join(sorted(unknown))}; there are {', '.join(NAMES)}.")
failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    # A process each, so that none inherits another's memory or threads.
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
