"""Plain-text tables."""

from collections.abc import Iterable


def text_table(rows: Iterable[Iterable[object]]) -> str:
    """Aligned columns, with six digits for a float and a dash for None."""

    def text(value: object) -> str:
        return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)

    lines = [list(map(text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
