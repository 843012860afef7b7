"""Variables that stand outside a plant's struct, and yet may belong to the plant."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

import numpy as np

from sparsyn.io.files import selected
from sparsyn.io.formats.faults import some
from sparsyn.io.formats.values import Value, numbers_in, resolved, spellings
from sparsyn.io.plants.naming import ROLES
from sparsyn.io.plants.timing import delays_in
from sparsyn.model.errors import InputError

# A lone N or D is far more often a count or a damping than a part of the plant.
_TELLING = [role for role in ROLES if role not in ("A", "B", "N", "D")]


def loose_variables(
    root: Value, selectors: Collection[str], unclaimed: Callable[[Value], Value]
) -> dict[str, str]:
    """For each role that has one, the name of a variable beside the plants or in a struct there.

    `unclaimed` leaves out the variables on which the user has decided.
    """
    if not isinstance(root, dict) or any(name.isdecimal() or not name for name in selectors):
        return {}
    holders = {selector.split(".")[0] for selector in selectors}
    levels = {"": {name: value for name, value in root.items() if name not in holders}}
    for name, value in levels[""].items():
        with suppress(InputError):
            if isinstance(inner := resolved(value), dict):
                levels[f"{name}."] = inner
    # A struct that holds several plants may hold their period too.
    around = {""} | {name[: at + 1] for name in selectors for at, c in enumerate(name) if c == "."}
    for prefix in sorted(around - {""}):
        with suppress(InputError):
            if isinstance(inner := selected(root, prefix), dict) and not spellings(inner, "A"):
                levels[prefix] = inner
    return {
        role: prefix + name
        for prefix, variables in levels.items()
        for role, name in _with_roles(unclaimed(variables), is_around=prefix in around)
    }


def _with_roles(variables: dict[str, Value], is_around: bool) -> Iterator[tuple[str, str]]:
    if is_around:
        yield from (("delay", name) for name in delays_in(variables))
    for role in _TELLING:
        for name in _names(variables, role):
            with suppress(InputError):
                # A scalar is a namesake, such as a capacitance C1, unless it is the period.
                shape = numbers_in(variables[name]).shape
                is_matrix = np.prod(shape) > 1
                if role == "E":
                    is_matrix &= len(shape) > 1 and shape[0] == shape[1]
                if (is_around and not is_matrix) if role == "dt" else is_matrix:
                    yield role, name


def _names(variables: dict[str, Value], role: str) -> list[str]:
    """A single letter counts only as a capital: q and r are as often plain vectors."""
    found = (key for name in ROLES[role] for key in spellings(variables, name))
    return [key for key in found if len(key) > 1 or key.isupper() or role == "E"]


def require_none_lost(loose: dict[str, str], variables: dict[str, Value], place: str) -> None:
    if name := loose.get("delay"):
        raise InputError(
            f"the delay {name} stands outside the plant's struct; expected the whole plant "
            f"in one place. If it is not this plant's, name {place}."
        )
    lost = {role: name for role, name in loose.items() if not _names(variables, role)}
    if "dt" in lost:
        raise InputError(
            f"{lost['dt']} stands outside the plant's struct; expected --dt (dt= in Python) with "
            "the sampling period, or with 0 if the plant is in continuous time."
        )
    for role, name in lost.items():
        raise InputError(
            f"outside the plant's struct it holds {some(lost.values())}; expected the whole plant "
            f"in one place. Take each in as with --var {role}={name}, or name {place} to leave "
            "them out."
        )
