"""Links that are lost or late, as changes to the plant.

Each agent is given a copy of its own of what it reads. A lost link then zeroes some copies, and a
late one takes them from a line of delays, while the gain stays the same.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from sparsyn.model.interconnection import Source, assembled, respond, silence, sources, stacked
from sparsyn.model.matrices import Array, is_zero
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure
from sparsyn.model.variations.variation import Variation

Link: TypeAlias = tuple[int, int]
"""The numbers of its source and its reader."""


@dataclass(frozen=True, eq=False)
class Communication(Variation):
    """A graph whose links are `delay` samples late, and of which any `failures` may be lost."""

    structure: Structure
    failures: int
    delay: int

    @cached_property
    def _graph(self) -> tuple[Array, Array, bool]:
        """The node of each input and of each measurement, and whether links are two-way."""
        agents = self.structure.agents
        assert agents is not None
        return agents.input_nodes, agents.output_nodes, is_zero(agents.reads != agents.reads.T)

    @cached_property
    def _copies(self) -> tuple[Array, Array, Array]:
        """Each copy's reader, measurement and source."""
        rows, columns = self.structure.entries
        readers, columns = np.unique([self._graph[0][rows], columns], axis=1)
        return readers, columns, self._graph[1][columns]

    @cached_property
    def links(self) -> list[Link]:
        """Those that carry a reading to an input."""
        readers, _, senders = self._copies
        pairs = zip(senders.tolist(), readers.tolist(), strict=True)
        return sorted({(min(p), max(p)) if self._graph[2] else p for p in pairs if p[0] != p[1]})

    @property
    def count(self) -> int:
        return sum(
            math.comb(len(self.links), k) for k in range(min(self.failures, len(self.links)) + 1)
        )

    @cached_property
    def variants(self) -> list[tuple[Link, ...]]:
        """Every set of links that may be lost together, the empty one first."""
        most = min(self.failures, len(self.links))
        return [lost for k in range(most + 1) for lost in combinations(self.links, k)]

    @property
    def conditions(self) -> list[str]:
        lost = f"with any {'one link' if self.failures == 1 else f'{self.failures} links'} lost"
        late = f"with links {self.delay} sample{'s' * (self.delay > 1)} late"
        return [lost] * bool(self.failures) + [late] * bool(self.delay)

    def record(self) -> dict[str, Any]:
        given = {"link_failures": self.failures, "link_delay": self.delay}
        return {name: count for name, count in given.items() if count}

    def lost_links(self, lost: tuple[Link, ...]) -> tuple[tuple[Hashable, Hashable], ...]:
        names = self.structure.nodes or ()
        return tuple((names[source], names[reader]) for source, reader in lost)

    def described(self, lost: tuple[Link, ...]) -> str:
        words = "between {!r} and {!r}" if self._graph[2] else "from {!r} to {!r}"
        links = " and ".join("the link " + words.format(*pair) for pair in self.lost_links(lost))
        return links and f"without {links}"

    def _arriving(self, lost: tuple[Link, ...]) -> Array:
        readers, _, senders = self._copies
        cut = {*lost, *(pair[::-1] for pair in lost if self._graph[2])}
        return np.array(
            [pair not in cut for pair in zip(senders.tolist(), readers.tolist(), strict=True)], bool
        )

    def weakened(self, problem: Problem, lost: tuple[Link, ...]) -> Problem:
        """Its structure is without these links. A delay frees no fixed mode."""
        (readers, columns, _), mask = self._copies, self.structure.mask
        for copy in np.flatnonzero(~self._arriving(lost)):
            mask[self._graph[0] == readers[copy], columns[copy]] = False
        return replace(problem, structure=Structure.from_mask(mask), gain_limits=None)

    def applied(self, plant: Plant, lost: tuple[Link, ...]) -> Plant:
        """The plant that measures the copies. Its states end with the delayed readings."""
        readers, columns, senders = self._copies
        late = (readers != senders) & bool(self.delay)
        sent, place = np.unique(columns[late], return_inverse=True)
        (x, w, u), line = sources(plant), Source("line", self.delay * len(sent))
        motion, z, y = respond(plant, x, w, u)
        # Each sample, the line takes in what is sent, and its oldest readings arrive.
        kept = line.size - len(sent)
        motions = {x: motion, line: stacked(y[sent], line[:kept])}
        # A copy is a fresh reading, one that leaves the line, or zero.
        offered, chosen = stacked(y, line[kept:], silence(1)), columns.copy()
        chosen[late] = y.size + place
        chosen[~self._arriving(lost)] = -1
        return assembled(plant, motions, w=w, u=u, z=z, y=offered[chosen])

    def spread(self, gain: Array, owners: Array) -> Array:
        """Each row reads the copies of its own agent."""
        (readers, columns, _), p = self._copies, self.structure.shape[1]
        own = np.append(self._graph[0], owners)[:, None] == readers
        return np.hstack([np.where(own, gain[:, columns], gain.dtype.type(0)), gain[:, p:]])

    def gathered(self, gain: Array) -> Array:
        original = np.eye(self.structure.shape[1])[self._copies[1]]
        return np.hstack([gain[:, : len(original)] @ original, gain[:, len(original) :]])
