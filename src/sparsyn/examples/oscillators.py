"""Networks of second-order nodes: masses on springs, generators, pendulums."""

import math
from collections.abc import Hashable, Iterable

import networkx as nx
import numpy as np
from scipy.sparse import diags_array

from sparsyn.examples.assembly import (
    PerNode,
    graph_of,
    interleaved,
    laplacian,
    nodes_of,
    per_node,
    selection,
    weighted_plant,
)
from sparsyn.model.matrices import Array, Matrix, as_number
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure

_GRAVITY = 9.81


def mass_spring(
    masses: int | nx.Graph = 10,
    *,
    mass: PerNode = 1.0,
    stiffness: float = 1.0,
    anchor: PerNode = 1.0,
    damping: PerNode = 0.05,
    actuated: Iterable[Hashable] | None = None,
    input_weight: float = 1.0,
    sparse: bool | None = None,
) -> tuple[Plant, Structure]:
    """Masses joined by springs. Each reads those that it is joined to.

    A mass has a position q (m) and a speed (m/s), and u and w are forces (N)::

        mass * q'' = -damping * q' - anchor * q - stiffness * sum(q - q[j]) + u + w

    `masses` is their number, for a chain, or a graph of the springs, whose edge weights multiply
    `stiffness` (N/m). `mass` (kg), `anchor` (N/m, a spring to the ground) and `damping` (N s/m) are
    one number, or one for each mass. `actuated` lists the nodes with an input, by default all.
    ``z = [x; input_weight * u]``. The matrices are sparse if `sparse` says so, and by default past
    600 states.
    """
    graph = graph_of("masses", masses, nx.path_graph)
    nodes = nodes_of(graph)
    springs = as_number("stiffness", stiffness, zero_allowed=True) * laplacian(graph, nodes)
    return _second_order(
        graph,
        per_node("mass", mass, len(nodes)),
        per_node("damping", damping, len(nodes), zero_allowed=True),
        springs + diags_array(per_node("anchor", anchor, len(nodes), zero_allowed=True)),
        selection(actuated, nodes),
        input_weight,
        sparse,
    )


def swing_grid(
    generators: int | nx.Graph = 9,
    *,
    inertia: PerNode = 5.0,
    damping: PerNode = 1.0,
    susceptance: float = 1.0,
    frequency: float = 50.0,
    actuated: Iterable[Hashable] | None = None,
    input_weight: float = 1.0,
    sparse: bool | None = None,
) -> tuple[Plant, Structure]:
    """A power grid's linearised swing equations. Each generator reads those on its own lines.

    A generator has a rotor angle a (rad) and a speed error (rad/s). Its extra power u and the
    load's change w are per unit, and ``w0 = 2 pi frequency``::

        (2 inertia / w0) a'' = -(damping / w0) a' - susceptance * sum(a - a[j]) + u + w

    `generators` is their number, for a lattice that is as square as it can be, or a graph of the
    lines, whose edge weights multiply `susceptance` (per unit). `inertia` (the constant H, in s)
    and `damping` (per unit) are one number, or one for each generator. `actuated` lists the nodes
    with an input, by default all. ``z = [x; input_weight * u]``. The matrices are sparse if
    `sparse` says so, and by default past 600 states.
    """
    graph = graph_of("generators", generators, _lattice)
    nodes = nodes_of(graph)
    speed = 2 * math.pi * as_number("frequency", frequency)
    return _second_order(
        graph,
        2 * per_node("inertia", inertia, len(nodes)) / speed,
        per_node("damping", damping, len(nodes), zero_allowed=True) / speed,
        as_number("susceptance", susceptance) * laplacian(graph, nodes),
        selection(actuated, nodes),
        input_weight,
        sparse,
    )


def demo_network() -> tuple[Plant, Structure]:
    """Seven inverted pendulums in a row, joined by springs. Two have no motor. Use objective "h2".

    Each is 1 kg on a rod of 1 m, with an angle (rad) and its rate; u and w are torques (N m). The
    springs are too weak to hold a pendulum up between neighbours that stand still, so one with no
    motor has no Lyapunov function of its own, and the block-diagonal LMI is infeasible. Its
    neighbours must lean to catch it. Each pendulum reads those next to it.
    """
    graph = nx.path_graph(range(1, 8))
    nodes, ones = nodes_of(graph), np.ones(len(graph))
    torques = 4.0 * laplacian(graph, nodes) - diags_array(_GRAVITY * ones)
    motors = selection([1, 3, 4, 5, 7], nodes)
    return _second_order(graph, ones, 0.5 * ones, torques, motors, 0.1, False)


def _second_order(
    graph: nx.Graph,
    inertia: Array,
    damping: Array,
    stiffness: Matrix,
    actuated: Array,
    input_weight: float,
    sparse: bool | None,
) -> tuple[Plant, Structure]:
    """``inertia q'' + damping q' + stiffness q = u + w``."""
    dynamics = {
        (0, 1): np.ones(len(graph)),
        (1, 0): diags_array(-1 / inertia) @ stiffness,
        (1, 1): -damping / inertia,
    }
    A, Bw = interleaved(dynamics, (2, 2)), interleaved({(1, 0): 1 / inertia}, (2, 1))
    plant = weighted_plant(A, Bw[:, actuated], Bw, np.ones(2), input_weight, sparse)
    return plant, Structure.from_graph(graph, states=2, inputs=actuated.astype(int).tolist())


def _lattice(count: int) -> nx.Graph:
    """Filled row by row, so the last row may be short."""
    width = math.isqrt(count - 1) + 1
    graph = nx.empty_graph(count)
    graph.add_edges_from((node - 1, node) for node in range(count) if node % width)
    graph.add_edges_from((node - width, node) for node in range(width, count))
    return graph
