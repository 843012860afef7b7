"""Uncertain plants: every convex combination of some vertices."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    as_matrix,
    is_zero,
    largest_entry,
    require_shape,
    stored,
    stored_as,
)
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant

MOST_PARAMETERS = 12


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Polytope:
    """Every convex combination of the given plants. It goes wherever a plant goes."""

    vertices: tuple[Plant, ...]

    def __init__(self, plants: Iterable[Plant]) -> None:
        vertices = tuple(plants) if isinstance(plants, Iterable) else ()
        if not vertices:
            raise InputError(f"plants is {plants!r}; expected a list of one Plant or more.")
        first = vertices[0]
        for index, plant in enumerate(vertices):
            if not isinstance(plant, Plant):
                raise InputError(f"plants[{index}] is a {type(plant).__name__}; expected a Plant.")
            if plant.dt != first.dt:
                raise InputError(
                    f"plants[{index}] has dt={plant.dt}; expected dt={first.dt}, as in plants[0]."
                )
            for name in MATRIX_NAMES:
                shape = getattr(first, name).shape
                require_shape(f"plants[{index}].{name}", getattr(plant, name), shape, "plants[0]")
            if not _has_delays_and_feedthrough_of(first, plant):
                raise InputError(
                    f"plants[{index}] has another Dyu or dead time than plants[0]; expected the "
                    "same, since the loop is not linear in those. For separate operating points, "
                    "give the list of plants itself."
                )
        alike = (
            plant if plant.sparse == first.sparse else plant._stored_as(first.sparse)
            for plant in vertices
        )
        object.__setattr__(self, "vertices", tuple(alike))

    @classmethod
    def from_intervals(
        cls, build: Callable[..., Plant], intervals: Mapping[str, tuple[float, float]]
    ) -> "Polytope":
        """The plants ``build(**parameters)`` for every parameter within its (low, high) interval.

        Each parameter must enter the matrices affinely. That is tried at a few inner points, and a
        `build` that fails is refused, because the vertices would not cover its plants.
        """
        if not isinstance(intervals, Mapping) or not 0 < len(intervals) <= MOST_PARAMETERS:
            raise InputError(
                f"intervals is {intervals!r}; expected a dict from 1 to {MOST_PARAMETERS} "
                "parameter names to (low, high)."
            )
        ends = np.array([_interval(name, pair) for name, pair in intervals.items()])

        def plant_at(shares: Iterable[float]) -> Plant:
            values = [(1 - s) * low + s * high for s, (low, high) in zip(shares, ends, strict=True)]
            return build(**dict(zip(intervals, map(float, values), strict=True)))

        corners = np.array(list(product((0.0, 1.0), repeat=len(ends))))
        polytope = cls([plant_at(corner) for corner in corners])
        for shares in np.random.default_rng(0).uniform(0.2, 0.8, (3, len(ends))):
            weights = np.prod(np.where(corners, shares, 1 - shares), axis=1)
            polytope._require_combination(plant_at(shares), weights)
        return polytope

    def _require_combination(self, plant: Plant, weights: np.ndarray) -> None:
        if not _has_delays_and_feedthrough_of(self.vertices[0], plant):
            raise InputError(
                "build gives a Dyu or a dead time that changes with the parameters; expected the "
                "same for all, since the loop is not linear in those."
            )
        for name in MATRIX_NAMES:
            matrices = [getattr(vertex, name) for vertex in self.vertices]
            mixed = sum(w * matrix for w, matrix in zip(weights, matrices, strict=True))
            size = sum(w * abs(matrix) for w, matrix in zip(weights, matrices, strict=True))
            allowed = 1e-9 * size
            if (abs(getattr(plant, name) - mixed) - allowed).max() > 1e-14 * largest_entry(size):
                raise InputError(
                    f"build gives a matrix {name} that is not affine in the parameters; expected "
                    "affine. Take the term that enters (1/mass, say) as the parameter."
                )

    def varies(self, *names: str) -> bool:
        """Whether any of the named matrices, or its error, differs between the vertices."""
        pairs = (
            (self.vertices[0]._enclosed(name), vertex._enclosed(name))
            for vertex in self.vertices[1:]
            for name in names
        )
        return not all(is_zero(a.value - b.value) and is_zero(a.error - b.error) for a, b in pairs)

    @cached_property
    def corners(self) -> tuple[Plant, ...]:
        """Plants whose closed loops, under any one gain, span those of the whole polytope.

        The vertices do, unless both actuators and sensors vary: B K Cy is then quadratic in the
        weights, and every vertex's actuators must be paired with every vertex's sensors.
        """
        if not (self.varies("B", "Dzu") and self.varies("Cy", "Dyw")):
            return self.vertices
        acting = _distinct(self.vertices, ("A", "B", "Bw", "Cz", "Dzu", "Dzw"))
        sensing = _distinct(self.vertices, ("Cy", "Dyw"))
        count, entries = len(acting) * len(sensing), stored(self.vertices[0].A).size
        require_memory(
            count * (1e5 + 1e3 * entries),
            f"A polytope whose actuators and sensors pair into {count} corners",
            "Use fewer uncertain parameters.",
        )
        return tuple(
            a.replace(Cy=b._argument("Cy"), Dyw=b._argument("Dyw"))
            for a, b in product(acting, sensing)
        )

    def __repr__(self) -> str:
        return f"Polytope({len(self.vertices)} vertices of {self.vertices[0]!r})"


def vertices_of(plant: Plant | Polytope) -> tuple[Plant, ...]:
    return plant.vertices if isinstance(plant, Polytope) else (plant,)


def _has_delays_and_feedthrough_of(first: Plant, plant: Plant) -> bool:
    def delays(each: Plant) -> list[list[float]]:
        inside = () if each._inside is None else (each._inside.before, each._inside.after)
        return [own.tolist() for own in (each.input_delay, each.output_delay, *inside)]

    return delays(first) == delays(plant) and is_zero(
        stored_as(plant.Dyu, first.sparse) - first.Dyu
    )


def _distinct(plants: Iterable[Plant], names: tuple[str, ...]) -> list[Plant]:
    def key(plant: Plant) -> tuple[bytes, ...]:
        enclosures = map(plant._enclosed, names)
        listed = (sparse.coo_array(M) for each in enclosures for M in (each.value, each.error))
        return tuple(part.tobytes() for each in listed for part in (*each.coords, each.data))

    return list({key(plant): plant for plant in plants}.values())


def _interval(name: str, pair: object) -> np.ndarray:
    ends = as_matrix(f"intervals[{name!r}]", pair).ravel()
    if ends.size != 2 or ends[0] > ends[1]:
        raise InputError(f"intervals[{name!r}] is {pair!r}; expected (low, high).")
    return ends
