"""The linear plant."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.model.conversions.dead_time import Delayed, as_delays
from sparsyn.model.conversions.neutral import without_neutral_modes
from sparsyn.model.conversions.sampling import require_room_to_sample
from sparsyn.model.conversions.systems import around_system, partitioned_system
from sparsyn.model.converted import Converted
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.equations import MATRIX_NAMES, Equations, entering, feedthrough, state_matrix
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix, as_number, identity, is_zero, stored_as
from sparsyn.model.names import Names, as_names
from sparsyn.model.weights import cost_factor

_FEEDTHROUGHS = {"Dzu", "Dzw", "Dyw", "Dyu"}
_DELAYS = ("input_delay", "output_delay")
_DEAD_TIME_WITHIN = (
    "the plant has dead time within its G, which its matrices do not show, so they cannot be "
    "changed; expected a changed G for from_system, or input_delay and output_delay on a plant "
    "of matrices."
)


class _Origin:
    """Wraps the plant that a copy comes from, so that `dataclasses.asdict` does not recurse."""

    def __init__(self, plant: "Plant") -> None:
        self.plant = plant


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant(Converted):
    """A plant to be controlled by ``u = K y``::

        E x+ = A x + Bw w + B u        (x+ is dx/dt, or the next sample)
           z = Cz x + Dzw w + Dzu u
           y = Cy x + Dyw w + Dyu u

    By default ``E = Bw = I``, ``z = [x; u]``, ``y = x`` and the other feedthroughs are zero. `dt`
    is 0 for continuous time, and the sampling period or True for discrete time. The matrices are
    copied and read-only. If `A` is sparse, all of them are kept sparse. `names` holds what the
    signals were called in the system or file that the plant came from, or is None.

    The first equation is solved for x+ at once, so the plant holds ``E^-1 A`` and so on. A
    certificate covers their rounding. E may be singular if the algebraic variables can be solved
    for; the states, and the default w, z and y, are then the other variables. The plant stays
    sparse unless a block of equations joins most of the variables.

    `input_delay` is dead time before u enters these equations, and `output_delay` before y is
    read: one number, or one for each. They are in the unit of time, or in whole samples.
    """

    A: Matrix
    B: Matrix
    Bw: Matrix
    Cz: Matrix
    Dzu: Matrix
    Dzw: Matrix
    Cy: Matrix
    Dyw: Matrix
    Dyu: Matrix
    dt: float
    names: Names | None
    input_delay: Array
    output_delay: Array

    _defaults = frozenset[str]()
    """Which of Bw, Cz and Cy the user left to us."""
    _inside: Delayed | None = field(default=None, init=False)
    """Dead time within the plant, of which its matrices show nothing."""
    _lags: Array | None = field(default=None, init=False)
    """For each state, the dead time that it stands for, or 0. See `delays.unfolded`."""
    _origin: Any = property(_Origin)  # noqa: RUF009
    """It is a field, so that `dataclasses.replace` too hands on what the matrices do not show."""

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
        Dyu: Any = None,
        E: Any = None,
        dt: float = 0,
        names: Any = None,
        input_delay: Any = 0,
        output_delay: Any = 0,
        _origin: Any = None,
    ) -> None:
        given = dict(zip(MATRIX_NAMES, (A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw, Dyu), strict=True))
        if origin := _origin and _origin.plant:
            given |= {x: origin._with_error_if_same(x, given[x]) for x in origin._errors}
        equations = Equations.of(given, E)
        self._hold(equations.matrices, equations.errors)
        if isinstance(dt, bool | np.bool_):
            dt = True if dt else 0.0
        else:
            dt = as_number("dt", dt, zero_allowed=True)
        m, p = self.n_inputs, self.n_measurements
        vars(self).update(
            dt=dt,
            names=as_names(names, self._sizes(), equations.variables),
            input_delay=as_delays("input_delay", input_delay, (m,), bool(dt), "one for each input"),
            output_delay=as_delays("output_delay", output_delay, (p,), bool(dt), "one for each y"),
            _defaults=frozenset(name for name in ("Bw", "Cz", "Cy") if given[name] is None),
        )
        if origin is not None:
            if origin._inside is not None and not origin._has_equations_of(self):
                raise InputError(_DEAD_TIME_WITHIN)
            self._with(**origin._hidden() | {"_defaults": self._defaults})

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
        A = state_matrix(A)
        n, m = (B := entering("B", B, A.shape[0])).shape
        if N is not None:
            N = feedthrough("N", N, ("A", A), ("B", B), as_sparse=True)
        root, caveats = cost_factor(Q, R, N, n, m)
        plant = cls(A, B, Bw=Bw, Cz=root[:, :n], Dzu=root[:, n:], Cy=Cy, E=E, dt=dt)
        return plant._with(_caveats=caveats)

    @classmethod
    def from_system(cls, system: Any, delay: Any = 0) -> "Plant":
        """The plant around a state-space system or transfer function G from u to y.

        ``w = [d; n]`` disturbs each input and each measurement, and z weighs both ends of G::

            y = G (u + d) + n,    z = [G (u + d); u]

        `delay` is dead time in G: one number, or a matrix with one for each entry.
        """
        arguments, caveats, inside = around_system(system, delay)
        return cls(**arguments)._with(_caveats=caveats, _inside=inside)

    @classmethod
    def from_statespace(cls, system: Any, nmeas: int, ncon: int) -> "Plant":
        """Partition a state-space system or a transfer function as ``control.hinfsyn`` does.

        Its last `nmeas` outputs are y and its last `ncon` inputs are u.
        """
        arguments, caveats = partitioned_system(system, nmeas, ncon)
        return cls(**arguments)._with(_caveats=caveats)

    def _with(self, **hidden: Any) -> "Plant":
        """Set private attributes in place. Use it only on a new plant that is not yet shared."""
        vars(self).update(hidden)
        return self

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
            and not (self._feeds_through or self._is_delayed or {"Cy", "Dyw"} & self._errors.keys())
        )

    @cached_property
    def _feeds_through(self) -> bool:
        """Whether u may reach y at once, so that ``u = K y`` is an equation to solve."""
        return not is_zero(self.Dyu) or "Dyu" in self._errors

    @cached_property
    def _is_delayed(self) -> bool:
        inside = self._inside is not None or self._lags is not None
        return inside or bool(self.input_delay.any() or self.output_delay.any())

    def replace(self, **changes: Any) -> "Plant":
        """A copy with other arguments of the constructor. A zero feedthrough takes the new size.

        A signal keeps its names unless its size changes.
        """
        arguments = self._arguments()
        del arguments["names"]
        for name in _FEEDTHROUGHS - self._errors.keys():
            arguments[name] = 0 if is_zero(arguments[name]) else arguments[name]
        for name in _DELAYS:
            arguments[name] = arguments[name] if arguments[name].any() else 0
        plant = Plant(**(arguments | changes), _origin=self._origin)
        if self.names is not None and "names" not in changes:
            sizes = plant._sizes()
            plant._with(names=as_names(self.names.fitted(sizes), sizes))
        return plant._with(_defaults=plant._defaults | (self._defaults - changes.keys()))

    def _stored_as(self, as_sparse: bool) -> "Plant":
        return self.replace(A=stored_as(self.A, as_sparse))

    def _has_equations_of(self, other: "Plant") -> bool:
        names = (*MATRIX_NAMES, *_DELAYS, "dt")
        return all(np.array_equal(getattr(self, each), getattr(other, each)) for each in names)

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

        Dead time is sampled exactly. Whole samples stay in `input_delay` and `output_delay`. A
        fraction on an input, and any delay from `from_system`, become further states.
        """
        if self.discrete:
            raise InputError(
                f"the plant is already in discrete time, with dt={self.dt}; "
                "expected one in continuous time."
            )
        dt = as_number("dt", dt)
        require_room_to_sample(self.A)
        delayed, (nz, nw) = self._as_delayed().sampled(dt), self.Dzw.shape
        if self._inside is None:
            changes = Equations.split(delayed.core, nz, nw, delayed.A.shape[0])
            changes |= {"input_delay": delayed.before[nw:], "output_delay": delayed.after[nz:]}
        else:
            whole, lags = delayed.unfolded(discrete=True)
            changes = Equations.split(whole, nz, nw, len(lags))
        plant = self._outside().replace(**changes, dt=dt)
        return plant._with(_defaults=self._defaults) if plant.n_states == self.n_states else plant

    def without_neutral_modes(self) -> "Plant":
        """The plant less its modes at rest that no measurement sees or no input reaches.

        Those are a grid's common angle, a platoon's common position or a conserved total. No
        controller can move them. The states that remain keep their names, and are relative to the
        ones that went. A design's claim is about the rest, and its reason says so.
        """
        plant = self
        while (found := without_neutral_modes(plant)) is not None:
            plant = plant.replace(**found[0])._with(_defaults=self._defaults - {"Cy"})
            plant._note(found[1])
        return plant

    def _outside(self) -> "Plant":
        """The plant that its matrices describe, with no dead time."""
        arguments = self._arguments() | dict.fromkeys(_DELAYS, 0)
        return Plant(**arguments)._with(_caveats=self._caveats)

    def _as_delayed(self) -> Delayed:
        """The system from w and u to z and y."""
        if self._inside is not None:
            return self._inside
        (nz, nw), own = self.Dzw.shape, self._enclosed
        return Delayed.at_ports(
            own("A"),
            Enclosure.from_blocks([[own("Bw"), own("B")]]),
            Enclosure.from_blocks([[own("Cz")], [own("Cy")]]),
            Enclosure.from_blocks([[own("Dzw"), own("Dzu")], [own("Dyw"), own("Dyu")]]),
            np.pad(self.input_delay, (nw, 0)),
            np.pad(self.output_delay, (nz, 0)),
        )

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
        return matrices | {name: getattr(self, name) for name in ("dt", "names", *_DELAYS)}

    def _hidden(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_caveats", "_defaults", "_inside", "_lags")}

    def __reduce__(self) -> tuple[Callable[[], "Plant"], tuple[()], dict[str, Any]]:
        # Through the constructor, so that the copy is read-only too.
        return partial(Plant, **self._arguments()), (), self._hidden()

    def __repr__(self) -> str:
        time = f"discrete time, dt={self.dt}" if self.discrete else "continuous time"
        counts = {
            "state": self.n_states,
            "input": self.n_inputs,
            "measurement": self.n_measurements,
        }
        sizes = ", ".join(f"{count} {name}{'s' * (count != 1)}" for name, count in counts.items())
        return f"Plant({sizes}, {time}{', with dead time' * self._is_delayed})"
