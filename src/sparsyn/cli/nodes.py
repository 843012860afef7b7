"""Share a plant's states, inputs and measurements among the nodes of a graph."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import networkx as nx
import numpy as np
from scipy import sparse

from sparsyn.cli.structure_options import StructureOptions, beside
from sparsyn.io.files import read_matrix, split_selector
from sparsyn.io.graphs.read import read_graph
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_pattern, dense
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant
from sparsyn.model.structure import Structure

Sizes: TypeAlias = int | list[int] | None

NAMED_GRAPHS: dict[str, Callable[[int], nx.Graph]] = {
    "ring": nx.cycle_graph,
    "wheel": nx.wheel_graph,
    "path": nx.path_graph,
    "star": lambda count: nx.star_graph(count - 1),
    "complete": nx.complete_graph,
    "none": nx.empty_graph,
}
_ORDER = (
    "States must come node by node: if yours are all positions and then all velocities, "
    "reorder them or use --mask."
)


def graph_structure(
    source: StructureOptions, plant_path: str, plant: Plant, explain: Callable[[str], object]
) -> Structure:
    mask = _paired(source, plant_path, plant)
    if mask is None:
        return _by_nodes(source, plant_path, plant, explain)
    remarks: list[str] = []
    with suppress(InputError):
        structure = _by_nodes(source, plant_path, plant, remarks.append)
        if np.diff(structure.pattern.indptr).all():  # No input is left with nothing to read.
            for remark in remarks:
                explain(remark)
            return structure
    explain("Graph none: inputs and measurements pair off, in their order.")
    return Structure.from_mask(mask)


def _paired(source: StructureOptions, plant_path: str, plant: Plant) -> Matrix | None:
    """With output feedback and no links, it does not matter to which node a state belongs."""
    if (source.graph or "").lower() != "none" or plant.state_feedback or source.states:
        return None
    totals = {"inputs": plant.n_inputs, "outputs": plant.n_measurements}
    given = {name: _parsed(name, source, plant_path) for name in totals}
    count = _stated_count(given, totals) or plant.n_inputs
    sizes = [_listed(name, given[name], count, totals[name]) for name in totals]
    owned = [np.repeat(np.arange(count), each or 1) for each in sizes]
    if list(map(len, owned)) != list(totals.values()):
        return None
    nodes = sparse.eye_array(count, format="csr")
    return nodes[owned[0]] @ nodes[owned[1]].T


def _by_nodes(
    source: StructureOptions, plant_path: str, plant: Plant, explain: Callable[[str], object]
) -> Structure:
    totals = {"states": plant.n_states, "inputs": plant.n_inputs, "outputs": plant.n_measurements}
    given = {name: _parsed(name, source, plant_path) for name in totals}
    graph = _graph(source, plant_path, plant, _stated_count(given, totals), explain)
    count = len(graph)
    sizes = {name: _listed(name, given[name], count, totals[name]) for name in totals}
    states = sizes["states"] or _states(plant, count, any(given.values()))
    inputs = sizes["inputs"] or _shared("inputs", plant.B.T, states)
    outputs = sizes["outputs"] or (
        states if plant.state_feedback else _shared("outputs", plant.Cy, states)
    )
    explain(
        f"Graph {source.graph}: {count} nodes with states {_brief(states)}; "
        f"inputs {_brief(inputs)}; measurements {_brief(outputs)}."
    )
    if count == plant.n_inputs and max(inputs) > 1 and sizes["inputs"] is None:
        raise InputError(
            f"there is a node for each input, but by B the nodes have {_brief(inputs)} inputs. "
            f"If that is right, say so with --inputs. {_ORDER}"
        )
    if (stray := _first_foreign_input(plant, states, inputs)) is not None:
        explain(f"Input {stray + 1} acts on no state of its own node. {_ORDER}")
    return Structure.from_graph(graph, states=states, inputs=inputs, outputs=outputs)


def _first_foreign_input(plant: Plant, states: list[int], inputs: list[int]) -> int | None:
    rows, columns = plant.B.nonzero()
    of_state, of_input = (np.repeat(np.arange(len(states)), sizes) for sizes in (states, inputs))
    foreign = np.setdiff1d(columns, columns[of_state[rows] == of_input[columns]])
    return int(foreign[0]) if foreign.size else None


def _parsed(name: str, source: StructureOptions, plant_path: str) -> Sizes:
    if (text := getattr(source, name)) is None:
        return None
    words = re.split(r"[,;\s]+", text.strip("[](), "))
    if all(word.isascii() and word.isdigit() and len(word) < 10 for word in words):
        return int(words[0]) if len(words) == 1 else list(map(int, words))
    expected = "expected one whole number, a list such as 2,1,2, or a file or variable of those"
    if not text.isidentifier() and not (text and os.path.exists(split_selector(text)[0])):
        raise InputError(f"--{name} is {text!r}; {expected}.")
    try:
        matrix = read_matrix(beside(plant_path, text), encoding=source.encoding)
    except InputError as error:
        raise InputError(f"--{name} is {text!r}; {expected}. {error}") from None
    if min(matrix.shape) != 1 or ((values := dense(matrix).ravel()) != abs(values.round())).any():
        raise InputError(f"--{name} is {text!r}, which holds other numbers; {expected}.")
    return int(values[0]) if len(values) == 1 else list(map(int, values))


def _stated_count(given: dict[str, Sizes], totals: dict[str, int]) -> int | None:
    """The number of nodes, if the sizes imply it."""
    for sizes in given.values():
        if isinstance(sizes, list):
            return len(sizes)
    for name, size in given.items():
        if isinstance(size, int):
            if not size or totals[name] % size:
                raise InputError(
                    f"--{name} is {size}, which does not divide the plant's {totals[name]} {name}; "
                    "expected a divisor, or a list with a number for each node."
                )
            return totals[name] // size
    return None


def _graph(
    source: StructureOptions,
    plant_path: str,
    plant: Plant,
    count: int | None,
    explain: Callable[[str], object],
) -> nx.Graph:
    name = source.graph or ""
    if (build := NAMED_GRAPHS.get(name.lower())) is not None:
        count = count or _likely_count(plant)
        if build is nx.complete_graph:
            require_memory(400 * count**2, "A complete graph", "Choose a graph with few links.")
        return build(count)
    path = beside(plant_path, name)
    try:
        return read_graph(
            path,
            directed=source.directed,
            nodes=count or plant.n_states,
            encoding=source.encoding,
            explain=explain,
        )
    except InputError as error:
        if path == name:
            raise
        raise InputError(
            f"--graph is {name!r}; expected {', '.join(NAMED_GRAPHS)}, a file, "
            f"or a variable of the plant's file. {error}"
        ) from None


def _likely_count(plant: Plant) -> int:
    """A node for each input if B allows that, and otherwise one for each state if B allows that."""
    n, m = plant.n_states, plant.n_inputs
    even = m > 1 and n % m == 0  # A graph of one node would restrict nothing.
    if even and _by_support(plant.B.T, [n // m] * m) == [1] * m:
        return m
    if _by_support(plant.B.T, [1] * n) is not None or m % n == 0:
        return n
    if even:
        return m
    raise InputError(
        f"the plant's {n} states and {m} inputs do not show how they belong to nodes; expected "
        "--states and --inputs, such as --states 2,1,2 --inputs 1,0,1 for three nodes."
    )


def _listed(name: str, sizes: Sizes, count: int, total: int) -> list[int] | None:
    if sizes is None:
        return None
    listed = [sizes] * count if isinstance(sizes, int) else sizes
    if len(listed) != count or sum(listed) != total:
        raise InputError(
            f"--{name} gives {sum(listed)} {name} to {len(listed)} nodes; expected the plant's "
            f"{total} {name} on the graph's {count} nodes."
        )
    return listed


def _states(plant: Plant, count: int, sizes_are_given: bool) -> list[int]:
    n = plant.n_states
    # A graph that merely divides the states is more likely the wrong graph.
    if n % count or not (sizes_are_given or count in (n, plant.n_inputs)):
        raise InputError(
            f"the graph has {count} nodes and the plant has {n} states; expected as many, or "
            "--states to say how many each node has. List a node with no links alone on a line."
        )
    return [n // count] * count


def _shared(name: str, signals: Matrix, states: list[int]) -> list[int]:
    """`signals` has a row for each input or measurement, over the states that it touches."""
    total, count = signals.shape[0], len(states)
    if (sizes := _by_support(signals, states)) is not None:
        return sizes
    if total % count:
        raise InputError(
            f"the plant's {total} {name} do not show how they belong to the {count} nodes; "
            f"expected --{name} with a number for each node, such as 1,0,1."
            + (" To measure every state, add --state-feedback." if name == "outputs" else "")
        )
    return [total // count] * count


def _by_support(signals: Matrix, states: list[int]) -> list[int] | None:
    """Each node's share, if each signal touches one node only, and in the nodes' order."""
    pattern: sparse.csr_array = as_pattern(signals)
    nodes = np.repeat(np.arange(len(states)), states)[pattern.indices]
    if not np.diff(pattern.indptr).all():
        return None
    first, last = nodes[pattern.indptr[:-1]], nodes[pattern.indptr[1:] - 1]
    if (first != last).any() or (np.diff(first) < 0).any():
        return None
    return np.bincount(first, minlength=len(states)).tolist()


def _brief(sizes: list[int]) -> str:
    if len(set(sizes)) == 1:
        return f"{sizes[0]} each"
    return ",".join(map(str, sizes[:16])) + (",..." if len(sizes) > 16 else "")
