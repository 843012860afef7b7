"""A controller with states, split into the law that each agent runs."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsyn.model.controllers import Realization
from sparsyn.model.conversions.sampling import zero_order_hold
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_matrix, as_number, dense, frozen, require_shape
from sparsyn.model.names import Names
from sparsyn.model.structure import Structure
from sparsyn.results.laws import Law, laws_of, matrix_text


@dataclass(frozen=True, eq=False, repr=False)
class DynamicLaw(Law):
    """An agent's own states c, and its inputs, from the nodes j that it reads::

        c+ = A c + sum(B[j] @ y[measurements[j]])      (c+ is dc/dt, or the next sample)
        u[inputs] = C c + sum(gains[j] @ y[measurements[j]])

    `states` are the places of c in the design's realization. An agent may have none.
    """

    states: tuple[int, ...]
    A: Array
    B: dict[Hashable, Array]
    C: Array
    discrete: bool

    def __call__(self, readings: Mapping[Any, Any], state: Any = None) -> Array:
        """The agent's inputs, from its readings and its state."""
        return self.C @ self._state(state) + super().__call__(readings)

    def step(
        self, readings: Mapping[Any, Any], state: Any, dt: float | None = None
    ) -> tuple[Array, Array]:
        """The agent's inputs now, and its next state. A state of 0 is the one at rest.

        In continuous time that is the state after `dt`, with the readings held.
        """
        if self.discrete != (dt is None):
            raise InputError(
                f"dt is {dt!r}; expected none, as a law in discrete time steps by one sample."
                if self.discrete
                else "dt is None; expected the length of the step, for a law in continuous time."
            )
        u, c = self(readings, state), self._state(state)
        A, drive = self.A, self._summed(self.B, len(c), readings)
        if dt is not None and c.size:
            A, drive = zero_order_hold(A, [drive[:, None]], as_number("dt", dt))
        return u, A @ c + drive.ravel()

    def _state(self, state: Any) -> Array:
        count = len(self.states)
        if not count or (isinstance(state, int | float) and state == 0):
            return np.zeros(count)
        if state is None:
            raise InputError(f"state is None; expected the agent's {count} states, or 0 at rest.")
        column = dense(as_matrix("state", state))
        require_shape("state", column, (count, 1), "the agent's own states")
        return column[:, 0]

    def __repr__(self) -> str:
        if not self.states:
            return super().__repr__()
        c = f"c({self._title})"

        def line(left: str, on_state: Array, blocks: dict[Hashable, Array]) -> str:
            terms = self._terms(blocks)
            return f"{left} = {' + '.join([f'{matrix_text(on_state)} {c}', *terms])}"

        change = line(f"next {c}" if self.discrete else f"d/dt {c}", self.A, self.B)
        return f"{change}\n{line(self._written, self.C, self.gains)}"


def dynamic_laws_of(
    structure: Structure, controller: Realization, owners: Array, discrete: bool, names: Names
) -> dict[Hashable, Law]:
    """`owners` gives the agent of each state."""
    laws: dict[Hashable, Law] = {}
    D, inputs = dense(controller.D), structure.owners
    for name, rows, first in _agents(structure, D, names):
        read = first.measurements
        own, driven = np.flatnonzero(owners == inputs[rows[0]]), list(rows)
        laws[name] = DynamicLaw(
            name,
            rows,
            {node: frozen(D[driven][:, columns]) for node, columns in read.items()},
            read,
            tuple(own.tolist()),
            frozen(controller.A[own][:, own]),
            {node: frozen(controller.B[own][:, columns]) for node, columns in read.items()},
            frozen(controller.C[driven][:, own]),
            discrete,
            _names=first._names,
            _of_node=first._of_node,
        )
    return laws


def _agents(
    structure: Structure, D: Array, names: Names
) -> Iterator[tuple[Hashable, tuple[int, ...], Law]]:
    """Each one's name, inputs and first static law. In a mask, equal rows make one agent."""
    owners, groups = structure.owners, dict[int, list[Law]]()
    for law in laws_of(structure, D, names).values():
        groups.setdefault(owners[law.inputs[0]], []).append(law)
    for laws in groups.values():
        name = ",".join(str(law.agent) for law in laws) if len(laws) > 1 else laws[0].agent
        yield name, tuple(row for law in laws for row in law.inputs), laws[0]
