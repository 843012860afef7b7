"""Build a plant from its variables, and say how they were read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import located, some
from sparsyn.io.formats.limits import MOST_DENSE_SIDE, MOST_ROWS, require_at_most
from sparsyn.io.formats.values import Caveat, Value
from sparsyn.io.plants.dead_time import entry_delays, is_per_entry, with_port_delays
from sparsyn.io.plants.description import Description, description_of, sizes_of
from sparsyn.io.plants.naming import ROLES, Chosen, Named, name_of
from sparsyn.io.plants.options import ReadOptions
from sparsyn.io.plants.signals import as_names
from sparsyn.io.plants.timing import in_words, looks_sampled
from sparsyn.io.plants.transfer import system_of, transfer_shape
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix, is_zero, require_shape
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant

# Past this size, an A that is nearly all zeros was surely dense only for want of a sparse format.
_MOST_STATES_LEFT_DENSE = 2000
_NO_PERIOD = Caveat(
    "the file gives no sampling period, so the plant is taken in continuous time, but the diagonal "
    "of A is near 1, as in a sampled plant. Did you mean to give --dt SECONDS (dt= in Python)? "
    "--dt 0 confirms continuous time."
)


def plant_of(variables: Mapping[str, Value], options: ReadOptions) -> tuple[Plant, str]:
    """The plant, and how it was read, in words."""
    described = description_of(variables, options)
    names = as_names(described.names, sizes_of(described.parts, options))
    plant, words = _built(described, options, names)
    words += described.remarks
    # A singular E leaves only some of the file's variables as states.
    names = replace(names, states=(plant.names or Names()).states)
    if options.state_feedback:
        plant = plant.replace(Cy=None, Dyw=None, Dyu=None, output_delay=0)
        names = replace(names, measurements=None)
        words.append("y = x, as asked")
    if (
        names.states
        and not names.measurements
        and ("Cy" in plant._defaults or plant.state_feedback)
    ):
        names = replace(names, measurements=names.states)
    if any(vars(names).values()):
        plant = plant.replace(names=names.fitted(plant._sizes()))
    warnings = [value for value in variables.values() if isinstance(value, Caveat)]
    if described.dt is None and looks_sampled(plant.A):
        warnings.append(_NO_PERIOD)
    if options.drop_neutral:
        whole, plant = plant, plant.without_neutral_modes()
        count = whole.n_states - plant.n_states
        words.append(f"{count or 'no'} neutral mode{'s' * (count > 1)} dropped")
    if options.sample is not None:
        plant = _sampled(plant, options.sample)
        words.append(f"then {in_words(plant.dt)}, with u and w held")
    unused = _unused(variables, described, options)
    rest = f" Not part of the plant: {some(unused)}." if unused else ""
    rest += "".join(f"\nwarning: {warning}" for warning in warnings)
    return plant, f"{repr(plant)[len('Plant(') : -1]}; {'; '.join(words)}.{rest}"


def _built(described: Description, options: ReadOptions, names: Names) -> tuple[Plant, list[str]]:
    parts, dt = described.parts, described.dt or 0
    if transfer_shape(parts):
        system, kind = system_of(parts, dt), "a transfer function"
    else:
        parts = parts | {"A": replace(parts["A"], value=_compact(parts["A"].value))}
        require_storable(parts["A"].value, (named.value for named in parts.values()))
        _require_fitting_e(parts)
        if not options.split and not is_per_entry(described, options):
            plant = _assembled(parts, options, dt, names)
            words = [*_in_words(parts, options, bool(dt)), *_solved_in_words(parts, plant)]
            return with_port_delays(plant, words, described, options)
        system, kind = _state_space(parts, dt, names), "A, B, C, D" + ", E" * ("E" in parts)
    if options.split:
        nmeas, ncon = options.split
        words = [f"{kind} with the last {nmeas} outputs as y, {ncon} inputs as u"]
        return with_port_delays(
            Plant.from_statespace(system, nmeas, ncon), words, described, options
        )
    words = [f"{kind} as G, with y = G (u + d) + n; performance z = [G (u + d); u]"]
    if described.delays:
        words.append(f"dead time in G from {some(each.name for each in described.delays.values())}")
    return Plant.from_system(system, entry_delays(described, options)), words


def _solved_in_words(parts: dict[str, Named], plant: Plant) -> list[str]:
    count = (*parts["A"].value.shape, 1)[0] - plant.n_states
    return [f"{count} algebraic variable{'s' * (count > 1)} solved for"] * bool(count)


def _unused(
    variables: Mapping[str, Value], described: Description, options: ReadOptions
) -> list[str]:
    given = (key for key, value in variables.items() if not isinstance(value, Caveat))
    unused = [name for key in given if (name := name_of(variables, key)) not in described.used]
    for role, value in variables.items():
        if isinstance(value, Chosen) and value.name in unused and role in ROLES:
            if role != "dt" or options.dt is None:
                raise InputError(
                    f"{value.name} cannot be {role}: it is empty, or other variables leave it no "
                    "part. Leave those out with --ignore."
                )
    return unused


def _sampled(plant: Plant, period: float) -> Plant:
    if plant.discrete:
        raise InputError(f"it is {in_words(plant.dt)} already; expected no --sample.")
    with located("--sample"):
        return plant.sampled(period)


def _require_fitting_e(found: dict[str, Named]) -> None:
    if "E" in found and not found["A"].scalar and found["E"].value.shape != found["A"].value.shape:
        name, shape = found["E"].name, " by ".join(map(str, found["E"].value.shape or (1, 1)))
        raise InputError(
            f"{name} is {shape}; expected the size of A, for E dx/dt = A x + B u. If it says where "
            f"the disturbance enters, add --var Bw={name}; to leave it out, --ignore {name}."
        )


def _compact(A: Matrix) -> Matrix:
    if sparse.issparse(A) or A.ndim != 2 or len(A) <= _MOST_STATES_LEFT_DENSE:
        return A
    return sparse.csr_array(as_matrix("A", A)) if np.count_nonzero(A) < A.size / 20 else A


def require_storable(A: Matrix, matrices: Iterable[Matrix]) -> None:
    """A plant's defaults are as large as its largest side squared, and dense if A is."""
    require_at_most(max(A.shape, default=1), MOST_ROWS, "states")
    side = max(max(matrix.shape, default=1) for matrix in matrices)
    if not sparse.issparse(A) and side > MOST_DENSE_SIDE:
        raise InputError(
            f"a matrix has {side:,} rows or columns while A is dense; "
            f"the limit is {MOST_DENSE_SIDE:,}. Store A as a sparse matrix."
        )


def _state_space(found: dict[str, Named], dt: Any, names: Names) -> SimpleNamespace:
    A, B = (as_matrix(name, found[name].value) for name in "AB")
    C = as_matrix("C", (found.get("C") or found["Cy"]).value, vector_is_row=True)
    shape, direct = (C.shape[0], B.shape[1]), found.get("D") or found.get("Dyu")
    D = np.zeros((1, 1)) if direct is None else as_matrix("D", direct.value)
    D = sparse.csr_array(shape) if is_zero(D) else D
    require_shape("D", D, shape, "the rows of C by the columns of B")
    E = as_matrix("E", found["E"].value) if "E" in found else None
    return SimpleNamespace(A=A, B=B, C=C, D=D, E=E, dt=dt, state_labels=list(names.states or ()))


def _assembled(found: dict[str, Named], options: ReadOptions, dt: Any, names: Names) -> Plant:
    matrices: dict[str, Any] = {role: found[role].value for role in MATRIX_NAMES if role in found}
    for role in ("Dzu", "Dzw", "Dyw", "Dyu"):
        if role in found and found[role].scalar and is_zero(found[role].value):
            matrices[role] = 0
    if options.disturbance is not None and "Bw" in found:
        raise InputError(f"{found['Bw'].name} says where w enters; expected no --disturbance too.")
    if options.disturbance == "inputs":
        matrices["Bw"] = matrices["B"]
    try:
        caveats: tuple[str, ...] = ()
        if found.keys() & {"Q", "R"}:
            weighted = _weighted(found)
            matrices |= {name: weighted._argument(name) for name in ("Cz", "Dzu")}
            caveats = weighted._caveats
        E = found["E"].value if "E" in found else None
        plant = Plant(**matrices, E=E, dt=dt, names=Names(states=names.states))
        return plant._with(_caveats=caveats)
    except InputError as error:
        renamed = [
            f"{role} is {each.name}"
            for role, each in found.items()
            if each.name != role and re.search(rf"\b{role}\b", str(error))
        ]
        raise InputError(
            f"{error} In the file, {', '.join(renamed)}." if renamed else str(error)
        ) from None


def _weighted(found: dict[str, Named]) -> Plant:
    """A plant whose z has the cost x'Qx + u'Ru + 2 x'Nu."""
    for given, other in ("QR", "RQ"):
        if other not in found:
            raise InputError(
                f"it holds the weight {given} but no {other}; expected both. "
                f"If it is no weight, add --ignore {found[given].name}."
            )
    if "Dzu" in found:
        raise InputError("it holds both weights and a feedthrough to z; expected one of them.")
    return Plant.from_weights(*(found[role].value for role in "ABQRN" if role in found))


def _in_words(found: dict[str, Named], options: ReadOptions, discrete: bool) -> list[str]:
    def terms(*pairs: tuple[str, str]) -> str:
        return " + ".join(f"{found[role].name} {signal}" for role, signal in pairs if role in found)

    change = terms(("A", "x"), ("B", "u"), ("Bw", "w"))
    if "Bw" not in found:
        change += f" + {found['B'].name} w" if options.disturbance == "inputs" else " + w"
    output = terms(("Cz", "x"), ("Dzu", "u"), ("Dzw", "w"))
    if "Q" in found:
        output = f"weights {', '.join(found[role].name for role in 'QRN' if role in found)}"
    else:
        output = f"performance z = {output if 'Cz' in found else '[x; u]'}"
    left = f"{found['E'].name} " if "E" in found else ""
    words = [f"{left}{'next x' if discrete else 'dx/dt'} = {change}", output]
    if not options.state_feedback:
        feeds_through = "Dyu" in found and not is_zero(found["Dyu"].value)
        sensed = terms(("Cy", "x"), *[("Dyu", "u")] * feeds_through, ("Dyw", "w"))
        words.append(f"measurement y = {sensed if 'Cy' in found else f'x + {sensed}'.strip('+ ')}")
    return words
