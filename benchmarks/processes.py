"""PI and PID controllers for a batch of processes, against what SLSQP reached on the true delay.

    python -m benchmarks.processes [--pade] [--every N]

With --pade the dead time is given as an approximant of order 5, as a user might once have done.
"""

import argparse
import json
import statistics
import time

import control
import numpy as np

from sparsyn import PI, PID, Plant, synthesize
from sparsyn.goals import Complementary, Hinf, Sensitivity
from tests.data import DATA


def load_disturbance(process, pade):
    G = control.tf(process["numerator"], process["denominator"])
    if pade and process["delay"]:
        return Plant.from_system(G * control.tf(*control.pade(process["delay"], 5)))
    return Plant.from_system(G, delay=process["delay"])


def designed(process, kind, pade):
    began = time.process_time()
    design = synthesize(
        load_disturbance(process, pade),
        controller=PI() if kind == "pi" else PID(filter=process["filter"]),
        objective=Hinf(w=0, z=0, weight=([1], [1, process["leak"]])),
        require=[Sensitivity(below=1.4), Complementary(below=1.4)],
    )
    ratio = (
        (design.achieved or design.certificate.bound) / process[kind] if design.solved else np.inf
    )
    return ratio, time.process_time() - began


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pade", action="store_true")
    parser.add_argument("--every", type=int, default=1)
    options = parser.parse_args(arguments)
    if not (DATA / "processes").is_dir():
        print(f"processes: skipped, there is no {DATA / 'processes'}; set SPARSYN_DATA")
        return
    processes = json.loads((DATA / "processes/batch.json").read_text())[:: options.every]
    for kind in ("pi", "pid"):
        tuned = [each for each in processes if kind in each]
        rows = [(each["name"], *designed(each, kind, options.pade)) for each in tuned]
        for name, ratio, seconds in rows:
            if ratio > 1.02 or seconds > 5:
                print(f"  {kind} {name}: {ratio:.4f} times the reference, {seconds:.1f} s")
        _, ratios, times = zip(*rows, strict=True)
        print(
            f"{kind}: {sum(ratio <= 1.02 for ratio in ratios)} of {len(rows)} within 2%; "
            f"ratios from {min(ratios):.4f} to {max(ratios):.4f}; "
            f"median {statistics.median(times):.2f} s of CPU",
            flush=True,
        )


if __name__ == "__main__":
    main()
