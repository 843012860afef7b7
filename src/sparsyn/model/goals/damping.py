"""A least damping ratio for the closed loop's poles."""

from dataclasses import dataclass, replace
from typing import Self

from sparsyn.model.errors import InputError
from sparsyn.model.goals.goal import Goal
from sparsyn.model.matrices import as_number


@dataclass(frozen=True, eq=False, repr=False)
class Damping(Goal, kind="damping"):
    """Every pole s of the closed loop has ``-Re(s) / |s|`` above `ratio`. Sampled, s is log(z)."""

    ratio: float
    measure = "damping"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "ratio", as_number("ratio", self.ratio))
        if self.ratio >= 1:
            raise InputError(f"ratio is {self.ratio:g}; expected a damping ratio below 1.")

    @property
    def limit(self) -> float:
        return self.ratio

    def _stricter(self, limit: float, reached: float, bound: float | None) -> Self:
        return replace(self, ratio=max(self.ratio, reached + (1 - reached) / 4 - 1e-3))
