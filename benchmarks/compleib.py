"""Static output feedback on COMPleib: stabilization, and H-infinity against HIFOO."""

import csv
import math

from sparsyn import synthesize
from tests.data import DATA
from tests.models import compleib_plant

# A norm differs from HIFOO's only beyond both of these.
RELATIVE, ABSOLUTE = 0.01, 1e-4


def peers(name):
    with open(DATA / "peers" / name, newline="") as file:
        return list(csv.DictReader(file))


def stabilization():
    rows = peers("stabilized.csv")
    designs = {row["model"]: synthesize(compleib_plant(row["model"])) for row in rows}
    for name, design in designs.items():
        if not design.solved:
            print(f"{name}: {design.status}. {design.reason}")
    print(
        f"Stabilized {sum(design.solved for design in designs.values())} of {len(rows)} in "
        f"{sum(design.seconds for design in designs.values()):.1f} s; "
        f"hinfstruct stabilized {sum(int(row['hinfstruct']) for row in rows)}.\n"
    )


def hinf():
    rows, better, worse, seconds = peers("hifoo.csv"), 0, 0, 0.0
    print(f"{'model':<10}{'sparsyn':>14}{'HIFOO':>14}{'seconds':>9}")
    for row in rows:
        design = synthesize(compleib_plant(row["model"]), objective="hinf")
        ours, theirs = design.achieved if design.solved else math.inf, float(row["hinf"])
        wins = theirs > ours * (1 + RELATIVE) + ABSOLUTE and ours < theirs * (1 - RELATIVE)
        loses = ours > theirs * (1 + RELATIVE) + ABSOLUTE
        better, worse, seconds = better + wins, worse + loses, seconds + design.seconds
        verdict = "  better" if wins else "  worse" if loses else ""
        print(f"{row['model']:<10}{ours:>14.6g}{theirs:>14.6g}{design.seconds:>9.2f}{verdict}")
    print(
        f"H-infinity on {len(rows)} models: better than HIFOO on {better} and worse on {worse}, in "
        f"{seconds:.1f} s; HIFOO took {sum(float(row['seconds']) for row in rows):.0f} s."
    )


def main():
    if not (DATA / "compleib").is_dir():
        print(f"compleib: skipped, there is no {DATA / 'compleib'}; set SPARSYN_DATA")
        return
    stabilization()
    hinf()


if __name__ == "__main__":
    main()
