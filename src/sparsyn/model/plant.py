"""The linear plant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Matrix,
    as_matrix,
    as_number,
    frozen,
    identity,
    is_zero,
    require_shape,
    stored_as,
    zeros,
)
from sparsyn.model.weights import weight_factor

MATRIX_NAMES = ("A", "B", "Bw", "Cz", "Dzu", "Dzw", "Cy", "Dyw")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A plant to be controlled by ``u = K y``::

        x+ = A x + Bw w + B u        (x+ is dx/dt, or the next sample)
        z  = Cz x + Dzw w + Dzu u
        y  = Cy x + Dyw w

    By default ``Bw = I``, ``z = [x; u]``, ``y = x`` and the other feedthroughs are zero. `dt` is
    0 for continuous time, and the sampling period or True for discrete time. The matrices are
    copied and read-only. If `A` is sparse, all of them are kept sparse.
    """

    A: Matrix
    B: Matrix
    Bw: Matrix
    Cz: Matrix
    Dzu: Matrix
    Dzw: Matrix
    Cy: Matrix
    Dyw: Matrix
    dt: float

    def __init__(
        self,
        A: Any,
        B: Any,
        *,
        Bw: Any = None,
        Cz: Any = None,
        Dzu: Any = None,
        Dzw: Any = None,
        Cy: Any = None,
        Dyw: Any = None,
        dt: float = 0,
    ) -> None:
        A = _state_matrix(A)
        n, keep_sparse = A.shape[0], sparse.issparse(A)
        B = _entering("B", B, n)
        Bw = identity(n, keep_sparse) if Bw is None else _entering("Bw", Bw, n)
        Cy = identity(n, keep_sparse) if Cy is None else _leaving("Cy", Cy, n)
        m = B.shape[1]
        if Cz is None:
            eye = partial(sparse.eye_array, format="csr") if keep_sparse else np.eye
            Cz = eye(n + m, n)
            Dzu = eye(n + m, m, k=-n) if Dzu is None else Dzu
        else:
            Cz = _leaving("Cz", Cz, n)
        Dzu = _feedthrough("Dzu", Dzu, ("Cz", Cz), ("B", B), keep_sparse)
        Dzw = _feedthrough("Dzw", Dzw, ("Cz", Cz), ("Bw", Bw), keep_sparse)
        Dyw = _feedthrough("Dyw", Dyw, ("Cy", Cy), ("Bw", Bw), keep_sparse)
        for name, matrix in zip(MATRIX_NAMES, (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw), strict=True):
            object.__setattr__(self, name, frozen(stored_as(matrix, keep_sparse)))
        if isinstance(dt, bool | np.bool_):
            object.__setattr__(self, "dt", True if dt else 0.0)
        else:
            object.__setattr__(self, "dt", as_number("dt", dt, zero_allowed=True))

    @classmethod
    def from_weights(
        cls, A: Any, B: Any, Q: Any, R: Any, *, Bw: Any = None, Cy: Any = None, dt: float = 0
    ) -> "Plant":
        """The plant whose output has ``z'z = x'Qx + u'Ru``. The weights may be singular."""
        A = _state_matrix(A)
        B = _entering("B", B, A.shape[0])
        factors = sparse.block_diag(
            [weight_factor("Q", Q, A.shape[0], "state"), weight_factor("R", R, B.shape[1], "input")]
        ).tocsc()
        n = A.shape[0]
        return cls(A, B, Bw=Bw, Cz=factors[:, :n], Dzu=factors[:, n:], Cy=Cy, dt=dt)

    @classmethod
    def from_statespace(cls, system: Any, nmeas: int, ncon: int) -> "Plant":
        """Partition a state-space system as ``control.hinfsyn`` does.

        Its last `nmeas` outputs are y and its last `ncon` inputs are u. A feedthrough from u to y
        is refused.
        """
        if not all(hasattr(system, name) for name in "ABCD"):
            raise InputError(
                f"system is a {type(system).__name__}; expected a state-space system with "
                "A, B, C and D, such as control.ss(system)."
            )
        B, C, D = (as_matrix(f"system.{name}", getattr(system, name)) for name in "BCD")
        nz = _leading_count("nmeas", nmeas, C.shape[0], "outputs")
        nw = _leading_count("ncon", ncon, B.shape[1], "inputs")
        if not is_zero(D[nz:, nw:]):
            raise InputError(
                "system has a feedthrough from the controls u to the measurements y (D22); "
                "expected zero there. Subtract D22 u from y, or model the sensor's lag."
            )
        return cls(
            system.A,
            B[:, nw:],
            Bw=B[:, :nw],
            Cz=C[:nz],
            Dzu=D[:nz, nw:],
            Dzw=D[:nz, :nw],
            Cy=C[nz:],
            Dyw=D[nz:, :nw],
            dt=getattr(system, "dt", 0) or 0,
        )

    @property
    def n_states(self) -> int:
        return self.A.shape[0]

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    @property
    def n_measurements(self) -> int:
        return self.Cy.shape[0]

    @property
    def discrete(self) -> bool:
        return self.dt != 0

    @property
    def sparse(self) -> bool:
        return sparse.issparse(self.A)

    @cached_property
    def state_feedback(self) -> bool:
        """Whether ``y = x``."""
        n = self.n_states
        return (
            self.n_measurements == n
            and is_zero(self.Cy - identity(n, self.sparse))
            and is_zero(self.Dyw)
        )

    def replace(self, **changes: Any) -> "Plant":
        """A copy with other arguments of the constructor. A zero feedthrough takes the new size."""
        arguments = self._arguments()
        zero = {name: 0 for name in ("Dzu", "Dzw", "Dyw") if is_zero(arguments[name])}
        return Plant(**(arguments | zero | changes))

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*MATRIX_NAMES, "dt")}

    def __reduce__(self) -> tuple[Callable[[], "Plant"], tuple[()]]:
        # Through the constructor, so that the copy is read-only too.
        return partial(Plant, **self._arguments()), ()

    def __repr__(self) -> str:
        time = f"discrete time, dt={self.dt}" if self.discrete else "continuous time"
        counts = {
            "state": self.n_states,
            "input": self.n_inputs,
            "measurement": self.n_measurements,
        }
        sizes = ", ".join(f"{count} {name}{'s' * (count != 1)}" for name, count in counts.items())
        return f"Plant({sizes}, {time})"


def _state_matrix(value: object) -> Matrix:
    A = as_matrix("A", value)
    if A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise InputError(
            f"A is {A.shape[0]} by {A.shape[1]}; expected a square matrix with at least one state."
        )
    return A


def _entering(name: str, value: object, n: int) -> Matrix:
    matrix = as_matrix(name, value, vector_is_row=n == 1)
    hint = "; is it transposed?" if matrix.shape[1] == n else ""
    require_shape(name, matrix, (n, max(matrix.shape[1], 1)), f"a row for each state of A{hint}")
    return matrix


def _leaving(name: str, value: object, n: int) -> Matrix:
    matrix = as_matrix(name, value, vector_is_row=n > 1)
    require_shape(name, matrix, (max(matrix.shape[0], 1), n), "a column for each state of A")
    return matrix


def _feedthrough(
    name: str, value: object, rows: tuple[str, Matrix], columns: tuple[str, Matrix], as_sparse: bool
) -> Matrix:
    shape = (rows[1].shape[0], columns[1].shape[1])
    # A scalar zero stands for a zero matrix, as in MATLAB and python-control.
    if value is None or (isinstance(value, int | float) and value == 0):
        return zeros(shape, as_sparse)
    matrix = as_matrix(name, value, vector_is_row=shape[0] == 1)
    require_shape(name, matrix, shape, f"the rows of {rows[0]} by the columns of {columns[0]}")
    return matrix


def _leading_count(name: str, count: object, total: int, what: str) -> int:
    if not isinstance(count, Integral) or not 0 < int(count) < total:
        raise InputError(
            f"{name} is {count!r}; expected a whole number from 1 to one less than "
            f"the system's {total} {what}."
        )
    return total - int(count)
