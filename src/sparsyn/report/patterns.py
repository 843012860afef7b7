"""Which entries of K and P are in use, and how large they are."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.ticker import MaxNLocator
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sparsyn.model.errors import InputError
from sparsyn.model.forms.template import private_mask
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.names import Labels
from sparsyn.report.canvas import axes_for, name_ticks
from sparsyn.results.design import Design, as_design
from sparsyn.results.labels import given_names, numbered
from sparsyn.results.loops import owners_of

_MOST_CELLS = 150
_DECADES = 6
_MOST_NAMED = 24
_REORDERED = ", with neighbours put together"
_ALLOWED = ListedColormap(["#d5dae0"])


def plot_gain(design: Design, ax: Axes | None = None) -> Axes:
    """The sizes of K's entries. Grey ones are allowed but zero, as all are if it is unsolved.

    For a controller with states it is ``[D C; B A]``.
    """
    allowed = as_design(design).structure.pattern
    names = given_names(design._problem.first)
    if design.solved and (controller := design.realization).n_states:
        allowed = private_mask(design.structure, owners_of(design.structure, controller))
        ax = _draw(axes_for(ax), controller._gain, allowed, "|[D C; B A]|")
        ax.set(xlabel="measurement, then state", ylabel="input, then state")
        own = numbered("c", controller.n_states)
        return _named(ax, *(each and each + own for each in (names.inputs, names.measurements)))
    K, places = design.K if design.solved else 0 * allowed, _places(design)
    network, note = design._problem.network, ""
    if places is not None and network.input_nodes is not None:
        rows = np.argsort(places[network.input_nodes], kind="stable")
        columns = np.argsort(places[network.output_nodes], kind="stable")
        K, allowed, note = K[rows][:, columns], allowed[rows][:, columns], _REORDERED
    ax = _draw(axes_for(ax), K, allowed, "|K|")
    ax.set(xlabel=f"measurement{note}", ylabel=f"input{note}")
    return _named(ax, names.inputs, names.measurements)


def plot_lyapunov(design: Design, ax: Axes | None = None) -> Axes:
    """The sizes of the certificate's entries. Grey ones are zero, though the graph allows them.

    Where a polytope's certificate has a P for each corner, the largest of each entry is shown.
    """
    if (certificate := as_design(design).certificate) is None:
        raise InputError(f"design has no certificate; expected one that has. {design.reason}")
    if certificate.poles is not None:
        raise InputError(
            "design's certificate is of discs around its poles; expected a Lyapunov matrix."
        )
    P = certificate.P if certificate.P.ndim == 2 else np.abs(certificate.P).max(axis=0)
    allowed = (
        design._problem.network.lyapunov_pattern
        if design._specification.elementary
        else np.ones(P.shape)
    )
    label = "state"
    if (places := _places(design)) is not None:
        order = np.argsort(places[design._problem.network.state_nodes], kind="stable")
        P, allowed, label = P[order][:, order], allowed[order][:, order], label + _REORDERED
    ax = _draw(axes_for(ax), P, allowed, "|P|")
    ax.set(xlabel=label, ylabel=label)
    states = given_names(design._problem.first).states
    return _named(ax, states, states) if states and len(states) == P.shape[0] else ax


def _places(design: Design) -> Array | None:
    """Each node's place in an order that keeps neighbours close, if its own order does not."""
    if not design._problem.large:
        return None
    rows, columns = (links := design._problem.network.links).nonzero()
    places = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    closer = 2 * abs(places[rows] - places[columns]).sum() < abs(rows - columns).sum()
    return places if closer else None


def _named(ax: Axes, rows: Labels, columns: Labels) -> Axes:
    for axis, names in (("y", rows), ("x", columns)):
        if names and len(names) <= _MOST_NAMED:
            name_ticks(ax, axis, names)
    return ax


def _draw(ax: Axes, matrix: Matrix, allowed: Matrix, label: str) -> Axes:
    rows, columns = matrix.shape
    extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    ax.imshow(_cells(allowed), _ALLOWED, aspect="auto", interpolation="none", extent=extent)
    if (sizes := _cells(matrix)).count():
        top = sizes.max()
        scale = LogNorm(np.clip(sizes.min(), top / 10**_DECADES, top / 100), top)
        image = ax.imshow(
            sizes, "viridis_r", scale, aspect="auto", interpolation="none", extent=extent
        )
        ax.figure.colorbar(image, ax=ax, label=label, format="%g").minorticks_off()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return ax


def _cells(matrix: Matrix) -> np.ma.MaskedArray:
    """A large matrix is gathered into cells, each showing its largest entry. Zeros are masked."""
    entries = sparse.coo_array(matrix)
    shape = tuple(min(side, _MOST_CELLS) for side in matrix.shape)
    places = zip(entries.coords, shape, matrix.shape, strict=True)
    cells: Array = np.zeros(shape)
    indices = tuple(index.astype(np.int64) * count // side for index, count, side in places)
    np.maximum.at(cells, indices, np.abs(entries.data))
    return np.ma.masked_equal(cells, 0)
