"""The communication graph, with its cliques."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from scipy import sparse

from sparsyn.model.cliques import NodeCliques
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_pattern
from sparsyn.model.network import Network, network_of
from sparsyn.model.structure import Structure
from sparsyn.report.canvas import AS_TYPED, BLUE, MOST_VECTOR_MARKS, Style, axes_for, shortened
from sparsyn.report.layout import positions
from sparsyn.results.design import Design
from sparsyn.results.labels import given_names
from sparsyn.synthesis.links.wiring import group_names

_MOST_LABELS = 40
_INK = "#39424c"


def plot_graph(design: Design | Structure, ax: Axes | None = None) -> Axes:
    """The nodes and links, with each clique shaded. A node with no input is hollow.

    An arrow runs to the reader of a one-way link. In a mask, the states that the same inputs read
    form a node.
    """
    structure, network = _network(design)
    ax, points, agents = axes_for(ax), positions(network.links), structure.agents
    crowded = network.links.nnz > MOST_VECTOR_MARKS
    dot = float(np.clip(70 / np.sqrt(network.size), 1, 13))
    _shade(ax, points, network.cliques, 1.9 * dot, crowded)
    ends = points[np.column_stack(sparse.triu(network.links, 1).coords)]
    lines = LineCollection(list(ends), colors=_INK, linewidths=dot / 10, rasterized=crowded)
    ax.add_collection(lines)
    if agents is not None and (one_way := as_pattern(agents.reads > agents.reads.T)).nnz:
        readers, sources = (points[nodes] for nodes in one_way.nonzero())
        arrows: Style = {"angles": "xy", "scale_units": "xy", "scale": 1.3, "width": dot / 2200}
        ax.quiver(*sources.T, *(readers - sources).T, headwidth=6, color=_INK, **arrows)
    acts = np.ones(network.size) if agents is None else np.array(agents.inputs)
    faces = np.where(acts > 0, BLUE, "white")
    style: Style = {"edgecolors": BLUE, "linewidths": dot / 8, "zorder": 3, "rasterized": crowded}
    ax.scatter(points[:, 0], points[:, 1], s=dot**2, c=faces, **style)
    if network.size <= _MOST_LABELS:
        _label(ax, points, structure.nodes or _mask_names(design, network), dot)
    margin = 0.4 + 0.04 * np.ptp(points, axis=0).max()
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax


def _network(design: object) -> tuple[Structure, Network]:
    if isinstance(design, Design):
        return design.structure, design._problem.network
    if isinstance(design, Structure) and design.agents is not None:
        return design, network_of(design, ())
    raise InputError(
        f"design is a {type(design).__name__} with no graph; expected a Design, or a Structure "
        "made by from_graph."
    )


def _mask_names(design: Design | Structure, network: Network) -> Sequence[str]:
    """A node goes by the first of its states, and the count of the others."""
    assert isinstance(design, Design)
    if (names := given_names(design._problem.first).states) is None:
        return group_names("x", network.state_nodes)
    _, firsts, counts = np.unique(network.state_nodes, return_index=True, return_counts=True)
    return [names[k] + f" +{n - 1}" * int(n > 1) for k, n in zip(firsts, counts, strict=True)]


def _shade(ax: Axes, points: Array, cliques: NodeCliques, width: float, crowded: bool) -> None:
    """A wide, round outline turns a clique of two into a band, and a larger one into a patch."""
    outlines = []
    for clique in cliques:
        corners = points[list(clique)]
        outlines.append(corners[np.argsort(np.arctan2(*(corners - corners.mean(axis=0)).T))])
    colours = colormaps["Set2"](np.arange(len(cliques)) % 7)
    style: Style = {"alpha": 0.4, "linewidths": width, "joinstyle": "round", "rasterized": crowded}
    ax.add_collection(PolyCollection(outlines, color=colours, zorder=0, **style))


def _label(ax: Axes, points: Array, names: Sequence[Hashable], dot: float) -> None:
    for point, name in zip(points, names, strict=False):
        ax.annotate(
            shortened(name),
            tuple(point),
            xytext=(0, 0.6 * dot + 2),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=10 if len(points) <= 12 else 8,
            **AS_TYPED,
        )
