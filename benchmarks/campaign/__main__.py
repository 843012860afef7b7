"""python -m benchmarks.campaign [--count 10000] [--first 0] [--jobs 2] [--family F ...]

Seeds take the families in turn.
--seeds reruns single problems, given by number or name (with the --family that drew them, if any).
--named runs every problem that has a name.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.campaign.judge import FAMILIES, judge
from benchmarks.campaign.named import NAMED


def main(count=10_000, first=0, jobs=2, family=None, seeds=None):
    verdicts, run = [], partial(_judged, family or [None])
    with ProcessPoolExecutor(jobs) as pool:
        for verdict in pool.map(run, seeds or range(first, first + count)):
            verdicts.append(verdict)
            notes = [f"[{kind}] {text}" for kind, text in verdict.faults]
            notes += ["(missed)"] * verdict.missed
            notes += [f"(worse: {verdict.worse})"] * bool(verdict.worse)
            notes += ["(achieved is None)"] * verdict.withheld.get("achieved", False)
            if notes or seeds:
                print(
                    f"{verdict.seed}: {verdict.description}: {verdict.status}", *notes, flush=True
                )
    for heading in ("family", "method"):
        _tabulate(verdicts, heading)
    print("\nstatus:", _listed(Counter(verdict.status for verdict in verdicts)))
    print("faults:", _listed(_kinds(verdicts)) or "none")
    print("worse than on a harder problem:", sum(bool(verdict.worse) for verdict in verdicts))
    print(f"CPU time: {sum(verdict.cpu_seconds for verdict in verdicts):.0f} s")
    for name in ("achieved", "lower_bound"):
        absent = [verdict.withheld[name] for verdict in verdicts if name in verdict.withheld]
        print(f"{name} is None in {sum(absent)} of {len(absent)} solved designs")
    return sum(bool(verdict.faults) for verdict in verdicts)


def _judged(families, seed):
    return judge(seed, None if seed in NAMED else families[seed % len(families)], timed=True)


def _kinds(verdicts):
    return Counter(kind for verdict in verdicts for kind in dict(verdict.faults))


def _listed(counts):
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def _tabulate(verdicts, heading):
    print(f"\n{heading:<20} problems  solved  planted  missed  faulty  slowest")
    names = sorted({getattr(verdict, heading) for verdict in verdicts})
    groups = {name: [each for each in verdicts if getattr(each, heading) == name] for name in names}
    for name, own in (groups | {"all": verdicts}).items():
        print(
            f"{name:<20} {len(own):8}",
            f"{sum(verdict.status == 'solved' for verdict in own):7}",
            f"{sum(verdict.expected for verdict in own):8}",
            f"{sum(verdict.missed for verdict in own):7}",
            f"{sum(bool(verdict.faults) for verdict in own):7}",
            f"{max(verdict.seconds for verdict in own):6.1f} s ",
            _listed(_kinds(own)),
        )


def _seed(text):
    return text if text in NAMED else int(text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    for name, default in (("count", 10_000), ("first", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--family", choices=FAMILIES, nargs="+")
    parser.add_argument("--seeds", type=_seed, nargs="+")
    parser.add_argument("--named", dest="seeds", action="store_const", const=list(NAMED))
    sys.exit(main(**vars(parser.parse_args())) > 0)
