"""PI and PID controllers, each of whose terms keeps to the structure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sparsyn.model.controllers import Realization
from sparsyn.model.forms.form import Form, Necessary
from sparsyn.model.forms.integrators import holdable
from sparsyn.model.forms.template import Template, closed_in_part, enlarged, input_owners, own_poles
from sparsyn.model.matrices import Array, as_number, as_pattern, dense, frozen
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure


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

    def only(self, kept: Array) -> "_States":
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

    def _masks(self, structure: Structure) -> tuple[Array, Array]:
        """The entries that Ki and Kd may have."""
        raise NotImplementedError

    def _filter_pole(self, dt: float) -> float | None:
        """None where it is tuned."""
        return None

    def _template(self, problem: Problem, orders: Array | None = None) -> Template:
        structure, dt, masks = problem.structure, problem.first.dt, self._masks(problem.structure)
        integrators, filters = (_states_of(mask, input_owners(structure)) for mask in masks)
        kept, note = holdable(problem, *integrators[1:])
        integrators, pole = integrators.only(kept), self._filter_pole(dt)
        owners, B, free_B = (np.concatenate([integrators[k], filters[k]]) for k in (0, 1, 3))
        C, free_C = (np.hstack([integrators[k], filters[k]]) for k in (2, 4))
        is_filter = np.arange(len(owners)) >= len(integrators.owners)
        A = np.diag(np.where(is_filter, pole or 0.0, float(bool(dt))))
        fixed = np.block([[np.zeros(structure.shape), C], [B, A]])
        free = np.block([[structure.mask, free_C], [free_B, np.diag(is_filter & (pole is None))]])
        # A sampled integrator's entries are Ki dt, and max_gain does not concern the derivative.
        scale, (m, p) = np.where(is_filter, np.inf, float(dt or 1.0)), structure.shape
        limits = np.outer(np.append(np.ones(m), scale), np.append(np.ones(p), scale))
        tied = _tied(Structure(frozen(as_pattern(free))), structure, masks)
        return Template(structure.shape, tied, owners, fixed, limits, note=note)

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

    def _necessary(self, problem: Problem) -> Necessary | None:
        """Where one integrator between any inputs and measurements is stuck, so are several."""
        if not self._masks(problem.structure)[0].any():
            return None
        (m, p), rest = problem.structure.shape, float(problem.first.discrete)
        corner = np.pad([[1.0]], ((m, 0), (p, 0)))
        dense_problem = Problem(problem.plant, Structure.from_mask(1 - corner)).densified()
        return Necessary(
            dense_problem.on_each_plant(
                lambda plant: closed_in_part(enlarged(plant, 1), rest * corner)
            ),
            f"An integrator's pole at {rest:g} cannot be moved, so no controller with integral "
            "action stabilizes the plant: at rest, no input acts on any measurement. The plant has "
            "a zero there. Measure something else, or use Dynamic(order).",
        )

    def _terms(self, controller: Realization, dt: float) -> Terms:
        """From the residues at the integrators' pole and at the filter's."""
        poles, B, C, D = controller.A.diagonal(), controller.B, controller.C, dense(controller.D)
        integrating, tau = poles == bool(dt), getattr(self, "filter", None)
        Ki = C[:, integrating] @ B[integrating] / (dt or 1.0)
        if integrating.all():
            return Terms(D, Ki, np.zeros(D.shape), tau)
        pole = float(poles[~integrating][0])
        tau = tau or (dt * pole / (1 - pole) if dt else -1 / pole)
        # The derivative term is Kd / (tau + dt) at high frequency, and zero at rest.
        direct = C[:, ~integrating] @ B[~integrating] / (pole - bool(dt))
        return Terms(D - direct, Ki, direct * (tau + dt), tau)

    def _parameters(self, controller: Realization, dt: float) -> Mapping[str, Any]:
        terms = self._terms(controller, dt)
        return {"Kp": terms.Kp, "Ki": terms.Ki} if terms.filter is None else terms._asdict()


@dataclass(frozen=True)
class PI(_WithIntegral, kind="pi"):
    """``u = (Kp + Ki / s) y``, each term in the structure. Sampled, 1/s is ``dt / (z - 1)``."""

    _name = "PI"

    def _masks(self, structure: Structure) -> tuple[Array, Array]:
        return structure.mask, np.zeros(structure.shape, bool)

    def _formula(self, dt: float) -> str:
        return f"u = (Kp + {_integral(dt)}) y"


@dataclass(frozen=True)
class PID(_WithIntegral, kind="pid"):
    """``u = (Kp + Ki / s + Kd s / (1 + filter s)) y``, each term in the structure.

    With no `filter`, that time constant is tuned too. Sampled, 1/s is ``dt / (z - 1)``, and the
    derivative's s is ``(z - 1) / (dt z)``, which is stable for every filter.
    """

    filter: float | None = None
    _name = "PID"

    def __post_init__(self) -> None:
        if self.filter is not None:
            object.__setattr__(self, "filter", as_number("filter", self.filter))

    def _masks(self, structure: Structure) -> tuple[Array, Array]:
        return structure.mask, structure.mask

    def _filter_pole(self, dt: float) -> float | None:
        if self.filter is None:
            return None
        return self.filter / (self.filter + dt) if dt else -1 / self.filter

    def _own_loop(self, shape: tuple[int, int], states: int, dt: float) -> Plant | None:
        """A tuned filter is positive: its pole is negative, or sampled between 0 and 1."""
        if self.filter is not None or not states:
            return None
        plant = own_poles(shape, states, 1, dt)
        return plant.replace(A=-1, B=2 * plant.B) if dt else plant

    def _formula(self, dt: float) -> str:
        derivative = "(z - 1) / ((filter + dt) z - filter)" if dt else "s / (1 + filter s)"
        return f"u = (Kp + {_integral(dt)} + Kd {derivative}) y"


def _integral(dt: float) -> str:
    return "Ki dt / (z - 1)" if dt else "Ki / s"


def _tied(free: Structure, structure: Structure, masks: tuple[Array, Array]) -> Structure:
    """Each term keeps the structure's ties, and the filters that are tuned share one pole."""
    rows, columns = free.entries
    is_pole = (rows >= structure.shape[0]) & (columns >= structure.shape[1])
    if structure.basis is None and is_pole.sum() < 2:
        return free
    others = np.eye(int((~is_pole).sum()))
    if structure.basis is not None:  # Row by row, each term then lists the structure's entries.
        others = linalg.block_diag(*[structure.basis] * (1 + sum(mask.any() for mask in masks)))
    basis = np.zeros((len(rows), others.shape[1] + is_pole.any()))
    basis[~is_pole, : others.shape[1]], basis[is_pole, -1] = others, 1.0
    return replace(free, basis=frozen(basis))
