"""What a file says about time, for a plant or a controller: its sampling period and its delays."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value, lookup, numbers_in
from sparsyn.io.plants.naming import ROLES, name_of
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import is_zero

_DELAY = re.compile(r"(input|output|internal|io|transport|time)?delays?(matrix)?|deadtimes?")
# A period may have been stored in single precision.
_SAME_PERIOD = 1e-7


def delays_in(variables: Mapping[str, Value]) -> list[str]:
    """The variables that give a delay, in any spelling, and are not known to be zero."""
    found = []
    for key, value in variables.items():
        if kind := _DELAY.fullmatch(re.sub(r"[ _]", "", key.lower())):
            with suppress(InputError):
                delays = numbers_in(value)
                # Even an internal delay of zero adds rows and columns to B, C and D.
                if 0 in delays.shape or (kind[1] != "internal" and is_zero(delays)):
                    continue
            found.append(key)
    return found


def require_no_delay(variables: Mapping[str, Value]) -> None:
    for key in delays_in(variables):
        raise InputError(
            f"it has a delay, {key}; expected none, since a certificate would not cover it. "
            "In discrete time, MATLAB's absorbDelay turns a delay into states exactly."
        )


def periods_in(variables: Mapping[str, Value], strict: bool = True) -> dict[str, Any]:
    """Each sampling period as `dt`, by its name. Unless `strict`, what is no number is left out."""
    periods = {}
    for key in filter(None, (lookup(variables, name) for name in ROLES["dt"])):
        name = name_of(variables, key)
        with suppress(*(() if strict else (InputError,))):
            with located(name):
                numbers = numbers_in(variables[key])
            if 0 in numbers.shape:
                continue
            if sparse.issparse(numbers) or numbers.size > 1 or numbers.dtype.kind == "c":
                raise InputError(f"{name} is not one real number; expected the sampling period.")
            period = np.ravel(numbers)[0].item()
            periods[name] = True if period == -1 else period  # MATLAB's mark for "unspecified".
    return periods


def agree(first: Any, second: Any) -> bool:
    """True, an unspecified period, goes with any other but 0."""
    if first is True or second is True:
        return bool(first) == bool(second)
    return math.isclose(first, second, rel_tol=_SAME_PERIOD)


def period_of(variables: Mapping[str, Value], given: Any) -> tuple[Any, list[str]]:
    """The plant's `dt`, or None if nobody states it, and the variables that do.

    The period that the user has `given` may settle what the file leaves open, but not overrule it:
    the same matrices under another period are another plant.
    """
    periods = periods_in(variables, strict=given is None)
    if given is None:
        if len(periods) > 1 and not agree(*periods.values()):
            raise InputError(
                f"{' and '.join(periods)} differ, and both are names of dt. "
                "Say which holds with --dt (dt= in Python)."
            )
        return min(periods.values(), key=lambda dt: dt is True, default=None), list(periods)
    agreeing = [name for name, period in periods.items() if agree(period, given)]
    if periods and not agreeing:
        name, period = next(iter(periods.items()))
        advice = "--dt does not sample a plant: plant.sampled(dt) does, in Python."
        if period:
            advice = f"If {name} is something else, such as a solver's step, add --ignore {name}."
        raise InputError(
            f"{name} says that it is {in_words(period)}, and --dt (dt= in Python) that it is "
            f"{in_words(given)}; expected them to agree. {advice}"
        )
    return given, agreeing


def in_words(dt: Any) -> str:
    if dt is True:
        return "in discrete time"
    return f"sampled every {dt:.10g}" if dt else "in continuous time"


def looks_sampled(A: Any) -> bool:
    """A short period puts the diagonal near 1, which is rare in continuous time."""
    return bool(np.median(abs(A.diagonal() - 1)) < 0.1)
