"""A controller's form as a static gain.

With k states, ``[D C; B A]`` is a static gain of the plant enlarged by k integrators, or in
discrete time k delays. Each form is an affine set of such gains, and privacy is a mask on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sparsyn.model.controllers import PID, Dynamic, Realization, Terms
from sparsyn.model.errors import InputError
from sparsyn.model.interconnection import Source, assembled, equation, respond, sources, stacked
from sparsyn.model.matrices import Array, as_pattern, dense, frozen
from sparsyn.model.network import equal_rows
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure


def enlarged(plant: Plant, k: int) -> Plant:
    """The plant with the states ``[x; c]``, the inputs ``[u; c+]`` and the outputs ``[y; c]``."""
    if not k:
        return plant
    (x, w, u), c, next_c = sources(plant), Source("c", k), Source("c+", k)
    motion, z, y = respond(plant, x, w, u)
    return assembled(plant, {x: motion, c: next_c}, w=w, u=(u, next_c), z=z, y=stacked(y, c))


def closed_in_part(plant: Plant, K: Array) -> Plant:
    """The plant that is left for the rest of a gain, once K is applied."""
    x, w, rest = sources(plant)
    motion, z, y = respond(plant, x, w, equation(plant, "y", x=x, w=w).through(K) + rest)
    return assembled(plant, {x: motion}, w=w, u=rest, z=z, y=y)


def input_owners(structure: Structure) -> Array:
    """The agent of each input: a graph's node, or a mask's group of equal rows."""
    if structure.agents is not None:
        return structure.agents.input_nodes
    if structure.basis is not None:
        return np.arange(structure.shape[0])
    return equal_rows(structure.pattern)[0]


def agent_count(structure: Structure) -> int:
    agents = structure.agents
    return int(input_owners(structure).max()) + 1 if agents is None else len(agents.names)


def most_states(form: Dynamic, structure: Structure) -> Array:
    """For each agent. One that has no input, or may read nothing, has no use for any."""
    count = agent_count(structure)
    if structure.basis is not None:
        raise InputError(
            "Dynamic cannot honour a structure with tied entries (from_basis), since an agent's "
            "states are its own; expected a graph or a mask, or controller PI or PID."
        )
    if isinstance(form.order, tuple) and len(form.order) != count:
        whom = "nodes of the graph" if structure.agents else "agents (the groups of equal rows)"
        each = f", or one for each of the {count} {whom}" if count > 1 else " for the one agent"
        raise InputError(f"order lists {len(form.order)} numbers; expected one number{each}.")
    reading = np.bincount(input_owners(structure), np.diff(structure.pattern.indptr), count)
    return np.where(reading > 0, form.order, 0)


@dataclass(frozen=True, eq=False)
class Template:
    """The gains ``[D C; B A] = fixed + K``, with K in the structure `free`.

    `owners` gives the agent of each state. `limited` marks the entries that `max_gain` bounds. The
    first `integrators` states integrate, and in a PID the rest filter the derivative.
    """

    shape: tuple[int, int]
    fixed: Array
    free: Structure
    owners: Array
    limited: Array
    integrators: int = 0

    def realization(self, K: Array) -> Realization:
        return Realization._of_gain(self.fixed + K, self.shape)

    def free_part(self, realization: Realization) -> Array:
        return realization._gain - self.fixed


def dynamic_template(structure: Structure, orders: Sequence[int] | Array) -> Template:
    """Each agent gets its number of states, agent by agent, with every entry of its own free."""
    (m, p), inputs = structure.shape, input_owners(structure)
    owners = np.repeat(np.arange(len(orders)), orders)
    rows = np.concatenate([inputs, owners])
    reads = (rows[:, None] == inputs) @ structure.mask
    mask = np.hstack([reads, rows[:, None] == owners])
    limited = np.pad(np.ones((m, p), bool), (0, len(owners)))
    return Template((m, p), np.zeros(mask.shape), Structure.from_mask(mask), owners, limited)


def pid_template(structure: Structure, dt: float, pid: PID | None) -> Template:
    """A PI if `pid` is None. An agent keeps a state for each input, and for each term.

    If it reads fewer measurements than that, it keeps one for each of those: a second integrator
    of one signal would be a mode that nothing can move.
    """
    (m, p), inputs, mask = structure.shape, input_owners(structure), structure.mask
    # A term is ``outward @ (its free entries) @ inward``, and one of the two is its states.
    outward, inward, owners = [], [], []
    for agent in np.unique(inputs[mask.any(axis=1)]):
        rows = np.flatnonzero(inputs == agent)
        columns = np.flatnonzero(mask[rows[0]])
        at_inputs = len(rows) <= len(columns)
        outward += [*rows] if at_inputs else [-1] * len(columns)
        inward += [-1] * len(rows) if at_inputs else [*columns]
        owners += [agent] * min(len(rows), len(columns))
    count, terms = len(owners), 1 if pid is None else 2
    C = np.tile(np.arange(m)[:, None] == np.array(outward, int), terms)
    B = np.tile(np.array(inward, int)[:, None] == np.arange(p), (terms, 1))
    owned = np.tile(np.array(owners, int), terms)[:, None] == inputs
    tuned = pid is not None and pid.filter is None
    filter_pole = 0.0 if pid is None or pid.filter is None else _filter_pole(pid.filter, dt)
    poles = np.repeat([float(bool(dt)), filter_pole][:terms], count)
    fixed = np.block([[np.zeros((m, p)), C], [B, np.diag(poles)]])
    is_filter = np.arange(len(poles)) >= count
    free = np.block(
        [
            [mask, owned.T & B.any(axis=1)],
            [C.T @ mask, np.diag(is_filter & tuned)],
        ]
    )
    limited = ~np.append(np.zeros(m, bool), is_filter)[:, None] & ~np.append(
        np.zeros(p, bool), is_filter
    )
    space = _tied(Structure(frozen(as_pattern(free))), structure, terms, count * tuned)
    return Template((m, p), fixed, space, np.tile(np.array(owners, int), terms), limited, count)


def _tied(free: Structure, structure: Structure, terms: int, filters: int) -> Structure:
    """Each term keeps the structure's ties, and the filters that are tuned share one pole."""
    if structure.basis is None and filters < 2:
        return free
    rows, columns = free.entries
    is_pole = (rows >= structure.shape[0]) & (columns >= structure.shape[1])
    others = np.eye(int((~is_pole).sum()))
    if structure.basis is not None:  # Row by row, each term then lists the structure's entries.
        others = linalg.block_diag(*[structure.basis] * (1 + terms))
    basis = np.zeros((len(rows), others.shape[1] + bool(filters)))
    basis[~is_pole, : others.shape[1]], basis[is_pole, -1] = others, 1.0
    return replace(free, basis=frozen(basis))


def _filter_pole(time_constant: float, dt: float) -> float:
    return time_constant / (time_constant + dt) if dt else -1 / time_constant


def terms_of(realization: Realization, count: int, dt: float, pid: PID | None) -> Terms:
    """Kp, Ki and Kd, from the residues of a realization whose first `count` states integrate."""
    A, B, C = realization.A, realization.B, realization.C
    D, residue = dense(realization.D), C[:, count:] @ B[count:]
    Ki = C[:, :count] @ B[:count] / (dt or 1.0)
    if pid is None or not count:
        return Terms(D, Ki, np.zeros(D.shape), None if pid is None else pid.filter)
    pole = float(A[-1, -1])
    tau = pid.filter or (dt * pole / (1 - pole) if dt else -1 / pole)
    # The derivative term is Kd / (tau + dt) at high frequency, and zero at rest.
    direct = residue / (pole - bool(dt))
    return Terms(D - direct, Ki, direct * (tau + dt), tau)
