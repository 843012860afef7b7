"""A platoon of vehicles."""

import networkx as nx
import numpy as np
from scipy.sparse import eye_array

from sparsyn.examples.assembly import PerNode, interleaved, node_count, per_node, weighted_plant
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure


def platoon(
    vehicles: int = 10,
    *,
    lag: PerNode = 0.5,
    headway: PerNode = 1.0,
    drag: PerNode = 0.02,
    input_weight: float = 1.0,
    sparse: bool | None = None,
) -> tuple[Plant, Structure]:
    """Vehicles behind a leader at constant speed. Each reads the one ahead and the one behind.

    Vehicle i has a spacing error e (m), a speed error v (m/s) and an acceleration a (m/s^2)::

        de/dt = v[i-1] - v - headway * a
        dv/dt = a - drag * v + w
        da/dt = (u - a) / lag

    `lag` is the drive train's time constant (s), `headway` the time gap that is kept (s), and
    `drag` the linearised air resistance (1/s); each is one number, or one for each vehicle. The
    disturbance w is wind or slope, and ``z = [x; input_weight * u]``. The matrices are sparse if
    `sparse` says so, and by default past 600 states.
    """
    count = node_count("vehicles", vehicles)
    rate, ones = 1 / per_node("lag", lag, count), np.ones(count)
    dynamics = {
        (0, 1): eye_array(count, k=-1) - eye_array(count),
        (0, 2): -per_node("headway", headway, count, zero_allowed=True),
        (1, 1): -per_node("drag", drag, count, zero_allowed=True),
        (1, 2): ones,
        (2, 2): -rate,
    }
    A = interleaved(dynamics, (3, 3))
    B, Bw = interleaved({(2, 0): rate}, (3, 1)), interleaved({(1, 0): ones}, (3, 1))
    plant = weighted_plant(A, B, Bw, np.ones(3), input_weight, sparse)
    return plant, Structure.from_graph(nx.path_graph(count), states=3)
