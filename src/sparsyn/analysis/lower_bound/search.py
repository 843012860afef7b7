"""The search for the witnesses that `check.lower_bound` turns into lower bounds.

Nothing here is trusted: a mistake can only cost sharpness.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq

from sparsyn.analysis.gramians.bounds import network_floor
from sparsyn.analysis.lower_bound.reduction import has_full_rank, null_space
from sparsyn.analysis.lower_bound.witnesses import (
    MARGIN,
    NEARLY_ZERO,
    Witnesses,
    spectral_norm,
    trace_of,
)
from sparsyn.analysis.precision.algebra import FAILURES, rounded
from sparsyn.analysis.precision.arithmetic import DOUBLES, Doubles, ExtendedPrecision
from sparsyn.check.lower_bound import (
    Adjoint,
    AnyPlant,
    feedthrough_floor,
    h2_floor,
    hinf_floor,
    steady_equations,
    steady_floor,
)
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance

# A bound this close to the estimate of the optimum ends the search.
_SHARP = 1e-6
# More digits are slow beyond a few states, and are then not spent on a gap smaller than this.
_FEW_STATES, _FAIR = 8, 5e-5
# The search in extended precision solves dozens of Riccati equations.
_MOST_STATES_FOR_EXTENDED = 40
# Damping, relative to the fastest rate, moves zeros off the stability boundary.
_EXTENDED = ((ExtendedPrecision(512), 2.0**-60), (ExtendedPrecision(1024), 2.0**-36))
_DAMPINGS = (1e-8, 1e-6, 1e-4, 1e-2)
# The least margin that a state gets, as a share of the largest.
WEIGHT_FLOORS = (1e-6, 1e-12, 1.0)
# A reduction's long integers slow every check. This many products of words take a few seconds.
_MOST_WORK = 4e8

Stop: TypeAlias = Callable[[], bool]


@dataclass
class ArithmeticBudget:
    """A `Stop` that also ends a search once its exact arithmetic has cost too much."""

    stop: Stop
    work: float = 0.0

    def __call__(self) -> bool:
        return self.work > _MOST_WORK or self.stop()

    def charge(self, *searches: Witnesses) -> None:
        """For one reduction or one check of each."""
        self.work += sum(search.reduction.work for search in searches)


def lower_bound(
    plant: AnyPlant,
    objective: str,
    scalings: Sequence[Array],
    above: float,
    stop: ArithmeticBudget,
    quick: bool = False,
) -> float | None:
    """A checked bound on the norm under any controller, or None if none exceeds `above`.

    Each of the `scalings` has a power of two for every state and input. A `quick` search
    uses neither more digits nor damping.
    """
    best, high = above, math.inf
    if objective == "hinf":
        worst = np.linalg.svd(rounded(plant.Dzw))[2][:1].T
        best = max(best, feedthrough_floor(plant, worst) or 0.0, *_at_steady_zeros(plant))
    for units, arithmetic, damping in ladder(plant, scalings, quick):
        if stop():
            break
        with suppress(*FAILURES), np.errstate(all="ignore"):
            try:
                search = Witnesses(plant, units, arithmetic, damping)
            except TooLargeError:
                break
            stop.charge(search)
            bound, high = (
                _h2(search, best, stop) if objective == "h2" else _hinf(search, best, high, stop)
            )
            best = max(best, bound or 0.0)
            if high <= best * (1 + tolerance(plant)):
                break
    return best if best > above else None


def scalings_from(units: Array) -> tuple[Array, Array]:
    """Balancing can spoil a plant that came in good units, so those are tried too."""
    return np.exp2(np.round(np.log2(units))), np.ones(len(units))


def tolerance(plant: AnyPlant) -> float:
    return _SHARP if plant.A.shape[0] <= _FEW_STATES else _FAIR


def ladder(
    plant: AnyPlant, scalings: Sequence[Array], quick: bool
) -> Iterator[tuple[Array, Doubles, float]]:
    """The units, arithmetic and damping to try, in order."""
    yield from ((units, DOUBLES, 0.0) for units in scalings)
    if quick:
        return
    if plant.A.shape[0] <= _MOST_STATES_FOR_EXTENDED:
        yield from ((scalings[0], *each) for each in _EXTENDED)
    yield from ((units, DOUBLES, damping) for damping in _DAMPINGS for units in scalings)


def _at_steady_zeros(plant: AnyPlant) -> Iterator[float]:
    """Damping would move such a zero off the boundary, and so lose what it proves."""
    n, m = plant.B.shape
    for alternating in (False, True)[: 1 + plant.discrete]:
        with suppress(TooLargeError, *FAILURES), np.errstate(all="ignore"):
            equations = steady_equations(plant, alternating).midpoint
            if has_full_rank(equations[:, : n + m]):
                continue
            null = null_space(equations[:, : n + m].T)[1]
            v, q = rounded(null[n:]), rounded(equations[:, n + m :].T @ null)
            if v.any():
                whitening = np.linalg.pinv(v, rtol=1e-12)
                worst = whitening @ np.linalg.svd(q @ whitening)[2][:1].T
                yield steady_floor(plant, alternating, null @ worst) or 0.0


def _h2(search: Witnesses, above: float, stop: ArithmeticBudget) -> tuple[float | None, float]:
    """A checked bound, and an estimate of the optimum from above."""
    if not search.n:
        return None, 0.0
    cost = trace_of(search.first_step(search.regulator))
    if not search.discrete and not rounded(search.Bw).any() and not rounded(search.Dw).any():
        return None, 0.0
    if 0 < cost <= above**2:
        return None, math.sqrt(cost)
    storages = [each for f in WEIGHT_FLOORS for each in islice(search.storages(cost, f), 2)]
    for storage in sorted(storages, key=lambda each: -trace_of(search.first_step(each.P))):
        stop.charge(search)
        first_step = search.first_step(storage.P) - MARGIN * cost / search.nw * np.eye(search.nw)
        if bound := h2_floor(search.plant, search.relaxation(storage), storage.P, first_step):
            return bound, math.sqrt(abs(cost))
        if stop():
            break
    negligible = search.arithmetic.noise * search.typical_gain**2 * search.rate
    return None, 0.0 if search.arithmetic.bits > 53 and cost <= negligible else math.inf


def _hinf(
    search: Witnesses, above: float, guess: float, stop: ArithmeticBudget
) -> tuple[float | None, float]:
    """As `_h2`, for H-infinity. It starts from the `guess` that an earlier search left."""
    _ = search.regulator  # It fails at once where every level would.
    adjoints, high = _adjoints(search, above, guess, stop)
    best = 0.0
    for ratio, adjoint in adjoints:
        for floor in WEIGHT_FLOORS:
            if ratio <= max(above, best * (1 + tolerance(search.plant) / 2)) or stop():
                break
            with suppress(*FAILURES):
                for storage in search.storages(math.inf, floor):
                    stop.charge(search)
                    witness = storage.P, search.price(storage), search.spread(adjoint)
                    bound = hinf_floor(search.plant, search.relaxation(storage), *witness)
                    best = max(best, bound or 0.0)
    return best, high


def _adjoints(
    search: Witnesses, above: float, guess: float, stop: Stop
) -> tuple[list[tuple[float, Adjoint]], float]:
    """The best few disturbances with their ratios, and an estimate of the optimum from above.

    The game at a level above the optimum gives a disturbance, whose ratio of output to input is a
    lower bound. That is usually far closer to the optimum than the level was, so it steers the
    choice of the next level.
    """
    scale = spectral_norm(search.Dw) + search.typical_gain
    found = [] if search.discrete else search.at_high_frequency()
    best = found[0][0] if found else 0.0
    low, high, previous = max(above, best), math.inf if search.n and scale else best, math.nan
    level, growth = above if above > best else best * (1 + _SHARP / 4) or scale, 1e-3
    if math.isfinite(guess):
        level = max(guess, low) * (1 + 1e-4)
    least = NEARLY_ZERO * scale
    met: list[tuple[float, float]] = []
    # Each level is dear in more digits, and the last ones gain least.
    enough = _SHARP if search.arithmetic.bits <= 53 else tolerance(search.plant)
    while high > max(best, above) * (1 + enough / 2) and high > low * (1 + 1e-14):
        if high <= least:
            return [], 0.0
        if low > scale / NEARLY_ZERO**2 or stop():
            break
        ratio, level = math.nan, max(level, least)
        with suppress(*FAILURES):
            ratio, adjoint = search.at_level(level)
        if ratio > best * (1 + _SHARP / 4):
            best, found = ratio, [(ratio, adjoint), *found[:2]]
        if ratio < level:
            # Closer in, P grows without bound and rounding spoils the witness.
            if level < 1.001 * ratio and abs(ratio - previous) < _SHARP / 4 * ratio:
                if high - ratio > 3 * (level - ratio):
                    return found, max(best, ratio)
            low, high, previous, share = max(low, best), level, ratio, 1 / 16
            met = [*met[-1:], (level, ratio)]
        else:
            low, share, growth = max(level, best), 1 / 2, 16 * growth
        if math.isinf(high):
            level = low * (1 + growth)
        else:
            level = low * (high / low) ** share if low else high / 256
            if len(met) == 2 and low > best and (optimum := _by_root_law(met, low)):
                level = optimum + (high - optimum) / 12
    return found, high


def _by_root_law(met: list[tuple[float, float]], low: float) -> float | None:
    """Estimate the optimum from two pairs of a level and its ratio. None unless it exceeds `low`.

    If the worst disturbance has a single frequency, ``optimum - ratio`` is proportional to
    ``sqrt(level - optimum)``. Two pairs fix both the factor and the optimum.
    """
    (far, rough), (near, fine) = met

    def mismatch(optimum: float) -> float:
        return (optimum - fine) ** 2 * (far - optimum) - (optimum - rough) ** 2 * (near - optimum)

    if not mismatch(low) < 0 < mismatch(near):
        return None
    return brentq(mismatch, low, near, xtol=1e-15 * near, disp=False)


def centralized_optimum(
    problem: Problem, above: float = 0.0, stop: Stop = lambda: False
) -> float | None:
    """A checked norm that no controller can beat: the optimum when every input reads every state.

    Where the measurements carry noise, inputs may read w too. For a polytope it is that of the
    worst vertex. None for "stabilize", and where no bound greater than `above` can be proved.
    """
    if problem.objective == "stabilize":
        return None
    if problem.large:
        return floor if (floor := network_floor(problem, stop)) and floor > above else None
    problem = replace(problem.densified(), decay=0.0)
    scaling, best, budget = balance(problem), None, ArithmeticBudget(stop)
    scalings = scalings_from(np.concatenate([scaling.states, scaling.inputs]) / scaling.disturbance)
    for plant in problem.vertices:
        best = lower_bound(plant, problem.objective, scalings, best or above, budget) or best
    return best
