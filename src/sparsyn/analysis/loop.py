"""A plant closed by a gain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsyn.model.matrices import Array, Matrix, dense, stored_as
from sparsyn.model.plant import MATRIX_NAMES, Plant


@dataclass(frozen=True, eq=False)
class Loop:
    """``x+ = A x + B w``, ``z = C x + D w``."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    discrete: bool

    @property
    def matrices(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        return self.A, self.B, self.C, self.D

    def densified(self) -> "Loop":
        return Loop(dense(self.A), dense(self.B), dense(self.C), dense(self.D), self.discrete)


def close_loop(plant: Plant, K: Matrix, convert: Callable[[Matrix], Matrix] = lambda M: M) -> Loop:
    """With `abs` to convert each matrix first, this gives the sizes that rounding is relative to.

    With `Dyadic.exact` it gives the loop with no rounding.
    """
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (convert(getattr(plant, name)) for name in MATRIX_NAMES)
    K = convert(stored_as(K, plant.sparse))
    on_x, on_w = K @ Cy, K @ Dyw
    return Loop(A + B @ on_x, Bw + B @ on_w, Cz + Dzu @ on_x, Dzw + Dzu @ on_w, plant.discrete)


def loop_closer(plant: Plant) -> Callable[[Array], Loop]:
    """`close_loop` for a dense plant that is closed by many gains in turn."""
    n, discrete = plant.n_states, plant.discrete
    whole = np.vstack([np.hstack([plant.A, plant.Bw]), np.hstack([plant.Cz, plant.Dzw])])
    driven, measured = np.vstack([plant.B, plant.Dzu]), np.hstack([plant.Cy, plant.Dyw])

    def closed(K: Array) -> Loop:
        M = whole + driven @ (K @ measured)
        return Loop(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], discrete)

    return closed
