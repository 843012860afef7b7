"""Two local workers against one, start-up and saving included: ``python -m benchmarks.batch``."""

import argparse
import sys
import tempfile
import time

import networkx as nx
import numpy as np

import sparsyn


def problems(count: int, nodes: int = 32) -> list[tuple[sparsyn.Plant, sparsyn.Structure]]:
    """Random unstable plants on a wheel."""
    random = np.random.default_rng(0)
    structure = sparsyn.Structure.from_graph(nx.wheel_graph(nodes))
    return [
        (sparsyn.Plant(random.standard_normal((nodes, nodes)), np.eye(nodes)), structure)
        for _ in range(count)
    ]


def timed(listed: list, jobs: int) -> tuple[float, list]:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        outcomes = sparsyn.batch(listed, folder, jobs=jobs, objective="h2", method="relaxation3")
        return time.perf_counter() - started, outcomes


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40, help="how many plants")
    listed = problems(parser.parse_args(arguments or []).count)
    (one, alone), (two, together) = timed(listed, 1), timed(listed, 2)
    solved = sum(outcome.status == "solved" for outcome in together)
    equal = all(
        a.status == b.status and (a.status != "solved" or np.array_equal(a.design.K, b.design.K))
        for a, b in zip(alone, together, strict=True)
    )
    print(f"{len(listed)} plants of 32 nodes, H2 by relaxation3; {solved} solved")
    print(f"one worker   {one:7.1f} s")
    print(f"two workers  {two:7.1f} s")
    print(f"speed-up     {one / two:7.2f}   (gains {'equal' if equal else 'DIFFER'})")


if __name__ == "__main__":
    main(sys.argv[1:])
