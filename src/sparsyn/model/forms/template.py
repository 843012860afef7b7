"""A controller's form as a static gain.

With k states, ``[D C; B A]`` is a static gain of the plant enlarged by k integrators, or in
discrete time k delays. Each form is an affine set of such gains, and privacy is a mask on it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from sparsyn.model.controllers import Realization
from sparsyn.model.errors import InputError
from sparsyn.model.forms.chart import Chart
from sparsyn.model.interconnection import assembled, equation, respond, sources
from sparsyn.model.matrices import Array, as_pattern, frozen
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.signals import Source, stacked
from sparsyn.model.structure import Structure


@dataclass(frozen=True, eq=False)
class Template:
    """The gains ``[D C; B A] = fixed + K``, with K in the structure `free`. D has the `shape`.

    `owners` gives the agent of each state. `scales` holds the multiple of `max_gain` that limits
    each entry, where that is not one. With `any_states`, an agent's states may be changed for any
    others. `note` is a sentence for the design's reason. With a `chart`, the free entries are those
    that it gives. `guesses` yields free entries that may be good starts.
    """

    shape: tuple[int, int]
    free: Structure
    owners: Array = field(default_factory=lambda: np.zeros(0, int))
    fixed: Array | None = None
    scales: Array | None = None
    any_states: bool = False
    note: str = ""
    chart: Chart | None = None
    guesses: Callable[[], Iterable[Array]] = tuple

    def limits(self, max_gain: float) -> Array | None:
        """For each of the free entries."""
        if max_gain == np.inf:
            return None
        if self.scales is None:
            return np.full(self.free.pattern.nnz, max_gain)
        return max_gain * self.scales[self.free.entries]

    def fault(self, controller: Realization, max_gain: float) -> str | None:
        """Why the controller is not one of these, or None."""
        if controller.n_states != len(self.owners):
            return f"it has {controller.n_states} states, where its form has {len(self.owners)}"
        gain, free = controller._gain, self.free
        K = gain if self.fixed is None else gain - self.fixed
        limits = self.limits(max_gain)
        if free.violation(K) or (limits is not None and (np.abs(free.values(K)) > limits).any()):
            return "it does not have its form, within the structure and max_gain"
        return None

    def rearranged(self, move: Callable[[Array], Array]) -> "Template":
        """`move` takes a gain's entries to other columns, and keeps their order in each row."""
        mask = move(self.free.mask)
        if mask.shape == self.free.shape and (mask == self.free.mask).all():
            return self
        free = Structure(frozen(as_pattern(mask)), basis=self.free.basis)
        fixed, scales = (None if each is None else move(each) for each in (self.fixed, self.scales))
        shape = self.shape[0], mask.shape[1] - len(self.owners)
        return replace(self, shape=shape, free=free, fixed=fixed, scales=scales)


def charted(problem: Problem, mask: Array, owners: Array, chart: Chart) -> Template:
    """The template of a form with parameters. A typical controller's states give it its units."""
    if problem.gain_limits is not None:
        raise InputError(
            "max_gain cannot limit tuned parameters; expected their own bounds instead."
        )
    (m, p), free = problem.structure.shape, Structure(frozen(as_pattern(mask)))
    fixed = free.gain(chart.entries_of(chart.typical))
    fixed[:m, :p] = 0
    return Template((m, p), free, owners, fixed, chart=replace(chart, offset=free.values(fixed)))


def state_owners(structure: Structure, controller: Realization) -> Array | str:
    """Each state's agent, or why it has none. The check relies on this.

    States that A couples share one agent, who must be allowed to read all that drives them.
    """
    inputs, mask = structure.owners, structure.mask
    count, groups = connected_components(controller.A != 0, directed=False)
    owners = np.zeros(controller.n_states, int)
    for group in range(count):
        states = groups == group
        driven, read = controller.C[:, states].any(axis=1), controller.B[states].any(axis=0)
        state = int(states.argmax())
        if len(set(inputs[driven])) > 1:
            return f"the controller's state {state} is shared by the inputs of two agents"
        allowed = mask[:, read].all(axis=1) & (driven if driven.any() else True)
        if not allowed.any():
            return f"the controller's state {state} reads a measurement outside the structure"
        owners[states] = inputs[allowed.argmax()]
    return owners


def private_mask(structure: Structure, owners: Array) -> Array:
    """The entries of ``[D C; B A]`` that agents may use, when `owners` gives each state's agent."""
    inputs = structure.owners
    rows = np.concatenate([inputs, owners])[:, None]
    return np.hstack([(rows == inputs) @ structure.mask, rows == owners])


def enlarged(plant: Plant, running: Array | int) -> Plant:
    """The plant with the states ``[x; c]``, the inputs ``[u; c+]`` and the outputs ``[y; c]``.

    `running` counts the controller's states, or marks those that are switched on. The others keep
    their inputs and outputs, which then do nothing.
    """
    running = np.ones(running, bool) if isinstance(running, int) else running
    if not len(running):
        return plant
    x, w, u = sources(plant)
    c = Source("c", int(running.sum()))
    next_c = Source("c+", len(running))
    motion, z, y = respond(plant, x, w, u)
    y = stacked(y, c.through(np.eye(len(running))[:, running]))
    return assembled(plant, {x: motion, c: next_c[running]}, w=w, u=(u, next_c), z=z, y=y)


def closed_in_part(plant: Plant, K: Array) -> Plant:
    """The plant that is left for the rest of a gain, once K is applied. K's own D is zero."""
    x, w, rest = sources(plant)
    # K's D is zero, so the loop through Dyu is not algebraic, and two substitutions solve it.
    first = equation(plant, "y", x=x, w=w, u=rest).through(K) + rest
    u = equation(plant, "y", x=x, w=w, u=first).through(K) + rest if plant._feeds_through else first
    motion, z, y = respond(plant, x, w, u)
    return assembled(plant, {x: motion}, w=w, u=rest, z=z, y=y)


def agent_count(structure: Structure) -> int:
    agents = structure.agents
    return int(structure.owners.max()) + 1 if agents is None else len(agents.names)


def own_poles(shape: tuple[int, int], states: int, last: int, dt: float) -> Plant:
    """A plant whose closed loop is the `last` rows and columns of the controller's own A."""
    (m, p), A = shape, np.zeros((last, last))
    return Plant(A, np.eye(m + states)[-last:], Cy=np.eye(p + states)[:, -last:], dt=dt)


def evened(gain: Array, owners: Array) -> Array:
    """Exactly the same controller, with each agent's B and C of like size."""
    m, p = np.subtract(gain.shape, len(owners))
    gain = gain.copy()
    for agent in np.unique(owners):
        own = np.flatnonzero(owners == agent)
        entering, leaving = np.abs(gain[m + own, :p]).max(), np.abs(gain[:m, p + own]).max()
        if 0 < entering < np.inf and 0 < leaving < np.inf:
            unit = np.exp2(np.round((np.log2(entering) - np.log2(leaving)) / 2))
            gain[m + own, :p] /= unit
            gain[:m, p + own] *= unit
    return gain
