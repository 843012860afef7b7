"""Plain-text tables and figures."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from sparsyn.model.measures import Measure


def text_table(rows: Iterable[Iterable[object]]) -> str:
    """Aligned columns, with six digits for a float and a dash for None."""

    def text(value: object) -> str:
        return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)

    lines = [list(map(text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def ceiling(bound: float) -> str:
    """An upper bound in six digits, rounded up so that the text is still true."""
    return f"{float(Context(6, ROUND_CEILING).create_decimal(repr(float(bound)))):.6g}"


def floor(bound: float) -> str:
    """A lower bound in six digits, rounded down."""
    return f"{float(Context(6, ROUND_FLOOR).create_decimal(repr(float(bound)))):.6g}"


def proved_text(bound: float, measure: Measure) -> str:
    """Rounded to the side on which it is still true."""
    return floor(bound) if measure.more_is_better else ceiling(bound)
