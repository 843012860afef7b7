"""What a file says about time, for a plant or a controller: its sampling period and its delays."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value, lookup, numbers_in, resolved, spellings
from sparsyn.io.plants.naming import ROLES, Named, name_of
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import is_zero

_DELAY = re.compile(r"(input|output|internal|io|transport|time)?delays?(matrix)?|deadtimes?")
# Beside one of these, a bare `delay` is that of dx/dt = A x + Ad x(t - delay).
_ON_DELAYED_STATE = ("Ad", "A_d", "A1", "Atau", "A_tau")
# A period may have been stored in single precision.
_SAME_PERIOD = 1e-7


def delays_in(variables: Mapping[str, Value]) -> list[str]:
    """The variables that give a delay, in any spelling, and are not known to be zero."""
    found = []
    for key, value in variables.items():
        if (kind := _kind_of_delay(key)) is not None:
            with suppress(InputError):
                delays = numbers_in(value)
                # Even an internal delay of zero adds rows and columns to B, C and D.
                if 0 in delays.shape or (kind != "internal" and is_zero(delays)):
                    continue
            found.append(key)
    return found


def delays_of(variables: Mapping[str, Value]) -> dict[str, Named]:
    """The delays that are not zero, by role: input_delay, output_delay, or each entry's delay."""
    delays: dict[str, Named] = {}
    for key in delays_in(variables):
        kind, name = _kind_of_delay(key), name_of(variables, key)
        role = f"{kind}_delay" if kind in ("input", "output") else "delay"
        delayed = [each for own in _ON_DELAYED_STATE for each in spellings(variables, own)]
        if kind == "internal" or (delayed and kind in ("", "time")):
            beside = f" (beside {delayed[0]})" * (kind != "internal") if delayed else ""
            raise InputError(
                f"{name}{beside} is a delay within the state equation; expected dead time only on "
                "inputs, outputs or the entries of a transfer function. In discrete time, MATLAB's "
                "absorbDelay turns any delay into states exactly."
            )
        if role in delays:
            raise InputError(
                f"{delays[role].name} and {name} give the same dead time; expected one of them. "
                "Leave the other out with --ignore."
            )
        with located(name):
            if isinstance(inner := resolved(variables[key]), dict) and "spread" in inner:
                raise InputError(
                    "it is a saved design's, whose matrices leave it out; expected the file that "
                    "the plant came from. Give the design with --start or --gain."
                )
            if sparse.issparse(numbers := numbers_in(inner)):
                raise InputError("it is a sparse matrix; expected a delay in plain numbers.")
        delays[role] = Named(name, numbers if role == "delay" else numbers.ravel(), role)
    return delays


def _kind_of_delay(key: str) -> str | None:
    """None if it names no delay, and empty if it does not say where the delay is."""
    found = _DELAY.fullmatch(re.sub(r"[ _]", "", key.lower()))
    return found and (found[1] or "")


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
        advice = "--dt does not sample a plant; --sample does (plant.sampled in Python)."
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
