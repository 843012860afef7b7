"""A controller whose agents may use their states in any way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparsyn.model.controllers import Realization
from sparsyn.model.counts import as_count, whole_numbers
from sparsyn.model.errors import InputError
from sparsyn.model.forms.form import Form
from sparsyn.model.forms.template import (
    Template,
    agent_count,
    own_poles,
    private_mask,
    state_owners,
)
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure


@dataclass(frozen=True, init=False)
class Dynamic(Form, kind="dynamic"):
    """A controller with at most `order` states for each agent that has an input.

    `order` is one number, or one for each agent. An agent's states are its own, and only the
    measurements that it may read drive them. `stable` asks that the controller itself be stable.
    """

    order: int | tuple[int, ...]
    stable: bool

    def __init__(self, order: int | Sequence[int], *, stable: bool = False) -> None:
        given: Any = order.tolist() if isinstance(order, np.ndarray) else order
        if isinstance(given, list | tuple | range):
            given = tuple(as_count(f"order[{k}]", each, least=0) for k, each in enumerate(given))
        else:
            given = as_count("order", given, least=0)
        if not isinstance(stable, bool | np.bool_):
            raise InputError(f"stable is {stable!r}; expected True or False.")
        object.__setattr__(self, "order", given)
        object.__setattr__(self, "stable", bool(stable))

    _mixable = True

    def _most_states(self, problem: Problem) -> Array:
        """An agent that has no input, or may read nothing, has no use for any."""
        structure = problem.structure
        count = agent_count(structure)
        if structure.basis is not None:
            raise InputError(
                "Dynamic cannot honour a structure with tied entries (from_basis), since an "
                "agent's states are its own; expected a graph or a mask, or controller PI or PID."
            )
        if isinstance(self.order, tuple) and len(self.order) != count:
            whom = "nodes of the graph" if structure.agents else "agents (the groups of equal rows)"
            each = f", or one for each of the {count} {whom}" if count > 1 else " for the one agent"
            raise InputError(f"order lists {len(self.order)} numbers; expected one number{each}.")
        reading = np.bincount(structure.owners, np.diff(structure.pattern.indptr), count)
        return np.where(reading > 0, self.order, 0)

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        """The states come agent by agent, and every entry that concerns them is free."""
        structure = problem.structure
        orders = self._most_states(problem) if orders is None else orders
        m, p = structure.shape
        if not len(owners := np.repeat(np.arange(len(orders)), orders)):
            return Template((m, p), structure)
        free = Structure.from_mask(private_mask(structure, owners))
        limits = np.pad(np.ones((m, p)), (0, len(owners)), constant_values=np.inf)
        return Template((m, p), free, owners, None, limits, any_states=True)

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        most = self._most_states(problem)
        too_many = (np.bincount(owners, minlength=len(most)) > most).any()
        return "an agent has more states than its order allows" if too_many else None

    def _in_template(self, problem: Problem, controller: Realization) -> Array:
        (m, p), owners = problem.structure.shape, state_owners(problem.structure, controller)
        order = np.argsort(owners, kind="stable")
        return controller._gain[np.append(range(m), m + order)][:, np.append(range(p), p + order)]

    def _own_loop(self, shape: tuple[int, int], states: int, dt: float) -> Plant | None:
        return own_poles(shape, states, states, dt) if self.stable and states else None

    def _remedies(self, problem: Problem) -> dict[str, bool]:
        few = self._most_states(problem).max() < problem.first.n_states
        return {
            "a controller with more states": few,
            "a controller that need not be stable": self.stable,
        }

    def _record(self) -> dict[str, Any]:
        return {"order": np.array(self.order), "stable": self.stable}

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        return cls(whole_numbers("order", record.get("order")), stable=bool(record.get("stable")))
