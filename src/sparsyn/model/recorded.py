"""Forms and goals say for themselves what a saved design keeps of them."""

from dataclasses import fields
from typing import Any, ClassVar, Self


class Recorded:
    """A dataclass that can be saved once it has a `kind`, as in ``class PI(Form, kind="pi")``.

    A record maps its arguments' names to numbers, text, arrays, pairs of coefficient lists,
    realizations and plants. A subclass that names no kind of its own cannot be saved.
    """

    _kinds: ClassVar[dict[str, Any]]
    """The classes of one family, by kind. Each family's base class starts its own."""
    _kind: ClassVar[str | None]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        cls._kind = kind
        if kind is not None:
            cls._kinds[kind] = cls

    @classmethod
    def _options(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.init]  # type: ignore[arg-type]

    def _record(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in self._options()}
        return {name: value for name, value in given.items() if value is not None}

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        """A single number comes back as a float, and any other array as a matrix."""
        return cls(**record)
