"""What can be measured on a closed loop, and which way is better."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Objective: TypeAlias = Literal["stabilize", "h2", "hinf", "damping", "dead_time"]


@dataclass(frozen=True)
class Measure:
    """A certificate proves a ceiling on it, or a floor if `more_is_better`."""

    title: str
    is_norm: bool = False
    more_is_better: bool = False

    def within(self, value: float, limit: float) -> bool:
        return value >= limit if self.more_is_better else value <= limit

    def share(self, value: float, limit: float) -> float:
        """How much of the limit the value takes up. Above one it is a miss."""
        return limit / value if self.more_is_better else value / limit

    def worst(self, values: Sequence[float | None]) -> float | None:
        """None unless all are known."""
        known = [value for value in values if value is not None] if None not in values else []
        return (min if self.more_is_better else max)(known, default=None)

    @property
    def side(self) -> str:
        """The words that go before a bound or a limit."""
        return "at least" if self.more_is_better else "at most"

    @property
    def beyond(self) -> str:
        """Where a value lies that misses its limit."""
        return "below" if self.more_is_better else "above"


MEASURES: dict[str, Measure] = {
    "stabilize": Measure("outermost pole"),
    "h2": Measure("H2 norm", is_norm=True),
    "hinf": Measure("H-infinity norm", is_norm=True),
    "damping": Measure("least damping ratio", more_is_better=True),
    "dead_time": Measure("gain around the error of the delays' approximants"),
}
