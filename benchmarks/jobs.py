"""One design with many cases, on one job and on two, start-up included.

python -m benchmarks.jobs [ROW ...]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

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


def wecc_any_off():
    (plants, local), options = wecc_outages()
    return (plants[0], local), options | {"agent_failures": 1}


DESIGNS = {
    "any-link-lost": any_link_lost,
    "wecc-outages": wecc_outages,
    "wecc-any-off": wecc_any_off,
}


def timed(arguments, options, jobs):
    """The design, and the CPU seconds of the calling process, which no worker can take over."""
    began = time.process_time()
    return synthesize(*arguments, **options, jobs=jobs), time.process_time() - began


def row(arguments, options):
    # The quicker of two runs each, in turn: a first run also pays for loading the package.
    runs = [timed(arguments, options, jobs) for jobs in (1, 2, 1, 2)]
    (one, _), (two, own) = (min(runs[k::2], key=lambda run: run[0].seconds) for k in (0, 1))
    if not one.solved:
        return f"{one.status}. {one.reason}"
    assert np.array_equal(one.realization.D, two.realization.D), "the designs differ"
    return (
        f"{one.results[0].bound:>9.5f}{one.seconds:>9.1f}{two.seconds:>9.1f}"
        f"{one.seconds / two.seconds:>7.2f}{own:>9.1f}"
    )


def _busy(_):
    matrix, began = np.random.default_rng(0).standard_normal((150, 150)), time.perf_counter()
    with threadpool_limits(1):
        for _ in range(150):
            np.linalg.eig(matrix)
    return time.perf_counter() - began


def ceiling():
    """What two processes gain when they share nothing. Two virtual cores may be one real one."""
    with ProcessPoolExecutor(2) as pool:
        return 2 * _busy(0) / max(pool.map(_busy, range(2)))


def main():
    if unknown := set(sys.argv[1:]) - set(DESIGNS):
        sys.exit(f"No row is called {', '.join(sorted(unknown))}; there are {', '.join(DESIGNS)}.")
    print(f"On independent work, this machine's second core gives {ceiling():.2f} times the speed.")
    print(f"{'':<15}   proved  one job      two  ratio   caller")
    for name in sys.argv[1:] or DESIGNS:
        if name.startswith("wecc") and not (DATA / "stabilizers").is_dir():
            print(f"{name}: skipped, there is no {DATA / 'stabilizers'}; set SPARSYN_DATA")
        else:
            print(f"{name:<15}{row(*DESIGNS[name]())}", flush=True)


if __name__ == "__main__":
    main()
