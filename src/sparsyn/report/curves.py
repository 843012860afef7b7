"""Responses in time, and the norm against the number of links."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sparsyn.model.errors import InputError
from sparsyn.report.canvas import BLUE, GREY, ORANGE, Style, axes_for, legend_below, shortened
from sparsyn.results.design import measure_name
from sparsyn.results.labels import LETTERS, numbered
from sparsyn.results.simulation import Response
from sparsyn.synthesis.links.curve import LinkCurve

_SIGNALS = {letter: signal for signal, letter in LETTERS.items()}
_MOST_NAMED, _LARGEST_NAMED, _MOST_DRAWN = 10, 5, 100


def plot_response(response: Response, ax: Axes | None = None, *, signal: str = "x") -> Axes:
    """One of the signals "x", "u", "y", "z" and "w" of `sparsyn.simulate`'s response.

    Of more than 10 channels, the five that peak highest are named. The others are grey, and past
    100 a sample of them is drawn that runs from the largest to the smallest.
    """
    if not isinstance(response, Response):
        raise InputError(f"response is a {type(response).__name__}; expected simulate's result.")
    if not isinstance(signal, str) or signal not in _SIGNALS:
        raise InputError(f"signal is {signal!r}; expected one of {', '.join(_SIGNALS)}.")
    ax, values = axes_for(ax), getattr(response, signal)
    count, kind = values.shape[1], _SIGNALS[signal]
    names = getattr(response._names, kind) or numbered(signal, count)
    style: Style = {"drawstyle": "steps-post" if response.discrete else "default"}
    by_size = np.argsort(-np.abs(values).max(axis=0), kind="stable")
    named, rest = np.split(by_size, [count if count <= _MOST_NAMED else _LARGEST_NAMED])
    for channel in np.sort(named):
        ax.plot(response.t, values[:, channel], label=shortened(names[channel]), **style)
    if rest.size:
        drawn = rest[np.linspace(0, rest.size - 1, min(rest.size, _MOST_DRAWN)).astype(int)]
        style |= {"color": GREY, "linewidth": 0.5, "alpha": 0.6, "zorder": 1, "rasterized": True}
        share = "the other" if drawn.size == rest.size else f"{drawn.size} of the other"
        ax.plot(response.t, values[:, drawn], **style)[0].set_label(f"{share} {rest.size:,}")
    legend_below(ax)
    ax.set(xlabel="time", ylabel=f"{kind} {signal}")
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
    ax.set(xlabel="links", ylabel=measure_name(first.design))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_below(ax)
    return ax
