"""Proofs that a pole belongs to every allowed closed loop, and that it is not within the limit.

A pole that every allowed gain keeps is also kept by every linear time-invariant controller whose
transfer matrix lies in the structure (Wang and Davison, 1973).
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, structural_rank

from sparsyn.check.definiteness import is_positive_definite
from sparsyn.check.discs import discs_of, isolated, room_of
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.polynomials import characteristic, divided
from sparsyn.model.enclosure import EPSILON, SUMS, UNDERFLOW, Enclosure
from sparsyn.model.matrices import Array, Matrix, as_pattern
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure


def safe_limit(problem: Problem) -> float:
    """The stability limit, rounded outward where it is an exponential."""
    if not (problem.first.discrete and problem.decay):
        return problem.stability_limit
    rounding = (4 + problem.decay * problem.first.dt) * EPSILON
    return min(problem.stability_limit * (1 + rounding), 1.0)


def split_by_loops(plant: Plant, structure: Structure) -> tuple[Array, list[Array]]:
    """The states on feedback loops, and the others in groups whose poles are all fixed.

    The groups are diagonal blocks of a block-triangular form that every closed loop shares.
    """
    n, flow = plant.n_states, _flow(plant, structure)
    groups = connected_components(flow, connection="strong")[1]
    looped = np.isin(groups[:n], groups[n:])
    rest = np.flatnonzero(~looped)
    rest = rest[np.argsort(groups[rest], kind="stable")]
    blocks = np.split(rest, np.flatnonzero(np.diff(groups[rest])) + 1)
    return np.flatnonzero(looped), blocks if len(rest) else []


def _flow(plant: Plant, structure: Structure) -> Matrix:
    """Which of x, u and y may act on which."""
    A, B, Cy, Dyu = (plant._enclosed(name).pattern for name in ("A", "B", "Cy", "Dyu"))
    blocks = [[A, B, None], [None, None, structure.pattern], [Cy, Dyu, None]]
    return sparse.block_array(blocks, format="csr")


def rests_by_pattern(plant: Plant, structure: Structure) -> bool:
    """Whether the zeros alone give every continuous-time loop a pole at 0, whatever its delays."""
    flow, n = _flow(plant, structure), plant.n_states
    algebraic = sparse.diags_array(1.0 * (np.arange(flow.shape[0]) >= n))
    return not plant.discrete and structural_rank(as_pattern(flow + algebraic)) < flow.shape[0]


def unreached_block(A: Dyadic, B: Dyadic, Y: Dyadic, columns: Array) -> tuple[Dyadic, int] | None:
    """F and d with ``d Y A = F Y``, if ``Y B = 0`` and these columns of Y are d I with d > 0.

    Then ``Y x`` moves by F / d whatever the input does.
    """
    d, image = Y.integers[0, columns[0]], Y @ A
    times_d, F = Dyadic(np.array([[d]], object)), image[:, columns]
    residuals = (Y[:, columns] - times_d * np.eye(len(Y)), Y @ B, times_d * image - F @ Y)
    return (
        (F, d) if d > 0 and Y.error is None and not any(each.any() for each in residuals) else None
    )


def quotient(F: Dyadic, d: int) -> Array:
    """The doubles nearest to F / d."""
    unit = Fraction(2) ** F.exponent / d
    return (F.integers * unit.numerator / unit.denominator).astype(float)


def divides_every_loop(factor: list[int], A: Array, terms: list[Array], most: int) -> bool:
    """Whether `factor` divides ``det(s I - A - sum(k[i] terms[i]))`` for every k.

    All are integers. The remainder is a polynomial in k, whose degree in k[i] is at most the rank
    of terms[i], and in all at most that of their row or column space. It is zero if it vanishes
    wherever k is one of its possible exponents. False if those are more than `most`.
    """
    total = min(_rank(np.hstack(terms)), _rank(np.vstack(terms)))
    points = list(islice(_exponents([_rank(term) for term in terms], total), most + 1))
    loops = (A + sum(k * term for k, term in zip(point, terms, strict=True)) for point in points)
    return len(points) <= most and not any(divided(characteristic(M), factor)[1] for M in loops)


def _exponents(degrees: list[int], total: int) -> Iterator[tuple[int, ...]]:
    if not degrees:
        yield ()
        return
    for first in range(min(degrees[0], total) + 1):
        yield from ((first, *rest) for rest in _exponents(degrees[1:], total - first))


def _rank(M: Array) -> int:
    """By Bareiss's elimination."""
    rank, previous = 0, 1
    while np.count_nonzero(M):
        row, column = np.argwhere(M)[0]
        pivot = M[row, column]
        M = (pivot * M - np.outer(M[:, column], M[row])) // previous
        rank, previous = rank + 1, pivot
    return rank


def failing_poles(problem: Problem, A: Enclosure, basis: Array, poles: Array) -> Array:
    """Of these poles of A, those that are proved beyond the limit, or too little damped."""
    if (discs := discs_of(A, basis, poles)) is None:
        return poles[:0]
    if problem.objective == "damping" and problem.gamma is not None:
        room = room_of(discs, problem, problem.gamma)
        failing = (room.ringing > 0) & (room.within_band > 0)
    else:
        reach = abs(poles) * (1 - 4 * EPSILON) if problem.first.discrete else poles.real
        failing = reach - safe_limit(problem) > SUMS * discs.radii
    return poles[isolated(discs, failing)]


def proves_unstable(F: Dyadic, d: int, P: Array, x: Array, limit: float, discrete: bool) -> bool:
    """Whether ``x'P x``, for a symmetric P, is positive and grows faster than `limit` allows.

    If every pole of F / d were within the limit, that growth would make P negative definite.
    """
    value = quotient(F, d)
    A, weight = Enclosure(value, EPSILON * abs(value) + UNDERFLOW), Enclosure.exact(P)
    scaled = Enclosure.exact(limit * np.eye(len(P)))
    half = weight @ (A - scaled)
    growth = A.T @ weight @ A - scaled @ weight @ scaled if discrete else half.he()
    positive = (x[None] @ Dyadic.exact(P) @ x[:, None]).sum() > 0
    return bool((P == P.T).all()) and positive and is_positive_definite(growth)
