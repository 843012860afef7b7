"""python -m benchmarks.campaign [--count 5000] [--first 0] [--jobs 2]"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.campaign.judge import judge


def main(count=5000, first=0, jobs=2):
    verdicts = []
    with ProcessPoolExecutor(jobs) as pool:
        for verdict in pool.map(partial(judge, timed=True), range(first, first + count)):
            verdicts.append(verdict)
            if verdict.faults or (verdict.planted and verdict.status != "solved"):
                print(verdict.seed, verdict.method, verdict.status, *verdict.faults, flush=True)
    print(f"\n{'method':<20} problems  solved  planted  missed  faults  slowest")
    for method in sorted({verdict.method for verdict in verdicts}):
        own = [verdict for verdict in verdicts if verdict.method == method]
        solved = sum(verdict.status == "solved" for verdict in own)
        planted = [verdict for verdict in own if verdict.planted]
        missed = sum(verdict.status != "solved" for verdict in planted)
        faults = sum(bool(verdict.faults) for verdict in own)
        slowest = max(verdict.seconds for verdict in own)
        print(
            f"{method:<20} {len(own):8} {solved:7} {len(planted):8} {missed:7} {faults:7}",
            f"{slowest:6.1f} s",
        )
    print(dict(Counter(verdict.status for verdict in verdicts)))
    print("solved with no certificate:", [each.seed for each in verdicts if not each.certified])
    return sum(bool(verdict.faults) for verdict in verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 5000), ("first", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    sys.exit(main(**vars(parser.parse_args())) > 0)
