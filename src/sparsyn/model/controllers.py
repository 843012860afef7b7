"""A controller in state space, as a user gives it or a design returns it."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsyn.model.conversions.transfer import state_space_of
from sparsyn.model.converted import Converted, errors_apart
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, dense, frozen, require_shape
from sparsyn.model.plant import Plant


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Realization(Converted):
    """The controller ``u = (C (sI - A)^-1 B + D) y``, with z for s in discrete time.

    The matrices are copied and read-only. A static gain has an empty A.
    """

    A: Array
    B: Array
    C: Array
    D: Matrix
    _values: Array | None = None
    """Those of the tuned parameters, if a form's parameters gave it."""

    def __init__(self, A: Any, B: Any, C: Any, D: Any) -> None:
        (A, B, C, D), errors = errors_apart({"A": A, "B": B, "C": C, "D": D})
        A = dense(as_matrix("the controller's A", A))
        if k := len(A) if A.size else 0:
            require_shape("the controller's A", A, (k, k), "a square matrix")
            B = dense(as_matrix("the controller's B", B, vector_is_row=k == 1))
            C = dense(as_matrix("the controller's C", C, vector_is_row=k > 1))
            require_shape("the controller's B", B, (k, B.shape[1]), "a row for each state of A")
            require_shape("the controller's C", C, (len(C), k), "a column for each state of A")
            shape = (len(C), B.shape[1])
            D = np.zeros(shape) if isinstance(D, int | float) and D == 0 else D
            D = dense(as_matrix("the controller's D", D, vector_is_row=shape[0] == 1))
            require_shape("the controller's D", D, shape, "the rows of C by the columns of B")
        else:
            D = as_matrix("the controller's D", D, vector_is_row=True)
            A, B, C = np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((D.shape[0], 0))
        self._hold({"A": A, "B": B, "C": C, "D": D}, errors)

    @classmethod
    def _of_gain(cls, K: Matrix, shape: tuple[int, int]) -> "Realization":
        m, p = shape
        if K.shape == shape:  # It may be sparse.
            return cls([], [], [], K)
        return cls(K[m:, p:], K[m:, :p], K[:m, p:], K[:m, :p])

    def _valued(self, values: Array | None) -> "Realization":
        controller = copy(self)
        vars(controller)["_values"] = None if values is None else frozen(values.copy())
        return controller

    @property
    def _gain(self) -> Array:
        """The static gain that it is on a plant enlarged by its states."""
        return np.block([[dense(self.D), self.C], [self.B, self.A]])

    @property
    def _enclosed_gain(self) -> Enclosure:
        A, B, C, D = (self._enclosed(name).densified() for name in "ABCD")
        return Enclosure.from_blocks([[D, C], [B, A]])

    @property
    def n_states(self) -> int:
        return len(self.A)

    def __reduce__(self) -> tuple[type, tuple[Matrix, ...], dict[str, Any]]:
        hidden = {"_caveats": self._caveats, "_values": self._values}
        return Realization, tuple(map(self._argument, "ABCD")), hidden

    def __repr__(self) -> str:
        states = f"{self.n_states} state{'s' * (self.n_states != 1)}"
        return f"Realization({states}, {self.D.shape[0]} by {self.D.shape[1]})"


def static_realization(K: Matrix) -> Realization:
    return Realization([], [], [], K)


def as_realization(K: Any, plant: Plant, owners: Array | None = None) -> Realization:
    """A user's controller for this plant: a matrix, a realization, or another library's system.

    `owners` gives the agent of each input. Each realizes its own rows of a transfer function.
    """
    if isinstance(K, Realization):
        return K
    if not any(hasattr(K, name) for name in ("D", "den", "poles")):
        return static_realization(as_matrix("K", K, vector_is_row=True))
    *matrices, dt, caveats = state_space_of("K", K, owners, discrete=plant.discrete)
    controller = Realization(*matrices)
    controller._note(*caveats)
    require_time_base("K", dt if controller.n_states else None, plant)
    return controller


def require_time_base(name: str, dt: float | None, plant: Plant) -> None:
    """True, an unspecified sampling period, goes with any other; None with anything."""
    unspecified = dt is True or plant.dt is True
    if dt is not None and (bool(dt) != plant.discrete or not (unspecified or dt == plant.dt)):
        raise InputError(f"{name} has dt={dt}; expected the plant's dt={plant.dt}.")
