"""How closely the outputs follow their set-points, as a model says that they should."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from sparsyn.model.controllers import Realization
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.filters import Filter, exact_text, own_copy
from sparsyn.model.goals.channels import Channels, OnChannels, indices
from sparsyn.model.interconnection import assembled, filtered, respond, sources
from sparsyn.model.matrices import as_number
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Source, silence

# The step's leak, as a share of the model's slowest pole. It keeps the norm finite with an offset.
_LEAK = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(OnChannels, kind="tracking"):
    """The root of the integral squared gap between the step responses of the loop and a model.

    With ``u = K (y - r)`` and T from r to y, it is the H2 norm of ``(T - M) / (s + e)``. M is
    ``1 / (1 + time_constant s)`` on each output, or `model`, and e is a thousandth of its slowest
    pole. `y` picks the measurements that have set-points: indices or a slice.
    """

    time_constant: float | None = None
    _: KW_ONLY
    model: Any = None
    y: Channels = None
    measure = "h2"
    _picking = ("y",)
    _wanted: Filter = field(init=False, default=None)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.time_constant is None) == (self.model is None):
            raise InputError(
                "Tracking has both a time_constant and a model, or neither; expected one."
            )
        if self.model is None:
            lag = as_number("time_constant", self.time_constant)
            vars(self).update(
                time_constant=lag, _wanted=replace(Filter.of(([1], [lag, 1])), dt=0.0)
            )
        else:
            wanted = Filter.of(self.model, self.domain, "model")
            vars(self).update(_wanted=wanted, model=own_copy(self.model))
            if not wanted.realization.n_states:
                raise InputError("model is static; expected a system with poles, such as a lag.")
        vars(self)["y"] = list(self.y) if isinstance(self.y, list | np.ndarray) else self.y

    def _filters(self) -> dict[str, Filter | None]:
        return super()._filters() | {"model": None if self.model is None else self._wanted}

    def _set_points(self, plant: Plant) -> list[int]:
        return indices("y", self.y, plant.n_measurements).tolist()

    def _channel(self, plant: Plant) -> Plant:
        if plant.dt is True:
            raise InputError("Tracking needs the plant's sampling period; expected dt in seconds.")
        (x, unused, u), chosen = sources(plant), self._set_points(plant)
        r = Source("w", len(chosen))
        model = self._wanted.fitted(plant, len(chosen), "model", held=True)
        if model.D.shape != (r.size, r.size):
            raise InputError(
                f"model has {model.D.shape[0]} outputs; expected 1, or the {r.size} of y."
            )
        motion, _, y = respond(plant, x, silence(unused.size), u)
        ideal, gap = Source("model", model.n_states), Source("gap", r.size)
        ideal_motion, wanted = filtered(model, ideal, r)
        step = _step(self._slowest(plant), float(plant.dt), r.size)
        gap_motion, z = filtered(step, gap, y[chosen] + wanted.through(-np.eye(r.size)))
        read = y + r.through(-np.eye(y.size)[:, chosen])
        motions = {x: motion, ideal: ideal_motion, gap: gap_motion}
        return assembled(plant, motions, w=r, u=u, z=z, y=read)

    def _slowest(self, plant: Plant) -> float:
        poles: Any = np.linalg.eigvals(self._wanted.realization.A) + 0j
        if plant.discrete and self._wanted.dt != 0:
            poles = np.log(np.where(poles == 0, 1e-16, poles)) / plant.dt
        return float(abs(poles).min())

    def _subject(self) -> str:
        lag = self.time_constant
        model = self._wanted.text if lag is None else f"a lag of {exact_text(lag)}"
        which = "" if self.y is None else f" of {self._picked('y')}"
        return (
            f"the root integral squared gap between the step responses{which} and those of {model}"
        )


def _step(slowest: float, dt: float, size: int) -> Realization:
    """``1 / (s + e)``. Sampled, its impulse response is that step times the root of dt."""
    eye, leak = np.eye(size), _LEAK * slowest
    if not dt:
        return Realization(-leak * eye, eye, eye, 0 * eye)
    pole, root = (
        Enclosure(value * eye, 4 * EPSILON * value * eye)
        for value in (math.exp(-leak * dt), dt**0.5)
    )
    return Realization(pole, pole, root, root)
