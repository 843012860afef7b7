"""What all plots share: their axes, their colours, and users' names as plain text."""

from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparsyn.model.errors import InputError

Style: TypeAlias = dict[str, Any]

BLUE, ORANGE, GREY = "#1f5fa8", "#d1600f", "#9aa3ad"
# Past this many marks a plot is stored as pixels, to keep vector files small.
MOST_VECTOR_MARKS = 600


def axes_for(ax: object) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # It picks a window system, which a report must not need.

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; expected one matplotlib Axes, or None.")
    return ax


def blank_axes() -> Axes:
    """On a figure that pyplot does not know, so that it opens no window and needs no closing."""
    return Figure(figsize=(4.8, 3.7), layout="constrained").add_subplot()


def printable(name: object) -> str:
    """Control characters are valid in neither SVG nor HTML."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in str(name))
