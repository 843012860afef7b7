"""The arguments of a `Plant`, from another library's system."""

from numbers import Integral
from typing import Any

import numpy as np

from sparsyn.model.conversions.dead_time import Delayed, as_delays, split_delays
from sparsyn.model.conversions.descriptor import descriptor_of
from sparsyn.model.conversions.transfer import (
    StateSpace,
    is_state_space,
    side_by_side,
    state_space_of,
)
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.equations import Equations
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, Matrix, as_matrix
from sparsyn.model.names import Names, labels_of


def around_system(
    system: Any, delay: Any
) -> tuple[dict[str, Any], tuple[str, ...], Delayed | None]:
    """For `Plant.from_system`: the arguments, the caveats, and any dead time that they omit."""
    G = state_space_of("system", system)
    (p, m), dt = G.D.shape, G.dt or 0
    delays = as_delays("delay", delay, (p, m), bool(dt), "one for each entry of system")
    taps = np.eye(p)
    if (ports := split_delays(delays, _coupled(G))) is None:
        # Each input then drives states of its own, and each entry is delayed as it leaves them.
        G = _inputs_apart(system, G)
        ports, taps = (np.zeros(m), delays.T.ravel() * _coupled(G).any(axis=1)), np.tile(taps, m)
    _require_dynamics(G.A.shape[0] + bool(dt and delays.any()))
    noise, inputs = np.eye(p, 2 * m + p, m), np.eye(m, 2 * m + p, m + p)
    wiring = np.eye(m, 2 * m + p) + inputs, np.vstack([taps, np.zeros((m, taps.shape[1])), taps])
    inside = Delayed(
        G.A, G.B, G.C, G.D, ports[0], ports[1], *wiring, np.vstack([0 * noise, inputs, noise])
    )
    shown = inside if dt else inside.undelayed()
    whole, lags = shown.unfolded(bool(dt))
    names = Names(
        states=labels_of(system, "state", len(lags)),
        inputs=labels_of(system, "input", m),
        measurements=labels_of(system, "output", p),
    )
    arguments = Equations.split(whole, p + m, m + p, len(lags)) | {"dt": dt, "names": names}
    return arguments, G.caveats, None if dt or not any(map(np.any, ports)) else inside


def _inputs_apart(system: Any, G: StateSpace) -> StateSpace:
    """With an output for each entry. A state that no input reaches is kept once."""
    (p, m), reached = G.D.shape, _reached(G).toarray()
    reached[:, 0] |= ~reached.any(axis=1)
    if is_state_space(system):
        columns = [
            StateSpace(G.A[own][:, own], G.B[own][:, [k]], G.C[:, own], G.D[:, [k]])
            for k, own in enumerate(reached.T)
        ]
    else:
        columns = [state_space_of("system", system, column=k) for k in range(m)]
    parts = [(p * k + np.arange(p), [k], column) for k, column in enumerate(columns)]
    apart = side_by_side(parts, (p * m, m))
    if apart.A.shape[0] <= G.A.shape[0]:
        return apart
    said = (
        "The delays are not sums of one for each input and one for each output, so the claim is "
        "about a plant in which each input has its own copy of the poles that it shares."
    )
    return apart._replace(caveats=(*apart.caveats, said))


def _reached(G: StateSpace) -> Matrix:
    """The states that its zeros leave a path to, from each input."""
    A, B = G.A.pattern, G.B.pattern
    while (further := B + A @ B).nnz > B.nnz:
        B = further
    return B


def _coupled(G: StateSpace) -> Array:
    """The entries that its zeros leave a path for."""
    return (G.C.pattern @ _reached(G) + G.D.pattern).toarray()


def partitioned_system(
    system: Any, nmeas: int, ncon: int
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """For `Plant.from_statespace`: the arguments and the caveats."""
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
    _require_dynamics(A.shape[0])
    names = Names(
        states=labels_of(system, "state", A.shape[0]),
        inputs=labels_of(system, "input", inputs, slice(nw, None)),
        measurements=labels_of(system, "output", outputs, slice(nz, None)),
        disturbances=labels_of(system, "input", inputs, slice(nw)),
        outputs=labels_of(system, "output", outputs, slice(nz)),
    )
    matrices = {"A": A, "Bw": B[:, :nw], "B": B[:, nw:], "Cz": C[:nz], "Cy": C[nz:]}
    matrices |= {"Dzw": D[:nz, :nw], "Dzu": D[:nz, nw:], "Dyw": D[nz:, :nw], "Dyu": D[nz:, nw:]}
    return matrices | {"E": E, "dt": dt or 0, "names": names}, caveats


def _require_dynamics(states: int) -> None:
    if not states:
        raise InputError("system is static: it has no poles; expected at least one state.")


def _leading_count(name: str, count: object, total: int, what: str) -> int:
    if not isinstance(count, Integral) or not 0 < int(count) < total:
        raise InputError(
            f"{name} is {count!r}; expected a whole number from 1 to one less than "
            f"the system's {total} {what}."
        )
    return total - int(count)
