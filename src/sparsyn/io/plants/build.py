"""Build a plant from its variables, and say how they were read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import some
from sparsyn.io.formats.limits import MOST_DENSE_SIDE, MOST_ROWS, require_at_most
from sparsyn.io.formats.values import Value
from sparsyn.io.plants.choices import chosen_names, ignored_names
from sparsyn.io.plants.naming import ROLES, Chosen, Named, by_role, name_of
from sparsyn.io.plants.signals import names_in
from sparsyn.io.plants.timing import looks_sampled, period_of, require_no_delay
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix, as_number, is_zero, require_shape
from sparsyn.model.plant import Plant

# Past this size, an A that is nearly all zeros was surely dense only for want of a sparse format.
_MOST_STATES_LEFT_DENSE = 2000


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file; `read_plant` explains each field."""

    c_is: str | None = None
    nmeas: int | None = None
    ncon: int | None = None
    dt: float | None = None
    disturbance: str | None = None
    state_feedback: bool = False
    var: Any = None
    ignore: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "var", chosen_names(self.var))
        object.__setattr__(self, "ignore", ignored_names(self.ignore))
        for name, flag, allowed in (
            ("c_is", "--c-is", ("measurement", "performance")),
            ("disturbance", "--disturbance", ("states", "inputs")),
        ):
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"{name} ({flag}) is {value!r}; expected {' or '.join(allowed)}.")
        if isinstance(self.dt, bool | np.bool_):
            object.__setattr__(self, "dt", bool(self.dt))
        elif self.dt is not None:
            object.__setattr__(self, "dt", as_number("dt", self.dt, zero_allowed=True))
        if (self.nmeas is None) != (self.ncon is None):
            raise InputError("only one of nmeas and ncon is given; expected both.")
        if self.nmeas is not None and self.c_is is not None:
            raise InputError("c_is and nmeas both say what C is; expected one of them.")


def plant_of(variables: Mapping[str, Value], options: ReadOptions) -> tuple[Plant, str]:
    """The plant, and how it was read, in words."""
    found = by_role(variables)
    require_no_delay(variables)
    stated, periods = period_of(variables, options.dt)
    dt = stated or 0
    found["A"] = replace(found["A"], value=_compact(found["A"].value))
    require_storable(found["A"].value, (named.value for named in found.values()))
    _require_fitting_e(found)
    if options.nmeas is not None and options.ncon is not None:
        plant = _partitioned(found, options, dt)
        words = [
            f"A, B, C, D with the last {options.nmeas} outputs as y, {options.ncon} inputs as u"
        ]
        words += [f"{found['E'].name} on the left of the state equation"] if "E" in found else []
    else:
        _interpret_c(found, options)
        plant = _assembled(found, options, dt)
        words = _in_words(found, options, plant.discrete)
    words += [f"sampling period from {name}" for name in periods[:1]]
    names, lists = names_in(variables, found, plant)
    if options.state_feedback:
        plant, names = plant.replace(Cy=None, Dyw=None), replace(names, measurements=None)
        words.append("y = x, as asked")
    if names.states and not names.measurements and plant.state_feedback:
        names = replace(names, measurements=names.states)
    if any(vars(names).values()):
        plant = plant.replace(names=names)
    used = {named.name for named in found.values()} | {*lists, *periods}
    unused = [name for key in variables if (name := name_of(variables, key)) not in used]
    for role, value in variables.items():
        if isinstance(value, Chosen) and value.name in unused and role in ROLES:
            if role != "dt" or options.dt is None:
                raise InputError(
                    f"{value.name} cannot be {role}: it is empty, or other variables leave it no "
                    "part. Leave those out with --ignore."
                )
    rest = f" Not part of the plant: {some(unused)}." if unused else ""
    if stated is None and looks_sampled(plant.A):
        rest += (
            "\nwarning: the file gives no sampling period, so the plant is taken in continuous "
            "time, but the diagonal of A is near 1, as in a sampled plant. Did you mean to give "
            "--dt SECONDS (dt= in Python)? --dt 0 confirms continuous time."
        )
    return plant, f"{repr(plant)[len('Plant(') : -1]}; {'; '.join(words)}.{rest}"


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


def _partitioned(found: dict[str, Named], options: ReadOptions, dt: Any) -> Plant:
    if "C" not in found or not found.keys() <= {"A", "B", "C", "D", "E"}:
        raise InputError(
            f"it holds {some(named.name for named in found.values())}; "
            "expected A, B, C and D alone, since nmeas and ncon partition those."
        )
    A, B = (as_matrix(name, found[name].value) for name in "AB")
    C = as_matrix("C", found["C"].value, vector_is_row=True)
    shape = (C.shape[0], B.shape[1])
    D = as_matrix("D", found["D"].value) if "D" in found else np.zeros((1, 1))
    D = sparse.csr_array(shape) if is_zero(D) else D
    require_shape("D", D, shape, "the rows of C by the columns of B")
    E = as_matrix("E", found["E"].value) if "E" in found else None
    system = SimpleNamespace(A=A, B=B, C=C, D=D, E=E, dt=dt)
    return Plant.from_statespace(system, options.nmeas or 0, options.ncon or 0)


def _interpret_c(found: dict[str, Named], options: ReadOptions) -> None:
    """Give C and D the roles that the other variables leave, or that the user names."""
    has_z, has_y = bool(found.keys() & {"Cz", "Q"}), "Cy" in found
    if "C" not in found or (has_z and has_y):
        found.pop("C", None)
        D = found.pop("D", None)
        if D is not None and "Cz" in found:
            found["Dzu"] = D
        return
    role = options.c_is
    feeds_z, feeds_y = bool(found.keys() & {"Dzu", "Dzw"}), bool(found.keys() & {"Dyw", "Dyu"})
    if has_z or has_y:
        role, taken = ("measurement", "z") if has_z else ("performance", "y")
        if options.c_is not in (None, role):
            raise InputError(
                f"C cannot be the {options.c_is} output: other variables give {taken}."
            )
    elif role is None and feeds_z != feeds_y:
        role = "performance" if feeds_z else "measurement"
    if role is None:
        raise InputError(
            "C may be the measurement (y = C x, as in COMPleib) or the performance output "
            "(z = C x + D u, with every state measured). Say which: --c-is measurement or "
            "--c-is performance (c_is= in Python), or split A, B, C, D with --nmeas and --ncon."
        )
    output, feedthrough = ("Cy", "Dyu") if role == "measurement" else ("Cz", "Dzu")
    found[output] = found.pop("C")
    if "D" in found:
        found.setdefault(feedthrough, found.pop("D"))


def _assembled(found: dict[str, Named], options: ReadOptions, dt: Any) -> Plant:
    if "Dyu" in found and not options.state_feedback:
        if not is_zero(as_matrix(found["Dyu"].name, found["Dyu"].value)):
            raise InputError(
                f"{found['Dyu'].name} is a feedthrough from u to the measurement y; expected zero, "
                "since a certificate would not cover it."
            )
    matrices: dict[str, Any] = {role: found[role].value for role in MATRIX_NAMES if role in found}
    for role in ("Dzu", "Dzw", "Dyw"):
        if role in found and found[role].scalar and is_zero(found[role].value):
            matrices[role] = 0
    if options.disturbance is not None and "Bw" in found:
        raise InputError(f"{found['Bw'].name} says where w enters; expected no --disturbance too.")
    if options.disturbance == "inputs":
        matrices["Bw"] = matrices["B"]
    try:
        if found.keys() & {"Q", "R"}:
            matrices |= _weighted_output(found)
        return Plant(**matrices, E=found["E"].value if "E" in found else None, dt=dt)
    except InputError as error:
        renamed = [
            f"{role} is {each.name}"
            for role, each in found.items()
            if each.name != role and re.search(rf"\b{role}\b", str(error))
        ]
        raise InputError(
            f"{error} In the file, {', '.join(renamed)}." if renamed else str(error)
        ) from None


def _weighted_output(found: dict[str, Named]) -> dict[str, Any]:
    """Cz and Dzu for the cost x'Qx + u'Ru + 2 x'Nu."""
    for given, other in ("QR", "RQ"):
        if other not in found:
            raise InputError(
                f"it holds the weight {given} but no {other}; expected both. "
                f"If it is no weight, add --ignore {found[given].name}."
            )
    if "Dzu" in found:
        raise InputError("it holds both weights and a feedthrough to z; expected one of them.")
    plant = Plant.from_weights(*(found[role].value for role in "ABQRN" if role in found))
    return {"Cz": plant.Cz, "Dzu": plant.Dzu}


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
        sensed = terms(("Cy", "x"), ("Dyw", "w"))
        words.append(f"measurement y = {sensed if 'Cy' in found else f'x + {sensed}'.strip('+ ')}")
    return words
