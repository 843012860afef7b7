"""Bounds, time and peak memory on large networks: ``python -m benchmarks.scale [NAME ...]``.

Each case runs in a fresh process, so that the peak is its own. The time covers `synthesize`, from
the plant to the checked certificate. The lower bound is timed apart. The largest case needs
a machine with 12 GiB.
"""

import argparse
import resource
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path

import networkx as nx

import sparsyn
from benchmarks.networks import lattice, transmission_grid, unstable_network
from sparsyn.engine.proposal import Method, Proposal, Run
from sparsyn.examples import platoon, swing_grid
from sparsyn.large.propose import propose_large
from sparsyn.model.problem import Problem
from tests.data import DATA

PLOT = Path(__file__).parents[1] / "docs" / "scale.svg"
NETWORKS = {
    "chain": lambda nodes: unstable_network(nx.path_graph(nodes)),
    "lattice": lambda nodes: unstable_network(lattice(round(nodes**0.5))),
    "tree": lambda nodes: unstable_network(nx.random_labeled_tree(nodes, seed=0)),
    "ring": lambda nodes: unstable_network(nx.cycle_graph(nodes)),
    "platoon": platoon,
    "swing": swing_grid,
    "grid": lambda buses: swing_grid(real_grid(buses)[0]),
    "generators": lambda buses: swing_grid((grid := real_grid(buses))[0], actuated=grid[1]),
}
GRIDS = {1_354: "case1354pegase", 9_241: "case9241pegase", 10_000: "case_ACTIVSg10k"}


def real_grid(buses: int) -> tuple[nx.Graph, list[int]]:
    return transmission_grid(DATA / "networks", GRIDS[buses])


@dataclass(frozen=True)
class Case:
    network: str
    nodes: int
    objective: str = "stabilize"
    method: str = "auto"

    @property
    def name(self) -> str:
        parts = self.network, str(self.nodes), self.objective, self.method
        return "-".join(parts).removesuffix("-auto")

    @property
    def available(self) -> bool:
        return self.network not in ("grid", "generators") or (DATA / "networks").is_dir()


@dataclass(frozen=True)
class Result:
    status: str
    bound: float | None
    achieved: float | None
    lower_bound: float | None
    lower_cpu_seconds: float
    seconds: float
    cpu_seconds: float
    peak_mib: float


CASES = (
    Case("swing", 324, "h2"),
    Case("swing", 1_000, "h2"),
    Case("swing", 10_000, "h2"),
    Case("swing", 100_000, "h2"),
    Case("swing", 2_500, "hinf"),
    *(Case("grid", buses, "h2") for buses in GRIDS),
    *(Case("generators", buses) for buses in GRIDS),
    Case("chain", 1_000),
    Case("chain", 10_000),
    Case("chain", 100_000),
    Case("chain", 10_000, method="block-diagonal"),
    Case("lattice", 2_500),
    Case("tree", 5_000),
    Case("ring", 2_000),
    Case("platoon", 1_000, "h2"),
    Case("platoon", 1_000, "hinf"),
)
CURVES = {
    "chain": (1_000, 2_000, 5_000, 10_000),
    "tree": (1_000, 2_000, 5_000, 10_000),
    "lattice": (900, 1_600, 2_500, 4_900),
}


class SparsePath(Method):
    """What "clique" does for a large plant, at any size."""

    name = "clique"

    def propose(self, problem: Problem, run: Run) -> Proposal:
        return propose_large(problem, None, run)


def measured(case: Case) -> Result:
    plant, structure = NETWORKS[case.network](case.nodes)
    started = time.process_time()
    design = sparsyn.synthesize(plant, structure, objective=case.objective, method=case.method)
    cpu_seconds, designed = time.process_time() - started, time.process_time()
    lower_bound = design.lower_bound
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Result(
        design.status.value,
        design.certificate and design.certificate.bound,
        design.achieved,
        lower_bound,
        time.process_time() - designed,
        design.seconds,
        cpu_seconds,
        peak / (2**20 if sys.platform == "darwin" else 2**10),
    )


def run_cases(cases: Sequence[Case]) -> dict[Case, Result]:
    print(
        "| Case | Status | Bound | Achieved | Lower bound | Time (s) | CPU (s) "
        "| Lower bound, CPU (s) | MiB |"
    )
    print("|---" * 9 + "|")
    results = {}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in cases:
            if not case.available:
                print(f"| {case.name} | skipped: set SPARSYN_DATA |")
                continue
            result = results[case] = pool.submit(measured, case).result()
            norms = result.bound, result.achieved, result.lower_bound
            cells = ["" if norm is None else f"{norm:.5g}" for norm in norms]
            cells += [
                f"{t:.1f}" for t in (result.seconds, result.cpu_seconds, result.lower_cpu_seconds)
            ]
            print(
                f"| {case.name} | {result.status} | {' | '.join(cells)} | {result.peak_mib:.0f} |",
                flush=True,
            )
    return results


def report_growth(results: dict[Case, Result]) -> None:
    """For each pair of cases that differ only by a factor of ten in size."""
    for case, small in results.items():
        if large := results.get(larger := replace(case, nodes=10 * case.nodes)):
            before, after = (each.cpu_seconds + each.lower_cpu_seconds for each in (small, large))
            print(
                f"\nFrom {case.name} to {larger.name}: {after / before:.1f} times the CPU time, "
                f"and {large.peak_mib / small.peak_mib:.1f} times the memory."
            )


def compare_with_descent(vehicles: int) -> None:
    print(f"\nA platoon of {vehicles} vehicles on the sparse path:\n")
    print("| Objective | Bound | Its gain's true norm | Descent's true norm | Bound over descent |")
    print("|---" * 5 + "|")
    for objective in ("h2", "hinf"):
        certified, descended = (
            sparsyn.synthesize(*platoon(vehicles), objective=objective, method=method)
            for method in (SparsePath(), "descent")
        )
        bound = certified.certificate.bound
        print(
            f"| {objective} | {bound:.5g} | {certified.achieved:.5g} | {descended.achieved:.5g} "
            f"| {bound / descended.achieved:.3f} |",
            flush=True,
        )


def plot(results: dict[Case, Result], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for network, sizes in CURVES.items():
        seconds = [results[Case(network, nodes)].seconds for nodes in sizes]
        axes.loglog(sizes, seconds, "o-", label=network)
    first, *_, last = CURVES["chain"]
    start = results[Case("chain", first)].seconds
    axes.loglog([first, last], [start, start * last / first], "k:", label="linear growth")
    axes.set(xlabel="Nodes", ylabel="Seconds to a checked certificate")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(path, metadata={"Date": None})


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", action="store_true", help="run more sizes; write docs/scale.svg")
    named = {case.name: case for case in CASES}
    parser.add_argument("names", nargs="*", help=f"run only these, of {', '.join(named)}")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(named):
        parser.error(f"there is no case {unknown.pop()}; expected one of {', '.join(named)}")
    curves = [Case(network, nodes) for network, sizes in CURVES.items() for nodes in sizes]
    chosen = [named[name] for name in options.names]
    results = run_cases(chosen or list(dict.fromkeys([*CASES, *(curves if options.plot else ())])))
    report_growth(results)
    if chosen:
        return
    if options.plot:
        plot(results, PLOT)
    compare_with_descent(50)


if __name__ == "__main__":
    main()
