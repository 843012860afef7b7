"""Lyapunov and Riccati equations in extended precision, by doubling the horizon in each step.

Doubling needs only products and inverses, and no eigenvalue, so more bits always cure it. The steps
grow with the logarithm of the plant's stiffness. Continuous time goes through Cayley's transform
(Chu, Fan and Lin, "A structure-preserving doubling algorithm for continuous-time algebraic Riccati
equations", 2005). Each function raises LinAlgError where it does not converge.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.precision.algebra import magnitude, solved, symmetrised, truncated
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Array

# Enough for time constants that span thirty decades.
_MOST_STEPS = 110


def squares(A: Dyadic, bits: int) -> Iterator[Dyadic]:
    """A, its square, the square of that, and so on."""
    while True:
        yield (A := truncated(A, bits))
        A = A @ A


def _cayley_shift(A: Array) -> float:
    """About the middle of the poles' magnitudes, and unlikely to be a pole."""
    sizes = np.abs(np.linalg.eigvals(A))
    largest = sizes.max() or np.abs(A).max() or 1.0
    return 1.0390625 * 2.0 ** round(math.log2(largest * max(sizes.min(), 1e-8 * largest)) / 2)


class Lyapunov:
    """Smith's iteration for one stable A, whose powers serve every equation."""

    def __init__(self, A: Dyadic, discrete: bool, bits: int) -> None:
        eye = np.eye(len(A))
        self._bits, self._entry, self._weight = bits, Dyadic.exact(eye), 1.0
        if not discrete:
            self._weight = 2 * (shift := _cayley_shift(A.rounded()))
            self._entry = solved(A - shift * eye, eye, bits)
            A = self._weight * self._entry + eye
        self._powers: list[Dyadic] = []
        for power in islice(squares(A, bits), _MOST_STEPS):
            if magnitude(power) < -bits / 2:
                return
            if magnitude(power) > bits:
                break
            self._powers.append(power)
        raise np.linalg.LinAlgError("The matrix is not stable.")

    def observability(self, Q: Any) -> Dyadic:
        """The P with ``A'P + P A + Q = 0``, or ``A'P A - P + Q = 0``."""
        cut = partial(truncated, bits=self._bits)
        P = cut(self._weight * (self._entry.T @ cut(Q @ self._entry)))
        for power in self._powers:
            P = cut(P + power.T @ cut(P @ power))
        return symmetrised(P)


def riccati(system: Loop, bits: int, margin: Any = 0, opposed: int = 0, level: float = 0) -> Dyadic:
    """The stabilizing P of `Riccati(system, opposed, level)`, with x' `margin` x added to the cost.

    The system's matrices may be doubles or exact. The cost must be positive in every unstable mode,
    and ``D'D`` less the price of w must be invertible.
    """
    cut = partial(truncated, bits=bits)
    A, B, C, D = map(Dyadic.exact, system.matrices)
    n, price = len(A), Dyadic.exact(np.diag(level * (np.arange(D.shape[1]) < opposed)))
    S = D.T @ C
    both = solved(D.T @ D - price @ price, Dyadic.from_blocks([[S, B.T]]), 2 * bits)
    A, G, P = cut(A - B @ both[:, :n]), cut(B @ both[:, n:]), C.T @ C - S.T @ both[:, :n] + margin
    # Bring G and P to one size, since they share eliminations.
    unit = 2.0 ** ((magnitude(G) - magnitude(P)) // 2) if G.any() and P.any() else 1.0
    G, P, eye = (1 / unit) * G, cut(unit * P), np.eye(n)
    if not system.discrete:
        shift = _cayley_shift(Dyadic.from_blocks([[A, -G], [-P, -A.T]]).rounded())
        inverse = solved(A - shift * eye, eye, bits)
        W = 2 * shift * solved(A.T - shift * eye + cut(P @ inverse) @ G, eye, bits)
        A, G, P = W.T + eye, cut(cut(inverse @ G) @ W), cut(W @ cut(P @ inverse))
    for _ in range(_MOST_STEPS):
        if magnitude(A) < -bits / 2:
            return (1 / unit) * symmetrised(P)
        inverse = solved(G @ P + eye, eye, bits)
        moved = cut(inverse @ A)
        growth = cut(A.T @ cut(P @ moved))
        # In a game that has a value, the cost rises with the horizon.
        falls = opposed and growth.integers.trace() < 0 and magnitude(growth) > magnitude(P) - 40
        if falls or magnitude(A) > bits:
            break
        A, G, P = cut(A @ moved), cut(G + cut(A @ cut(inverse @ G)) @ A.T), cut(P + growth)
    raise np.linalg.LinAlgError("The Riccati equation has no stabilizing solution.")
