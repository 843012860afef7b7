"""Designs to a specification, against the values that a plain SLSQP reached."""

import networkx as nx
import numpy as np

from sparsyn import PID, Dynamic, Plant, Structure, examples, synthesize
from sparsyn.goals import Complementary, Damping, Effort, Hinf, Sensitivity
from tests.data import DATA, compleib_matrices
from tests.hard import hard_plant
from tests.models import grid_case


def wood_berry(mask):
    return {
        "plant": hard_plant("wood_berry"),
        "structure": Structure.from_mask(mask),
        "controller": PID(filter=0.3),
        "objective": Sensitivity(weight=([1], [1, 0.001])),
        "require": [Sensitivity(below=1.4), Complementary(below=1.4), Effort(below=0.738)],
    }


def dis1():
    model, rows = compleib_matrices("DIS1"), ("11011111", "01111100", "10011011", "01101011")
    structure = Structure.from_mask([list(map(int, row)) for row in rows])
    return h2(Plant(model["A"], model["B"]), structure, require=Hinf(below=5.439))


def ring(dt=0.0):
    graph, actuated = nx.cycle_graph(6), np.array([0, 1, 1, 0, 1, 1])
    A, B = nx.to_numpy_array(graph) + 0.5 * np.eye(6), np.eye(6)[:, actuated == 1]
    plant = Plant(np.eye(6) + dt * A, dt * B, dt=dt) if dt else Plant(A, B)
    return plant, Structure.from_graph(graph, inputs=actuated)


def masses():
    plant, _ = examples.mass_spring(4, input_weight=10)
    return h2(plant, Structure.from_graph(nx.empty_graph(4), states=2), require=Damping(0.3))


def h2(plant, structure, **options):
    return {"plant": plant, "structure": structure, "objective": "h2", **options}


PROBLEMS = {
    "Wood and Berry, diagonal PID": (lambda: wood_berry(np.eye(2)), 12.6207),
    "Wood and Berry, full PID": (lambda: wood_berry(np.ones((2, 2))), 6.1248),
    "DIS1, H2 under H-infinity": (dis1, 4.6710),
    "Four masses, damping 0.3": (masses, 14.0103),
    "Ring, one link lost": (lambda: h2(*ring(), link_failures=1), 6.17655),
    "Ring, links two samples late": (lambda: h2(*ring(0.1), link_delay=2), 20.6962),
    "pst_ne, stable, damping 0.3": (
        lambda: h2(*grid_case("pst_ne"), controller=Dynamic(2, stable=True), require=Damping(0.3)),
        None,
    ),
    "36 generators, one link lost": (lambda: h2(*examples.swing_grid(36), link_failures=1), None),
}


def main(chosen=""):
    print(f"{'problem':<32}{'sparsyn':>10}{'SLSQP':>10}{'at least':>10}{'seconds':>9}")
    for name, (arguments, known) in PROBLEMS.items():
        if chosen not in name or (name[:3] in ("DIS", "pst") and not DATA.is_dir()):
            continue
        design = synthesize(**arguments())
        figures = "".join(
            f"{each or np.nan:>10.6g}" for each in (design.achieved, known, design.lower_bound)
        )
        limited = [
            f"{row.achieved:.5g}" for row in design.results if row.goal.limit and row.achieved
        ]
        print(f"{name:<32}{figures}{design.seconds:>9.1f} ", design.status, *limited, flush=True)


if __name__ == "__main__":
    import sys

    main(*sys.argv[1:])
