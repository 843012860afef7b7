"""Links that are lost or late, as changes to the plant.

Each agent is given a copy of its own of what it reads. A lost link then zeroes some copies, and a
late one delays them, while the gain stays the same.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.matrices import Array, is_zero
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.signals import Delay, silence, stacked
from sparsyn.model.structure import Structure
from sparsyn.model.variations.losses import Losses

Link: TypeAlias = tuple[int, int]
"""The numbers of its source and its reader."""


@dataclass(frozen=True, eq=False)
class Communication(Losses):
    """Any `failures` of a graph's links may be lost.

    `delay` is one number for every link between two nodes, or an array with one for each entry of
    K, in which an agent's rows agree. It counts samples if the plant is `discrete`.
    """

    structure: Structure
    failures: int
    delay: Any
    discrete: bool
    noun = "link"

    @cached_property
    def _copies(self) -> tuple[Array, Array]:
        """Each copy's reader and measurement."""
        rows, columns = self.structure.entries
        readers, columns = np.unique([self.structure.owners[rows], columns], axis=1)
        return readers, columns

    @cached_property
    def _ends(self) -> tuple[list[Link], bool]:
        """Each copy's link, on a graph; and whether links are two-way."""
        (readers, columns), agents = self._copies, self.structure.agents
        assert agents is not None
        pairs = zip(agents.output_nodes[columns].tolist(), readers.tolist(), strict=True)
        two_way = is_zero(agents.reads != agents.reads.T)
        return [(min(pair), max(pair)) if two_way else pair for pair in pairs], two_way

    @cached_property
    def members(self) -> list[Link]:
        """The links that carry a reading to an input."""
        return (
            sorted({link for link in self._ends[0] if link[0] != link[1]}) if self.failures else []
        )

    @cached_property
    def ages(self) -> Array:
        """How late each entry of K reads its measurement."""
        if np.ndim(self.delay):
            return self.delay * self.structure.mask
        agents = self.structure.agents
        assert agents is not None
        return (
            self.delay * (agents.input_nodes[:, None] != agents.output_nodes) * self.structure.mask
        )

    @property
    def conditions(self) -> list[str]:
        most = float(np.max(self.delay))
        amount = f"{most:g} sample{'s' * (most > 1)}" if self.discrete else f"{most:g} s"
        late = f"with links {amount} late"
        if np.ndim(self.delay):
            late = f"with readings as late as link_delay says, up to {amount}"
        return super().conditions + [late] * bool(most)

    def record(self) -> dict[str, Any]:
        given = {"link_failures": self.failures, "link_delay": self.delay}
        return {name: value for name, value in given.items() if np.any(value)}

    def _names(self, lost: tuple[Link, ...]) -> tuple[tuple[Hashable, Hashable], ...]:
        names = self.structure.nodes or ()
        return tuple((names[source], names[reader]) for source, reader in lost)

    def labels(self, lost: tuple[Link, ...]) -> dict[str, Any]:
        return {"lost": self._names(lost)}

    def described(self, lost: tuple[Link, ...]) -> str:
        if not lost:
            return ""
        words = "between {!r} and {!r}" if self._ends[1] else "from {!r} to {!r}"
        return "without " + " and ".join("the link " + words.format(*p) for p in self._names(lost))

    def _cut(self, lost: tuple[Link, ...]) -> Array:
        """The numbers of the copies that do not arrive."""
        return np.flatnonzero([link in lost for link in self._ends[0]] if lost else [])

    def weakened(self, problem: Problem, lost: tuple[Link, ...]) -> Problem:
        """Its structure is without these links and any ties. A delay then frees no fixed mode."""
        if not lost and problem.structure.basis is None:
            return problem
        (readers, columns), mask = self._copies, problem.structure.mask
        for copy in self._cut(lost):
            mask[self.structure.owners == readers[copy], columns[copy]] = False
        return replace(problem, structure=Structure.from_mask(mask), gain_limits=None)

    def applied(self, plant: Plant, lost: tuple[Link, ...]) -> Plant:
        """The plant that measures the copies. Its states end with the delayed readings."""
        readers, columns = self._copies
        first_rows = (self.structure.owners == readers[:, None]).argmax(axis=1)
        # Copies of one measurement that are equally late share their delay.
        (sent, ages), place = np.unique(
            [columns, self.ages[first_rows, columns]], axis=1, return_inverse=True
        )
        (x, w, u), delay = sources(plant), Delay("line", ages, plant.discrete)
        motion, z, y = respond(plant, x, w, u)
        y, chosen = y[sent.astype(int)], place.ravel().copy()
        chosen[self._cut(lost)] = -1
        arriving = stacked(delay.output(y), silence(1))[chosen]
        return assembled(
            plant, {x: motion, delay.state: delay.motion(y)}, w=w, u=u, z=z, y=arriving
        )

    def spread(self, gain: Array, owners: Array) -> Array:
        """Each row reads the copies of its own agent."""
        (readers, columns), p = self._copies, self.structure.shape[1]
        own = np.append(self.structure.owners, owners)[:, None] == readers
        return np.hstack([np.where(own, gain[:, columns], gain.dtype.type(0)), gain[:, p:]])

    def gathered(self, gain: Array) -> Array:
        original = np.eye(self.structure.shape[1])[self._copies[1]]
        return np.hstack([gain[:, : len(original)] @ original, gain[:, len(original) :]])
