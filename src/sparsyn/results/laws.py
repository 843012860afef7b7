"""A gain, split into the law that each agent runs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.model.agents import Agents
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, dense, frozen, require_shape
from sparsyn.model.names import Names
from sparsyn.model.network import rows_of
from sparsyn.model.structure import Structure
from sparsyn.results.labels import numbered


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """``u[inputs] = sum(gains[j] @ y[measurements[j]])`` over the nodes j that the agent reads.

    `inputs` and `measurements` are the rows and columns of K. Call the law with a dict of those
    nodes' measurements to get the agent's inputs. It prints under the plant's names.
    """

    agent: Hashable
    inputs: Sequence[int]
    gains: dict[Hashable, Array]
    measurements: dict[Hashable, range]
    _names: Names = field(default=Names(), kw_only=True)
    """For all of u and y. Those of a graph's signals may be None."""
    _of_node: bool = field(default=True, kw_only=True)

    @property
    def reads(self) -> tuple[Hashable, ...]:
        """The nodes whose measurements the agent needs, its own included."""
        return tuple(self.gains)

    def __call__(self, readings: Mapping[Any, Any]) -> Array:
        return self._summed(self.gains, len(self.inputs), readings)

    def _summed(
        self, gains: dict[Hashable, Array], rows: int, readings: Mapping[Any, Any]
    ) -> Array:
        total = np.zeros(rows)
        for node, gain in gains.items():
            if not isinstance(readings, Mapping) or node not in readings:
                raise InputError(
                    f"readings has no entry {node!r}; expected a dict with the keys {self.reads}."
                )
            name = f"readings[{node!r}]"
            y = dense(as_matrix(name, readings[node]))
            require_shape(name, y, (gain.shape[1], 1), "that node's measurements")
            total += gain @ y[:, 0]
        return total

    def __repr__(self) -> str:
        return f"{self._written} = {' + '.join(self._terms(self.gains)) or '0'}"

    def _terms(self, blocks: dict[Hashable, Array]) -> list[str]:
        return [f"{matrix_text(block)} {self._read(node)}" for node, block in blocks.items()]

    @property
    def _title(self) -> str:
        """A node's name. A mask's agent goes by those of its inputs."""
        names = self._names.inputs
        if self._of_node or names is None:
            return str(self.agent)
        return ",".join(names[row] for row in self.inputs)

    @property
    def _written(self) -> str:
        return _vector_text(self._names.inputs, self.inputs) or f"u({self.agent})"

    def _read(self, node: Hashable) -> str:
        return _vector_text(self._names.measurements, self.measurements[node]) or f"y({node})"


def _vector_text(names: tuple[str, ...] | None, places: Sequence[int]) -> str | None:
    if names is None:
        return None
    return names[places[0]] if len(places) == 1 else f"[{'; '.join(names[k] for k in places)}]"


def matrix_text(matrix: Array) -> str:
    return "[" + "; ".join(" ".join(f"{entry + 0.0:.6g}" for entry in row) for row in matrix) + "]"


def laws_of(structure: Structure, K: Matrix, names: Names) -> dict[Hashable, Law]:
    """A law for each node that has an input. With no graph, each input is an agent."""
    agents = structure.agents or signal_agents(structure)
    if not (of_node := structure.agents is not None):
        m, p = structure.shape
        names = Names(
            None, names.inputs or numbered("u", m), names.measurements or numbered("y", p)
        )
    inputs, outputs = _ranges(agents.inputs), _ranges(agents.outputs)
    values, starts = structure.values(K), structure.pattern.indptr
    laws = {}
    for name, rows, read in zip(agents.names, inputs, rows_of(agents.reads), strict=True):
        if not rows:
            continue
        # The rows of one agent share a pattern, so their values form a rectangle.
        own = values[starts[rows.start] : starts[rows.stop]].reshape(len(rows), -1)
        columns = {agents.names[node]: outputs[node] for node in read if outputs[node]}
        places = _ranges(tuple(map(len, columns.values())))
        gains = {node: frozen(own[:, place]) for node, place in zip(columns, places, strict=True)}
        laws[name] = Law(name, rows, gains, columns, _names=names, _of_node=of_node)
    return laws


def signal_agents(structure: Structure) -> Agents:
    """A mask as a graph: the inputs "u0", "u1", ... read the measurements "y0", "y1", ..."""
    m, p = structure.shape
    names = numbered("u", m) + numbered("y", p)
    rows, columns = structure.entries
    reads = sparse.csr_array((np.ones(rows.size, bool), (rows, m + columns)), shape=(m + p, m + p))
    return Agents(names, reads, (0,) * (m + p), (1,) * m + (0,) * p, (0,) * m + (1,) * p)


def _ranges(sizes: tuple[int, ...]) -> list[range]:
    return [range(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]
