"""The search for lower bounds that also count what the measurements hide.

Each joins a witness for the plant to one for its transpose. As in `search`, a poor witness can
only cost sharpness.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sparsyn.analysis.lower_bound.search import (
    WEIGHT_FLOORS,
    ArithmeticBudget,
    Stop,
    ladder,
    lower_bound,
    scalings_from,
)
from sparsyn.analysis.lower_bound.witnesses import (
    NEARLY_ZERO,
    Witnesses,
    spectral_norm,
    trace_of,
)
from sparsyn.analysis.precision.algebra import FAILURES, rounded
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.lower_bound import (
    Adjoint,
    Relaxation,
    Separation,
    Side,
    estimation_plant,
    h2_separation,
    hinf_coupled_floor,
    transposed,
)
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance

# A bound this close to the estimate of the optimum ends the search.
_SHARP = 2e-5
# The shares of the Riccati equation's terms, and of the spare output, that pay for strictness.
_MARGINS = ((1e-24, 1e-9), (1e-14, 1e-9), (1e-12, 1e-8), (1e-10, 1e-7), (1e-7, 1e-5), (1e-4, 1e-3))


def output_feedback_optimum(
    problem: Problem, above: float = 0.0, stop: Stop = lambda: False
) -> float | None:
    """A checked norm that no controller ``u = K(s) y`` can beat, whatever its order.

    For a polytope it is that of the worst vertex. None for "stabilize", and where no bound greater
    than `above` can be proved.
    """
    if problem.objective == "stabilize" or problem.large:
        return None
    problem = replace(problem.densified(), decay=0.0)
    scaling, objective, best = balance(problem), problem.objective, above
    control = scalings_from(np.concatenate([scaling.states, scaling.inputs]) / scaling.disturbance)
    sensing = scalings_from(scaling.output / np.concatenate([scaling.states, scaling.measurements]))
    stop = ArithmeticBudget(stop)
    # More digits are slow, and needless for a bound that another one is about to exceed.
    for quick, plant in product((True, False), problem.vertices):
        best = lower_bound(plant, objective, control, best, stop, quick) or best
        best = lower_bound(transposed(plant), objective, sensing, best, stop, quick) or best
        if not plant.state_feedback:
            best = _two_sided(plant, objective, control, sensing, best, stop, quick)
    return best if best > above else None


def _two_sided(
    plant: Plant,
    objective: str,
    control: Sequence[Array],
    sensing: Sequence[Array],
    best: float,
    stop: ArithmeticBudget,
    quick: bool,
) -> float:
    rungs = zip(ladder(plant, control, quick), ladder(plant, sensing, quick), strict=True)
    for (units, arithmetic, damping), (dual_units, _, _) in rungs:
        if stop():
            break
        with suppress(*FAILURES), np.errstate(all="ignore"):
            try:
                search = Witnesses(plant, units, arithmetic, damping)
                stop.charge(search)
                if objective == "h2":
                    bound, high = _h2(search, sensing, best, stop, quick)
                else:
                    dual = Witnesses(
                        transposed(plant), dual_units, arithmetic, damping, search.rate
                    )
                    stop.charge(dual)
                    bound, high = _hinf(search, dual, best, stop)
            except TooLargeError:
                break
            best = max(best, bound)
            if high <= best * (1 + _SHARP):
                break
    return best


def _h2(
    search: Witnesses, sensing: Sequence[Array], above: float, stop: ArithmeticBudget, quick: bool
) -> tuple[float, float]:
    """A checked bound or zero, and an estimate of the optimum."""
    if not search.m:
        return 0.0, 0.0
    P, reduction = search.regulator, search.reduction
    relaxation = Relaxation(reduction.rows, reduction.basis, reduction.kernel, search.damping)
    ideal = estimation_plant(search.plant, relaxation, search.spare(P))
    if not (rest := lower_bound(ideal, "h2", sensing, 0.0, stop, quick)):
        return 0.0, 0.0
    high = math.sqrt(max(trace_of(_first_step(search, P)), 0.0) + rest**2)
    if high <= above * (1 + _SHARP):
        return 0.0, high
    if (separation := next(_separations(search, stop), None)) is None:
        return 0.0, math.inf
    rest = lower_bound(separation.estimation, "h2", sensing, 0.0, stop, quick)
    return separation.floor(rest or 0.0) or 0.0, high


def _first_step(search: Witnesses, P: Any) -> Any:
    """The cost of an impulse to an input that sees it, which leaves no spare output."""
    return search.first_step(P, informed=search.discrete)


def _separations(search: Witnesses, stop: ArithmeticBudget) -> Iterator[Separation]:
    """Those that pass the check, the sharpest first."""
    for (step, share), floor in product(_MARGINS, WEIGHT_FLOORS):
        if stop():
            return
        if step < search.rounding:
            continue
        for storage in search.storages(math.inf, floor, step):
            stop.charge(search)
            P = storage.P
            size = spectral_norm(P) * spectral_norm(search.Bw) ** 2 + spectral_norm(search.Dw) ** 2
            first_step = _first_step(search, P) - (step * size or 1e-100) * np.eye(search.nw)
            spare, relaxation = (1 - share) * search.spare(P), search.relaxation(storage)
            if separation := h2_separation(search.plant, relaxation, P, first_step, spare):
                yield separation


def _hinf(
    search: Witnesses, dual: Witnesses, above: float, stop: ArithmeticBudget
) -> tuple[float, float]:
    """The same. Unless one side alone decides it, the optimum is where ``rho(X Y) = level^2``."""
    if not search.n or not dual.n:
        return 0.0, 0.0
    _ = search.regulator, dual.regulator  # They fail at once where every level would.
    cut = search.arithmetic.cut
    link = cut(search.reduction.rows @ dual.reduction.rows.T)
    link = link - search.discrete * search.damping * link

    @cache
    def solved(level: float) -> tuple[float, Any] | None:
        """The spectral radius over the level's square, and the worst state at time zero."""
        with suppress(*FAILURES):
            X, Y = search.saddle(level)[0], dual.saddle(level)[0]
            search.require_stabilizing(X)
            dual.require_stabilizing(Y)
            values, vectors = np.linalg.eig(rounded(link @ Y @ link.T @ X))
            worst = values.real.argmax()
            return values.real[worst] / level**2, vectors.real[:, [worst]]
        return None

    def room(level: float) -> float:
        """Positive above the optimum. It falls to -1 as X or Y grows without bound."""
        found = None if stop() else solved(level)
        return (1 - found[0]) / (1 + abs(found[0])) if found else -1.0

    low = high = above * (1 + _SHARP / 2) or NEARLY_ZERO * (search.typical_gain or 1.0)
    for growth in (1.001, 1.1, 2.0, *[16.0] * 24):
        if room(high) > 0:
            break
        low, high = high, high * growth
    else:
        return 0.0, math.inf
    if low == high:
        return 0.0, above
    level = brentq(room, low, high, xtol=1e-11 * low, disp=False)
    if stop() or (found := solved(level)) is None:
        return 0.0, math.inf
    start = cut(found[1])
    dual_start = cut(link.T @ search.saddle(level)[0] @ start)
    best, starts = 0.0, Dyadic.exact(start) @ dual_start.T
    for future, past in product(_sides(search, level, start), _sides(dual, level, dual_start)):
        if stop() or level <= best * (1 + _SHARP):
            break
        stop.charge(search, dual)
        best = max(best, hinf_coupled_floor(search.plant, future, past, starts) or 0.0)
    return best, level


def _sides(search: Witnesses, level: float, start: Any) -> Iterator[Side]:
    """The saddle point's trajectory from `start`, with each way to price its residual."""
    P, motion, output = map(search.arithmetic.cut, search.saddle(level))
    adjoint = search.spread(Adjoint(motion, start @ start.T, P, output))
    for floor in WEIGHT_FLOORS:
        with suppress(*FAILURES):
            for storage in search.storages(math.inf, floor):
                yield Side(search.relaxation(storage), storage.P, search.price(storage), adjoint)
