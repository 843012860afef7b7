"""The linear plant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.model.converted import Converted, errors_apart
from sparsyn.model.descriptor import descriptor_of, explicit
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import (
    Matrix,
    as_matrix,
    as_number,
    identity,
    is_zero,
    require_shape,
    stored_as,
    zeros,
)
from sparsyn.model.names import Names, as_names, labels_of
from sparsyn.model.sampling import zero_order_hold
from sparsyn.model.transfer import is_state_space, state_space_of
from sparsyn.model.weights import cost_factor

MATRIX_NAMES = ("A", "B", "Bw", "Cz", "Dzu", "Dzw", "Cy", "Dyw")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant(Converted):
    """A plant to be controlled by ``u = K y``::

        x+ = A x + Bw w + B u        (x+ is dx/dt, or the next sample)
        z  = Cz x + Dzw w + Dzu u
        y  = Cy x + Dyw w

    By default ``Bw = I``, ``z = [x; u]``, ``y = x`` and the other feedthroughs are zero. `dt` is
    0 for continuous time, and the sampling period or True for discrete time. The matrices are
    copied and read-only. If `A` is sparse, all of them are kept sparse. `names` holds what the
    signals were called in the system or file that the plant came from, or is None.

    With an invertible `E`, the first equation is ``E x+ = A x + Bw w + B u``. It is solved for x+
    at once: the plant holds ``E^-1 A``, ``E^-1 B`` and ``E^-1 Bw``, rounded to doubles, and
    certificates are for those. It stays sparse unless a block of E joins most of the states.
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
    names: Names | None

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
        E: Any = None,
        dt: float = 0,
        names: Any = None,
    ) -> None:
        given = dict(zip(MATRIX_NAMES, (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw), strict=True))
        (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw), errors = errors_apart(given)
        A = _state_matrix(A)
        n, keep_sparse = A.shape[0], sparse.issparse(A)
        B = _entering("B", B, n)
        Bw = identity(n, keep_sparse) if Bw is None else _entering("Bw", Bw, n)
        A, B, Bw = explicit(E, A, B, Bw)
        keep_sparse = sparse.issparse(A)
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
        matrices = zip(MATRIX_NAMES, (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw), strict=True)
        self._hold({name: stored_as(matrix, keep_sparse) for name, matrix in matrices}, errors)
        if isinstance(dt, bool | np.bool_):
            object.__setattr__(self, "dt", True if dt else 0.0)
        else:
            object.__setattr__(self, "dt", as_number("dt", dt, zero_allowed=True))
        object.__setattr__(self, "names", as_names(names, self._sizes()))

    @classmethod
    def from_weights(
        cls,
        A: Any,
        B: Any,
        Q: Any,
        R: Any,
        N: Any = None,
        *,
        Bw: Any = None,
        Cy: Any = None,
        E: Any = None,
        dt: float = 0,
    ) -> "Plant":
        """The plant whose output has ``z'z = x'Qx + u'Ru + 2 x'Nu``, the cost of ``lqr``.

        The weights may be singular, or indefinite by no more than their printed rounding.
        """
        A = _state_matrix(A)
        n, m = (B := _entering("B", B, A.shape[0])).shape
        if N is not None:
            N = _feedthrough("N", N, ("A", A), ("B", B), as_sparse=True)
        factor = cost_factor(Q, R, N, n, m)
        return cls(A, B, Bw=Bw, Cz=factor[:, :n], Dzu=factor[:, n:], Cy=Cy, E=E, dt=dt)

    @classmethod
    def from_system(cls, system: Any) -> "Plant":
        """The plant around a state-space system or transfer function G from u to y.

        ``w = [d; n]`` disturbs each input and each measurement, and z weighs both ends of G::

            y = G (u + d) + n,    z = [G (u + d); u]

        A feedthrough from u to y is refused.
        """
        A, B, C, D, dt, caveats = state_space_of("system", system)
        n, (p, m) = A.shape[0], D.shape
        _require_dynamics(n, D)
        plant = cls(
            A,
            B,
            Bw=B.rearranged(lambda M: np.pad(M, ((0, 0), (0, p)))),
            Cz=C.rearranged(lambda M: np.pad(M, ((0, m), (0, 0)))),
            Dzu=np.eye(p + m, m, k=-p),
            Cy=C,
            Dyw=np.eye(p, m + p, k=m),
            dt=dt or 0,
            names=Names(
                states=labels_of(system, "state", n),
                inputs=labels_of(system, "input", m),
                measurements=labels_of(system, "output", p),
            ),
        )
        plant._note(*caveats)
        return plant

    @classmethod
    def from_statespace(cls, system: Any, nmeas: int, ncon: int) -> "Plant":
        """Partition a state-space system or a transfer function as ``control.hinfsyn`` does.

        Its last `nmeas` outputs are y and its last `ncon` inputs are u. A feedthrough from u to y
        is refused.
        """
        if is_state_space(system):  # Its matrices may be sparse.
            given = (as_matrix(f"system.{name}", getattr(system, name)) for name in "ABCD")
            A, B, C, D = map(Enclosure.exact, given)
            E, dt = descriptor_of(system), getattr(system, "dt", 0)
            caveats: tuple[str, ...] = ()
        else:
            (A, B, C, D, dt, caveats), E = state_space_of("system", system), None
        outputs, inputs = C.shape[0], B.shape[1]
        nz = _leading_count("nmeas", nmeas, outputs, "outputs")
        nw = _leading_count("ncon", ncon, inputs, "inputs")
        _require_dynamics(A.shape[0], D[nz:, nw:])
        plant = cls(
            A,
            B[:, nw:],
            Bw=B[:, :nw],
            Cz=C[:nz],
            Dzu=D[:nz, nw:],
            Dzw=D[:nz, :nw],
            Cy=C[nz:],
            Dyw=D[nz:, :nw],
            E=E,
            dt=dt or 0,
            names=Names(
                states=labels_of(system, "state", A.shape[0]),
                inputs=labels_of(system, "input", inputs, slice(nw, None)),
                measurements=labels_of(system, "output", outputs, slice(nz, None)),
                disturbances=labels_of(system, "input", inputs, slice(nw)),
                outputs=labels_of(system, "output", outputs, slice(nz)),
            ),
        )
        plant._note(*caveats)
        return plant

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
            and not {"Cy", "Dyw"} & self._errors.keys()
        )

    def replace(self, **changes: Any) -> "Plant":
        """A copy with other arguments of the constructor. A zero feedthrough takes the new size.

        A signal keeps its names unless its size changes.
        """
        arguments = self._arguments()
        del arguments["names"]
        for name in {"Dzu", "Dzw", "Dyw"} - self._errors.keys():
            arguments[name] = 0 if is_zero(arguments[name]) else arguments[name]
        for name in changes.keys() & self._errors.keys():
            changes[name] = self._with_error_if_same(name, changes[name])
        plant = Plant(**(arguments | changes))
        plant._note(*self._caveats)
        if self.names is not None and "names" not in changes:
            sizes = plant._sizes()
            object.__setattr__(plant, "names", as_names(self.names.fitted(sizes), sizes))
        return plant

    def _with_error_if_same(self, name: str, value: Any) -> Any:
        """A matrix that is only stored in another way still stands for the same true one."""
        if value is None or isinstance(value, Enclosure):
            return value
        own = getattr(self, name)
        new = as_matrix(name, value, vector_is_row=own.shape[0] == 1)
        same = new.shape == own.shape and is_zero(stored_as(new, self.sparse) != own)
        return Enclosure(new, self._errors[name]) if same else value

    def sampled(self, dt: float) -> "Plant":
        """The plant in discrete time, with u and w held over each period `dt`. It is dense.

        z and y are read at the samples, so norms do not see what happens between them. For a short
        period the H-infinity norm is near the continuous one, and the H2 norm near ``sqrt(dt)``
        times it: w then has unit variance in each sample, not unit intensity.
        """
        if self.discrete:
            raise InputError(
                f"the plant is already in discrete time, with dt={self.dt}; "
                "expected one in continuous time."
            )
        dt = as_number("dt", dt)
        A, B, Bw = zero_order_hold(self.A, [self.B, self.Bw], dt)
        return self.replace(A=A, B=B, Bw=Bw, dt=dt)

    def _sizes(self) -> dict[str, int]:
        return {
            "states": self.n_states,
            "inputs": self.n_inputs,
            "measurements": self.n_measurements,
            "disturbances": self.Bw.shape[1],
            "outputs": self.Cz.shape[0],
        }

    def _arguments(self) -> dict[str, Any]:
        matrices = {name: self._argument(name) for name in MATRIX_NAMES}
        return matrices | {"dt": self.dt, "names": self.names}

    def __reduce__(self) -> tuple[Callable[[], "Plant"], tuple[()], dict[str, Any]]:
        # Through the constructor, so that the copy is read-only too.
        return partial(Plant, **self._arguments()), (), {"_caveats": self._caveats}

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


def _require_dynamics(states: int, Dyu: Enclosure) -> None:
    if not states:
        raise InputError("system is static: it has no poles; expected at least one state.")
    if not Dyu.is_zero:
        raise InputError(
            "system has a feedthrough from the controls u to the measurements y (D22); "
            "expected zero there. Subtract D22 u from y."
        )


def _leading_count(name: str, count: object, total: int, what: str) -> int:
    if not isinstance(count, Integral) or not 0 < int(count) < total:
        raise InputError(
            f"{name} is {count!r}; expected a whole number from 1 to one less than "
            f"the system's {total} {what}."
        )
    return total - int(count)
