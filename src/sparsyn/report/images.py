"""Figures as the bytes of image files."""

import io
import warnings

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparsyn.io.atomic import PathLike, require_writable
from sparsyn.model.errors import InputError

_KINDS = ("png", "svg", "pdf")


def image_kind(path: PathLike) -> str:
    """The format that a file's name asks for, once it is known that the file can be written."""
    kind = require_writable(path).suffix[1:].lower()
    if kind not in _KINDS:
        raise InputError(f"{path} is no image's name; expected it to end in {', '.join(_KINDS)}.")
    return kind


def image_of(drawn: Axes | Figure, kind: str) -> bytes:
    """In SVG, text stays text, so the viewer's fonts serve scripts that matplotlib's lack."""
    file, figure = io.BytesIO(), drawn.figure
    assert isinstance(figure, Figure)
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=kind, dpi=150)
    return file.getvalue()
