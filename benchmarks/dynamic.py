"""Controllers with states, against HIFOO, Riccati optima and published values.

python -m benchmarks.dynamic [PART ...] runs the parts that are named, or all.
"""

import json
import math
import sys
import time

import networkx as nx
import numpy as np

from benchmarks.compleib import ABSOLUTE, RELATIVE, peers
from sparsyn import Dynamic, Plant, Structure, synthesize
from tests.data import DATA
from tests.models import compleib_plant

FOUR_DISK = (1.42558, 1.24376, 1.19195, 1.16687, 1.13602, 1.12984, 1.12968, 1.1267)
DISTILLATION, ROTKOWITZ_LALL = 1.179778, 7.215931


def designed(plant, order, objective="hinf", structure=None):
    """The norm, the number of states and the processor's seconds."""
    started = time.process_time()
    design = synthesize(plant, structure, objective=objective, controller=Dynamic(order))
    seconds = time.process_time() - started
    if not design.solved:
        return math.inf, 0, seconds
    return design.achieved or design.certificate.bound, design.realization.n_states, seconds


def compared(name, plant, order, reference, *arguments):
    """Print a row, and return the norm and the seconds."""
    norm, states, seconds = designed(plant, order, *arguments)
    print(
        f"{name:<14}{order:>6}{states:>7}{norm:>13.6g}{reference:>13.6g}"
        f"{norm / reference:>9.4f}{seconds:>9.2f}",
        flush=True,
    )
    return norm, seconds


def hard(name):
    return Plant(**json.loads((DATA / "hard" / f"{name}.json").read_text()))


def hifoo():
    rows, better, worse, total = peers("hifoo_dynamic.csv"), 0, 0, 0.0
    for row in rows:
        name, theirs = row["model"], float(row["hinf"])
        ours, seconds = compared(name, compleib_plant(name), int(row["order"]), theirs)
        better += theirs > ours * (1 + RELATIVE) + ABSOLUTE and ours < theirs * (1 - RELATIVE)
        worse += ours > theirs * (1 + RELATIVE) + ABSOLUTE
        total += seconds
    return (
        f"Orders 1 and 2, {len(rows)} cases: better than HIFOO on {better} and worse on {worse}, "
        f"in {total:.0f} s; HIFOO took {sum(float(row['seconds']) for row in rows):.0f} s."
    )


def full_order():
    rows, within, total = peers("full_order.csv"), 0, 0.0
    for row in rows:
        plant, least = compleib_plant(row["model"]), float(row["hinf"])
        ours, seconds = compared(row["model"], plant, plant.n_states, least)
        within, total = within + (ours <= least * (1 + RELATIVE)), total + seconds
    return f"Full order: within 1% of the optimum on {within} of {len(rows)}, in {total:.0f} s."


def four_disk():
    ratios = [
        compared("four_disk", hard("four_disk"), order, known)[0] / known
        for order, known in enumerate(FOUR_DISK, 1)
    ]
    return f"Four disks, orders 1 to 8: at most {max(ratios):.4f} times the best known."


def distillation():
    norm = compared("distillation", hard("distillation"), 6, DISTILLATION)[0]
    return f"Distillation, order 6: {norm / DISTILLATION:.4f} times the optimum."


def rotkowitz_lall():
    """From "A characterization of convex problems in decentralized control", 2006."""
    eye, zero, C = np.eye(5), np.zeros((5, 5)), np.tri(5)
    plant = Plant(
        np.diag([-1, 1, -1, -1, 1]),
        eye,
        Bw=np.hstack([eye, zero]),
        Cz=np.vstack([C, zero]),
        Dzu=np.vstack([zero, eye]),
        Cy=C,
        Dyw=np.hstack([zero, eye]),
    )
    norm = compared("triangular", plant, 5, ROTKOWITZ_LALL, "h2", Structure.from_mask(C))[0]
    return f"Rotkowitz and Lall, order 5: {norm / ROTKOWITZ_LALL:.5f} times the optimum."


def agents(count=20):
    """A ring of masses on springs, each with a lagging actuator and a sensor of its position."""
    graph, eye = nx.cycle_graph(count), np.eye(count)
    springs = nx.laplacian_matrix(graph).toarray()
    mass = [[0, 1, 0], [-1, -0.2, 1], [0, 0, -3]]
    A = np.kron(eye, mass) - np.kron(springs, np.outer([0, 1, 0], [1, 0, 0]))
    plant = Plant(A, np.kron(eye, [[0], [0], [3]]), Cy=np.kron(eye, [1, 0, 0]))
    structure = Structure.from_graph(graph, states=3, inputs=1, outputs=1)
    static = synthesize(plant, structure, objective="h2").achieved
    norm, seconds = compared("ring", plant, 2, static, "h2", structure)
    return (
        f"{count} agents, order 2: {norm / static:.4f} times the static gain, in {seconds:.0f} s."
    )


PARTS = (hifoo, full_order, four_disk, distillation, rotkowitz_lall, agents)


def main(names):
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(names) - set(parts):
        sys.exit(f"No part is called {', '.join(sorted(unknown))}; there are {', '.join(parts)}.")
    if not (DATA / "compleib").is_dir():
        print(f"dynamic: skipped, there is no {DATA / 'compleib'}; set SPARSYN_DATA")
        return
    print(
        f"{'model':<14}{'order':>6}{'states':>7}{'sparsyn':>13}{'reference':>13}{'ratio':>9}{'seconds':>9}"
    )
    print(*[parts[name]() for name in names or parts], sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
