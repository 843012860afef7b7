"""Plants of 30 to 500 states: python -m benchmarks.midsize [JOB ...] [--against COMMIT]

Against a commit, each design is made by both, in turn, so that a drift in the machine's speed meets
both alike.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from itertools import islice
from pathlib import Path

import sparsyn
from benchmarks.compleib import peers
from sparsyn.examples import dc_microgrid, swing_grid
from tests.data import DATA, paper_cases
from tests.models import compleib_plant, grid_case

ROOT = Path(__file__).parents[1]
# A norm below this is a zero that was approached, and its digits say nothing.
NEARLY_ZERO = 1e-4


def paper(graph, method, count):
    return [(case, "hinf", method) for case in islice(paper_cases("Hinf", graph), count)]


JOBS = {
    "auto-ring": lambda: paper("ring", "auto", 8),
    "auto-wheel": lambda: paper("wheel", "auto", 8),
    "clique-ring": lambda: paper("ring", "clique", 3),
    "clique-wheel": lambda: paper("wheel", "clique", 3),
    "pst_50": lambda: [(grid_case("pst_50"), "hinf", "auto")],
    "microgrid-hinf": lambda: [(dc_microgrid(), "hinf", "auto")],
    "microgrid-h2": lambda: [(dc_microgrid(), "h2", "auto")],
    "swing_grid": lambda: [(swing_grid(100), "hinf", "auto")],
    "pst_zico50": lambda: [(grid_case("pst_zico50"), "h2", "auto")],
    "compleib": lambda: [
        ((compleib_plant(row["model"]),), "hinf", "auto") for row in peers("hifoo.csv")
    ],
}


def serve():
    """Make the designs that standard input asks for, with the first sparsyn on the path."""
    jobs = {}
    for line in sys.stdin:
        name, index = json.loads(line)
        jobs[name] = jobs.get(name) or JOBS[name]()
        case, objective, method = jobs[name][index]
        began = time.perf_counter()
        design = sparsyn.synthesize(*case, objective=objective, method=method)
        bound = design.certificate.bound if design.solved else float("inf")
        print(json.dumps([time.perf_counter() - began, bound]), flush=True)


def worker(source):
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.midsize", "--serve"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def asked(process, name, index):
    print(json.dumps([name, index]), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def compare(name, earlier, present):
    runs = [(*asked(earlier, name, k), *asked(present, name, k)) for k in range(len(JOBS[name]()))]
    then, old_bounds, now, bounds = zip(*runs, strict=True)
    ratios = [
        bound / old if bound != old else 1.0
        for bound, old in zip(bounds, old_bounds, strict=True)
        if max(bound, old) > NEARLY_ZERO
    ]
    print(
        f"{name:<16}{len(runs):>7}{sum(then):>9.1f}{sum(now):>8.1f}{sum(then) / sum(now):>8.1f}"
        f"{min(ratios):>10.4f} to {max(ratios):.4f}{bounds[0]:>13.6g}",
        flush=True,
    )


def alone(name, present):
    seconds, bounds = zip(*(asked(present, name, k) for k in range(len(JOBS[name]()))), strict=True)
    print(f"{name:<16}{len(bounds):>7}{sum(seconds):>9.1f}{bounds[0]:>13.6g}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"Any of {', '.join(JOBS)}.")
    parser.add_argument("--against", help="An earlier commit to compare with.")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"no job is called {', '.join(sorted(unknown))}")
    if arguments.serve:
        return serve()
    if not DATA.is_dir():
        return print("midsize: skipped, it needs SPARSYN_DATA")
    if arguments.against is None:
        print(f"{'job':<16}designs  seconds  first bound")
        with worker(ROOT / "src") as present:
            for name in arguments.jobs or JOBS:
                alone(name, present)
        return None
    archive = subprocess.run(
        ["git", "archive", arguments.against, "src"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        parser.error(f"git has no commit {arguments.against}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        with worker(Path(folder) / "src") as earlier, worker(ROOT / "src") as present:
            print(f"{'job':<16}designs  earlier     now   ratio  bounds, relatively  first bound")
            for name in arguments.jobs or JOBS:
                compare(name, earlier, present)


if __name__ == "__main__":
    main()
