"""A structure as a set of links that can be switched on and off."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_pattern, frozen
from sparsyn.model.network import equal_rows
from sparsyn.model.structure import Structure

Link: TypeAlias = tuple[int, int]
"""A source and its reader, by number."""


@dataclass(frozen=True, eq=False)
class Wiring:
    """Row i of K belongs to the reader ``row_owners[i]``, and column j to a source likewise.

    `reads[reader, source]` is the pattern by blocks. In a graph, both sides are its nodes.
    """

    original: Structure
    readers: tuple[Hashable, ...]
    sources: tuple[Hashable, ...]
    row_owners: Array
    column_owners: Array
    reads: Array
    two_way: bool

    @classmethod
    def of(cls, structure: Structure, directed: bool) -> "Wiring":
        if structure.basis is not None:
            raise InputError("structure has tied entries, not links; expected a graph or a mask.")
        if (agents := structure.agents) is not None:
            reads = agents.reads.toarray()
            two_way = not directed and np.array_equal(reads, reads.T)
            owners = agents.input_nodes, agents.output_nodes
            return cls(structure, agents.names, agents.names, *owners, reads, two_way)
        rows, first_rows = _groups(structure.pattern)
        columns, first_columns = _groups(as_pattern(structure.pattern.T))
        reads = structure.mask[np.ix_(first_rows, first_columns)]
        return cls(
            structure,
            group_names("u", rows),
            group_names("y", columns),
            rows,
            columns,
            reads,
            False,
        )

    @property
    def structure(self) -> Structure:
        pattern = frozen(as_pattern(self.reads[np.ix_(self.row_owners, self.column_owners)]))
        agents = self.original.agents
        return Structure(pattern, agents and replace(agents, reads=frozen(as_pattern(self.reads))))

    def links(self, present: bool) -> list[Link]:
        """Those that are there, or those that are missing and would free some entry."""
        chosen = self.reads == present
        if self.original.agents is not None:
            np.fill_diagonal(chosen, False)
        if self.two_way:
            chosen = np.tril(chosen)
        found = [(source, reader) for source, reader in np.argwhere(chosen.T).tolist()]
        return found if present else [link for link in found if self.entries(link).size]

    def entries(self, link: Link) -> Array:
        """The link's places in the flattened K."""
        width = len(self.column_owners)
        blocks = [
            width * np.flatnonzero(self.row_owners == reader)[:, None]
            + np.flatnonzero(self.column_owners == source)
            for source, reader in self._ways(link)
        ]
        return np.concatenate(blocks, axis=None)

    def switched(self, link: Link) -> "Wiring":
        reads = self.reads.copy()
        for source, reader in self._ways(link):
            reads[reader, source] ^= True
        return replace(self, reads=reads)

    def named(self, link: Link) -> tuple[Hashable, Hashable]:
        return self.sources[link[0]], self.readers[link[1]]

    def numbered(self, pairs: Iterable[tuple[Hashable, Hashable]]) -> set[Link]:
        sources = {name: number for number, name in enumerate(self.sources)}
        readers = {name: number for number, name in enumerate(self.readers)}
        example = self.named((0, len(self.readers) - 1))
        try:
            links = [(sources[source], readers[reader]) for source, reader in pairs]
        except KeyError as error:
            raise InputError(f"candidates holds {error}; expected pairs like {example}.") from None
        except (TypeError, ValueError):
            raise InputError(f"candidates is {pairs!r}; expected pairs like {example}.") from None
        return {way for link in links for way in self._ways(link)}

    def _ways(self, link: Link) -> list[Link]:
        return [link, (link[1], link[0])] if self.two_way else [link]


def _groups(pattern: sparse.csr_array) -> tuple[Array, Array]:
    """Equal rows go together, unless all are equal and so tell nothing of who owns them."""
    labels, firsts = equal_rows(pattern)
    return (labels, firsts) if len(firsts) > 1 else (np.arange(len(labels)),) * 2


def group_names(signal: str, labels: Array) -> tuple[str, ...]:
    """Such as "y3" for one signal, and "y0-2,7" for a group."""

    def name(members: Array) -> str:
        runs = np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)
        return signal + ",".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs)

    return tuple(name(np.flatnonzero(labels == label)) for label in range(labels.max() + 1))
