"""Responses in time, and the norm against the number of links."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sparsyn.model.errors import InputError
from sparsyn.report.canvas import BLUE, ORANGE, axes_for
from sparsyn.results.design import NORM_NAMES
from sparsyn.results.simulation import Response
from sparsyn.synthesis.links.curve import LinkCurve

_SIGNALS = {"x": "states", "u": "inputs", "y": "measurements", "z": "outputs", "w": "disturbances"}
_MOST_NAMED, _MOST_DRAWN = 10, 100


def plot_response(response: Response, ax: Axes | None = None, *, signal: str = "x") -> Axes:
    """One of the signals "x", "u", "y", "z" and "w" of `sparsyn.simulate`'s response.

    Of more than 100 channels, a sample is drawn that runs from the largest to the smallest.
    """
    if not isinstance(response, Response):
        raise InputError(f"response is a {type(response).__name__}; expected simulate's result.")
    if not isinstance(signal, str) or signal not in _SIGNALS:
        raise InputError(f"signal is {signal!r}; expected one of {', '.join(_SIGNALS)}.")
    ax, values = axes_for(ax), getattr(response, signal)
    count, label = values.shape[1], f"{_SIGNALS[signal]} {signal}"
    if count > _MOST_DRAWN:
        by_size = np.argsort(np.abs(values).max(axis=0))
        values = values[:, by_size[np.linspace(0, count - 1, _MOST_DRAWN).astype(int)]]
        label += f" ({_MOST_DRAWN} of {count:,})"
    steps = "steps-post" if response.discrete else "default"
    if count <= _MOST_NAMED:
        for channel in range(count):
            ax.plot(response.t, values[:, channel], drawstyle=steps, label=f"{signal}{channel}")
        ax.legend(fontsize="small", ncols=1 + count // 6)
    else:
        ax.plot(response.t, values, drawstyle=steps, linewidth=0.7, alpha=0.7, rasterized=True)
    ax.set(xlabel="time", ylabel=label)
    return ax


def plot_link_curve(curve: LinkCurve, ax: Axes | None = None) -> Axes:
    """The norm at each point of `sparsyn.link_curve`, above the centralized optimum."""
    if not isinstance(curve, LinkCurve):
        raise InputError(f"curve is a {type(curve).__name__}; expected link_curve's result.")
    ax, first = axes_for(ax), curve[0]
    links, norms = [point.links for point in curve], [point.achieved for point in curve]
    ax.plot(links, norms, "o-", color=BLUE, ms=4, label="checked designs")
    if first.ratio:
        ax.axhline(first.achieved / first.ratio, color=ORANGE, ls="--", label="centralized optimum")
    ax.set(xlabel="links", ylabel=NORM_NAMES[first.design.objective])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend(fontsize="small")
    return ax
