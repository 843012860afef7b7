"""What the specification asks of a variation. Each default leaves things as they are."""

from collections.abc import Sequence
from typing import Any

from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem


class Variation:
    """Every goal must hold in each of its `variants`, with a certificate for each."""

    @property
    def variants(self) -> Sequence[Any]:
        """Values that can be sorted. The first is the nominal one, with nothing lost."""
        raise NotImplementedError

    @property
    def count(self) -> int:
        """The number of variants, which must be known before too many are listed."""
        return len(self.variants)

    @property
    def conditions(self) -> list[str]:
        """What it adds to a claim, as in "with any one link lost"."""
        raise NotImplementedError

    def described(self, variant: Any) -> str:
        """As in "without the link from 1 to 2". It is empty for a variant that needs no words."""
        raise NotImplementedError

    def labels(self, variant: Any) -> dict[str, Any]:
        """The fields by which a `CaseResult` tells this variant."""
        return {}

    def record(self) -> dict[str, Any]:
        """The arguments of `specify` that ask for it."""
        raise NotImplementedError

    def chosen(self, problem: Problem, variant: Any) -> Problem:
        """The user's problem in this variant, before the goals are posed on it."""
        return problem

    def applied(self, plant: Plant, variant: Any) -> Plant:
        """A goal's plant in this variant."""
        return plant

    def idle(self, variant: Any) -> tuple[int, ...]:
        """The agents whose controllers are switched off, states and all."""
        return ()

    def weakened(self, problem: Problem, variant: Any) -> Problem:
        """The user's problem in this variant. A mode that is fixed there is fixed in its cases."""
        return self.chosen(problem, variant)

    def spread(self, gain: Array, owners: Array) -> Array:
        """``[D C; B A]`` as a gain on the measurements of the plants that `applied` gives."""
        return gain

    def gathered(self, gain: Array) -> Array:
        """The inverse of `spread`."""
        return gain
