"""A communication graph with the sizes of its nodes."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix, as_pattern, frozen

_MOST_SIGNALS = 10**7


@dataclass(frozen=True, eq=False)
class Agents:
    """Node i is called ``names[i]`` and reads node j where ``reads[i, j]``, itself included."""

    names: tuple[Hashable, ...]
    reads: sparse.csr_array
    states: tuple[int, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    @classmethod
    def from_graph(cls, graph: Any, states: object, inputs: object, outputs: object) -> "Agents":
        names, adjacency = _adjacency(graph)
        count = len(names)
        return cls(
            names,
            frozen(as_pattern(as_pattern(adjacency.T) + sparse.eye_array(count, dtype=bool))),
            _sizes("states", states, count),
            _sizes("inputs", inputs, count),
            _sizes("outputs", states if outputs is None else outputs, count),
        )

    @property
    def state_nodes(self) -> Array:
        """The node of each state."""
        return np.repeat(np.arange(len(self.names)), self.states)

    @property
    def input_nodes(self) -> Array:
        return np.repeat(np.arange(len(self.names)), self.inputs)

    @property
    def output_nodes(self) -> Array:
        return np.repeat(np.arange(len(self.names)), self.outputs)


def _adjacency(graph: Any) -> tuple[tuple[Hashable, ...], Any]:
    if not isinstance(graph, nx.Graph):
        matrix = as_matrix("graph", graph)
        if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise InputError(
                f"graph is {matrix.shape[0]} by {matrix.shape[1]}; "
                "expected a square adjacency matrix or a networkx graph."
            )
        return tuple(range(matrix.shape[0])), matrix
    names = list(graph)
    if not names:
        raise InputError("graph has no nodes; expected at least one.")
    if set(names) in (set(range(len(names))), set(range(1, len(names) + 1))):
        names.sort()
    return tuple(names), nx.to_scipy_sparse_array(graph, nodelist=names, weight=None)


def _sizes(name: str, value: Any, count: int) -> tuple[int, ...]:
    expected = f"expected one whole number (zero or more), or one for each of the {count} nodes"
    if isinstance(value, np.ndarray):
        value = value.squeeze().tolist()
    sizes = list(value) if isinstance(value, list | tuple | range) else [value] * count
    if len(sizes) != count:
        raise InputError(f"{name} lists {len(sizes)} sizes; {expected} of the graph.")
    for size in sizes:
        whole = isinstance(size, Integral | np.bool_) or (
            isinstance(size, float) and size.is_integer()
        )
        if not whole or size < 0:
            raise InputError(f"{name} holds {size!r}; {expected}.")
    if sum(sizes) > _MOST_SIGNALS:
        raise InputError(f"{name} adds up to {sum(sizes)}; expected at most {_MOST_SIGNALS}.")
    return tuple(map(int, sizes))
