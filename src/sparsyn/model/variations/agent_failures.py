"""Agents that are switched off: their inputs are held at zero, and their states are gone."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.signals import silence, stacked
from sparsyn.model.structure import Structure
from sparsyn.model.variations.losses import Losses


@dataclass(frozen=True, eq=False)
class AgentFailures(Losses):
    """`inputs` holds the inputs' names, after which the agents of a mask are called."""

    structure: Structure
    failures: int
    inputs: tuple[str, ...] | None
    noun = "agent"

    @cached_property
    def members(self) -> list[int]:
        """Those that have an input, and read something."""
        return np.unique(self.structure.owners[self.structure.entries[0]]).tolist()

    def _names(self, off: tuple[int, ...]) -> tuple[Hashable, ...]:
        if (nodes := self.structure.nodes) is not None:
            return tuple(nodes[agent] for agent in off)
        own = (np.flatnonzero(self.structure.owners == agent) for agent in off)
        names = self.inputs or [f"u{k}" for k in range(self.structure.shape[0])]
        return tuple(",".join(names[row] for row in rows) for rows in own)

    def described(self, off: tuple[int, ...]) -> str:
        names = " and ".join(map(repr, self._names(off)))
        return names and f"with agent{'s' * (len(off) > 1)} {names} lost"

    def labels(self, off: tuple[int, ...]) -> dict[str, Any]:
        return {"failed": self._names(off)}

    def record(self) -> dict[str, Any]:
        return {"agent_failures": self.failures}

    def idle(self, off: tuple[int, ...]) -> tuple[int, ...]:
        return off

    def applied(self, plant: Plant, off: tuple[int, ...]) -> Plant:
        (x, w, u), dead = sources(plant), np.isin(self.structure.owners, off)
        held = stacked(u, silence(1))[np.where(dead, -1, np.arange(u.size))]
        motion, z, y = respond(plant, x, w, held)
        return assembled(plant, {x: motion}, w=w, u=u, z=z, y=y)

    def weakened(self, problem: Problem, off: tuple[int, ...]) -> Problem:
        if not off:
            return problem
        mask = problem.structure.mask & ~np.isin(self.structure.owners, off)[:, None]
        return replace(problem, structure=Structure.from_mask(mask), gain_limits=None)
