"""Units for a closed loop's states in which rounding does least harm.

The factors are powers of two, so the change itself is exact.
"""

import numpy as np
from scipy.linalg import lapack

from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array


def balancing_units(A: Array) -> Array:
    """The d for which ``diag(d)^-1 A diag(d)`` has rows and columns of like size."""
    return lapack.dgebal(A, scale=1, permute=0)[3]


def in_units(loop: Loop, units: Array) -> Loop:
    (A, B, C, D), column = loop.matrices, units[:, None]
    return Loop(A * (units / column), B * (1 / column), C * units, D, loop.discrete)


def loop_units(loop: Loop) -> Array:
    """Units that balance A, with B and C deciding what A leaves open."""
    n = len(loop.A)
    # A sampled loop moves by A - I in each step.
    motion = Loop(loop.A - loop.discrete * np.eye(n), loop.B, loop.C, loop.D, loop.discrete)
    units = balancing_units(motion.A)
    for _ in range(2):
        current = in_units(motion, units)
        bordered = np.zeros((n + 1, n + 1))
        bordered[:n, :n] = current.A
        # The size of w and of z means nothing, so both borders are given the size of A.
        for border, matrix in ((bordered[:n, n], current.B), (bordered[n, :n], current.C.T)):
            if matrix.any():
                border[:] = np.abs(matrix).max(axis=1) / np.abs(matrix).max()
                border *= np.abs(current.A).max()
        factors = balancing_units(bordered)
        units = units * factors[:n] / factors[n]
    return units


def balanced(loop: Loop) -> Loop:
    return in_units(loop, loop_units(loop))
