"""Rise time, overshoot, settling time and steady error, as measured on a simulated step."""

from dataclasses import dataclass

import numpy as np

from sparsyn.model.matrices import Array
from sparsyn.results.tables import text_table

_BAND = 0.02
# An output has settled only if it then stays in the band for this share of the run.
_QUIET = 0.25


@dataclass(frozen=True)
class Step:
    """One output's answer to its set-point. A figure that the run does not show is None.

    The rise is from 10% to 90% of the way to the final value, the overshoot is a share of that
    way, and settling is to within 2% of it. The final value is the set-point, unless the output
    settles elsewhere. `steady_error` is ``r - y`` at the end of a run that has settled.
    """

    output: str
    set_point: float
    rise_time: float | None
    overshoot: float
    settling_time: float | None
    steady_error: float | None


class Steps(tuple[Step, ...]):
    """A row for each output whose set-point is a step. It prints as a table."""

    def _rows(self) -> list[list[str]]:
        def text(value: float | None, missing: str = "not settled") -> str:
            return missing if value is None else f"{value:z.4g}"

        rows = [["output", "set-point", "rise time", "overshoot", "settling time", "steady error"]]
        for each in self:
            first = text(each.set_point), text(each.rise_time, "not reached")
            last = text(each.settling_time), text(each.steady_error)
            rows.append([each.output, *first, f"{each.overshoot:.1%}", *last])
        return rows

    def __repr__(self) -> str:
        if not self:
            return "No set-point steps: r is absent, zero or not constant."
        return f"{text_table(self._rows())}\nMeasured on this run, and not certified."


def step_of(name: str, t: Array, y: Array, initial: float, target: float, sampled: bool) -> Step:
    """`initial` is the output just before the step."""
    t, final = t - t[0], target

    def passing(values: Array, k: int, level: float) -> float:
        """When the level is passed, on the way to the k-th time."""
        if sampled or not k:
            return float(t[k])
        share = (level - values[k - 1]) / (values[k] - values[k - 1])
        return float(t[k - 1] + share * (t[k] - t[k - 1]))

    def settling(level: float) -> float | None:
        gap = abs((y - level) / (level - initial))
        last = int(np.flatnonzero(~(gap <= _BAND)).max(initial=-1))
        if last == len(t) - 1:
            return None
        time = passing(gap, last + 1, _BAND)
        return time if time <= (1 - _QUIET) * t[-1] else None

    settled = settling(target)
    elsewhere = abs(y[-1] - target) > _BAND * abs(target - initial) and y[-1] != initial
    if elsewhere and (settled := settling(y[-1])) is not None:
        final = y[-1]
    way, rise = (y - initial) / (final - initial), None
    if (way >= 0.9).any():
        start, end = (passing(way, int((way >= level).argmax()), level) for level in (0.1, 0.9))
        rise = end - start
    error = None if settled is None else float(target - y[-1])
    return Step(name, target, rise, max(float(np.nanmax(way)) - 1, 0.0), settled, error)
