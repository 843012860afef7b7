"""Exact removal of the inputs that cost nothing, which leaves a regular problem.

In continuous time such an input can set the states that it drives at will, so those states become
inputs in its place. They make up the strongly reachable subspace, and the infimum stays the same.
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


@dataclass(frozen=True, eq=False)
class Reduction:
    """The new states are ``rows @ x``, and ``(x, u) = basis @ (states, inputs) + kernel @ k``."""

    rows: Dyadic
    basis: Dyadic
    kernel: Dyadic

    def system(self, plant: AnyPlant) -> Loop:
        """The exact reduced plant, with w before the new inputs."""
        F = self.rows @ Dyadic.from_blocks([[plant.A, plant.B]]) @ self.basis
        H, n = Dyadic.from_blocks([[plant.Cz, plant.Dzu]]) @ self.basis, len(self.rows)
        B = Dyadic.from_blocks([[self.rows @ plant.Bw, F[:, n:]]])
        D = Dyadic.from_blocks([[plant.Dzw, H[:, n:]]])
        return Loop(F[:, :n], B, H[:, :n], D, plant.discrete)


def reduced(plant: AnyPlant, units: Array, bits: int) -> Reduction:
    """`units` has a power of two for each state and input. `bits` is the accuracy of the basis."""
    n, m = plant.B.shape
    F = Dyadic.from_blocks([[plant.A, plant.B]]) * units * (1 / units[:n, None])
    H = Dyadic.from_blocks([[plant.Cz, plant.Dzu]]) * units
    cost = Dyadic.from_blocks([[F], [H]]) if plant.discrete else H
    reached = Dyadic.exact(np.zeros((n, 0)))
    while True:
        k = reached.shape[1]
        inputs = Dyadic.from_blocks([[reached, np.zeros((n, m))], [np.zeros((m, k)), np.eye(m)]])
        costly, free = _null_space(cost @ inputs)
        driven = F @ (inputs @ free)
        if len(independent := _null_space(driven)[0]) == k:
            break
        reached = _normalised(driven[:, independent].integers)
    dropped, rows = _null_space(reached.T)
    kept = np.setdiff1d(np.arange(n), dropped)
    states = Dyadic.exact(np.eye(n + m)[:, kept])
    if k and len(kept):  # `rows` is diagonal in the kept states, but not of unit diagonal.
        inverses = [solved(rows[[i]][:, [j]], 1.0, bits) for j, i in enumerate(kept)]
        states = states * Dyadic.from_blocks([inverses])
    basis = Dyadic.from_blocks([[states, inputs[:, costly]]])
    column = units[:, None]
    return Reduction(rows.T * (1 / units[:n]), basis * column, (inputs @ free) * column)


def _null_space(matrix: Dyadic) -> tuple[list[int], Dyadic]:
    """A largest set of independent columns, and a basis of the null space."""
    rest, size = matrix.integers.copy(), matrix.shape[1]
    if _has_full_column_rank(matrix):
        return list(range(size)), Dyadic.exact(np.zeros((size, 0)))
    pivots = {}
    for i, row in enumerate(rest):
        if bit_length(row) > _MOST_BITS:
            raise TooLargeError("The inputs that cost nothing cannot be removed exactly.")
        if np.count_nonzero(row):
            pivots[i] = j = int(np.abs(row).argmax())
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
    """A quick test that may miss it."""
    return not matrix.shape[1] or (
        matrix.any() and np.linalg.matrix_rank(matrix.rounded(), rtol=1e-10) == matrix.shape[1]
    )


def _normalised(integers: Array) -> Dyadic:
    """Columns whose largest entries lie between one and two."""
    lengths = np.array([bit_length(column) for column in integers.T], dtype=object)
    longest = max(lengths, default=1)
    return Dyadic(integers << (longest - lengths), 1 - longest)
