"""The user's word on which variable is which: ``--var ROLE=NAME`` and ``--ignore NAME``."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from sparsyn.io.files import selected
from sparsyn.io.formats.faults import quoted, some
from sparsyn.io.formats.values import Value, lookup, numbers_in, resolved, spellings
from sparsyn.io.plants.naming import ROLES, Chosen
from sparsyn.io.plants.signals import NAME_LISTS
from sparsyn.model.errors import InputError

_NAMES = ROLES | NAME_LISTS
_ROLE_OF = {name.lower(): role for role, names in _NAMES.items() for name in names}
_MOST_DESCRIBED = 12


class Choices:
    """--var and --ignore, applied to each struct of a file. It remembers which names it has met."""

    def __init__(self, names: dict[str, str], ignored: list[str]) -> None:
        self.names, self.ignored = names, ignored
        self._unmet = dict.fromkeys((*self.names.values(), *self.ignored))

    def kept(self, variables: dict[str, Value]) -> dict[str, Value]:
        """The variables that are not ignored."""
        ignored = set()
        for name in self.ignored:
            if keys := spellings(variables, name):
                ignored.update(keys)
                self._unmet.pop(name, None)
        return {key: value for key, value in variables.items() if key not in ignored}

    def unclaimed(self, variables: dict[str, Value]) -> dict[str, Value]:
        """The variables that are neither ignored nor given a role."""
        taken = {key for name in self.names.values() for key in spellings(variables, name)}
        return {key: value for key, value in self.kept(variables).items() if key not in taken}

    def applied(self, variables: dict[str, Value], root: Value) -> dict[str, Value]:
        """Each chosen variable under its role's name. It may stand here or at the file's top."""
        variables = self.kept(variables)
        chosen: dict[str, Chosen] = {}
        for role, name in self.names.items():
            if (key := lookup(variables, name)) is not None:
                chosen[role] = Chosen(key, variables[key])
            elif isinstance(root, dict) and lookup(root, name.partition(".")[0]) is not None:
                chosen[role] = Chosen(name, selected(root, name))
            else:
                continue
            self._unmet.pop(name, None)
        taken = {each.name for each in chosen.values()}
        # A variable whose role --var gave to another is renamed, and later listed as unused.
        return {
            f"{key} (replaced)" if _ROLE_OF.get(key.lower()) in chosen else key: value
            for key, value in variables.items()
            if key not in taken
        } | chosen

    def require_all_met(self, root: Value) -> None:
        for name in self._unmet:
            flag = "--ignore" if name in self.ignored else "--var"
            held = described(root) if isinstance(root, dict) else "no named variables at its top"
            raise InputError(f"there is no variable {name}, which {flag} names; it holds {held}.")


def chosen_names(var: Any) -> dict[str, str]:
    """The variable for each role, from a mapping or from texts such as ``A=a_mat``."""
    if isinstance(var, Mapping):
        pairs = list(var.items())
    else:
        pairs = [text.partition("=")[::2] for text in _texts("var", var)]
    names: dict[str, str] = {}
    for word, name in pairs:
        role = _ROLE_OF.get(str(word).strip().lower())
        if role is None or not isinstance(name, str) or not name.strip():
            raise InputError(
                f"var (--var) gives {quoted(word)} the variable {quoted(name)}; expected "
                f"ROLE=NAME, such as A=a_mat. The roles are {', '.join(_NAMES)}."
            )
        if names.setdefault(role, name.strip()) != name.strip():
            raise InputError(f"var (--var) gives {role} twice; expected once.")
    return names


def ignored_names(ignore: Any) -> list[str]:
    return [name.strip() for name in _texts("ignore", ignore)]


def _texts(argument: str, value: Any) -> list[str]:
    if value is None:
        return []
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{argument} is {quoted(value)}; expected names of variables.")
    return items


def missing(role: str, variables: dict[str, Value], place: str = "") -> InputError:
    """The error for variables among which A or B is not, with the flag that would say which is."""
    shapes = _shapes(variables)
    states = [key for key in shapes if len(shapes[key]) == 2 and shapes[key][0] == shapes[key][1]]
    A = next(iter(spellings(variables, "A")), max(states, key=shapes.__getitem__, default="NAME"))
    fitting = (key for key in shapes if key != A and shapes[key][:1] == shapes.get(A, ())[:1])
    likely = {"A": A, "B": next(fitting, "NAME")}
    flags = " ".join(f"--var {r}={likely[r]}" for r in "AB" if not spellings(variables, r))
    wanted = "a matrix B beside A" if role == "B" else "a plant's matrices, A and B at least"
    return InputError(
        f"{place or 'it'} holds {described(variables)}; expected {wanted}. "
        f"If they have other names, say which is which, as in {flags} (var= in Python)."
    )


def described(variables: dict[str, Value]) -> str:
    """The variables with their sizes."""
    shapes = _shapes(variables)
    listed = [
        f"{getattr(value, 'name', key)[:24]} ({' by '.join(map(str, shapes[key]))})"
        if key in shapes
        else key
        for key, value in variables.items()
    ]
    return some(listed, _MOST_DESCRIBED)


def _shapes(variables: dict[str, Value]) -> dict[str, tuple[int, ...]]:
    shapes = {}
    for key in list(variables)[:_MOST_DESCRIBED]:
        with suppress(InputError):
            shape = numbers_in(resolved(variables[key])).shape
            shapes[key] = (*shape, 1, 1)[: max(len(shape), 2)]
    return shapes
