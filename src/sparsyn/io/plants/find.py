"""Find the plants in a file."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparsyn.io.atomic import PathLike
from sparsyn.io.files import selected, split_selector
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located, some
from sparsyn.io.formats.limits import MOST_DEPTH, MOST_ITEMS, require_at_most
from sparsyn.io.formats.values import Foreign, Value, resolved, spellings
from sparsyn.io.plants.build import ReadOptions, plant_of
from sparsyn.io.plants.choices import Choices, missing
from sparsyn.io.plants.loose_variables import loose_variables, require_none_lost
from sparsyn.io.plants.naming import PLANT_NAMES, ROLES, Chosen
from sparsyn.model.errors import InputError
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Entry:
    """The variables of one plant. ``FILE:selector`` picks it.

    `loose` name variables outside the plant's struct that may be meant for it.
    """

    file: Path
    selector: str
    variables: dict[str, Value]
    loose: dict[str, str]

    @property
    def place(self) -> str:
        return f"{self.file}:{self.selector}" if self.selector else str(self.file)

    def plant(self, options: ReadOptions, explain: Callable[[str], object] | None = None) -> Plant:
        loose = {k: name for k, name in self.loose.items() if k != "dt" or options.dt is None}
        with located(self.file):
            require_none_lost(loose, self.variables, self.place)
        with located(self.place):
            plant, words = plant_of(self.variables, options)
        if explain is not None:
            explain(f"Read {self.place}: {words}")
        return plant


def read_plant(
    path: PathLike,
    *,
    c_is: str | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
    dt: float | None = None,
    disturbance: str | None = None,
    state_feedback: bool = False,
    var: Mapping[str, str] | None = None,
    ignore: Iterable[str] | None = None,
    polytope: bool = False,
    explain: Callable[[str], object] | None = None,
) -> Plant | Polytope:
    """The plant in a MAT, Octave, npz, JSON or xlsx file, or in a folder of CSV or mtx files.

    docs/file-formats.md lists the names that its matrices may have. Of several plants in one file,
    ``"models.mat:name"`` or ``"models.mat:3"`` picks one; they count from 1, as in MATLAB.

    c_is: "measurement" or "performance", where nothing else says which output C is.
    nmeas, ncon: partition A, B, C, D as ``hinfsyn`` does.
    dt: the sampling period, or 0 for continuous time. It must not contradict the file's own.
    disturbance: where w enters if the file has no Bw: "states" (the default) or "inputs".
    state_feedback: measure every state, whatever the file says.
    var: the variable for each role that has another name in the file: ``{"A": "a_mat"}``.
    ignore: variables that are no part of the plant, whatever their names.
    polytope: take the file's plants as the vertices of a `Polytope`, as a list `vertices` is.
    explain: called with a sentence that says how the variables were read.
    """
    options = ReadOptions(c_is, nmeas, ncon, dt, disturbance, state_feedback, var, ignore)
    return joined(entries_in(path, options), options, polytope, explain)


def read_plants(
    path: PathLike,
    *,
    c_is: str | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
    dt: float | None = None,
    disturbance: str | None = None,
    state_feedback: bool = False,
    var: Mapping[str, str] | None = None,
    ignore: Iterable[str] | None = None,
    explain: Callable[[str], object] | None = None,
) -> list[Plant]:
    """Every plant in a file, in order: its structs, cell arrays, struct arrays and 3-D arrays.

    The other arguments are those of `read_plant`.
    """
    options = ReadOptions(c_is, nmeas, ncon, dt, disturbance, state_feedback, var, ignore)
    return [entry.plant(options, explain) for entry in entries_in(path, options)]


def are_vertices(entries: list[Entry]) -> bool:
    return all(entry.selector.lower().startswith("vertices.") for entry in entries)


def joined(
    entries: list[Entry],
    options: ReadOptions,
    polytope: bool,
    explain: Callable[[str], object] | None,
) -> Plant | Polytope:
    """The one plant or polytope that the entries make."""
    first, *others = entries
    if others and not (polytope or are_vertices(entries)):
        names = some((entry.selector for entry in entries), 4)
        raise InputError(
            f"{first.file}: it holds {len(entries)} plants ({names}); expected one. "
            f"Pick one as {first.place}, run them all with `sparsyn batch` "
            "(read_plants in Python), or make them the vertices of one with --polytope."
        )
    plants = [first.plant(options, explain), *(entry.plant(options) for entry in others)]
    if not others:
        return plants[0]
    if explain is not None:
        explain(f"The {len(plants)} plants of {first.file} are the vertices of a polytope.")
    with located(first.file):
        return Polytope(plants)


def entries_in(path: PathLike, options: ReadOptions | None = None) -> list[Entry]:
    file, selector = split_selector(path)
    choices = Choices(options and options.var, options and options.ignore)
    with located(file):
        root = read_value(file)
        search = _Search(root, choices, pages_last=file.suffix.lower() not in (".npz", ".json"))
        # Objects are slow to open, and beside a plant's matrices are mostly copies or closed loops.
        found = dict(search.plants(root, ()))
        if not found and (not selector or selector.isdecimal()):
            found = dict(search.in_systems())
        if selector:
            search.systems.clear()
            found = (
                _picked(found, selector)
                or dict(search.plants(selected(root, selector), (selector,)))
                or dict(search.in_systems())
            )
        if found or not search.faults:
            choices.require_all_met(root)
        if not found:
            raise search.faults[0] if search.faults else _no_plant(selected(root, selector))
        loose = loose_variables(root, found, choices.unclaimed)
    # Naming the struct leaves other matrices out on purpose, but says nothing of the time domain.
    loose = {role: name for role, name in loose.items() if role == "dt" or not selector}
    return [Entry(file, name, variables, loose) for name, variables in found.items()]


def _picked(found: dict[str, Value], selector: str) -> dict[str, Value]:
    if not selector.isdecimal() or not found:
        return {name: each for name, each in found.items() if name.lower() == selector.lower()}
    if not 0 < int(selector[:9]) <= len(found):
        raise InputError(f"there is no plant {selector}; expected 1 to {len(found)}.")
    return dict([list(found.items())[int(selector[:9]) - 1]])


def _no_plant(value: Value) -> InputError:
    if isinstance(value, dict):
        return missing("A", value)
    if isinstance(value, list):
        return InputError("it holds a list; expected a plant's matrices, A and B at least.")
    return InputError(
        "it holds one table or matrix; expected a plant's matrices, A and B at least. "
        "For CSV or Matrix Market files, name the folder that holds A.csv and B.csv."
    )


class _Search:
    """`faults` explain a search that found nothing. `pages_last`: A(:, :, k), and not A[k]."""

    def __init__(self, root: Value, choices: Choices, pages_last: bool) -> None:
        self.root, self.choices, self.pages_last = root, choices, pages_last
        self.systems: list[tuple[tuple[str, ...], Foreign]] = []
        self.faults: list[InputError] = []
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
        elif _is_plant(variables := self.choices.applied(_without_set_suffix(value), self.root)):
            for page, each in self._pages(variables):
                yield ".".join((*path, *page)), each
            return
        elif spellings(variables, "A"):
            self.faults.append(missing("B", variables, place))
        for name, item in self.choices.kept(value).items():
            yield from self.plants(item, (*path, name))

    def in_systems(self) -> Iterator[tuple[str, Value]]:
        """The plants in the MATLAB objects that the search has met."""
        for path, system in list(self.systems):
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
