"""A plant closed by a gain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.matrices import Array, Matrix, dense, stored_as
from sparsyn.model.plant import Plant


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
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (convert(getattr(plant, name)) for name in MATRIX_NAMES[:-1])
    K = convert(stored_as(solved_gain(plant, K), plant.sparse))
    on_x, on_w = K @ Cy, K @ Dyw
    return Loop(A + B @ on_x, Bw + B @ on_w, Cz + Dzu @ on_x, Dzw + Dzu @ on_w, plant.discrete)


def solved_gain(plant: Plant, K: Matrix) -> Matrix:
    """The gain on y less ``Dyu u``. LinAlgError if the loop is not well posed."""
    if not plant._feeds_through:
        return K
    return dense(K) + dense(K) @ _returning(plant.Dyu, dense(K))


def _returning(Dyu: Matrix, K: Array) -> Array:
    """``(I - Dyu K)^-1 - I``, with only the rows that Dyu feeds, so that its zeros are exact."""
    returning = Dyu @ K
    fed = np.flatnonzero(returning.any(axis=1))
    returning[fed] = np.linalg.solve(np.eye(len(fed)) - returning[fed][:, fed], returning[fed])
    return returning


class Ports(NamedTuple):
    """Under a change dK, a closed loop's ``[A B; C D]`` moves by ``[B; Dzu] dK [Cy Dyw]``."""

    B: Array
    Dzu: Array
    Cy: Array
    Dyw: Array


def ports_of(plant: Plant, K: Array) -> Ports:
    if not plant._feeds_through:
        return Ports(plant.B, plant.Dzu, plant.Cy, plant.Dyw)
    on_y = np.eye(K.shape[1]) + _returning(plant.Dyu, K)
    on_u = np.eye(len(K)) + K @ on_y @ plant.Dyu
    return Ports(plant.B @ on_u, plant.Dzu @ on_u, on_y @ plant.Cy, on_y @ plant.Dyw)


def direct_gain(plant: Plant, K: Matrix) -> float:
    """The spectral radius of ``Dyu K``. From 1 up, any small delay makes the loop unstable."""
    if not plant._feeds_through:
        return 0.0
    fed = np.flatnonzero(abs(plant.Dyu).sum(axis=1))
    return float(abs(np.linalg.eigvals(dense(plant.Dyu[fed] @ K)[:, fed])).max(initial=0.0))


def loop_closer(plant: Plant) -> Callable[[Array], Loop]:
    """`close_loop` for a dense plant that is closed by many gains in turn."""
    n, discrete = plant.n_states, plant.discrete
    whole = np.vstack([np.hstack([plant.A, plant.Bw]), np.hstack([plant.Cz, plant.Dzw])])
    driven, measured = np.vstack([plant.B, plant.Dzu]), np.hstack([plant.Cy, plant.Dyw])

    def closed(K: Array) -> Loop:
        M = whole + driven @ (solved_gain(plant, K) @ measured)
        return Loop(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], discrete)

    return closed
