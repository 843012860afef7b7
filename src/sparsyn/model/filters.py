"""The weight of a goal: a stable filter on a plant's z."""

from copy import deepcopy
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from sparsyn.model.controllers import Realization, require_time_base, static_realization
from sparsyn.model.conversions.division import divided
from sparsyn.model.conversions.sampling import enclosed_hold
from sparsyn.model.conversions.transfer import state_space_of
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.interconnection import assembled, filtered, respond, sources
from sparsyn.model.matrices import Array, as_number, dense
from sparsyn.model.plant import Plant
from sparsyn.model.signals import Source


@dataclass(frozen=True, eq=False)
class Filter:
    """`dt` is None for one that is in the plant's own `variable`. `pair` is as it was given.

    `ratio` has the numerator and denominator too where they came in a transfer function.
    """

    realization: Realization
    dt: float | None = None
    pair: tuple[list[float], list[float]] | None = None
    variable: str = "s"
    ratio: tuple[list[float], list[float]] | None = None

    @classmethod
    def of(cls, given: Any, domain: str | None = None, name: str = "weight") -> "Filter":
        """From a number, a pair of coefficient lists, a realization or another library's system."""
        if isinstance(given, Filter):
            return replace(given)
        if isinstance(given, Real):
            return cls(static_realization(as_number(name, given)))
        if isinstance(given, np.ndarray) or _is_numbers(given):
            # Two numbers would pass for a numerator and a denominator.
            raise InputError(
                f"{name} is an array of numbers; expected one number, a pair of coefficient lists "
                "(numerator, denominator) or a stable system. For a matrix W, give "
                "sparsyn.Realization([], [], [], W)."
            )
        system = state_space_of(name, given, exactly=True)
        dt = {"s": 0.0, "z": True}.get(domain or "") if system.dt is None else system.dt
        if domain is not None and bool(dt) != (domain == "z"):
            raise InputError(f"{name} has dt={dt}; expected no domain={domain!r} beside it.")
        pair = own_copy(given) if isinstance(given, tuple | list) else None
        is_ratio = system.D.shape == (1, 1) and hasattr(given, "den")
        ratio = own_copy((given.num, given.den)) if is_ratio else pair
        return cls(Realization(*system[:4]), dt, pair, ratio=ratio)

    def fitted(
        self, plant: Plant, size: int, name: str = "weight", held: bool = False
    ) -> Realization:
        """In the plant's time, for a signal of this size. A scalar one acts on each entry.

        One in s is sampled to keep its gains, or if its input is `held` to keep its step response.
        """
        W, sampled = self.realization, self.dt == 0 and plant.discrete and plant.dt is not True
        require_time_base(name, self.dt if W.n_states and not sampled else None, plant)
        _require_stable(name, W, plant.discrete and not sampled, self.dt is None)
        W = (_held if held else _tustin)(W, plant.dt) if sampled and W.n_states else W
        if W.D.shape == (1, 1):
            matrices = (W._enclosed(each).densified() for each in "ABCD")
            return Realization(
                *(M.rearranged(lambda X: np.kron(np.eye(size), X)) for M in matrices)
            )
        if W.D.shape[1] != size:
            raise InputError(f"{name} has {W.D.shape[1]} inputs; expected 1, or the goal's {size}.")
        return W

    def after(self, plant: Plant) -> Plant:
        """The plant whose z has passed through this filter. Its states end with the filter's."""
        W = self.fitted(plant, plant.Cz.shape[0])
        (x, w, u), state = sources(plant), Source("weight", W.n_states)
        motion, z, y = respond(plant, x, w, u)
        own_motion, weighted = filtered(W, state, z)
        return assembled(plant, {x: motion, state: own_motion}, w=w, u=u, z=weighted, y=y)

    @property
    def looks_continuous(self) -> bool:
        """Whether it leaves its variable open, and has a pole that rings in z but is a lag in s."""
        poles = np.linalg.eigvals(self.realization.A)
        return self.dt is None and bool((poles.real < 0).any() and (poles.real <= 0).all())

    @property
    def text(self) -> str:
        """Its coefficients as they were given. Rounded or computed ones would be another filter."""
        W, letter = self.realization, self.variable if self.dt is None else "sz"[bool(self.dt)]
        if W.D.shape == (1, 1) and not W.n_states:
            return exact_text(W.D[0, 0])
        if (ratio := self.ratio or self.pair) is None:
            states = f"{W.n_states} state{'s' * (W.n_states != 1)}"
            return f"a {W.D.shape[0]} by {W.D.shape[1]} system with {states}"
        return " / ".join(_polynomial_text(np.array(each), letter) for each in ratio)


def exact_text(value: float) -> str:
    return short if float(short := f"{value:g}") == value else repr(float(value))


def _polynomial_text(coefficients: Array, letter: str) -> str:
    terms = []
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        factor = "" if abs(value) == 1 and power else f"{exact_text(abs(value))} "
        unknown = letter * bool(power) + f"^{power}" * (power > 1)
        terms += [f"{'-' if value < 0 else '+'} {factor}{unknown}".rstrip()] * bool(value)
    text = " ".join(terms).removeprefix("+ ") or "0"
    return f"({text})" if len(terms) > 1 else text


def _held(W: Realization, dt: float) -> Realization:
    A, B = enclosed_hold(W._enclosed("A"), [W._enclosed("B")], Fraction(dt))
    return Realization(A, B, W._enclosed("C"), W._enclosed("D"))


def _tustin(W: Realization, dt: float) -> Realization:
    """With ``s = (2 / dt) (z - 1) / (z + 1)``, which keeps the gain at rest and the peak."""
    A, B, C, D = (W._enclosed(each).densified() for each in "ABCD")
    eye = Enclosure.exact(np.eye(W.n_states))
    rate = Enclosure.of_fractions(np.array([[2 / Fraction(dt)]])).rearranged(eye.value.__mul__)
    on_state, entering = divided(rate.plus(-A), A, B)
    change = on_state.rescaled(2, 1)
    return Realization(
        eye.plus(change),
        entering,
        C.times(change.plus(eye.rescaled(2, 1))),
        D.plus(C.times(entering)),
    )


def own_copy(weight: Any) -> Any:
    """A valid weight, safe from what its owner does to it later. A pair becomes two lists."""
    if isinstance(weight, tuple | list):
        return tuple(np.ravel(dense(each)).tolist() for each in weight)
    return weight if isinstance(weight, Realization | Filter) else deepcopy(weight)


def _is_numbers(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, Real) for each in value)


def _require_stable(name: str, W: Realization, discrete: bool, assumed: bool) -> None:
    poles = np.linalg.eigvals(W.A)
    if (beyond := np.abs(poles) >= 1 if discrete else poles.real >= 0).any():
        pole = np.real_if_close(poles[beyond][0]) + 0.0
        advice = f"Give an integrator a leak, as in ([1], [1, {-0.999 if discrete else 0.001}])."
        if discrete and assumed and (poles.real < 0).all():
            advice = "It is read in z, since the plant is sampled. If it is in s, add domain='s'."
        raise InputError(
            f"{name} has a pole at {pole:.6g}, which no controller can move; expected a stable "
            f"{name}. {advice}"
        )
