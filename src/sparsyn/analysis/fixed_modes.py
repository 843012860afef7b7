"""Poles that no allowed gain can move (Wang and Davison, 1973).

A mode is reported only with null vectors whose equations hold term by term: each sum must vanish
to within rounding of its own terms. That test is the same in all units, and a weak coupling, which
is one small term and not a cancellation, never passes it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sparsyn.analysis.balancing import balancing_units
from sparsyn.model.matrices import Array, as_pattern, dense
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES, Problem
from sparsyn.model.scaling import balance

_ROUNDING = 1e-13
_MOST_SUSPECTS = 12
_MOST_WORK = 20_000_000

_UNSTABILIZABLE = "is unstabilizable: no input reaches it. Add an actuator that acts on it"
_UNDETECTABLE = "is undetectable: no measurement sees it. Add a sensor that sees it"
_FIXED = (
    "is fixed under the structure: no allowed gain moves it. "
    "Let an input that reaches it read a measurement that sees it"
)


@dataclass(frozen=True)
class FixedMode:
    """A pole of every allowed closed loop that is unstable, or slower than `decay` asks."""

    pole: complex
    reason: str


def fixed_mode(problem: Problem) -> FixedMode | None:
    """A mode that proves the problem impossible, or None if none was found."""
    for index, plant in enumerate(problem.vertices):
        single = Problem(plant, problem.structure, decay=problem.decay)
        with np.errstate(all="ignore"):
            try:
                found = next(_modes_outside_loops(single), None)
                if found is None and not problem.large:
                    found = next(_cancelled_modes(single.densified()), None)
            except np.linalg.LinAlgError:
                continue
        if found is not None:
            return _described(problem, index, *found)
    return None


def _described(problem: Problem, vertex: int, pole: complex, kind: str) -> FixedMode:
    name = f"{pole.real:.6g}" + (f" +/- {abs(pole.imag):.6g}j" if pole.imag else "")
    where = f" of vertex {vertex}" if problem.uncertain else ""
    stable = abs(pole) < 1 if problem.first.discrete else pole.real < 0
    if stable and problem.decay:
        return FixedMode(
            pole, f"The mode at {name}{where}, slower than decay asks, {kind}, or lower decay."
        )
    return FixedMode(pole, f"The mode at {name}{where} {kind}.")


def _modes_outside_loops(problem: Problem) -> Iterator[tuple[complex, str]]:
    """The modes of groups of states through which no feedback path can pass."""
    plant, n = problem.first, problem.first.n_states
    A, B, Cy = map(as_pattern, (plant.A, plant.B, plant.Cy))
    flow = sparse.block_array(
        [[A, B, None], [None, None, problem.structure.pattern], [Cy, None, None]], format="csr"
    )
    groups = connected_components(flow, connection="strong")[1]
    free = np.flatnonzero(~np.isin(groups[:n], groups[n:]))
    free = free[np.argsort(groups[free], kind="stable")]
    diagonal = plant.A.diagonal()
    for states in np.split(free, np.flatnonzero(np.diff(groups[free])) + 1):
        if not 0 < len(states) <= MOST_DENSE_STATES:
            continue
        block = dense(plant.A[states][:, states]) if len(states) > 1 else diagonal[states][:, None]
        units = balancing_units(block)
        block = block * (units / units[:, None])
        for pole in _suspects(problem, np.linalg.eigvals(block), np.abs(block).max()):
            if _null_vectors(*_shifted(block, pole)):
                yield pole, _kind_by_paths(plant, int(states[0]))


def _kind_by_paths(plant: Plant, state: int) -> str:
    A = as_pattern(plant.A)
    if not as_pattern(plant.B)[breadth_first_order(A, state)[0]].nnz:
        return _UNSTABILIZABLE
    return (
        _FIXED if as_pattern(plant.Cy)[:, breadth_first_order(A.T, state)[0]].nnz else _UNDETECTABLE
    )


def _cancelled_modes(problem: Problem) -> Iterator[tuple[complex, str]]:
    """The modes that the plant shares with its loop under a random gain, where that is proven."""
    scaling = balance(problem)
    problem = scaling.problem(problem)
    plant, structure = problem.first, problem.structure
    A, B, C = plant.A, plant.B, plant.Cy
    basis = structure.basis
    count = structure.pattern.nnz if basis is None else basis.shape[1]
    weights = np.random.default_rng(0).standard_normal(count)
    K = structure.gain(weights if basis is None else basis @ weights)
    closed = A + B @ K @ C
    size = max(np.abs(closed).max(), np.abs(A).max())
    before, after = np.linalg.eigvals(A), np.linalg.eigvals(closed)
    distances = np.abs(before[:, None] - after)
    # Each suspect costs several decompositions, and chance meetings grow as the square of the size.
    nearest = distances.min(axis=1)
    kept = np.argsort(nearest)[: np.sum(nearest <= size * min(1e-4, 1e-2 / A.size))]
    # Either estimate may be the accurate one.
    estimates = np.column_stack([after[distances[kept].argmin(axis=1)], before[kept]]).ravel()
    for pole in _suspects(problem, estimates, size)[: 2 + _MOST_WORK // len(A) ** 3]:
        M, sizes = _shifted(A, pole)
        if _null_vectors(np.vstack([M.T, B.T]), np.vstack([sizes.T, np.abs(B.T)])):
            yield pole * scaling.rate, _UNSTABILIZABLE
        if _null_vectors(np.vstack([M, C]), np.vstack([sizes, np.abs(C)])):
            yield pole * scaling.rate, _UNDETECTABLE
        M, sizes = M + B @ K @ C, sizes + np.abs(B) @ np.abs(K) @ np.abs(C)
        for right in _null_vectors(M, sizes):
            if any(_unmoved(problem, left, right) for left in _null_vectors(M.T, sizes.T)):
                yield pole * scaling.rate, _FIXED


def _unmoved(problem: Problem, left: Array, right: Array) -> bool:
    """Whether no allowed change of the gain moves the pole that has these eigenvectors.

    A polynomial in the gain that vanishes with its gradient at a random point vanishes everywhere.
    """
    plant, structure = problem.first, problem.structure
    rows, columns = structure.entries
    reached = _product(plant.B.T, np.abs(plant.B.T), left)
    effects = reached[rows] * _product(plant.Cy, np.abs(plant.Cy), right)[columns]
    if structure.basis is not None:
        effects = _product(structure.basis.T, np.abs(structure.basis.T), effects)
    return not effects.any()


def _suspects(problem: Problem, poles: Array, size: float) -> list[complex]:
    """The poles beyond the limit, and for those barely within it, the nearest point on it."""
    limit = problem.stability_limit
    if problem.first.discrete:
        poles = poles[np.abs(poles) >= max(limit - 1e-6 * size, limit / 2)]
        poles = poles * np.maximum(1, limit / np.abs(poles))
    else:
        poles = poles[poles.real >= limit - 1e-6 * size]
        poles = np.maximum(poles.real, limit) + 1j * poles.imag
    return list(dict.fromkeys(map(complex, poles[poles.imag >= 0])))[:_MOST_SUSPECTS]


def _shifted(A: Array, pole: complex) -> tuple[Array, Array]:
    """``A - pole I``, and the size of the terms in each entry."""
    shift = (pole if pole.imag else pole.real) * np.eye(len(A))
    return A - shift, np.abs(A) + np.abs(shift)


def _product(M: Array, sizes: Array, x: Array) -> Array:
    """``M x``, with zeros where it is lost in the rounding of its terms."""
    product = M @ x
    return np.where(np.abs(product) <= _ROUNDING * (sizes @ np.abs(x)), 0, product)


def _null_vectors(M: Array, sizes: Array) -> list[Array]:
    """Vectors for which ``M x = 0`` holds term by term."""
    rows = sizes.max(axis=1, keepdims=True)
    _, values, V = np.linalg.svd(M / np.where(rows > 0, rows, 1), full_matrices=False)
    null = V[values <= max(values[-1], _ROUNDING / 10)].conj()
    x = np.random.default_rng(0).uniform(1, 2, len(null)) @ null
    # An entry that should be zero comes out as noise, which has nothing to cancel against.
    cleaned = (np.where(np.abs(x) > floor, x, 0) for floor in (0, 1e-14, 1e-11, 1e-8))
    return [x for x in cleaned if x.any() and not _product(M, sizes, x).any()]
