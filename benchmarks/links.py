"""How few links bring the pst_nedorfler grid's H2 norm within 0.2% of the centralized one."""

import time

import networkx as nx
import numpy as np

from sparsyn import Structure, link_curve
from tests.data import DATA
from tests.models import grid_case

WITHIN = 0.002


def generators(mask):
    """A node for each input with the states that it reads, and one for the states left over."""
    states = [*mask.sum(axis=1).tolist(), int((~mask.any(axis=0)).sum())]
    inputs = [1] * len(mask) + [0]
    structure = Structure.from_graph(nx.empty_graph(len(states)), states=states, inputs=inputs)
    assert np.array_equal(structure.mask, mask)
    return structure


def main():
    path = DATA / "grids" / "pst_nedorfler.mat"
    if not path.is_file():
        print(f"links: skipped, there is no {path}; set SPARSYN_DATA")
        return
    plant, decentralized = grid_case("pst_nedorfler")
    structure = generators(decentralized.mask)
    for kind, directed in (("one-way", True), ("two-way", False)):
        started = time.monotonic()
        curve = link_curve(plant, structure, within=WITHIN, directed=directed)
        print(curve)
        print(
            f"pst_nedorfler: {curve[-1].links} {kind} links beyond the decentralized pattern give "
            f"{curve[-1].ratio - 1:.3%} above the centralized H2 norm, from "
            f"{curve[0].ratio - 1:.3%}, in {time.monotonic() - started:.1f} s\n"
        )


if __name__ == "__main__":
    main()
