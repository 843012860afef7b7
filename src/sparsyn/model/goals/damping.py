"""The least damping ratio of the closed loop's poles."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sparsyn.model.errors import InputError
from sparsyn.model.filters import exact_text
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import as_number
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Damping(Goal, kind="damping"):
    """Every pole s of the closed loop has ``-Re(s) / |s|`` above `ratio`. Sampled, z = exp(s dt).

    As an objective, the least ratio is maximised. With ``band=(low, high)``, in rad/s, only the
    poles whose modulus lies there count. The others need only be stable. With ``dt=True`` the band
    is in radians a sample.
    """

    ratio: float | None = None
    band: tuple[float, float] | None = None
    measure = "damping"
    _unit = "rad/s"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ratio is not None:
            object.__setattr__(self, "ratio", ratio := as_number("ratio", self.ratio))
            if ratio >= 1:
                raise InputError(f"ratio is {ratio:g}; expected a damping ratio below 1.")
        if self.band is not None:
            object.__setattr__(self, "band", _band(self.band))

    @property
    def limit(self) -> float | None:
        return self.ratio

    def _settled(self, problem: Problem) -> Problem:
        if problem.first._lags is not None and (self.band is None or self.band[1] == np.inf):
            raise InputError(
                "a loop with dead time has endlessly many poles, ever faster and ever less damped; "
                "expected Damping with a finite band, such as band=(0.1, 30)."
            )
        return replace(problem, band=self.band)

    def _in_variable_of(self, plant: Plant) -> Self:
        if plant.dt is not True or self.band is None:
            return self
        vars(goal := copy(self))["_unit"] = "rad/sample"
        return goal

    def _words(self) -> str:
        ends = " and ".join(map(exact_text, self.band or ()))
        within = f" between {ends} {self._unit}" * bool(ends)
        return f"the least damping ratio of the poles{within}"

    def _record(self) -> dict[str, Any]:
        """No container holds infinity, so an open band is its lower end alone."""
        band = {} if self.band is None else {"band": np.array([x for x in self.band if x < np.inf])}
        return super()._record() | band

    @classmethod
    def _from_record(cls, record: dict[str, Any]) -> Self:
        band: Any = np.append(record["band"], np.inf)[:2] if "band" in record else None
        return cls(**record | {"band": band})


def _band(given: Any) -> tuple[float, float]:
    if isinstance(given, tuple | list | np.ndarray) and np.ndim(given) == 1 and len(given) == 2:
        low = as_number("the band's low end", given[0], zero_allowed=True)
        high = np.inf if given[1] == np.inf else as_number("the band's high end", given[1])
        if low < high:
            return low, high
    raise InputError(f"band is {given!r:.60}; expected (low, high) in rad/s, with low below high.")
