"""PI and PID controllers, each of whose terms keeps to the structure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from sparsyn.model.controllers import Realization
from sparsyn.model.errors import InputError
from sparsyn.model.forms.form import Form, Necessary, require_names
from sparsyn.model.forms.integrators import holdable, spare_under_ties
from sparsyn.model.forms.loop_shaping import guesses
from sparsyn.model.forms.template import Template, closed_in_part, enlarged, own_poles
from sparsyn.model.matrices import (
    Array,
    as_matrix,
    as_number,
    as_pattern,
    dense,
    frozen,
    require_shape,
)
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure

Mask: TypeAlias = Any


class Terms(NamedTuple):
    """The matrices of a PI or PID controller. A PI has a zero `Kd`, and None for its `filter`."""

    Kp: Array
    Ki: Array
    Kd: Array
    filter: float | None


class _States(NamedTuple):
    """One term's states. Each sits at an input, with its row of B free, or at a measurement.

    `B` and `C` are the fixed ones and zeros, and `free_B` and `free_C` mark the gains.
    """

    owners: Array
    B: Array
    C: Array
    free_B: Array
    free_C: Array

    def only(self, kept: Any) -> "_States":
        owners, B, C, free_B, free_C = self
        return _States(owners[kept], B[kept], C[:, kept], free_B[kept], free_C[:, kept])


def _states_of(mask: Array, inputs: Array) -> _States:
    """An agent keeps a state for each input, or for each measurement if it reads fewer.

    A second integrator of one signal would be a mode that nothing can move.
    """
    (m, p), places = mask.shape, list[tuple[Any, Any, Any]]()
    for agent in np.unique(inputs[mask.any(axis=1)]):
        rows = np.flatnonzero((inputs == agent) & mask.any(axis=1))
        columns = np.flatnonzero(mask[rows].any(axis=0))
        if len(rows) <= len(columns):
            places += [(agent, row, -1) for row in rows]
        else:
            places += [(agent, -1, column) for column in columns]
    owners, outward, inward = np.array(places, int).reshape(-1, 3).T
    B, C = inward[:, None] == np.arange(p), np.arange(m)[:, None] == outward
    return _States(owners, B, C, C.T @ mask, (mask @ B.T) & (inputs[:, None] == owners))


class _WithIntegral(Form):
    """The first states integrate, and in a PID the rest filter the derivative."""

    filter: float | None
    integral: Mask
    derivative: Mask

    def __post_init__(self) -> None:
        for name in {"integral", "derivative"} & vars(self).keys():
            object.__setattr__(self, name, _as_mask(name, getattr(self, name)))

    def __repr__(self) -> str:
        given = (f"{name}={np.array(value).tolist()}" for name, value in Form._record(self).items())
        return f"{type(self).__name__}({', '.join(given)})"

    def _record(self) -> dict[str, Any]:
        return {name: np.array(value, float) for name, value in super()._record().items()}

    def _masks(self, structure: Structure) -> tuple[Array, Array]:
        """The entries that Ki and Kd may have."""
        integral = _within("integral", self.integral, structure)
        return integral, _within("derivative", self.derivative, structure)

    def _filter_pole(self, dt: float, filter: float | None = None) -> float | None:
        """None where it is tuned."""
        if (tau := self.filter or filter) is None:
            return None
        return tau / (tau + dt) if dt else -1 / tau

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        structure, dt, masks = problem.structure, problem.first.dt, self._masks(problem.structure)
        states, is_filter, note = self._states(problem)
        pole, (owners, B, C, free_B, free_C) = self._filter_pole(dt), states
        A = np.diag(np.where(is_filter, pole or 0.0, float(bool(dt))))
        fixed = np.block([[np.zeros(structure.shape), C], [B, A]])
        free = np.block([[structure.mask, free_C], [free_B, np.diag(is_filter & (pole is None))]])
        # A sampled integrator's entries are Ki dt, and max_gain does not concern the derivative.
        scale, (m, p) = np.where(is_filter, np.inf, float(dt or 1.0)), structure.shape
        limits = np.outer(np.append(np.ones(m), scale), np.append(np.ones(p), scale))
        tied = _tied(Structure(frozen(as_pattern(free))), structure, masks)
        guessed = partial(self._guesses, problem, states, is_filter, tied)
        return Template(structure.shape, tied, owners, fixed, limits, note=note, guesses=guessed)

    def _states(self, problem: Problem, every: bool = False) -> tuple[_States, Array, str]:
        """Also which are filters, and a sentence if the integrators cannot remove every offset."""
        masks, inputs = self._masks(problem.structure), problem.structure.owners
        integrators, filters = (_states_of(mask, inputs) for mask in masks)
        kept, note = (slice(None), "") if every else holdable(problem, *integrators[1:])
        integrators, integrated = integrators.only(kept), int(masks[0].any(axis=0).sum())
        if (count := len(integrators.owners)) < integrated:
            note += (
                f" It integrates {'a blend' if count == 1 else f'{count} blends'} of {integrated} "
                "measurements, so each of those can keep an offset. To remove the offset of some, "
                "mark only their entries in integral=."
            )
        note += spare_under_ties(problem.structure, masks[0], count)
        pairs = enumerate(zip(integrators, filters, strict=True))
        states = _States(*(np.concatenate(pair, axis=int(k in (2, 4))) for k, pair in pairs))
        return states, np.arange(len(states.owners)) >= count, note.strip()

    def _gain(self, problem: Problem, states: _States, is_filter: Array, terms: Terms) -> Array:
        """``[D C; B A]``. What the masks or the states have no place for is left out."""
        dt, masks = float(problem.first.dt), self._masks(problem.structure)
        tau, (_, B, C, free_B, free_C) = self.filter or terms.filter or 1.0, states
        pole, direct = self._filter_pole(dt, tau) or 0.0, terms.Kd * masks[1] / (tau + dt)
        integral, filtered = terms.Ki * masks[0] * (dt or 1.0), direct * (pole - bool(dt))
        on_y = np.where(is_filter[:, None], C.T @ filtered, C.T @ integral) * free_B
        on_states = np.where(is_filter, filtered @ B.T, integral @ B.T) * free_C
        A = np.diag(np.where(is_filter, pole, float(bool(dt))))
        return np.block([[terms.Kp + direct, C + on_states], [B + on_y, A]])

    def _guesses(
        self, problem: Problem, states: _States, is_filter: Array, free: Structure
    ) -> Iterator[Array]:
        for terms in guesses(problem, bool(is_filter.any())):
            yield free.values(self._gain(problem, states, is_filter, Terms(*terms)))

    def _in_template(self, problem: Problem, controller: Realization) -> Array:
        terms = self._terms(controller, float(problem.first.dt))
        return self._gain(problem, *self._states(problem)[:2], terms)

    def _start(self, problem: Problem, given: Any) -> Realization:
        shape, dt = problem.structure.shape, float(problem.first.dt)
        if isinstance(given, Terms):
            given = {name: value for name, value in given._asdict().items() if np.any(value)}
        if isinstance(given, Mapping):
            terms = _terms_in(given, shape)
        else:
            controller = super()._start(problem, given)
            require_shape("start", controller.D, shape, "the plant's inputs by its measurements")
            if controller.n_states and not self._fault(problem, controller, np.zeros(0)):
                return controller
            terms = self._terms(_diagonalised(controller, dt, self), dt, self_filter=False)
        masks, fixed = self._masks(problem.structure), self.filter
        outside = (terms.Ki * ~masks[0]).any() or (terms.Kd * ~masks[1]).any()
        fits = terms.filter if fixed is None else math.isclose(terms.filter or fixed, fixed)
        if outside or (terms.Kd.any() and not fits) or (masks[0].any() and not terms.Ki.any()):
            raise InputError(f"start is of another form: its terms are not those of {self!r}.")
        return Realization._of_gain(
            self._gain(problem, *self._states(problem, True)[:2], terms), shape
        )

    def _fault(self, problem: Problem, controller: Realization, owners: Array) -> str | None:
        """Any number of integrators will do. The structure's ties are tested on the response."""
        A, B, C, dt = controller.A, controller.B, controller.C, problem.first.dt
        poles, fixed = A.diagonal(), self._filter_pole(dt)
        integrating = poles == bool(dt)
        kept = [np.array_equal(A, np.diag(poles)), len({*poles[~integrating], fixed} - {None}) < 2]
        masks = self._masks(problem.structure)
        for states, mask in zip((integrating, ~integrating), masks, strict=True):
            kept.append(not ((C[:, states] != 0) @ (B[states] != 0) & ~mask).any())
        integral = C[:, integrating] @ B[integrating]
        kept.append(bool((np.abs(integral) <= float(dt or 1.0) * problem.max_gain).all()))
        fault = f"it does not have the form {self!r}, within the structure and max_gain"
        return None if all(kept) else fault

    def _own_loop(self, shape: tuple[int, int], states: int, dt: float) -> Plant | None:
        """A tuned filter is positive: its pole is negative, or sampled between 0 and 1."""
        if self.filter is not None or self.derivative is False or not states:
            return None
        plant = own_poles(shape, states, 1, dt)
        return plant.replace(A=-1, B=2 * plant.B) if dt else plant

    def _necessary(self, problem: Problem) -> Necessary | None:
        """Where one integrator between any inputs and measurements is stuck, so are several."""
        if not self._masks(problem.structure)[0].any():
            return None
        (m, p), rest = problem.structure.shape, float(problem.first.discrete)
        corner = np.pad([[1.0]], ((m, 0), (p, 0)))
        dense_problem = Problem(problem.plant, Structure.from_mask(1 - corner)).densified()
        return Necessary(
            # At rest, dead time changes nothing.
            dense_problem.on_each_plant(
                lambda plant: closed_in_part(enlarged(plant._outside(), 1), rest * corner)
            ),
            f"An integrator's pole at {rest:g} cannot be moved, so no controller with integral "
            "action stabilizes the plant: at rest, no input acts on any measurement. The plant has "
            "a zero there. Measure something else, or use Dynamic(order).",
        )

    def _terms(self, controller: Realization, dt: float, self_filter: bool = True) -> Terms:
        """From the residues at the integrators' pole and at the filter's."""
        poles, B, C, D = controller.A.diagonal(), controller.B, controller.C, dense(controller.D)
        integrating, tau = poles == bool(dt), self.filter if self_filter else None
        Ki = C[:, integrating] @ B[integrating] / (dt or 1.0)
        if integrating.all():
            return Terms(D, Ki, np.zeros(D.shape), tau)
        pole = float(poles[~integrating][0])
        tau = tau or (dt * pole / (1 - pole) if dt else -1 / pole)
        # The derivative term is Kd / (tau + dt) at high frequency, and zero at rest.
        direct = C[:, ~integrating] @ B[~integrating] / (pole - bool(dt))
        return Terms(D - direct, Ki, direct * (tau + dt), tau)

    def _parameters(self, problem: Problem, controller: Realization) -> Mapping[str, Any]:
        terms = self._terms(controller, float(problem.first.dt))._asdict()
        absent = ["Ki"] * (self.integral is False) + ["Kd", "filter"] * (self.derivative is False)
        return {
            name: value for name, value in terms.items() if name not in absent and value is not None
        }

    def _formula(self, problem: Problem) -> str:
        dt = problem.first.dt
        derivative = "(z - 1) / ((filter + dt) z - filter)" if dt else "s / (1 + filter s)"
        terms = ["Kp"]
        if self.integral is not False:
            terms.append("Ki dt / (z - 1)" if dt else "Ki / s")
        if self.derivative is not False:
            terms.append(f"Kd {derivative}")
        return f"u = ({' + '.join(terms)}) y"


@dataclass(frozen=True, repr=False)
class PI(_WithIntegral, kind="pi"):
    """``u = (Kp + Ki / s) y``, each term in the structure. Sampled, 1/s is ``dt / (z - 1)``.

    `integral` is a mask of the entries that Ki may have, within the structure, or False for none.
    """

    integral: Mask = None
    filter, derivative, _name = None, False, "PI"


@dataclass(frozen=True, repr=False)
class PID(_WithIntegral, kind="pid"):
    """``u = (Kp + Ki / s + Kd s / (1 + filter s)) y``, each term in the structure.

    With no `filter`, that time constant is tuned too. Sampled, 1/s is ``dt / (z - 1)``, and the
    derivative's s is ``(z - 1) / (dt z)``, which is stable for every filter. `integral` and
    `derivative` are masks for Ki and Kd, as for `PI`. So ``PID(integral=False)`` is a PD.
    """

    filter: float | None = None
    integral: Mask = None
    derivative: Mask = None
    _name = "PID"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.filter is not None:
            object.__setattr__(self, "filter", as_number("filter", self.filter))


def _as_mask(name: str, given: Any) -> Mask:
    """Rows of booleans, which can be compared; False for no entry, and None for all."""
    mask = np.ones((1, 1)) if given is None else dense(as_matrix(name, given, vector_is_row=True))
    if not mask.any() or mask.size == 1:
        return None if mask.any() else False
    return tuple(map(tuple, (mask != 0).tolist()))


def _within(name: str, given: Mask, structure: Structure) -> Array:
    if given is None or given is False:
        return structure.mask & (given is None)
    mask = np.array(given)
    mask = mask.T if mask.shape == (1, structure.shape[0]) and structure.shape[1] == 1 else mask
    require_shape(name, mask, structure.shape, "K's shape")
    if not (mask := mask & structure.mask).any():
        raise InputError(
            f"{name} marks no entry of the structure; expected some, or False for none."
        )
    if (basis := structure.basis) is not None:
        marked = mask[structure.entries]
        if (basis[marked].any(axis=0) & basis[~marked].any(axis=0)).any():
            raise InputError(
                f"{name} parts entries that the basis ties; expected all or none of them."
            )
    return mask


def _terms_in(given: Mapping[str, Any], shape: tuple[int, int]) -> Terms:
    if not given or set(given) - set(Terms._fields):
        require_names(given, list(Terms._fields))
    gains = []
    for name in Terms._fields[:3]:
        title = f"start[{name!r}]"
        gains.append(
            dense(as_matrix(title, given.get(name, np.zeros(shape)), vector_is_row=shape[0] == 1))
        )
        require_shape(title, gains[-1], shape, "K's shape")
    tau = given.get("filter")
    return Terms(gains[0], gains[1], gains[2], None if tau is None else as_number("filter", tau))


def _diagonalised(controller: Realization, dt: float, form: Form) -> Realization:
    """A PI or PID in any realization has the pole of an integrator, and at most one other."""
    if not controller.n_states:
        return controller
    poles, vectors = np.linalg.eig(controller.A - bool(dt) * np.eye(controller.n_states))
    other = poles[abs(poles).argmax()].real
    at_rest = abs(poles) <= 1e-9 * max(abs(other), 1e-6 * bool(dt))
    if (
        other > 1e-15
        or not np.allclose(poles[~at_rest], other, 1e-9, 0)
        or np.linalg.cond(vectors) > 1e10
    ):
        raise InputError(f"start is of another form: its poles are not those of {form!r}.")
    B, C = np.linalg.solve(vectors, controller.B).real, (controller.C @ vectors).real
    return Realization(np.diag(bool(dt) + np.where(at_rest, 0.0, other)), B, C, controller.D)


def _tied(free: Structure, structure: Structure, masks: tuple[Array, Array]) -> Structure:
    """Each term keeps the structure's ties, and the filters that are tuned share one pole."""
    rows, columns = free.entries
    is_pole = (rows >= structure.shape[0]) & (columns >= structure.shape[1])
    if structure.basis is None and is_pole.sum() < 2:
        return free
    others = np.eye(int((~is_pole).sum()))
    if structure.basis is not None:  # Row by row, each term then lists the structure's entries.
        terms = [structure.basis[mask[structure.entries]] for mask in (structure.mask, *masks)]
        others = linalg.block_diag(*(term[:, term.any(axis=0)] for term in terms))
    basis = np.zeros((len(rows), others.shape[1] + is_pole.any()))
    basis[~is_pole, : others.shape[1]], basis[is_pole, -1] = others, 1.0
    return replace(free, basis=frozen(basis))
