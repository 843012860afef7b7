"""Which entries of the gain are free."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sparsyn.model.agents import Agents
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Array,
    Matrix,
    as_matrix,
    as_pattern,
    equal_rows,
    first_outside,
    frozen,
    require_shape,
    stored_as,
)


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """The gains that are allowed. Build one with `from_graph`, `from_mask` or `from_basis`.

    `pattern` marks the entries of K that may be nonzero. `agents` is set for a graph. `basis` is
    set for tied entries: its columns span the allowed values of the pattern's entries, row by row.
    """

    pattern: sparse.csr_array
    agents: Agents | None = None
    basis: Array | None = None
    _groups: Array | None = None

    @classmethod
    def from_graph(
        cls,
        graph: Any,
        *,
        states: int | Sequence[int] = 1,
        inputs: int | Sequence[int] = 1,
        outputs: int | Sequence[int] | None = None,
    ) -> "Structure":
        """Each node reads itself and its neighbours.

        `graph` is a networkx graph or an adjacency matrix. Nodes labelled 0..N-1 or 1..N are taken
        in numeric order, others in the graph's own order. A directed edge from j to i, which is
        entry [j, i] of an adjacency matrix as in networkx, lets i read j. Each size is one number
        for all nodes or one for each; `outputs` counts measurements and defaults to `states`.
        """
        agents = Agents.from_graph(graph, states, inputs, outputs)
        pattern = agents.reads[agents.input_nodes][:, agents.output_nodes]
        return cls(frozen(as_pattern(pattern)), agents)

    @classmethod
    def from_mask(cls, mask: Any) -> "Structure":
        """K[i, j] is free where `mask` is nonzero."""
        matrix = as_matrix("mask", mask, vector_is_row=True)
        if 0 in matrix.shape:
            raise InputError("mask is empty; expected a row for each input of the plant.")
        return cls(frozen(as_pattern(matrix)))

    @classmethod
    def from_basis(cls, basis: Iterable[Any]) -> "Structure":
        """K is a linear combination of the given matrices."""
        listed = list(basis) if isinstance(basis, Iterable) else []
        if not listed:
            raise InputError(f"basis is {basis!r}; expected a list of one matrix or more.")
        matrices = []
        for index, value in enumerate(listed):
            matrices.append(
                sparse.csr_array(as_matrix(f"basis[{index}]", value, vector_is_row=True))
            )
            require_shape(f"basis[{index}]", matrices[-1], matrices[0].shape, "as basis[0]")
        loose = cls(frozen(as_pattern(sum(abs(matrix) for matrix in matrices))))
        if not loose.pattern.nnz:
            raise InputError("basis holds only zero matrices; expected a nonzero one.")
        columns = np.column_stack([loose.values(matrix) for matrix in matrices])
        return replace(loose, basis=frozen(_independent(columns)))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of K."""
        return self.pattern.shape

    @property
    def mask(self) -> Array:
        """The pattern as a dense boolean array."""
        return self.pattern.toarray()

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """The graph's node names, in the order of the plant's states."""
        return None if self.agents is None else self.agents.names

    @property
    def unrestricted(self) -> bool:
        """Whether every gain is allowed."""
        free = self.pattern.nnz if self.basis is None else self.basis.shape[1]
        return free == self.shape[0] * self.shape[1]

    @cached_property
    def owners(self) -> Array:
        """The agent of each input: a graph's node, or a mask's group of equal rows."""
        if self.agents is not None:
            return self.agents.input_nodes
        if self.basis is not None:
            return np.arange(self.shape[0])
        return equal_rows(self.pattern)[0] if self._groups is None else self._groups

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of the pattern's entries, row by row."""
        rows, columns = self.pattern.nonzero()
        return rows, columns

    def __getstate__(self) -> dict[str, object]:
        # SciPy cannot index by a large array that was unpickled, since a bytes object holds it.
        return {name: value for name, value in vars(self).items() if name != "entries"}

    def values(self, K: Matrix) -> Array:
        """The values of K at `entries`."""
        if not self.pattern.nnz:
            return np.zeros(0)
        return np.array(K[self.entries], dtype=float).ravel()

    def gain(self, values: Array, as_sparse: bool = False) -> Matrix:
        """The gain with these values at `entries`."""
        return stored_as(sparse.csr_array((values, self.entries), shape=self.shape), as_sparse)

    @cached_property
    def _tied_groups(self) -> list[tuple[Array, Array]]:
        """The entries and basis of each independent part, so that no part rounds another."""
        if self.basis is None:
            return []
        used, count = as_pattern(self.basis), len(self.basis)
        parts, labels = connected_components(sparse.block_array([[None, used], [used.T, None]]))
        groups = [np.flatnonzero(labels[:count] == part) for part in range(parts)]
        return [(rows, self.basis[rows][:, labels[count:] == k]) for k, rows in enumerate(groups)]

    def nearest(self, K: Matrix) -> Matrix:
        """The allowed gain that is closest to K, stored as K is."""
        values = self.values(K)
        for entries, basis in self._tied_groups:
            balanced, sizes = _unit_rows(basis)
            lengths = np.linalg.norm(balanced, axis=0)
            weights = np.linalg.lstsq(balanced / lengths, values[entries] / sizes)[0] / lengths
            values[entries] = basis @ weights
        return self.gain(values, sparse.issparse(K))

    def violation(self, K: Matrix) -> str | None:
        """Why K is not allowed, or None. Zeros must be exact, and ties exact to rounding."""
        outside = first_outside(K, self.pattern)
        if outside is not None:
            return f"K{list(outside)} is {K[outside]:.3g}, outside the structure"
        if self.basis is not None:
            values, nearest = self.values(K), self.values(self.nearest(K))
            for entries, basis in self._tied_groups:
                own, fitted = (each[entries] / _unit_rows(basis)[1] for each in (values, nearest))
                if np.abs(own - fitted).max() > 1e-12 * np.abs(own).max():
                    return "K is not in the span of the structure's basis"
        return None

    def __repr__(self) -> str:
        free = self.pattern.nnz if self.basis is None else self.basis.shape[1]
        nodes = "" if self.agents is None else f"{len(self.agents.names)} nodes, "
        return f"Structure({nodes}{self.shape[0]} by {self.shape[1]} gain, {free} free)"


def _unit_rows(basis: Array) -> tuple[Array, Array]:
    sizes = np.abs(basis).max(axis=1)
    return basis / sizes[:, None], sizes


def _independent(columns: Array) -> Array:
    """The same span from fewer of the user's own columns, so that their ties stay exact."""
    columns = columns[:, columns.any(axis=0)]
    balanced = _unit_rows(columns)[0]
    R, order = linalg.qr(balanced / np.linalg.norm(balanced, axis=0), mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(R)) > 1e-12)
    return columns[:, np.sort(order[:rank])]
