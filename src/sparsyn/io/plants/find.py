"""Find the plants in a file."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from sparsyn.io.atomic import PathLike
from sparsyn.io.files import selected, split_selector
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located, some
from sparsyn.io.formats.objects import TRANSFER
from sparsyn.io.formats.text import Decoder
from sparsyn.io.formats.values import Value
from sparsyn.io.plants.build import plant_of
from sparsyn.io.plants.choices import Choices, missing
from sparsyn.io.plants.loose_variables import loose_variables, require_none_lost
from sparsyn.io.plants.options import ReadOptions
from sparsyn.io.plants.search import Search
from sparsyn.model.errors import InputError
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Entry:
    """The variables of one plant. ``FILE:selector`` picks it.

    `loose` name variables outside the plant's struct that may be meant for it. `others` are the
    file's models that were passed over.
    """

    file: Path
    selector: str
    variables: dict[str, Value]
    loose: dict[str, str]
    others: list[str]
    decoder: Decoder

    @property
    def place(self) -> str:
        return f"{self.file}:{self.selector}" if self.selector else str(self.file)

    def plant(self, options: ReadOptions, explain: Callable[[str], object] | None = None) -> Plant:
        loose = {k: name for k, name in self.loose.items() if k != "dt" or options.dt is None}
        if TRANSFER in self.variables:  # It has no states, and so no use for a matrix.
            loose = {role: name for role, name in loose.items() if role == "delay"}
        with located(self.file):
            require_none_lost(loose, self.variables, self.place)
        with located(self.place):
            plant, words = plant_of(self.variables, options)
        if explain is not None:
            lists = vars(plant.names).values() if plant.names else ()
            doubt = self.decoder.doubt_about(name for each in lists for name in each or ())
            if self.others:
                words += f"\nPassed over: {some(self.others)}. FILE:NAME picks one of those."
            explain(f"Read {self.place}{doubt}: {words}")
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
    pick_inputs: Iterable[str | int] | None = None,
    pick_outputs: Iterable[str | int] | None = None,
    encoding: str | None = None,
    polytope: bool = False,
    explain: Callable[[str], object] | None = None,
) -> Plant | Polytope:
    """The plant in a MAT, Octave, npz, JSON, xlsx or OpenFAST file, or in a folder of matrices.

    docs/file-formats.md lists the names that its matrices may have. Of several plants in one file,
    ``"models.mat:name"`` or ``"models.mat:3"`` picks one; they count from 1, as in MATLAB.

    c_is: "measurement" or "performance", where nothing else says which output C is.
    nmeas, ncon: partition A, B, C, D as ``hinfsyn`` does.
    dt: the sampling period, or 0 for continuous time. It must not contradict the file's own.
    disturbance: where w enters if the file has no Bw: "states" (the default) or "inputs".
    state_feedback: measure every state, whatever the file says.
    var: the variable for each role that has another name in the file: ``{"A": "a_mat"}``.
    ignore: variables that are no part of the plant, whatever their names.
    pick_inputs, pick_outputs: keep only these, in this order: names, or numbers from 1.
    encoding: the code page of text that is not Unicode; by default Windows-1252.
    polytope: take the file's plants as the vertices of a `Polytope`, as a list `vertices` is.
    explain: called with a sentence that says how the variables were read.
    """
    meaning = (c_is, nmeas, ncon, dt, disturbance, state_feedback, var, ignore)
    options = ReadOptions(*meaning, pick_inputs, pick_outputs, encoding)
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
    pick_inputs: Iterable[str | int] | None = None,
    pick_outputs: Iterable[str | int] | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> list[Plant]:
    """Every plant in a file, in order: its structs, cell arrays, struct arrays and 3-D arrays.

    The other arguments are those of `read_plant`.
    """
    meaning = (c_is, nmeas, ncon, dt, disturbance, state_feedback, var, ignore)
    options = ReadOptions(*meaning, pick_inputs, pick_outputs, encoding)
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
    if others and (options.sample is not None or options.drop_neutral):
        flag = "--drop-neutral" if options.drop_neutral else "--sample"
        raise InputError(
            f"{first.file}: {flag} cannot take a polytope: it would convert the vertices, and not "
            "the plants between them. For the vertices alone, give each with --also."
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
    options = options or ReadOptions()
    choices, decoder = Choices(options.var, options.ignore), Decoder(options.encoding)
    with located(file):
        root = read_value(file, decoder)
        search = Search(root, choices, pages_last=file.suffix.lower() not in (".npz", ".json"))
        # Objects are slow to open, and beside a plant's matrices are mostly copies or closed loops.
        found = dict(search.plants(root, ()))
        if not found and (not selector or selector.isdecimal()):
            found = search.in_objects()
        if selector:
            search.systems.clear()
            found = (
                _picked(found, selector)
                or dict(search.plants(selected(root, selector), (selector,)))
                or search.in_objects()
            )
        if found or not search.faults:
            choices.require_all_met(root)
        if not found:
            raise search.faults[0] if search.faults else _no_plant(selected(root, selector))
        loose = loose_variables(root, found, choices.unclaimed)
    # Naming the struct leaves other matrices out on purpose, but says nothing of the time domain.
    loose = {role: name for role, name in loose.items() if role == "dt" or not selector}
    others = [] if selector else search.passed_over
    return [Entry(file, name, each, loose, others, decoder) for name, each in found.items()]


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
