"""Decide which of a file's variables is which matrix of the plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import located, some
from sparsyn.io.formats.tables import Table, has_numbering
from sparsyn.io.formats.values import Foreign, Value, lookup, numbers_in, resolved
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix, is_zero

# Each role, with the names that it has here, in textbooks, in COMPleib and in the paper.
ROLES = {
    "A": ("A",),
    "B": ("B2", "Bu", "B"),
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


@dataclass(frozen=True, eq=False)
class Named:
    """A variable's name in the file, and its numbers."""

    name: str
    value: Matrix

    @property
    def scalar(self) -> bool:
        return self.value.shape in ((), (1,), (1, 1))


def by_role(variables: Mapping[str, Value], dt_is_given: bool) -> dict[str, Named]:
    """The variables that belong to the plant. C, D, Q, R and N are yet to be interpreted."""
    found: dict[str, Named] = {}
    for role, names in ROLES.items():
        if (role == "dt" and dt_is_given) or _is_superseded(role, found):
            continue
        if role == "B" and all(lookup(variables, name) for name in ("B1", "B2")):
            names = names[:-1]  # B is then [B1 B2].
        for name in names:
            key = lookup(variables, name)
            if key is not None and (named := _named(variables, key, role, found)):
                _require_same(role, found.setdefault(role, named), named)
    if "A" not in found or "B" not in found:
        missing = "B (or B2)" if "A" in found else "A"
        raise InputError(f"it holds {some(variables)}; expected a matrix {missing} among them.")
    if "R" in found and "Q" not in found and found["R"].scalar:
        del found["R"]
    return _without_numbered_headers(found, variables)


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
    other_case = key.islower() and "A" in found and found["A"].name == "A"
    optional_letter = len(key) == 1 and role not in "AB"
    try:
        with located(key):
            value = resolved(variables[key])
    except InputError:
        if optional_letter and other_case and key not in "qr":
            return None
        raise
    if isinstance(value, Foreign):
        if optional_letter:
            return None
        raise value.refusal(key)
    if optional_letter and other_case and isinstance(value, str | list):
        return None
    with located(key):
        named = Named(key, numbers_in(value))
    if 0 in named.value.shape and role not in "AB":
        return None
    if "A" not in found or "B" not in found or role == "dt":
        return named
    n = max(found["A"].value.shape[-1:], default=1)
    if role == "N":
        return named if n > 1 and named.value.shape == found["B"].value.shape else None
    if named.scalar and n > 1 and key.upper() in ("C", "Q", "B1", "C1", "C2"):
        # A scalar Q beside an R is a weight of the wrong size, and must not be passed over.
        return named if role == "Q" and not other_case and lookup(variables, "R") else None
    if optional_letter and other_case:
        fits = {"C": named.value.shape[-1:] == (n,), "Q": named.value.shape == (n, n)}
        return named if fits.get(role, role != "R" or "Q" in found) else None
    return named


def _require_same(role: str, first: Named, second: Named) -> None:
    if first is second:
        return
    a, b = (as_matrix(each.name, each.value) for each in (first, second))
    if a.shape != b.shape or not is_zero(sparse.csr_array(a) - sparse.csr_array(b)):
        advice = "Say which holds with --dt (dt= in Python)" if role == "dt" else "Remove one"
        raise InputError(
            f"{first.name} and {second.name} differ, and both are names of {role}. {advice}."
        )


def _without_numbered_headers(
    found: dict[str, Named], variables: Mapping[str, Value]
) -> dict[str, Named]:
    """pandas heads the columns 0, 1, 2, ... Only A, which is square, shows that this is no data."""
    A = found["A"].value
    if not (has_numbering(A) and A.shape[0] == A.shape[1] + 1 > 2):
        return found
    return {
        role: Named(named.name, named.value[1:])
        if isinstance(resolved(variables[named.name]), Table) and has_numbering(named.value)
        else named
        for role, named in found.items()
    }


def period(named: Named) -> Any:
    """The file's sampling period as `dt`. MATLAB writes -1 where it is unspecified."""
    if not named.scalar or sparse.issparse(named.value):
        raise InputError(f"{named.name} is a matrix; expected one number, the sampling period.")
    value = np.ravel(named.value)[0].item()
    return True if value == -1 else value
