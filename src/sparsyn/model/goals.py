"""Goals. Each is a plant of its own, which the one controller must serve."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from scipy import linalg

from sparsyn.model.controllers import Realization, require_time_base, static_realization
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_number
from sparsyn.model.plant import Plant
from sparsyn.model.polytope import Polytope
from sparsyn.model.transfer import state_space_of

Channels: TypeAlias = int | slice | Sequence[int] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Goal:
    """`plant` is another operating point, or a polytope, on which the goal must hold."""

    plant: Plant | Polytope | None = None
    measure: ClassVar[str]

    def __post_init__(self) -> None:
        if not (self.plant is None or isinstance(self.plant, Plant | Polytope)):
            raise InputError(
                f"a goal's plant is a {type(self.plant).__name__}; expected a Plant or a Polytope."
            )

    @property
    def limit(self) -> float | None:
        """The level that must be met, if there is one."""
        raise NotImplementedError

    def _posed_on(self, plant: Plant) -> Plant:
        """The dense plant whose response from w to z is this goal's."""
        return plant

    def __repr__(self) -> str:
        given = ((each, getattr(self, each.name)) for each in fields(self) if each.init)
        shown = [
            f"{each.name}={_brief(value)}"
            for each, value in sorted(given, key=lambda pair: pair[0].name == "plant")
            if value is not each.default and not (isinstance(value, str) and value == each.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_numbers(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, Real) for each in value)


def _brief(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 40 and "\n" not in text else f"<{type(value).__name__}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Norm(Goal):
    """`below` is its limit. `weight` filters its output: a number, a pair or a stable system."""

    below: float | None = None
    weight: Any = None
    measure = "hinf"
    _filter: Realization | None = field(init=False, default=None)
    _filter_dt: float | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.below is not None:
            object.__setattr__(self, "below", as_number("below", self.below))
        if isinstance(self.weight, Real):
            object.__setattr__(
                self, "_filter", static_realization(as_number("weight", self.weight))
            )
        elif isinstance(self.weight, Realization):
            object.__setattr__(self, "_filter", self.weight)
        elif isinstance(self.weight, np.ndarray) or _is_numbers(self.weight):
            # Two numbers would pass for a numerator and a denominator.
            raise InputError(
                "weight is an array of numbers; expected one number, a pair of coefficient lists "
                "(numerator, denominator) or a stable system. For a matrix W, give "
                "sparsyn.Realization([], [], [], W)."
            )
        elif self.weight is not None:
            *matrices, dt = state_space_of("weight", self.weight)
            object.__setattr__(self, "_filter", Realization(*matrices))
            object.__setattr__(self, "_filter_dt", dt)

    def __getstate__(self) -> dict[str, Any]:
        # Python-control's systems hold lambdas, which do not pickle.
        return vars(self) | ({"weight": self._filter} if hasattr(self.weight, "ninputs") else {})

    @property
    def limit(self) -> float | None:
        return self.below

    def _channel(self, plant: Plant) -> Plant:
        raise NotImplementedError

    def _posed_on(self, plant: Plant) -> Plant:
        plant = self._channel(plant)
        if (W := self._filter) is None:
            return plant
        require_time_base("weight", self._filter_dt if W.n_states else None, plant)
        poles = np.linalg.eigvals(W.A)
        if (beyond := np.abs(poles) >= 1 if plant.discrete else poles.real >= 0).any():
            pole = np.real_if_close(poles[beyond][0]) + 0.0
            leak = -0.999 if plant.discrete else 0.001
            raise InputError(
                f"weight has a pole at {pole:.6g}, which no controller can move; expected a stable "
                f"weight. Give an integrator a leak, as in ([1], [1, {leak}])."
            )
        nz = len(plant.Cz)
        if W.D.shape == (1, 1):
            W = Realization(*(np.kron(np.eye(nz), M) for M in (W.A, W.B, W.C, W.D)))
        elif W.D.shape[1] != nz:
            raise InputError(f"weight has {W.D.shape[1]} inputs; expected 1, or the goal's {nz}.")
        A = linalg.block_diag(plant.A, W.A)
        A[len(plant.A) :, : len(plant.A)] = W.B @ plant.Cz
        return Plant(
            A,
            np.vstack([plant.B, W.B @ plant.Dzu]),
            Bw=np.vstack([plant.Bw, W.B @ plant.Dzw]),
            Cz=np.hstack([W.D @ plant.Cz, W.C]),
            Dzu=W.D @ plant.Dzu,
            Dzw=W.D @ plant.Dzw,
            Cy=np.pad(plant.Cy, ((0, 0), (0, W.n_states))),
            Dyw=plant.Dyw,
            dt=plant.dt,
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Between(Norm):
    w: Channels = None
    z: Channels = None

    def _channel(self, plant: Plant) -> Plant:
        w, z = indices("w", self.w, plant.Bw.shape[1]), indices("z", self.z, len(plant.Cz))
        return plant.replace(
            Bw=plant.Bw[:, w],
            Cz=plant.Cz[z],
            Dzu=plant.Dzu[z],
            Dzw=plant.Dzw[z][:, w],
            Dyw=plant.Dyw[:, w],
        )


class H2(_Between):
    """The H2 norm from the channels `w` to the channels `z`: indices or slices. None is all."""

    measure = "h2"


class Hinf(_Between):
    """The H-infinity norm from the channels `w` to the channels `z`. None is all."""


def indices(name: str, chosen: Any, count: int) -> Array:
    expected = f"expected indices from 0 to {count - 1}, a slice of them, or None for all"
    if chosen is None:
        return np.arange(count)
    if isinstance(chosen, slice):
        ends = [end for end in (chosen.start, chosen.stop, chosen.step) if end is not None]
        within = all(isinstance(end, Integral) and abs(int(end)) <= count for end in ends)
        listed = list(range(count)[chosen]) if within and chosen.step != 0 else []
    else:
        listed = list(chosen) if isinstance(chosen, list | tuple | range | np.ndarray) else [chosen]
    whole = all(isinstance(each, Integral) and not isinstance(each, bool) for each in listed)
    if not (listed and whole and all(-count <= each < count for each in listed)):
        raise InputError(f"the channel {name}={chosen!r} is out of range; {expected}.")
    return np.array(listed) % count


@dataclass(frozen=True, eq=False, repr=False)
class _LoopNorm(Norm):
    _: KW_ONLY
    at: Literal["outputs", "inputs"] = "outputs"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.at, str) or self.at not in ("outputs", "inputs"):
            raise InputError(f"at is {self.at!r}; expected 'outputs' or 'inputs'.")

    def _broken(self, plant: Plant, with_w: bool) -> Plant:
        """w is added where the loop is broken, and z is the signal that returns there."""
        (n, m), p, Cy = plant.B.shape, len(plant.Cy), plant.Cy
        if self.at == "inputs":
            z: dict[str, Any] = {
                "Cz": np.zeros((m, n)),
                "Dzu": np.eye(m),
                "Dzw": with_w * np.eye(m),
            }
            return Plant(plant.A, plant.B, Bw=plant.B, Cy=Cy, dt=plant.dt, **z)
        z = {"Cz": Cy, "Dzw": with_w * np.eye(p)}
        return Plant(plant.A, plant.B, Bw=np.zeros((n, p)), Cy=Cy, Dyw=np.eye(p), dt=plant.dt, **z)


class Sensitivity(_LoopNorm):
    """The H-infinity norm of ``S = (I - G K)^-1``, or ``at="inputs"`` of ``(I - K G)^-1``."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, with_w=True)


class Complementary(_LoopNorm):
    """The H-infinity norm of ``S - I``."""

    def _channel(self, plant: Plant) -> Plant:
        return self._broken(plant, with_w=False)


class Effort(_LoopNorm):
    """The H-infinity norm of ``K S``, which is the same wherever the loop is broken."""

    def _channel(self, plant: Plant) -> Plant:
        (n, m), p = plant.B.shape, len(plant.Cy)
        z: dict[str, Any] = {"Cz": np.zeros((m, n)), "Dzu": np.eye(m), "Dyw": np.eye(p)}
        return Plant(plant.A, plant.B, Bw=np.zeros((n, p)), Cy=plant.Cy, dt=plant.dt, **z)


@dataclass(frozen=True, eq=False, repr=False)
class Damping(Goal):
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
