"""Arguments that count something."""

from numbers import Integral
from typing import Any

import numpy as np

from sparsyn.model.errors import InputError


def as_count(name: str, value: object, *, least: int = 1) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(f"{name} is {value!r}; expected a whole number, {least} or more.")


def whole_numbers(name: str, value: Any) -> Any:
    """One whole number, or a list of several, from a file that keeps only floats."""
    if not isinstance(value, float | np.ndarray):
        raise InputError(f"{name} is missing or holds no numbers; expected whole numbers.")
    values = np.ravel(value).tolist()
    if not all(each.is_integer() and abs(each) < 2**53 for each in values):
        raise InputError(f"{name} holds a fraction or a huge number; expected whole numbers.")
    return int(values[0]) if len(values) == 1 else list(map(int, values))
