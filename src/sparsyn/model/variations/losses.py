"""Any few of some members, such as links or agents, may be lost together."""

import math
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar

from sparsyn.model.errors import TooLargeError
from sparsyn.model.variations.variation import Variation

# Each needs a certificate for each goal.
MOST_LOSSES = 1000


class Losses(Variation):
    failures: int
    noun: ClassVar[str]

    @property
    def members(self) -> list[Any]:
        raise NotImplementedError

    @property
    def _sizes(self) -> range:
        return range(min(self.failures, len(self.members)) + 1)

    @property
    def count(self) -> int:
        """Counting stops once there are far too many."""
        total = 0
        for size in self._sizes:
            if (total := total + math.comb(len(self.members), size)) > 1e9:
                break
        return total

    @cached_property
    def variants(self) -> list[tuple[Any, ...]]:
        """Every set that may be lost together, the empty one first."""
        return [lost for size in self._sizes for lost in combinations(self.members, size)]

    @property
    def conditions(self) -> list[str]:
        some = f"one {self.noun}" if self.failures == 1 else f"{self.failures} {self.noun}s"
        return [f"with any {some} lost"] * bool(self.failures)

    def require_few(self) -> None:
        if (count := self.count) > MOST_LOSSES:
            raise TooLargeError(
                f"{self.noun}_failures={self.failures} on {len(self.members):,} {self.noun}s makes "
                f"{f'{count:,}' if count <= 1e9 else 'over a billion'} cases; "
                f"expected at most {MOST_LOSSES:,}."
            )
