"""Several plants, each of which the one controller must serve. Nothing is claimed between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sparsyn.model.errors import InputError
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope, vertices_of
from sparsyn.model.problem import Problem
from sparsyn.model.variations.variation import Variation


@dataclass(frozen=True, eq=False)
class OperatingPoints(Variation):
    """They share the inputs, the measurements and the sampling period, but not the states."""

    plants: tuple[Plant | Polytope, ...]

    def __post_init__(self) -> None:
        for index, plant in enumerate(self.plants):
            require_same_ports(f"plant[{index}]", plant, self.plants[0])

    @property
    def variants(self) -> Sequence[int]:
        return range(len(self.plants))

    @property
    def conditions(self) -> list[str]:
        return [f"at each of the {len(self.plants)} operating points"]

    def described(self, point: int) -> str:
        return f"at operating point {point}"

    def labels(self, point: int) -> dict[str, Any]:
        return {"point": point}

    def record(self) -> dict[str, Any]:
        return {"also": list(self.plants[1:])}

    def chosen(self, problem: Problem, point: int) -> Problem:
        if not point:
            return problem
        # A graph counts the first plant's states.
        structure = replace(problem.structure, agents=None)
        return replace(problem, plant=self.plants[point], structure=structure, as_dense=True)


def require_same_ports(name: str, plant: object, model: Plant | Polytope) -> None:
    if not isinstance(plant, Plant | Polytope):
        raise InputError(f"{name} is a {type(plant).__name__}; expected a Plant or a Polytope.")
    own, first = vertices_of(plant)[0], vertices_of(model)[0]
    if len({(each.n_inputs, each.n_measurements, each.dt) for each in (own, first)}) > 1:
        raise InputError(
            f"{name} is {own!r}; expected the inputs, measurements and dt of {first!r}."
        )
    for signal in ("inputs", "measurements"):
        mine, theirs = (getattr(each.names, signal, None) for each in (own, first))
        if mine and theirs and mine != theirs and set(mine) == set(theirs):
            raise InputError(
                f"{name} has its {signal} in another order than the first plant; expected the same."
            )
