"""Turn the arguments of ``sparsyn batch`` into named problems."""

import glob
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from sparsyn.cli.output import note
from sparsyn.cli.source import Source
from sparsyn.io.files import split_selector
from sparsyn.io.formats.detect import MATRIX_SUFFIXES, PLANT_SUFFIXES, visible_entries
from sparsyn.io.plants.find import are_vertices, entries_in, joined
from sparsyn.io.plants.options import ReadOptions
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import as_number
from sparsyn.model.plant import Plant
from sparsyn.model.problem import pose
from sparsyn.synthesis.entry import method_of, run_of

_MOST_REMARKS = 6


def gathered(
    arguments: list[str],
    source: Source,
    methods: list[str],
    options: dict[str, Any],
    progress: Callable[[str], object],
) -> dict[str, Any]:
    """Every plant with every structure and method. One that cannot be read stands as its error."""
    source.require_consistent()
    _require_valid(options, methods)
    reading, sources, explain = source.reading, _variants(source), _new_remarks()
    problems: dict[str, Any] = {}
    for stem, path in _named_paths(arguments).items():
        progress(f"reading {path}")
        for suffix, plant in _plants(path, reading, source.polytope, explain):
            for (structure_name, variant), method in product(sources.items(), methods):
                parts = (stem + suffix, structure_name, method if len(methods) > 1 else "")
                name = " ".join(filter(None, parts))
                if isinstance(plant, InputError):
                    problems[name] = plant
                    continue
                try:
                    structure = variant.structure(path, plant, explain)
                    problems[name] = {"plant": plant, "structure": structure, "method": method}
                except InputError as error:
                    problems[name] = error
    if all(isinstance(problem, InputError) for problem in problems.values()):
        raise next(iter(problems.values()))
    return problems


def _require_valid(options: dict[str, Any], methods: list[str]) -> None:
    """A mistyped option is one error at once, and not one for each plant."""
    objective = options["objective"] if isinstance(options["objective"], str) else "hinf"
    pose(Plant(0, 1), None, objective, options["gamma"], options["decay"], options["max_gain"])
    run_of(options["time_limit"], options["seed"], options["solver"])
    as_number("effort", options["effort"])
    for method in methods:
        method_of(method)


def _variants(source: Source) -> dict[str, Source]:
    """A source for each graph or mask in a list, by the name that it adds to a problem's."""
    field = "mask" if source.graph is None else "graph"
    text = getattr(source, field)
    if text is None or "," not in text or os.path.exists(text):
        return {"": source}
    variants = {name: replace(source, **{field: name}) for name in text.split(",") if name}
    return variants or {"": source}


def _named_paths(arguments: list[str]) -> dict[str, str]:
    """Each plant file by its stem, or by its whole path where stems repeat."""
    paths = list(dict.fromkeys(path for argument in arguments for path in _expanded(argument)))

    def stem(path: str) -> str:
        file, selector = split_selector(path)
        return Path(os.path.abspath(file)).stem + (f":{selector}" if selector else "")

    uses = Counter(map(stem, paths))
    return {stem(path) if uses[stem(path)] == 1 else path: path for path in paths}


def _expanded(argument: str) -> list[str]:
    if not os.path.exists(argument):
        # The shells of Windows leave patterns to the program.
        return sorted(glob.glob(argument)) or [argument]
    if not os.path.isdir(argument) or _is_one_plant(Path(argument)):
        return [argument]
    return [
        str(entry)
        for entry in visible_entries(Path(argument))
        if (_is_one_plant(entry) if entry.is_dir() else entry.suffix.lower() in PLANT_SUFFIXES)
    ] or [argument]


def _is_one_plant(folder: Path) -> bool:
    names = {entry.name.lower().removesuffix(".gz") for entry in visible_entries(folder)}
    return any(f"a{suffix}" in names for suffix in MATRIX_SUFFIXES)


def _plants(
    path: str, reading: ReadOptions, polytope: bool, explain: Callable[[str], object]
) -> Iterator[tuple[str, Any]]:
    """For each plant of a file, what it adds to the name, and the plant or its `InputError`."""
    try:
        entries = entries_in(path, reading)
        if len(entries) == 1 or polytope or are_vertices(entries):
            yield "", joined(entries, reading, True, explain)
            return
    except InputError as error:
        yield "", error
        return
    for entry in entries:
        try:
            yield f":{entry.selector}", entry.plant(reading, explain)
        except InputError as error:
            yield f":{entry.selector}", error


def _new_remarks() -> Callable[[str], None]:
    """Print how files were read, but not again for each file that is read in the same way."""
    seen: set[str] = set()

    def explain(remark: str) -> None:
        kind = remark.partition("; ")[2] if remark.startswith("Read ") else remark
        if kind not in seen and (remark.startswith("Read ") or len(seen) < _MOST_REMARKS):
            seen.add(kind)
            note(remark)

    return explain
