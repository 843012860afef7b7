"""Gain and phase margins at all the inputs at once, as a disk margin."""

import math
from dataclasses import dataclass

import numpy as np

from sparsyn.model.enclosure import EPSILON
from sparsyn.model.errors import InputError
from sparsyn.model.goals.goal import Goal
from sparsyn.model.interconnection import assembled, respond, sources
from sparsyn.model.matrices import as_number
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Source, silence


@dataclass(frozen=True, eq=False, repr=False)
class Margins(Goal, kind="margins"):
    """The loop stays stable while all inputs change by up to the factor `gain`, or by `phase`.

    That is in degrees. The H-infinity norm of ``S - I/2`` at the inputs must be at most ``1 / a``,
    where ``a = max(2 (gain - 1) / (gain + 1), 2 tan(phase / 2))``.
    """

    gain: float = 2
    phase: float = 45
    measure = "hinf"

    def __post_init__(self) -> None:
        super().__post_init__()
        gain = as_number("gain", self.gain)
        phase = as_number("phase", self.phase, zero_allowed=True)
        if gain < 1 or phase >= 180 or (gain, phase) == (1, 0):
            raise InputError(
                f"Margins has gain={gain:g} and phase={phase:g}; expected a factor of 1 or more "
                "and degrees below 180, which ask for some margin."
            )
        vars(self).update(gain=gain, phase=phase)

    @property
    def limit(self) -> float:
        disk = max(
            2 * (self.gain - 1) / (self.gain + 1), 2 * math.tan(math.radians(self.phase) / 2)
        )
        return (1 - 64 * EPSILON) / disk

    def _posed_on(self, plant: Plant) -> Plant:
        (x, unused, u), w = sources(plant), Source("w", plant.n_inputs)
        motion, _, y = respond(plant, x, silence(unused.size), u + w)
        return assembled(plant, {x: motion}, w=w, u=u, z=u + w.through(np.eye(w.size) / 2), y=y)

    def _words(self) -> str:
        return (
            f"the peak of S - I/2 at the inputs, for a gain margin of {self.gain:g} and a phase "
            f"margin of {self.phase:g} degrees in all loops at once"
        )
