"""One static gain, one plant or polytope, and one measure of their closed loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_number, identity, is_zero, stored_as
from sparsyn.model.measures import MEASURES, Measure, Objective
from sparsyn.model.memory import memory_limit, require_memory
from sparsyn.model.network import Network, network_of
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope, vertices_of
from sparsyn.model.structure import Structure

OBJECTIVES: tuple[Objective, ...] = ("stabilize", "h2", "hinf")
"""The measures that a user may ask for by name."""

# Past this many states a sparse network stays sparse: no eigenvalues, dense norms or descent.
MOST_DENSE_STATES = 600
# Up to this many, a sparse plant is made dense after all if no sparse method suits it.
MOST_DENSIFIED_STATES = 3000
_BYTES_FOR_A_DENSE_ENTRY = 400
_MOST_LINKED_STATES = 100
_LEAST_STATES_FOR_SPARSE_LMI = 200
_MOST_ENTRIES_FOR_A_STATE = 20


@dataclass(frozen=True, eq=False)
class Problem:
    """This is what a certificate is about, and all that a method sees.

    `gamma` is a limit on the `objective`'s measure, and `gain_limits` bounds each of the
    structure's entries. `starts` are gains worth refining. Once it is scaled, `clock` is the number
    of its units of time in one of the user's, and `units` holds the number of the user's units in
    one of each state's.
    """

    plant: Plant | Polytope
    structure: Structure
    objective: Objective = "stabilize"
    gamma: float | None = None
    decay: float = 0.0
    gain_limits: Array | None = None
    starts: tuple[Matrix, ...] = ()
    clock: float = 1.0
    units: Array | None = None
    doubt: float = 1.0
    """Once it is scaled, how many roundings the conversions may have left in an entry."""
    band: tuple[float, float] | None = None
    """The moduli of the poles whose damping counts, if not all do."""
    as_dense: bool = False
    """Set once the sparse methods have turned a large network down."""

    @property
    def vertices(self) -> tuple[Plant, ...]:
        return vertices_of(self.plant)

    @property
    def corners(self) -> tuple[Plant, ...]:
        """The plants at which a certificate must hold."""
        return self.plant.corners if isinstance(self.plant, Polytope) else (self.plant,)

    @property
    def measure(self) -> Measure:
        return MEASURES[self.objective]

    @property
    def max_gain(self) -> float:
        """In the user's units, where every entry has the same limit."""
        return math.inf if self.gain_limits is None else float(self.gain_limits.max(initial=0.0))

    @property
    def first(self) -> Plant:
        """One vertex, for the sizes and the time domain that all of them share."""
        return self.vertices[0]

    @property
    def uncertain(self) -> bool:
        return len(self.vertices) > 1

    @cached_property
    def large(self) -> bool:
        """Whether no dense n-by-n array may be formed."""
        n = self.first.n_states
        if not self.first.sparse or n <= MOST_DENSE_STATES:
            return False
        if not may_be_dense(self.first):
            return True
        if self.as_dense or self.structure.agents is not None:
            return not self.as_dense
        if self.structure.basis is not None or self.structure.unrestricted:
            return False
        sizes = np.bincount(self.network.state_nodes, minlength=self.network.size)
        return bool(sizes @ (self.network.links @ sizes) <= _MOST_LINKED_STATES * n)

    @cached_property
    def sparse_lmi(self) -> bool:
        """Whether LMIs are better posed with sparse matrices, however the plant is stored."""
        n = self.first.n_states
        if self.large or n < _LEAST_STATES_FOR_SPARSE_LMI:
            return self.large
        matrices = [getattr(plant, name) for plant in self.vertices for name in MATRIX_NAMES]
        matrices += [self.structure.pattern, self.network.lyapunov_pattern]
        return all((matrix != 0).sum() <= _MOST_ENTRIES_FOR_A_STATE * n for matrix in matrices)

    @property
    def stability_limit(self) -> float:
        """The spectral abscissa, or in discrete time the radius, must stay below this."""
        return math.exp(-self.decay * self.first.dt) if self.first.discrete else -self.decay

    @cached_property
    def network(self) -> Network:
        return network_of(self.structure, self.vertices)

    def allows(self, K: Matrix) -> bool:
        """Whether K's entries are within their limits."""
        limits = self.gain_limits
        return limits is None or bool((np.abs(self.structure.values(K)) <= limits).all())

    def shifted(self, plant: Plant) -> Plant:
        """The plant that a gain stabilizes exactly when it gives `plant` the required decay."""
        return relative_to(plant, self.stability_limit) if self.decay else plant

    def with_vertices(self, vertices: list[Plant]) -> "Problem":
        return replace(self, plant=Polytope(vertices) if len(vertices) > 1 else vertices[0])

    def on_each_plant(self, change: Callable[[Plant], Plant]) -> "Problem":
        return self.with_vertices(list(map(change, self.vertices)))

    def densified(self) -> "Problem":
        return self._stored_as(False)

    def sparsified(self) -> "Problem":
        return self._stored_as(True)

    def _stored_as(self, as_sparse: bool) -> "Problem":
        if self.first.sparse == as_sparse:
            return self
        problem = self.on_each_plant(lambda plant: plant._stored_as(as_sparse))
        return replace(problem, starts=tuple(stored_as(K, as_sparse) for K in self.starts))

    def stabilization(self) -> "Problem":
        """The same problem with its norm left out."""
        return replace(self, objective="stabilize", gamma=None)


def relative_to(plant: Plant, limit: float) -> Plant:
    """The plant that a gain stabilizes exactly when it keeps the poles of `plant` within `limit`.

    That is a spectral abscissa, or in discrete time a radius.
    """
    if plant.discrete:
        return plant.replace(A=plant.A / limit, B=plant.B / limit)
    return plant.replace(A=plant.A - limit * identity(plant.n_states, plant.sparse))


def may_be_dense(plant: Plant) -> bool:
    n = plant.n_states
    return n <= MOST_DENSIFIED_STATES and _BYTES_FOR_A_DENSE_ENTRY * n**2 <= memory_limit()


def full_structure(plant: Plant) -> Structure:
    shape = (plant.n_inputs, plant.n_measurements)
    require_memory(
        200 * shape[0] * shape[1], "A gain with no structure", "Pass a structure with few links."
    )
    return Structure(sparse.csr_array(np.ones(shape, dtype=bool)))


def pose(
    plant: object,
    structure: object = None,
    objective: object = "stabilize",
    gamma: object = None,
    decay: object = 0,
    max_gain: object = None,
) -> Problem:
    """Check a user's arguments and gather them."""
    if not isinstance(plant, Plant | Polytope):
        raise InputError(
            f"plant is a {type(plant).__name__}; expected a Plant or a Polytope, "
            "such as Plant(A, B) or Plant.from_statespace(system, nmeas, ncon)."
        )
    first = vertices_of(plant)[0]
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(f"objective is {objective!r}; expected one of {', '.join(OBJECTIVES)}.")
    if gamma is not None and objective == "stabilize":
        raise InputError(
            f"gamma is {gamma!r} but the objective is 'stabilize', which has no norm; "
            "expected objective 'h2' or 'hinf' with it."
        )
    if structure is None and first.sparse and not may_be_dense(first):
        require_memory(
            8 * (first.n_states**2 / 2) ** 2,
            "With no structure the Lyapunov matrix is dense, and the Newton matrix of its LMI",
            f"Pass a graph with few links, or at most {MOST_DENSIFIED_STATES:,} states.",
        )
    fitted = full_structure(first) if structure is None else _fitted(structure, first)
    limit = None if max_gain is None else as_number("max_gain", max_gain)
    problem = Problem(
        plant,
        fitted,
        objective,
        None if gamma is None else as_number("gamma", gamma),
        as_number("decay", decay, zero_allowed=True),
        None if limit is None else np.full(fitted.pattern.nnz, limit),
    )
    if first.discrete and problem.stability_limit < 1e-30:
        raise InputError(f"decay is {decay!r}; expected decay * dt of at most 69.")
    require_finite_h2(problem)
    return problem


def _fitted(structure: object, plant: Plant) -> Structure:
    if not isinstance(structure, Structure):
        raise InputError(
            f"structure is a {type(structure).__name__}; expected a Structure, "
            "such as Structure.from_graph(graph) or Structure.from_mask(mask)."
        )
    wanted = (plant.n_inputs, plant.n_measurements)
    if (agents := structure.agents) is not None:
        for name, sizes, total, source in (
            ("states", agents.states, plant.n_states, "rows of A"),
            ("inputs", agents.inputs, plant.n_inputs, "columns of B"),
            ("outputs", agents.outputs, plant.n_measurements, "rows of Cy"),
        ):
            if sum(sizes) != total:
                raise InputError(
                    f"structure has a graph of {len(sizes)} nodes with {sum(sizes)} {name} in all; "
                    f"expected the plant's {total} ({source}). Check the graph's size and `{name}`."
                )
    elif structure.shape != wanted:
        raise InputError(
            f"structure is for a gain of {structure.shape[0]} by {structure.shape[1]}; expected "
            f"{wanted[0]} by {wanted[1]} (the plant's inputs by its measurements)."
        )
    return structure


def require_finite_h2(problem: Problem) -> None:
    if problem.objective != "h2" or problem.first.discrete:
        return
    for plant in problem.vertices:
        if not is_zero(plant.Dzw) and (is_zero(plant.Dzu) or is_zero(plant.Dyw)):
            raise InputError(
                "Dzw is not zero and no gain can cancel it, so white noise passes straight from w "
                "to z and the continuous-time H2 norm is infinite; expected Dzw = 0. "
                "Filter the disturbance, or use objective 'hinf'."
            )
