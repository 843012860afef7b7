"""The weight of a goal: a stable filter on a plant's z."""

from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sparsyn.model.controllers import Realization, require_time_base, static_realization
from sparsyn.model.errors import InputError
from sparsyn.model.interconnection import Source, assembled, filtered, respond, sources
from sparsyn.model.matrices import as_number, dense
from sparsyn.model.plant import Plant
from sparsyn.model.transfer import state_space_of


@dataclass(frozen=True, eq=False)
class Filter:
    """`dt` is None for one that is read in the plant's own variable, s or z."""

    realization: Realization
    dt: float | None = None

    @classmethod
    def of(cls, weight: Any) -> "Filter":
        """From a number, a pair of coefficient lists, a realization or another library's system."""
        if isinstance(weight, Real):
            return cls(static_realization(as_number("weight", weight)))
        if isinstance(weight, Realization):
            return cls(weight)
        if isinstance(weight, np.ndarray) or _is_numbers(weight):
            # Two numbers would pass for a numerator and a denominator.
            raise InputError(
                "weight is an array of numbers; expected one number, a pair of coefficient lists "
                "(numerator, denominator) or a stable system. For a matrix W, give "
                "sparsyn.Realization([], [], [], W)."
            )
        system = state_space_of("weight", weight, exactly=True)
        return cls(Realization(system.A, system.B, system.C, system.D), system.dt)

    def after(self, plant: Plant) -> Plant:
        """The plant whose z has passed through this filter. Its states end with the filter's."""
        W, nz = self.realization, plant.Cz.shape[0]
        require_time_base("weight", self.dt if W.n_states else None, plant)
        _require_stable(W, plant.discrete)
        if W.D.shape == (1, 1):
            matrices = (W._enclosed(name).densified() for name in "ABCD")
            W = Realization(*(M.rearranged(lambda X: np.kron(np.eye(nz), X)) for M in matrices))
        elif W.D.shape[1] != nz:
            raise InputError(f"weight has {W.D.shape[1]} inputs; expected 1, or the goal's {nz}.")
        (x, w, u), state = sources(plant), Source("weight", W.n_states)
        motion, z, y = respond(plant, x, w, u)
        own_motion, weighted = filtered(W, state, z)
        return assembled(plant, {x: motion, state: own_motion}, w=w, u=u, z=weighted, y=y)


def own_copy(weight: Any) -> Any:
    """A valid weight, safe from what its owner does to it later. A pair becomes two lists."""
    if isinstance(weight, tuple | list):
        return tuple(np.ravel(dense(each)).tolist() for each in weight)
    return weight if isinstance(weight, Realization) else deepcopy(weight)


def _is_numbers(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, Real) for each in value)


def _require_stable(W: Realization, discrete: bool) -> None:
    poles = np.linalg.eigvals(W.A)
    if (beyond := np.abs(poles) >= 1 if discrete else poles.real >= 0).any():
        pole = np.real_if_close(poles[beyond][0]) + 0.0
        leak = -0.999 if discrete else 0.001
        raise InputError(
            f"weight has a pole at {pole:.6g}, which no controller can move; expected a stable "
            f"weight. Give an integrator a leak, as in ([1], [1, {leak}])."
        )
