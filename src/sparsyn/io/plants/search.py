"""Walk a file's structs, cells and objects for those that hold a plant."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress

import numpy as np

from sparsyn.io.formats.faults import located
from sparsyn.io.formats.limits import MOST_DEPTH, MOST_ITEMS, require_at_most
from sparsyn.io.formats.objects import TRANSFER
from sparsyn.io.formats.values import Foreign, Value, resolved, spellings
from sparsyn.io.plants.choices import Choices, missing
from sparsyn.io.plants.naming import PLANT_NAMES, ROLES, Chosen
from sparsyn.model.errors import InputError


class Search:
    """`faults` explain a search that found nothing. `pages_last`: A(:, :, k), and not A[k]."""

    def __init__(self, root: Value, choices: Choices, pages_last: bool) -> None:
        self.root, self.choices, self.pages_last = root, choices, pages_last
        self.systems: list[tuple[tuple[str, ...], Foreign]] = []
        self.faults: list[InputError] = []
        self.passed_over: list[str] = []
        self.visited = 0

    def plants(self, value: Value, path: tuple[str, ...]) -> Iterator[tuple[str, Value]]:
        self.visited += 1
        require_at_most(self.visited, 10 * MOST_ITEMS, "variables and items or more")
        place = ".".join(path)
        try:
            with located(place) if place else nullcontext():
                value = resolved(value)
        except InputError as error:
            self.faults.append(error)
            return
        if isinstance(value, Foreign) and value.is_system:
            self.systems.append((path, value))
        if not isinstance(value, dict | list) or len(path) > MOST_DEPTH:
            return
        if isinstance(value, list):
            value = {str(number): item for number, item in enumerate(value, 1)}
        elif TRANSFER in value:
            yield place, self.choices.applied(value, self.root)
            return
        elif _is_plant(variables := self.choices.applied(_without_set_suffix(value), self.root)):
            for page, each in self._pages(variables):
                yield ".".join((*path, *page)), each
            return
        elif spellings(variables, "A"):
            self.faults.append(missing("B", variables, place))
        for name, item in self.choices.kept(value).items():
            yield from self.plants(item, (*path, name))

    def in_objects(self) -> dict[str, Value]:
        """The plants in the MATLAB objects that the search has met.

        Beside an `ss` object, other models are mostly copies, weights or controllers, and so is
        one with no states. Those in one cell array with it belong to its list of plants.
        """

        def group(path: tuple[str, ...]) -> tuple[str, ...]:
            return path[:-1] if path and path[-1].isdecimal() else path

        groups = {group(path) for path, system in self.systems if system.kind == "ss"}
        first = [(path, system) for path, system in self.systems if group(path) in groups]
        for systems in (first, list(self.systems)):
            found = dict(self._opened(systems))
            static = {name for name in found if _is_static(found[name]) and not _is_item(name)}
            if len(found) > len(static):
                taken = {".".join(path) for path, _ in systems} - static
                met = (".".join(path) for path, _ in self.systems)
                self.passed_over = [name for name in met if name not in taken]
                return {name: each for name, each in found.items() if name not in static}
        return found

    def _opened(
        self, systems: list[tuple[tuple[str, ...], Foreign]]
    ) -> Iterator[tuple[str, Value]]:
        for path, system in systems:
            name = "".join(f"{{{part}}}" if part.isdecimal() else f".{part}" for part in path)
            try:
                fields = system.opened(name.lstrip("."))
            except InputError as error:
                if system.fields is not None:  # It must not go missing from a list of plants.
                    raise
                self.faults.insert(0, error)
            else:
                yield from self.plants(fields, path)

    def _pages(self, variables: dict[str, Value]) -> Iterator[tuple[tuple[str, ...], Value]]:
        """Where A is a cell array or has three dimensions, each of its items is a plant."""
        count = len(self._items(variables[spellings(variables, "A")[0]], is_state=True) or ())
        if not count:
            yield (), variables
            return
        lists = {
            name: items
            for name, value in variables.items()
            if name.lower() in PLANT_NAMES and (items := self._items(value))
        }
        for name, items in lists.items():
            if len(items) != count:
                raise InputError(
                    f"{name} has {len(items)} items; expected {count}, as A has: one for a plant. "
                    "If the cells are the blocks of one plant, join them with cell2mat."
                )
        for index in range(count):
            page = {key: _in_place_of(variables[key], each[index]) for key, each in lists.items()}
            yield (str(index + 1),), variables | page

    def _items(self, value: Value, is_state: bool = False) -> list[Value] | None:
        try:
            value = resolved(value)
            if isinstance(value, list) and value and not _is_text(value):
                return value
        except InputError:  # It is reported when the plant is built.
            return value if isinstance(value, list) else None
        if not isinstance(value, np.ndarray) or value.ndim != 3 or not value.size:
            return None
        first, middle, last = value.shape
        if is_state and first != last:  # A is square, which shows the axis that counts plants.
            self.pages_last = first == middle
        pages = np.moveaxis(value, 2, 0) if self.pages_last else value
        require_at_most(len(pages), MOST_ITEMS, "plants")
        return list(pages)


def _in_place_of(whole: Value, item: Value) -> Value:
    return Chosen(whole.name, item) if isinstance(whole, Chosen) else item


def _is_item(place: str) -> bool:
    return place.rpartition(".")[2].isdecimal()


def _is_static(variables: dict[str, Value]) -> bool:
    return getattr(resolved(variables.get("A")), "size", 1) == 0


def _is_text(value: Value) -> bool:
    for _ in range(MOST_DEPTH):
        if isinstance(value, list) and value:
            value = resolved(value[0])
    return isinstance(value, str)


def _is_plant(variables: dict[str, Value]) -> bool:
    if not any(spellings(variables, name) for name in ROLES["B"]):
        return False
    names = spellings(variables, "A")
    with suppress(InputError):
        # Two plants may themselves be called a and b.
        state = resolved(variables[names[0]]) if names else None
        if isinstance(state, dict) and spellings(state, "A"):
            return False
    return bool(names)


def _without_set_suffix(variables: dict[str, Value]) -> dict[str, Value]:
    """The paper's data call their cell arrays A_set and B_set."""
    if spellings(variables, "A") or not spellings(variables, "A_set"):
        return variables
    return {
        name[:-4] if name.lower().endswith("_set") else name: value
        for name, value in variables.items()
    }
