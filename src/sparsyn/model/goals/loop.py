"""The norms of the loop itself, broken at the inputs or at the outputs."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from sparsyn.model.errors import InputError
from sparsyn.model.goals.goal import Norm
from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Source, silence


@dataclass(frozen=True, eq=False, repr=False)
class _LoopNorm(Norm):
    _: KW_ONLY
    at: Literal["outputs", "inputs"] = "outputs"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.at, str) or self.at not in ("outputs", "inputs"):
            raise InputError(f"at is {self.at!r}; expected 'outputs' or 'inputs'.")

    def _broken(self, plant: Plant, at: str, read: Literal["sum", "returning", "u"]) -> Plant:
        """w is added where the loop is broken. z is what returns there, that plus w, or u."""
        x, unused, u = sources(plant)
        if at == "inputs":
            w = Source("w", plant.n_inputs)
            motion, _, y = respond(plant, x, silence(unused.size), u + w)
            signals = {"returning": u, "sum": u + w, "u": u}
        else:
            w = Source("w", plant.n_measurements)
            motion, _, returning = respond(plant, x, silence(unused.size), u)
            y = returning + w
            signals = {"returning": returning, "sum": y, "u": u}
        return assembled(plant, {x: motion}, w=w, u=u, z=signals[read], y=y)


class Sensitivity(_LoopNorm, kind="sensitivity"):
    """The H-infinity norm of ``S = (I - G K)^-1``, or ``at="inputs"`` of ``(I - K G)^-1``."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, self.at, "sum")

    def _subject(self) -> str:
        return f"the peak of the sensitivity S at the {self.at}"


class Complementary(_LoopNorm, kind="complementary"):
    """The H-infinity norm of ``S - I``."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, self.at, "returning")

    def _subject(self) -> str:
        return f"the peak of the complementary sensitivity T at the {self.at}"


class Effort(_LoopNorm, kind="effort"):
    """The H-infinity norm of ``K S``, which is the same wherever the loop is broken."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, "outputs", "u")

    def _subject(self) -> str:
        return "the peak of the control effort K S"
