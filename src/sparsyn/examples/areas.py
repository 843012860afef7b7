"""Load-frequency control of a power system's areas."""

import networkx as nx
import numpy as np

from sparsyn.examples.assembly import PerNode, graph_of, interleaved, laplacian, nodes_of, per_node
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import as_number, dense
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure


def load_frequency(
    areas: int | nx.Graph = 3,
    *,
    inertia: PerNode = 10.0,
    damping: PerNode = 1.0,
    droop: PerNode = 0.05,
    governor: PerNode = 0.1,
    turbine: PerNode = 0.3,
    tie: float = 2.0,
) -> tuple[Plant, Structure]:
    """Areas joined by tie lines. Each reads only its own control error, and sets its own power.

    An area has an angle, a frequency error f, a mechanical power and a valve position, per unit::

        angle' = f - f[0]                    export = tie * sum(angle - angle[j])
        inertia * f' = power - w - damping * f - export
        turbine * power' = valve - power     governor * valve' = u - f / droop - valve
        y = export + (damping + 1 / droop) * f

    w is a change of load. Angles are measured from the first area's, which so has none. `areas` is
    their number, for a chain, or a connected graph whose edge weights multiply `tie`. `inertia`,
    `governor` and `turbine` are in seconds. z lists every f, then every export, then u.
    """
    graph = graph_of("areas", areas, nx.path_graph)
    nodes = nodes_of(graph)
    if not nx.is_connected(graph):
        raise InputError("areas is a graph in several parts; expected a connected one.")
    count, ones = len(nodes), np.ones(len(nodes))
    require_memory(2e3 * count**2, f"A dense plant of {count} areas", "Ask for fewer.")
    M = per_node("inertia", inertia, count)
    D = per_node("damping", damping, count, zero_allowed=True)
    R, Tg = per_node("droop", droop, count), per_node("governor", governor, count)
    Tt, lines = per_node("turbine", turbine, count), as_number("tie", tie) * laplacian(graph, nodes)
    flows = {(0, 1): ones, (1, 0): -lines / M[:, None], (1, 1): -D / M, (1, 2): 1 / M}
    flows |= {(2, 2): -1 / Tt, (2, 3): 1 / Tt, (3, 1): -1 / (R * Tg), (3, 3): -1 / Tg}
    A = dense(interleaved(flows, (4, 4)))
    A[::4, 1] -= 1
    B, Bw = (dense(interleaved(each, (4, 1)))[1:] for each in ({(3, 0): 1 / Tg}, {(1, 0): -1 / M}))
    f, export = (
        dense(interleaved(each, (1, 4)))[:, 1:] for each in ({(0, 1): ones}, {(0, 0): lines})
    )
    plant = Plant(
        A[1:, 1:],
        B,
        Bw=Bw,
        Cz=np.vstack([f, export, 0 * f]),
        Dzu=np.eye(3 * count, count, -2 * count),
        Cy=export + (D + 1 / R)[:, None] * f,
    )
    apart = nx.empty_graph(nodes)
    return plant, Structure.from_graph(apart, states=[3] + [4] * (count - 1), outputs=1)
