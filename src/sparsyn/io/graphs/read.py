"""Communication graphs: edge lists, adjacency matrices and GraphML."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from sparsyn.io.atomic import PathLike
from sparsyn.io.files import selected, sole, split_selector
from sparsyn.io.formats.cells import label
from sparsyn.io.formats.detect import contents, is_json, is_text, read_value, text_value
from sparsyn.io.formats.faults import decoding, located, quoted, some
from sparsyn.io.formats.json_files import parsed_json
from sparsyn.io.formats.limits import MOST_CELLS, MOST_ROWS, require_at_most
from sparsyn.io.formats.numerals import is_number
from sparsyn.io.formats.tables import LabelledNumbers, Table, without_numbering
from sparsyn.io.formats.text import Decoder, encoding_of
from sparsyn.io.formats.values import Value, numbers_in, resolved
from sparsyn.io.graphs.edges import EdgeList, edge_list, header_of, is_link, renumbered
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, as_matrix, as_pattern, is_zero, stored

_USUAL_NAMES = ("graph", "adjacency", "adj", "edges", "links")


def read_graph(
    path: PathLike,
    *,
    directed: bool = False,
    nodes: int | None = None,
    encoding: str | None = None,
    explain: Callable[[str], object] | None = None,
) -> nx.Graph:
    """The graph in an edge list, an adjacency matrix or GraphML, for `Structure.from_graph`.

    Numbered nodes come in numeric order, and named ones in the file's. An edge from j to i, or
    entry [j, i] of an unsymmetric matrix, lets i read j. ``"plant.mat:G"`` names a variable.

    directed: take an edge list's links one way only.
    nodes: how many there are, which settles whether a number that no link has is a node.
    encoding: the code page of text that is not Unicode; by default Windows-1252.
    explain: called with a sentence that says how the file was read.
    """
    file, selector = split_selector(path)
    with located(path):
        decoder = Decoder(encoding)
        if not selector and is_text(file):
            graph, kind = _from_text(file, directed, nodes, decoder)
        else:
            value = sole(selected(read_value(file, decoder), selector), _USUAL_NAMES)[1]
            graph, kind = _from_value(resolved(value), directed, nodes)
        # Bytes that the guessed code page lacks would make one node of several.
        if decoder.guessed and any("\ufffd" in str(node) for node in graph):
            raise InputError("its names are not in UTF-8; give its code page with --encoding.")
        kind += decoder.doubt_about(graph)
    if explain is not None:
        links = graph.number_of_edges()
        way = " one-way (an edge from j to i lets i read j)" if graph.is_directed() else ""
        explain(f"Read {path}: {len(graph)} nodes and {links} links{way}, from {kind}.")
    return graph


def _from_text(
    file: Path, directed: bool, count: int | None, decoder: Decoder
) -> tuple[nx.Graph, str]:
    data = contents(file)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    if declared and decoder.code_page is None and not encoding_of(data).startswith("utf"):
        decoder = Decoder(declared[1].decode())
    text = decoder.text(data)
    if text.lstrip().startswith("<"):
        return _from_graphml(text)
    if is_json(text, file.suffix.lower()) and (found := _from_json(text, directed, count)):
        return found
    value = sole(text_value(text, file.suffix.lower()), _USUAL_NAMES)[1]
    return _from_value(resolved(value), directed, count)


def _from_value(value: Value, directed: bool, count: int | None) -> tuple[nx.Graph, str]:
    if isinstance(value, list) and all(map(_is_row_of_names, value)):
        value = Table(dict(enumerate(value, 1)), row_word="row")
    if isinstance(value, Table):
        table, block = value, _block(value)
    else:
        matrix = as_matrix("graph", numbers_in(value))
        if sparse.issparse(matrix) or matrix.shape[1] > 3:
            return _from_adjacency(matrix, None)
        table = Table(dict(enumerate(matrix.tolist(), 1)), row_word="row")
        block = LabelledNumbers(matrix, None, None)
    if block is not None:
        values = without_numbering(block.values, block.values.shape[1])
        if values.shape[1] <= 3 and not np.isin(values, (0, 1)).all():
            values = block.values  # Its first row, 0,1 or 1,2, is a link.
        if _is_adjacency(values, block):
            return _from_adjacency(values, block)
    listed = edge_list(table, count)
    return _built(listed, directed), f"an edge list, {listed.order}"


def _is_row_of_names(row: Value) -> bool:
    return isinstance(row, list) and all(isinstance(cell, str) for cell in row) and any(row)


def _block(table: Table) -> LabelledNumbers | None:
    """The table's numbers, unless it is plainly an edge list."""
    if header_of(table):
        return None
    try:
        block = table.block()
    except InputError:
        last = list(map(label, next(reversed(table.rows.values()), [])))
        if sum(map(bool, last)) > 3 and not any("{" in cell for cell in last):
            raise
        return None
    # Two or three numbers and a word are a link with a remark.
    is_short = block.has_notes and block.values.shape[1] <= 3
    return None if is_short and (block.header is None or block.labels != block.header) else block


def _is_adjacency(values: Matrix, block: LabelledNumbers) -> bool:
    """Two or three rows of as many numbers could be either. Each reading must make sense."""
    height, width = values.shape
    if width > 3 or (block.labels is not None and block.labels == block.header):
        return True
    if height != width or (block.labels is not None and width == 1):
        return False
    if block.labels is not None or width == 1:
        return True
    ends = values[:, :2]
    distinct = len({(a, b) for a, b in ends.tolist() if a != b}) == height
    if np.isin(values, (0, 1)).all() or not distinct or (ends != abs(ends.round())).any():
        return True
    if values.diagonal().any() or (values == values.T).all():
        return not values.diagonal().any()
    raise InputError(
        f"its {height} rows may be an adjacency matrix or a list of links. Head a list with "
        "`source,target`, or write the matrix with zeros and ones."
    )


def _from_adjacency(matrix: Matrix, block: LabelledNumbers | None) -> tuple[nx.Graph, str]:
    count, width = matrix.shape
    if count != width:
        raise InputError(
            f"it is {count} by {width}; expected a square adjacency matrix, or a list of links in "
            "two columns (headed `source` and `target`, if there are more)."
        )
    require_at_most(count, MOST_ROWS, "nodes")
    require_at_most(int(np.count_nonzero(stored(matrix))), MOST_CELLS, "links")
    names: list[Any] = list(range(count))
    if block is not None and (given := block.labels or block.header):
        if len(set(given)) < count:
            raise InputError(f"its labels {some(given)} repeat; expected one for each node.")
        numbers = [[str(base + index) for index in names] for base in (0, 1)]
        names = list(map(int, given)) if given in numbers else given
    pattern = as_pattern(matrix)
    edges = [(names[j], names[i]) for j, i in zip(*pattern.nonzero(), strict=True)]
    return _built(EdgeList(names, edges), not is_zero(pattern != pattern.T)), "an adjacency matrix"


def _from_graphml(text: str) -> tuple[nx.Graph, str]:
    if "<!ENTITY" in text:
        raise InputError("it defines XML entities, which are never expanded; expected GraphML.")
    with decoding("GraphML"):
        body = re.sub(r"^\s*<\?xml[^>]*>", "", text)
        found = nx.read_graphml(io.BytesIO(body.encode()))
    if not found or "None" in found:
        raise InputError("it has no nodes, or a node or an edge's end with no id.")
    names = {node: label(node) for node in found}
    # yEd and igraph call nodes n0, n1, ... and keep the user's names as data.
    if all(re.fullmatch(r"n\d+", node) for node in found):
        for key in ("label", "name"):
            given = {node: label(str(data.get(key, ""))) for node, data in found.nodes.items()}
            if all(given.values()) and len(set(given.values())) == len(found):
                names = given
    edges = [
        (names[a], names[b])
        for a, b, weight in found.edges(data="weight", default=1)
        if not is_number(weight) or is_link(weight, f"the edge from {quoted(a)} to {quoted(b)}")
    ]
    listed = renumbered(EdgeList(list(dict.fromkeys(names.values())), edges), len(found))
    return _built(listed, found.is_directed()), f"GraphML, {listed.order}"


def _from_json(text: str, directed: bool, count: int | None) -> tuple[nx.Graph, str] | None:
    """networkx's node-link form, or pairs of names. None for matrices, which are read as such."""
    top = parsed_json(text)
    links = top.get("edges", top.get("links")) if isinstance(top, dict) else top
    if not isinstance(links, list):
        return None
    if links is top:
        with suppress(TypeError, IndexError, KeyError):
            if not isinstance(links[0][0], str):
                return None
        top = {}
    rows: list[Any] = []
    with decoding("links such as [[0, 1], [1, 2]], or networkx's node-link form"):
        rows += [[n["id"] if isinstance(n, dict) else n] for n in top.get("nodes", ())]
        count = len(rows) or count
        rows += map(_json_link, links)
    for row in rows:
        if (
            not isinstance(row, list)
            or not row
            or not all(type(n) in (int, float, str) for n in row)
        ):
            raise InputError(f"it holds {quoted(row)}; expected nodes that are numbers or names.")
    names = list(dict.fromkeys(label(str(node)) for row in rows for node in row[:2]))
    if not names:
        raise InputError("it lists no nodes and no links.")
    edges = [
        (label(str(row[0])), label(str(row[1])))
        for row in rows
        if len(row) == 2 or (len(row) == 3 and is_link(row[2], f"the link {quoted(row[:2])}"))
    ]
    listed = renumbered(EdgeList(names, edges), count)
    return _built(listed, directed or top.get("directed") is True), f"JSON, {listed.order}"


def _json_link(link: Any) -> Any:
    """Its two nodes, and its weight if it has one."""
    if isinstance(link, dict):
        ends, weight = [link["source"], link["target"]], link.get("weight")
    else:
        ends, weight = link[:2], next(iter(link[2:]), None)
        weight = weight.get("weight") if isinstance(weight, dict) else weight
    is_weight = isinstance(weight, int | float | str) and is_number(weight)
    return [*ends, str(weight)] if is_weight else ends


def _built(listed: EdgeList, directed: bool) -> nx.Graph:
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(listed.nodes)
    graph.add_edges_from(edge for edge in listed.edges if edge[0] != edge[1])
    return graph
