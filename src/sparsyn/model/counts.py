"""Arguments that count something."""

from numbers import Integral

from sparsyn.model.errors import InputError


def as_count(name: str, value: object, *, least: int = 1) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(f"{name} is {value!r}; expected a whole number, {least} or more.")
