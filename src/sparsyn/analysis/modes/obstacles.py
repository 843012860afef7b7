"""The likely reason why a search found no gain. These are diagnoses, and prove nothing."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sparsyn.analysis.modes.fixed import fixed_mode, home_of, mode_name, with_advice_at_rest
from sparsyn.analysis.modes.unstable_poles import Limit
from sparsyn.check.fixed_modes import split_by_loops
from sparsyn.model.enclosure import EPSILON
from sparsyn.model.matrices import Array, dense, is_zero
from sparsyn.model.problem import MOST_DENSE_STATES, Problem
from sparsyn.model.scaling import balance
from sparsyn.model.structure import Structure

# A mode is nearly fixed if it moves by less than this share of the size of a typical pole.
_NEARLY = 1e-4
# The loop gains with which a mode is tried.
_STRENGTHS = (1, -1, 0.1, -0.1, 10, -10)

_UNREACHED = "is nearly unstabilizable: the inputs barely reach it. Add an actuator that acts on it"
_UNSEEN = "is nearly unobservable: the measurements barely see it. Add a sensor that sees it"
_CANCELLED = (
    "is nearly cancelled by a zero. Add a sensor that sees it, or an actuator that acts on it"
)
_FIXED = (
    "is nearly fixed under the structure: the allowed gains barely move it. "
    "Let an input that reaches it read a measurement that sees it"
)


def explained(problem: Problem, failure: str) -> str:
    """A method's account of its failure, with any obstacle in place of its general advice."""
    if (found := obstacle(problem)) is None:
        return failure
    facts = [each for each in re.split(r"(?<=\.) +", failure) if not each.startswith("Try ")]
    return " ".join([*facts, found])


def obstacle(problem: Problem) -> str | None:
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if found := _feedthrough(problem):
            return found
        small = max(problem.first.n_states, *problem.structure.shape) <= MOST_DENSE_STATES
        if small and problem.first._inside is None:
            stuck = (_stuck_mode(problem, vertex) for vertex in range(len(problem.vertices)))
            return next(filter(None, stuck), None)
    return None


def _feedthrough(problem: Problem) -> str | None:
    """Continuous-time H2 needs ``Dzw + Dzu K Dyw = 0``, which can pin entries of K to zero."""
    if problem.objective != "h2" or problem.first.discrete or problem.large:
        return None
    mask = problem.structure.mask
    free = mask.copy()
    for plant in problem.vertices:
        Dzu, Dyw = dense(plant.Dzu), dense(plant.Dyw)
        weighed, noisy = Dzu.any(axis=0) & mask.any(axis=1), Dyw.any(axis=1) & mask.any(axis=0)
        if is_zero(plant.Dzw) and _independent(Dzu.T[weighed]) and _independent(Dyw[noisy]):
            free &= ~np.outer(weighed, noisy)
    if (free == mask).all():
        return None
    if not free.any():
        left = "only K = 0"
    elif mode := fixed_mode(Problem(problem.plant, Structure.from_mask(free), decay=problem.decay)):
        left = f"no entry of K that moves the {mode_name(problem, None, mode.pole)}"
    else:
        return None
    return (
        "The H2 norm is finite only if the feedthrough Dzu K Dyw is zero, and that leaves "
        f"{left}. Add a low-pass filter to the noisy measurements, or use objective 'hinf'."
    )


def _independent(rows: Array) -> bool:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return not len(rows) or np.linalg.matrix_rank(rows) == len(rows)


@dataclass(frozen=True, eq=False)
class _Loop:
    """The states on feedback loops, with the entries of K that are free or tied by `basis`."""

    A: Array
    B: Array
    C: Array
    entries: tuple[Array, Array]
    basis: Array | None
    limit: Limit

    def unrestricted(self, B: Array, C: Array) -> "_Loop":
        rows, columns = np.ones((B.shape[1], len(C))).nonzero()
        return replace(self, B=B, C=C, entries=(rows, columns), basis=None)

    def resolvent(self, s: complex) -> Array:
        return np.linalg.inv(s * np.eye(len(self.A)) - self.A)

    def gain(self, values: Array) -> Array:
        K = np.zeros((self.B.shape[1], len(self.C)))
        K[self.entries] = values
        return K

    def unmoved(self, poles: Array, size: float, unstable: bool = False) -> Array:
        """The poles that stay in place, and `unstable` if asked, under random gains.

        Each entry of a gain is sized by the response that it feeds back, so no units matter.
        """
        R = self.resolvent(self.limit.value + size * (1.3 + 0.7j))
        response = abs(self.C @ R @ self.B) + _NEARLY * abs(self.C) @ abs(R) @ abs(self.B)
        responses, random = response.T[self.entries], np.random.default_rng(0)
        if self.basis is not None:
            responses = (abs(self.basis) * responses[:, None]).max(axis=0)
        for strength in _STRENGTHS:
            values = strength * random.uniform(0.5, 1.5, len(responses))
            values *= random.choice([-1, 1], len(values)) if abs(strength) != 1 else 1
            values /= np.where(responses > 0, responses, 1)
            K = self.gain(values if self.basis is None else self.basis @ values)
            moved = self.poles(self.A + self.B @ K @ self.C, random, unstable)
            distances = abs(poles[:, None] - moved).min(axis=1, initial=np.inf)
            if not len(poles := poles[distances <= _NEARLY * size]):
                break
        return poles

    def poles(self, A: Array, random: np.random.Generator, unstable: bool) -> Array:
        """Rounding is drawn afresh, so that a pole which it decides is never the same twice."""
        poles = np.linalg.eigvals(A * (1 + 2 * EPSILON * random.uniform(-1, 1, A.shape)))
        rounding = 16 * EPSILON * abs(poles).max()
        return poles[self.limit.excess(poles) >= -rounding] if unstable else poles

    def holds(self, pole: complex, limits: Array) -> bool:
        """Whether gains within `limits` keep a pole in the disc that reaches from it to the limit.

        By Rouche's theorem they do if the loop gain is below one all round the disc's edge.
        """
        radius, K = 0.999 * self.limit.excess(np.array(pole)), self.gain(limits)
        edge = pole + radius * np.exp(2j * np.pi * np.arange(16) / 16)
        gains = (K @ abs(self.C @ self.resolvent(s) @ self.B) for s in edge)
        return bool(radius > 0) and all(abs(np.linalg.eigvals(gain)).max() < 1 for gain in gains)


def _stuck_mode(problem: Problem, vertex: int) -> str | None:
    # The poles of the other states are judged exactly, by `fixed_mode`.
    states = split_by_loops(problem.vertices[vertex], problem.structure)[0]
    if not len(states):
        return None
    single = replace(problem.stabilization(), plant=problem.vertices[vertex])
    scaling = balance(single)
    single = scaling.problem(single)
    plant, structure = single.first, single.structure
    A, limit = plant.A[np.ix_(states, states)], Limit(single.stability_limit, plant.discrete)
    loop = _Loop(A, plant.B[states], plant.Cy[:, states], structure.entries, structure.basis, limit)
    random = np.random.default_rng(1)
    if not len(poles := loop.poles(A, random, unstable=True)):
        return None
    speeds = abs(np.linalg.eigvals(A) - plant.discrete)
    size = max(float(np.median(speeds)), 1e-3 * speeds.max()) or 1.0

    def named(pole: complex) -> str:
        parts = (part if abs(part) > 1e-12 * size else 0.0 for part in (pole.real, pole.imag))
        where = home_of(loop.A, pole + _NEARLY * size, states, problem.vertices[vertex].names)
        return f"{mode_name(problem, vertex, complex(*parts) * scaling.rate)}, in {where}"

    if len(stuck := loop.unmoved(poles, size, unstable=True)):
        pole = limit.outermost(stuck)
        kind = with_advice_at_rest(
            _kind(loop, pole, size), problem.vertices[vertex], pole * scaling.rate
        )
        return f"The likely obstacle is the {named(pole)}, which {kind}."
    pole = limit.outermost(poles)
    if single.gain_limits is not None and loop.holds(pole, single.gain_limits):
        return (
            f"The likely obstacle is max_gain: gains that small cannot move the {named(pole)}, "
            "far enough. Raise max_gain."
        )
    return None


def _kind(loop: _Loop, pole: complex, size: float) -> str:
    eye = np.eye(len(loop.A))
    trials = ((_UNREACHED, loop.B, eye), (_UNSEEN, eye, loop.C), (_CANCELLED, loop.B, loop.C))
    for kind, B, C in trials:
        if len(loop.unrestricted(B, C).unmoved(np.array([pole]), size)):
            return kind
    whole = loop.basis is None and len(loop.entries[0]) == loop.B.shape[1] * len(loop.C)
    return _CANCELLED if whole else _FIXED
