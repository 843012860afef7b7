"""Nearly the best controller with no structure, for a plant that need not be regular.

The optimum is often a limit, which poles and gains approach by running to infinity. So the plant is
regularised less and less, every controller on the way is judged by its norm on the true plant, and
of those that come close to the best, the one with the smallest entries is taken.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsyn.analysis.full_order.central import h2_controller, hinf_controller, regularised
from sparsyn.analysis.full_order.feedback import closed_norm, keeping_feedthrough
from sparsyn.analysis.full_order.reduction import (
    balanced_controller,
    leading_states,
    without_fast_poles,
)
from sparsyn.analysis.game import NEARLY_ZERO, least_level
from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import largest_entry
from sparsyn.model.plant import Plant

# The Riccati equations hold the square of a regularisation, so doubles end near the last of these.
_REGULARISATIONS = (*(5.0**-k for k in range(14)), 0.0)
# The share of the norm given up for smaller entries: by the first controller, and each fall-back.
_BACKOFFS = (0.002, 0.008, 0.1)
# Entries count as smaller only by this factor.
_GENTLER = 2.0
# A change in the norm by less than this share is none.
_ACCURACY = 1e-4
# Levels this many times that share below the best are tried at the end.
_PROBES = np.arange(3, 40, 3)
# A given gamma is undercut by this factor where it can be.
_ROOM = 1.1


def optimal_controllers(
    plant: Plant,
    objective: str,
    gamma: float | None = None,
    stop: Callable[[], bool] = lambda: False,
    backoff: float = _BACKOFFS[0],
) -> list[Loop]:
    """A controller of at most the plant's order, and up to two gentler ones with larger norms.

    With `gamma`, they meet it with room, or else come as close as they can. To stabilize is to
    solve LQG with unit weights. The list is empty if nothing was found to stabilize the plant with
    a finite norm. Once `stop` says so, the best so far are returned. `backoff` is the share of the
    norm that the first gives up for smaller entries.
    """
    if objective == "stabilize":
        n, p = plant.n_states, plant.n_measurements
        Bw, Dyw = np.eye(n, n + p), np.eye(p, n + p, k=n)
        plant = Plant(plant.A, plant.B, Bw=Bw, Cy=plant.Cy, Dyw=Dyw, dt=plant.dt)
        objective, gamma = "h2", None
    search = _RegularisationSearch(plant, objective, stop, goal=(gamma or 0.0) / _ROOM)
    with np.errstate(all="ignore"):
        search.relax()
        return search.choose(gamma or math.inf, backoff) if search.found else []


class _Candidate(NamedTuple):
    controller: Loop
    norm: float

    @property
    def size(self) -> float:
        return max(map(largest_entry, self.controller.matrices))


@dataclass(eq=False)
class _RegularisationSearch:
    """A norm below `goal` is good enough. `levels` holds the least met on regularised plants."""

    plant: Plant
    objective: str
    stop: Callable[[], bool]
    goal: float
    found: list[_Candidate] = field(default_factory=list)
    levels: list[tuple[Plant, float]] = field(default_factory=list)

    @property
    def best(self) -> float:
        return min((each.norm for each in self.found), default=math.inf)

    def relax(self) -> None:
        """The continuation on the regularisation."""
        for size in _REGULARISATIONS:
            if self.best <= self.goal or self.stop():
                return
            with suppress(np.linalg.LinAlgError):
                if self.objective == "h2":
                    self._add(h2_controller(self.plant, size))
                else:
                    self._add(self._lowest(regularised(self.plant, size)))
            if self.found:
                self.goal = max(self.goal, NEARLY_ZERO * self.found[0].norm)
        # Near a pole at rest, rounding fails some levels that can be met, and so stops a bisection.
        for level in self.best / (1 + _ACCURACY * _PROBES) if self.levels and self.found else ():
            with suppress(np.linalg.LinAlgError):
                self._add(None if self.stop() else hinf_controller(self.plant, level))

    def _lowest(self, plant: Plant) -> Loop | None:
        """The central controller at the least level, if that is below the last plant's."""
        if self.levels and self.found:
            rising = [max(self.levels[-1][1] / (1 + 2 * _ACCURACY), self.goal)]
        else:
            rising = [max(self.goal, 1.0) * 30.0**k for k in range(10)]
        # Each plant tends to gain less than the one before did.
        earlier = self.levels[-2][1] if len(self.levels) > 1 else 0.0
        design = partial(hinf_controller, plant)
        if (found := least_level(design, rising, _ACCURACY, self.goal, self.stop, earlier)) is None:
            return None
        self.levels.append((plant, found[0]))
        return found[1]

    def _add(self, controller: Loop | None) -> None:
        if controller is not None and (candidate := self._judged(controller)).norm < math.inf:
            self.found.append(candidate)

    def _judged(self, controller: Loop) -> _Candidate:
        try:
            controller = balanced_controller(self.plant, controller)
            return _Candidate(controller, closed_norm(self.plant, controller, self.objective))
        except np.linalg.LinAlgError:
            return _Candidate(controller, math.inf)

    def choose(self, gamma: float, backoff: float) -> list[Loop]:
        best = max(self.best, self.goal)
        ceiling = (best + gamma) / 2 if best < gamma else math.inf
        limits = [min(best * (1 + share), ceiling) for share in (backoff, *_BACKOFFS[1:])]
        self._back_off(limits)
        chosen: list[_Candidate] = []
        pool = sorted((each for each in self.found if each.norm <= ceiling), key=lambda c: c.norm)
        for limit in limits:
            if not (close := [each for each in pool if each.norm <= limit] or pool[:1]):
                break
            size = _GENTLER * min(each.size for each in close)
            chosen.append(self._minimal(next(each for each in close if each.size <= size), ceiling))
            pool = [each for each in pool if _GENTLER * each.size < chosen[-1].size]
        return [each.controller for each in chosen]

    def _back_off(self, limits: list[float]) -> None:
        """Add the controllers that spend each limit on a higher level or on slower poles."""
        for limit in limits:
            plants = [plant for plant, level in self.levels if level < limit]
            if plants and not self.stop():
                with suppress(np.linalg.LinAlgError):
                    self._add(hinf_controller(plants[0], limit * (1 - _ACCURACY)))
        for controller, norm in sorted(self.found, key=lambda each: each.norm):
            for slower in without_fast_poles(controller) if norm <= limits[-1] else ():
                if self.stop():
                    return
                candidate = self._changed(slower, controller)
                if candidate.norm > limits[-1]:
                    break
                self.found.append(candidate)

    def _changed(self, changed: Loop, original: Loop) -> _Candidate:
        return self._judged(keeping_feedthrough(self.plant, changed, original, self.objective))

    def _minimal(self, full: _Candidate, ceiling: float) -> _Candidate:
        """Without the states that do nothing, by bisection on the order."""
        kept, too_few, limit = full, -1, min(full.norm * (1 + _ACCURACY), ceiling)
        while len(kept.controller.A) > too_few + 1 and not self.stop():
            order = (too_few + len(kept.controller.A)) // 2
            for reduced in leading_states(full.controller, order):
                each = self._changed(reduced, full.controller)
                if each.norm <= limit and each.size <= _GENTLER * full.size:
                    kept = each
                    break
            else:
                too_few = order
        return kept
