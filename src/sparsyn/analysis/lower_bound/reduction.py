"""Exact removal of the inputs that cost nothing, which leaves a regular problem.

In continuous time such an input can set the states that it drives at will, so those states become
inputs in its place. They make up the strongly reachable subspace, and the infimum stays the same.
In discrete time only those states are dropped from which z can be kept at zero for ever.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.precision.algebra import solved
from sparsyn.check.dyadic import Dyadic, bit_length
from sparsyn.check.lower_bound import AnyPlant
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array

# In a dense plant, each round of the reduction multiplies the length of the integers.
_MOST_BITS = 2**13
# Products of two machine words in one elimination, which take about a second.
_MOST_WORK = 3e7


@dataclass(frozen=True, eq=False)
class Reduction:
    """The new states are ``rows @ x``, and ``(x, u) = basis @ (states, inputs) + kernel @ k``."""

    rows: Dyadic
    basis: Dyadic
    kernel: Dyadic

    @property
    def work(self) -> float:
        """About how many products of two machine words a product with `rows` takes."""
        words = [(each.bit_length() // 64) ** 2 for each in self.rows.integers.flat]
        return self.rows.shape[1] * sum(words)

    def system(self, plant: AnyPlant) -> Loop:
        """The exact reduced plant, with w before the new inputs."""
        F, H = _equations(plant)
        F, H, n = self.rows @ F @ self.basis, H @ self.basis, len(self.rows)
        B = Dyadic.from_blocks([[self.rows @ plant.Bw, F[:, n:]]]).midpoint
        D = Dyadic.from_blocks([[plant.Dzw, H[:, n:]]]).midpoint
        return Loop(F[:, :n], B, H[:, :n], D, plant.discrete)


def _equations(plant: AnyPlant) -> tuple[Dyadic, Dyadic]:
    """The search needs no bound on the errors. The check takes those from the plant itself."""
    rows = [plant.A, plant.B], [plant.Cz, plant.Dzu]
    return Dyadic.from_blocks([rows[0]]).midpoint, Dyadic.from_blocks([rows[1]]).midpoint


def reduced(plant: AnyPlant, units: Array, bits: int) -> Reduction:
    """`units` has a power of two for each state and input. `bits` is the accuracy of the basis."""
    n, m = plant.B.shape
    F, H = _equations(plant)
    F, H = F * units * (1 / units[:n, None]), H * units
    reached = Dyadic.exact(np.zeros((n, 0)))
    if not plant.discrete or not _is_left_invertible(F, H):
        reached = _strongly_reachable(F, H)
    while True:
        k, inputs = reached.shape[1], _with_inputs(reached, m)
        dropped, rows = null_space(reached.T)
        if not plant.discrete:
            costly, free = null_space(H @ inputs)
            break
        costly, free = null_space(Dyadic.from_blocks([[rows.T @ F], [H]]) @ inputs)
        if (silent := _span((inputs @ free)[:n])).shape[1] == k:
            break
        reached = silent
    kept = np.setdiff1d(np.arange(n), dropped)
    states = Dyadic.exact(np.eye(n + m)[:, kept])
    if k and len(kept):  # `rows` is diagonal in the kept states, but not of unit diagonal.
        inverses = [solved(rows[[i]][:, [j]], 1.0, bits) for j, i in enumerate(kept)]
        states = states * Dyadic.from_blocks([inverses])
    basis = Dyadic.from_blocks([[states, inputs[:, costly]]])
    column = units[:, None]
    return Reduction(rows.T * (1 / units[:n]), basis * column, (inputs @ free) * column)


def _strongly_reachable(F: Dyadic, H: Dyadic) -> Dyadic:
    """The states that can be reached while z stays zero."""
    n, m = len(F), F.shape[1] - len(F)
    reached = Dyadic.exact(np.zeros((n, 0)))
    while True:
        inputs = _with_inputs(reached, m)
        driven = _span(F @ (inputs @ null_space(H @ inputs)[1]))
        if driven.shape[1] == reached.shape[1]:
            return reached
        reached = driven


def _with_inputs(states: Dyadic, m: int) -> Dyadic:
    n, k = states.shape
    return Dyadic.from_blocks([[states, np.zeros((n, m))], [np.zeros((m, k)), np.eye(m)]])


def _span(matrix: Dyadic) -> Dyadic:
    return _normalised(matrix[:, null_space(matrix)[0]].integers)


def _is_left_invertible(F: Dyadic, H: Dyadic) -> bool:
    """A quick test, at a point that is unlikely to be a zero."""
    pencil = F - 1.171875 * np.eye(len(F), F.shape[1])
    return _has_full_column_rank(Dyadic.from_blocks([[pencil], [H]]))


def null_space(matrix: Dyadic) -> tuple[list[int], Dyadic]:
    """A largest set of independent columns, and a basis of the null space."""
    rest, size = matrix.integers.copy(), matrix.shape[1]
    used = (rest != 0).any(axis=0)
    if _has_full_column_rank(matrix[:, used]):
        return np.flatnonzero(used).tolist(), Dyadic.exact(np.eye(size)[:, ~used])
    pivots, work = {}, 0.0
    for i, row in enumerate(rest):
        if bits := bit_length(row):
            pivots[i] = j = int(np.abs(row).argmax())
            work += np.count_nonzero(rest[rest[:, j] != 0]) * (bits / 64) ** 2
            if bits > _MOST_BITS or work > _MOST_WORK:
                raise TooLargeError("The inputs that cost nothing cannot be removed exactly.")
            for other in np.flatnonzero(rest[:, j]):
                if other != i:
                    combined = rest[other] * row[j] - row * rest[other, j]
                    rest[other] = combined // (math.gcd(*combined) or 1)
    free = [j for j in range(size) if j not in pivots.values()]
    null = np.zeros((size, len(free)), dtype=object)
    for column, j in enumerate(free):
        null[j, column] = common = math.lcm(*(rest[i, p] for i, p in pivots.items() if rest[i, j]))
        for i, p in pivots.items():
            null[p, column] = -rest[i, j] * common // rest[i, p]
        null[:, column] //= math.gcd(*null[:, column])
    return sorted(pivots.values()), _normalised(null)


def _has_full_column_rank(matrix: Dyadic) -> bool:
    return len(matrix) >= matrix.shape[1] and has_full_rank(matrix)


def has_full_rank(matrix: Dyadic) -> bool:
    """A quick test that may miss it."""
    most = min(matrix.shape)
    return not most or np.linalg.matrix_rank(matrix.rounded(), rtol=1e-10) == most


def _normalised(integers: Array) -> Dyadic:
    """Columns whose largest entries lie between one and two."""
    lengths = np.array([bit_length(column) for column in integers.T], dtype=object)
    longest = max(lengths, default=1)
    return Dyadic(integers << (longest - lengths), 1 - longest)
