"""A DC microgrid in SI units, with uncertain loads."""

import networkx as nx
import numpy as np
from scipy.sparse import diags_array

from sparsyn.examples.assembly import (
    PerNode,
    interleaved,
    laplacian,
    node_count,
    per_node,
    weighted_plant,
)
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import as_number
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import MOST_PARAMETERS, Polytope
from sparsyn.model.structure import Structure

# A volt, ten amperes and a volt held for a millisecond count alike.
_STATE_WEIGHTS = np.array([1.0, 0.1, 1e3])


def dc_microgrid(
    units: int = 6,
    *,
    capacitance: PerNode = 170e-6,
    inductance: PerNode = 250e-6,
    resistance: PerNode = 0.05,
    lines: PerNode | None = None,
    voltage: float = 380.0,
    load: PerNode = 10e3,
    input_weight: float = 1.0,
    sparse: bool = False,
) -> tuple[Polytope, Structure]:
    """Buck converters on a ring of resistive lines. Each reads its neighbours on the ring.

    A unit's states are the errors of its bus voltage V (V) and its filter current I (A), and the
    integral s of V. It sets the converter's voltage u (V), and w is a load current (A)::

        capacitance * dV/dt = I + (P / voltage**2) V - sum((V - V[j]) / line) - w
        inductance  * dI/dt = u - V - resistance * I
                      ds/dt = V

    A constant-power load P acts as a negative resistance. Each lies anywhere from 0 to `load` (W),
    so the polytope has ``2**units`` vertices: 64 by default. `lines` (ohms) is one number or one
    for each line, by default evenly spread from 0.5 to 4. The other parameters (F, H, ohms, W) are
    one number or one for each unit. ``z = [V; I / 10; 1000 s; input_weight * u]``.
    """
    count = node_count("units", units)
    if count > MOST_PARAMETERS:
        raise InputError(
            f"units is {count}, which gives 2**{count} load vertices; "
            f"expected at most {MOST_PARAMETERS}."
        )
    ring = _ring(count, lines)
    per_farad = 1 / per_node("capacitance", capacitance, count)
    per_henry = 1 / per_node("inductance", inductance, count)
    losses = per_node("resistance", resistance, count, zero_allowed=True)
    squared_voltage = as_number("voltage", voltage) ** 2
    conductances = laplacian(ring, range(count))
    B, Bw = interleaved({(1, 0): per_henry}, (3, 1)), interleaved({(0, 0): -per_farad}, (3, 1))

    def loaded(**powers: float) -> Plant:
        drawn = diags_array(np.array([*powers.values()]) / squared_voltage)
        dynamics = {
            (0, 0): diags_array(per_farad) @ (drawn - conductances),
            (0, 1): per_farad,
            (1, 0): -per_henry,
            (1, 1): -losses * per_henry,
            (2, 0): np.ones(count),
        }
        A = interleaved(dynamics, (3, 3))
        return weighted_plant(A, B, Bw, _STATE_WEIGHTS, input_weight, sparse)

    peaks = per_node("load", load, count, zero_allowed=True)
    intervals = {f"load{unit}": (0.0, peak) for unit, peak in enumerate(peaks)}
    return Polytope.from_intervals(loaded, intervals), Structure.from_graph(ring, states=3)


def _ring(count: int, lines: PerNode | None) -> nx.Graph:
    """Line k joins unit k to the next. Edge weights are conductances."""
    ring = nx.empty_graph(count)
    if size := count if count > 2 else count - 1:
        ohms = np.linspace(0.5, 4.0, size) if lines is None else per_node("lines", lines, size)
        ring.add_weighted_edges_from((k, (k + 1) % count, 1 / ohms[k]) for k in range(size))
    return ring
