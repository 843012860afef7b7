"""The best controller with no structure, its reductions, and balanced realizations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsyn.analysis.full_order.feedback import closed_norm, keeping_feedthrough
from sparsyn.analysis.full_order.optimal import optimal_controllers
from sparsyn.analysis.full_order.reduction import (
    balanced_controller,
    leading_states,
    reduced_controllers,
    without_fast_poles,
)
from sparsyn.analysis.loop import Loop
from sparsyn.engine.proposal import WORTHWHILE, Run
from sparsyn.model.forms.template import evened
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.scaling import Scaling, balance
from sparsyn.model.specification import Specification
from sparsyn.synthesis.orders.parts import Controller

_MATRICES = ("A", "B", "Bw", "Cz", "Dzu", "Dzw", "Cy", "Dyw")
# The share of the norm given up for smaller entries. A result must come as near to the optimum as
# descent does at the lower orders.
_AS_START, _AS_RESULT = 2 * WORTHWHILE, WORTHWHILE / 3


class FullOrder:
    """It works on the first case's plant, scaled, and on a polytope's centre.

    Controllers come and go in the user's units. The factors are powers of two, so that a
    feedthrough which is cancelled stays so.
    """

    def __init__(self, specification: Specification, run: Run) -> None:
        self._run, self._count = run, len(specification.most_states)
        static = specification.tuning(specification.template(np.zeros(self._count, int))).first
        problem = replace(
            static.densified(), gamma=specification.problem.gamma, decay=specification.problem.decay
        )
        problem = problem if problem.measure.is_norm else problem.stabilization()
        factors = vars(balance(problem, run.part(0.3).deadline)).values()
        self._scaling = Scaling(*(np.exp2(np.round(np.log2(each))) for each in factors))
        self._problem = self._scaling.problem(problem)
        vertices = self._problem.vertices
        centre: dict[str, Any] = {
            name: sum(getattr(v, name) for v in vertices) / len(vertices) for name in _MATRICES
        }
        self._plant, self._Dyu = Plant(**centre, dt=vertices[0].dt), vertices[0].Dyu
        owners, mask = specification.problem.structure.owners, static.structure.mask
        own = [np.flatnonzero(owners == agent) for agent in range(self._count)]
        self.reads = [(rows, np.flatnonzero(mask[rows].any(axis=0))) for rows in own]
        """Each agent's inputs and measurements."""
        # Of the time that is left. Short of the full order, most is needed for descent.
        self._share = 0.8 if specification.most_states.max() >= self.n_states else 0.5
        self._mask, self.solved, self.cut_short = mask, False, False

    @property
    def n_states(self) -> int:
        return self._plant.n_states

    @property
    def copies(self) -> int:
        """The number of agents that could each run the full-order controller."""
        return sum(bool(len(columns)) for _, columns in self.reads)

    @property
    def centralized(self) -> bool:
        return self.copies == 1 and bool(self._mask.all())

    def optimal(self) -> list[Controller]:
        """If it is `centralized`: the best, or one that meets gamma, and then gentler ones."""
        if self._problem.decay and self._problem.objective == "stabilize":
            found = self._decaying
        else:
            found = self._solved(self._plant, self._problem.gamma, _AS_RESULT)
        return [self._restored(self._shared(_subtracting(each, self._Dyu))) for each in found]

    @cached_property
    def norm(self) -> float:
        """Within a few thousandths of the least that any controller reaches, as a rule."""
        problem = self._problem
        if not self._optimal or problem.objective == "stabilize":
            return math.inf
        norm = closed_norm(self._plant, self._optimal[0], problem.objective)
        return norm * self._scaling.norm_unit(problem)

    @cached_property
    def _optimal(self) -> list[Loop]:
        return self._solved(self._plant)

    @cached_property
    def _decaying(self) -> list[Loop]:
        """The optimum of the shifted plant is not that under `decay`, but it meets it."""
        limit, problem = self._problem.stability_limit, self._problem
        return [
            replace(K, A=limit * K.A, B=limit * K.B)
            if K.discrete
            else replace(K, A=K.A + limit * np.eye(len(K.A)))
            for K in self._solved(problem.shifted(self._plant))
        ]

    def _solved(
        self, plant: Plant, gamma: float | None = None, backoff: float = _AS_START
    ) -> list[Loop]:
        self._run.report("solving the Riccati equations of the full order")
        run = self._run.part(self._share)
        found = optimal_controllers(
            plant, self._problem.objective, gamma, lambda: run.expired, backoff
        )
        self.solved, self.cut_short = True, self.cut_short or run.expired
        return found

    def reduced(self, orders: Array) -> Iterator[list[Controller]]:
        """For the optimum, and for gentler ones, reductions to these orders. Some are unstable."""
        objective = "h2" if self._problem.objective == "stabilize" else self._problem.objective
        for full in self._decaying if self._problem.decay else self._optimal:
            if orders.max() > len(full.A) or self._run.expired:
                continue
            if self.centralized:
                best = reduced_controllers(self._plant, full, orders.max(), objective)[0]
                yield [self._restored(Controller.of(_subtracting(best, self._Dyu), orders))]
            else:
                yield list(
                    map(self._restored, self._truncated(_subtracting(full, self._Dyu), orders))
                )

    def _shared(self, full: Loop) -> Controller:
        """Each agent runs a copy, on the measurements that it may read."""
        parts, (m, p) = [], full.D.shape
        for rows, columns in self.reads:
            k = len(full.A) * bool(len(columns))
            B, C = (
                full.B * np.isin(np.arange(p), columns),
                full.C * np.isin(np.arange(m), rows)[:, None],
            )
            parts.append(Loop(full.A[:k, :k], B[:k], C[:, :k], np.zeros((m, p)), full.discrete))
        return Controller.joined(full.D * self._mask, parts)

    def _truncated(self, full: Loop, orders: Array) -> Iterator[Controller]:
        shared = self._balanced(self._shared(full))
        options = (leading_states(*each) for each in zip(shared.parts, orders, strict=True))
        for parts in zip(*options, strict=False):
            yield self._with_parts(shared, list(parts))

    def simpler(self, controller: Controller, agent: int) -> Iterator[Controller]:
        """A balanced controller without one agent's fastest poles, or its least important state."""
        scaled = self._scaled(controller)
        parts = scaled.parts
        if order := len(parts[agent].A):
            slower = next(without_fast_poles(parts[agent]), None)
            for part in filter(None, [*leading_states(parts[agent], order - 1), slower]):
                changed = [*parts[:agent], part, *parts[agent + 1 :]]
                yield self._restored(self._with_parts(scaled, changed))

    def _with_parts(self, whole: Controller, parts: list[Loop]) -> Controller:
        changed = Controller.joined(whole.loop.D, parts)
        kept = keeping_feedthrough(self._plant, changed.loop, whole.loop, self._problem.objective)
        return Controller.of(kept, changed.orders)

    def balanced(self, controller: Controller) -> Controller:
        return self._restored(self._balanced(self._scaled(controller)))

    def _balanced(self, controller: Controller) -> Controller:
        groups = list(filter(None, controller.groups))
        try:
            return Controller.of(
                balanced_controller(self._plant, controller.loop, groups), controller.orders
            )
        except np.linalg.LinAlgError:
            return controller

    def _factors(self, controller: Controller) -> Array:
        """The user's gain over the scaled one, entry by entry."""
        scaling, ones = self._scaling, np.ones(controller.orders.sum())
        return np.append(scaling.inputs, scaling.rate * ones)[:, None] / np.append(
            scaling.measurements, ones
        )

    def _scaled(self, controller: Controller) -> Controller:
        return replace(
            controller, gain=evened(controller.gain / self._factors(controller), controller.owners)
        )

    def _restored(self, controller: Controller) -> Controller:
        return replace(
            controller, gain=evened(controller.gain * self._factors(controller), controller.owners)
        )


def _subtracting(K: Loop, Dyu: Array) -> Loop:
    """The controller that takes ``Dyu u`` off y, and then does what K does with no feedthrough."""
    if not Dyu.any():
        return K
    C, D = np.hsplit(
        np.linalg.pinv(np.eye(len(K.D)) + K.D @ Dyu) @ np.hstack([K.C, K.D]), [len(K.A)]
    )
    return Loop(K.A - K.B @ Dyu @ C, K.B - K.B @ Dyu @ D, C, D, K.discrete)
