"""What all plots share: their axes, their colours, and users' names as plain text."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from sparsyn.model.errors import InputError

Style: TypeAlias = dict[str, Any]
Plot: TypeAlias = tuple[str, str, Callable[[Axes], object]]
"""Its title, its caption, and what draws it."""

BLUE, ORANGE, GREY = "#1f5fa8", "#d1600f", "#9aa3ad"
LIMIT: Style = {"color": ORANGE, "linewidth": 1, "linestyle": "--"}
# Past this many marks a plot is stored as pixels, to keep vector files small.
MOST_VECTOR_MARKS = 600
AS_TYPED: Style = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 22
# About this many characters of a legend fit under a plot, and a key takes the room of six.
_LEGEND_WIDTH, _KEY_WIDTH = 64, 6


def axes_for(ax: object) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # It picks a window system, which a report must not need.

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; expected one matplotlib Axes, or None.")
    return ax


def blank_axes() -> Axes:
    """On a figure that pyplot does not know, so that it opens no window and needs no closing."""
    return Figure(figsize=(4.8, 4.0), layout="constrained").add_subplot()


def legend_below(ax: Axes) -> None:
    """Under the axes, where it covers no data. A label that begins with "_" is listed too."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    texts = [str(line.get_label()) for line in lines]
    below = ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        lines,
        [""] * len(lines),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=max(1, _LEGEND_WIDTH // (max(map(len, texts)) + _KEY_WIDTH)),
        fontsize="small",
        frameon=False,
        handlelength=1.5,
        columnspacing=1,
    )
    for shown, text in zip(legend.get_texts(), texts, strict=True):
        shown.set(text=text, **AS_TYPED)


def name_ticks(ax: Axes, axis: str, names: Sequence[str]) -> None:
    style: Style = {"fontsize": 8, "rotation": 90 * (axis == "x"), **AS_TYPED}
    getattr(ax, f"{axis}axis").set_ticks(range(len(names)), list(map(shortened, names)), **style)


def shortened(name: object) -> str:
    """Names that are alike tend to differ at an end, so the middle goes."""
    text, half = printable(name), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}\u2026{text[1 - half :]}"


def printable(name: object) -> str:
    """Control characters are valid in neither SVG nor HTML."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in str(name))
