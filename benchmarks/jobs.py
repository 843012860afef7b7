"""One design with many cases, on one job and on two, start-up included.

python -m benchmarks.jobs [ROW ...]
"""

import sys

import numpy as np

from benchmarks.stabilizers import ROWS, STABILIZER, read
from sparsyn import Structure, synthesize
from sparsyn.examples import swing_grid
from sparsyn.goals import Damping
from tests.data import DATA


def any_link_lost():
    return swing_grid(36), {"objective": "hinf", "link_failures": 1}


def wecc_outages():
    plants = [read(name) for name in ROWS["wecc-outages"][0]]
    local = Structure.from_mask(np.eye(plants[0].n_inputs))
    return (plants, local), {"controller": STABILIZER, "objective": Damping()}


DESIGNS = {"any-link-lost": any_link_lost, "wecc-outages": wecc_outages}


def row(arguments, options):
    one, two = (synthesize(*arguments, **options, jobs=jobs) for jobs in (1, 2))
    if not one.solved:
        return f"{one.status}. {one.reason}"
    assert np.array_equal(one.realization.D, two.realization.D), "the designs differ"
    return (
        f"{one.results[0].bound:>9.5f}{one.seconds:>9.1f}{two.seconds:>9.1f}"
        f"{one.seconds / two.seconds:>7.2f}"
    )


def main():
    if unknown := set(sys.argv[1:]) - set(DESIGNS):
        sys.exit(f"No row is called {', '.join(sorted(unknown))}; there are {', '.join(DESIGNS)}.")
    print(f"{'':<15}   proved  one job      two  ratio")
    for name in sys.argv[1:] or DESIGNS:
        if name == "wecc-outages" and not (DATA / "stabilizers").is_dir():
            print(f"{name}: skipped, there is no {DATA / 'stabilizers'}; set SPARSYN_DATA")
        else:
            print(f"{name:<15}{row(*DESIGNS[name]())}", flush=True)


if __name__ == "__main__":
    main()
