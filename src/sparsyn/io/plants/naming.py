"""Decide which of a file's variables is which matrix of the plant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from scipy import sparse

from sparsyn.io.formats.faults import located, some
from sparsyn.io.formats.tables import Table, has_numbering
from sparsyn.io.formats.values import Deferred, Foreign, Value, lookup, numbers_in, resolved
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix, is_zero

# Each role, with the names that it has here, in textbooks, in COMPleib and in the paper.
ROLES = {
    "A": ("A",),
    "B": ("B2", "Bu", "B"),
    "E": ("E",),
    "Bw": ("Bw", "B1"),
    "Cz": ("Cz", "C1"),
    "Cy": ("Cy", "C2"),
    "Dzu": ("Dzu", "D12"),
    "Dzw": ("Dzw", "D11", "Dw"),
    "Dyw": ("Dyw", "D21"),
    "Dyu": ("Dyu", "D22"),
    "dt": ("dt", "Ts"),
    "C": ("C",),
    "D": ("D",),
    "Q": ("Q",),
    "R": ("R",),
    "N": ("N",),
}
PLANT_NAMES = {name.lower() for names in ROLES.values() for name in names}
# The signals along each role's rows and columns. Which one a lone C gives is settled later.
AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "E": ("states", "states"),
    "Bw": ("states", "disturbances"),
    "Cz": ("outputs", "states"),
    "Cy": ("measurements", "states"),
    "Dzu": ("outputs", "inputs"),
    "Dzw": ("outputs", "disturbances"),
    "Dyw": ("measurements", "disturbances"),
    "Dyu": ("measurements", "inputs"),
    "C": ("C", "states"),
    "D": ("C", "inputs"),
    "Q": ("states", "states"),
    "R": ("inputs", "inputs"),
    "N": ("states", "inputs"),
    "input_delay": ("inputs",),
    "output_delay": ("C",),
    **dict.fromkeys(("delay", "num", "den", "zeros", "poles", "gain"), ("C", "inputs")),
}


class Chosen(Deferred):
    """A variable to which the user has given a role. `name` is the one it has in the file."""

    name: str

    def __init__(self, name: str, value: Value) -> None:
        super().__init__(lambda: value)
        self.name = name


def name_of(variables: Mapping[str, Value], key: str) -> str:
    value = variables[key]
    return value.name if isinstance(value, Chosen) else key


@dataclass(frozen=True, eq=False)
class Named:
    """A variable's name in the file, its numbers, and the role in which it was found."""

    name: str
    value: Matrix
    role: str
    is_table: bool = False
    rows: list[str] | None = None
    columns: list[str] | None = None

    @property
    def scalar(self) -> bool:
        return self.value.shape in ((), (1,), (1, 1))


def c_is_z(parts: Mapping[str, Named]) -> bool:
    """Whether the file's lone C has been taken for the performance output."""
    return "Cz" in parts and parts["Cz"].role == "C"


def by_role(variables: Mapping[str, Value]) -> dict[str, Named]:
    """The plant's matrices. C, D, Q, R and N are yet to be interpreted."""
    found: dict[str, Named] = {}
    for role, names in ROLES.items():
        if role == "dt" or _is_superseded(role, found):
            continue
        if role == "B" and all(lookup(variables, name) for name in ("B1", "B2")):
            names = names[:-1]  # B is then [B1 B2].
        keys = [lookup(variables, name) for name in names]
        if role == "E" and not isinstance(variables.get("E"), Chosen):
            # A file may hold both E and e, of which one is something else.
            keys = [key for key in variables if key in ("E", "e")]
        for key in filter(None, keys):
            if named := _named(variables, key, role, found):
                _require_same(role, found.setdefault(role, named), named)
    if "A" not in found or "B" not in found:
        missing = "B (or B2)" if "A" in found else "A"
        raise InputError(f"it holds {some(variables)}; expected a matrix {missing} among them.")
    found = _without_numbered_headers(found)
    if ("Q" in found) != ("R" in found):
        role = "Q" if "Q" in found else "R"
        if not isinstance(variables.get(role), Chosen) and not _is_weight(role, found):
            del found[role]
            found.pop("N", None)
    return found


def _is_weight(role: str, found: dict[str, Named]) -> bool:
    """Alone, a Q or R of another size is something else, such as a factor of a Gramian."""
    shape = found["A" if role == "Q" else "B"].value.shape
    size = shape[1] if len(shape) > 1 else 1
    if found[role].scalar:
        return role == "Q"
    return found[role].value.shape in ((size, size), (size,), (size, 1), (1, size))


def _is_superseded(role: str, found: dict[str, Named]) -> bool:
    """Whether the variables so far leave no part for this one, which is then not even read."""
    if role == "C":
        return "Cz" in found and "Cy" in found
    if role == "D":
        return "C" not in found and ("Cz" not in found or "Dzu" in found or "Cy" in found)
    if role in ("Q", "R"):
        return "Cz" in found
    return role == "N" and "Q" not in found


def _named(
    variables: Mapping[str, Value], key: str, role: str, found: dict[str, Named]
) -> Named | None:
    """None for an empty matrix, and for a namesake such as a capacitance C or a node count N."""
    name, chosen = name_of(variables, key), isinstance(variables[key], Chosen)
    other_case = key.islower() and "A" in found and not found["A"].name.islower()
    optional_letter = len(key) == 1 and role not in "AB" and not chosen
    try:
        with located(name):
            value = resolved(variables[key])
    except InputError:
        if optional_letter and other_case and key not in "qre":
            return None
        raise
    if isinstance(value, Foreign):
        if optional_letter and role != "E":
            return None
        raise value.refusal(name)
    if optional_letter and other_case and isinstance(value, str | list) and role != "E":
        return None
    if optional_letter and role == "E" and isinstance(value, str):
        return None
    with located(name):
        named = _numbers(name, value, role, found)
    if 0 in named.value.shape and role not in "AB":
        return None
    if chosen or "A" not in found or "B" not in found:
        return named
    n = max(found["A"].value.shape[-1:], default=1)
    if role == "E":
        return None if _is_namesake_of_e(named, n, other_case) else named
    if role == "N":
        return named if n > 1 and named.value.shape == found["B"].value.shape else None
    if named.scalar and n > 1 and key.upper() in ("C", "Q", "B1", "C1", "C2"):
        # A scalar Q beside an R is a weight of the wrong size, and must not be passed over.
        return named if role == "Q" and not other_case and lookup(variables, "R") else None
    if optional_letter and other_case:
        fits = {"C": named.value.shape[-1:] == (n,), "Q": named.value.shape == (n, n)}
        return named if fits.get(role, role != "R" or "Q" in found) else None
    return named


def _numbers(name: str, value: Value, role: str, found: dict[str, Named]) -> Named:
    """A table's rows and columns are put in the order that their labels have in earlier ones."""
    if not isinstance(value, Table):
        return Named(name, numbers_in(value), role)
    orders = {
        signal: labels
        for each in reversed(found.values())
        for signal, labels in zip(AXES.get(each.role, ()), (each.rows, each.columns), strict=False)
        if labels
    }
    block = value.block(*map(orders.get, AXES.get(role, ())))
    return Named(name, block.values, role, True, block.labels, block.header)


def _is_namesake_of_e(named: Named, n: int, other_case: bool) -> bool:
    """A modulus, the complex poles that lqr returns, or an error signal e."""
    shape = named.value.shape
    if n == 1 and named.scalar:
        return False
    if len(shape) == 2 and min(shape) > 1:
        return other_case and shape[1] != n
    return named.scalar or other_case or named.value.dtype.kind == "c"


def _require_same(role: str, first: Named, second: Named) -> None:
    if first is second:
        return
    a, b = (as_matrix(each.name, each.value) for each in (first, second))
    if a.shape != b.shape or not is_zero(sparse.csr_array(a) - sparse.csr_array(b)):
        raise InputError(
            f"{first.name} and {second.name} differ, and both are names of {role}. "
            "Leave one out with --ignore."
        )


def _without_numbered_headers(found: dict[str, Named]) -> dict[str, Named]:
    """pandas heads the columns 0, 1, 2, ... Only A, which is square, shows that this is no data."""
    A = found["A"].value
    if not (has_numbering(A) and A.shape[0] == A.shape[1] + 1 > 2):
        return found
    return {
        role: replace(named, value=named.value[1:])
        if named.is_table and has_numbering(named.value)
        else named
        for role, named in found.items()
    }
