"""A plant closed by a gain."""

from dataclasses import dataclass

from sparsyn.model.matrices import Matrix, dense, stored_as
from sparsyn.model.plant import MATRIX_NAMES, Plant


@dataclass(frozen=True, eq=False)
class Loop:
    """``x+ = A x + B w``, ``z = C x + D w``."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    discrete: bool

    def densified(self) -> "Loop":
        return Loop(dense(self.A), dense(self.B), dense(self.C), dense(self.D), self.discrete)


def close_loop(plant: Plant, K: Matrix) -> Loop:
    K = stored_as(K, plant.sparse)
    from_state, from_noise = K @ plant.Cy, K @ plant.Dyw
    return Loop(
        plant.A + plant.B @ from_state,
        plant.Bw + plant.B @ from_noise,
        plant.Cz + plant.Dzu @ from_state,
        plant.Dzw + plant.Dzu @ from_noise,
        plant.discrete,
    )


def term_sizes(plant: Plant, K: Matrix) -> Loop:
    """The summed sizes of the terms in each entry of the loop: rounding is relative to them."""
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (abs(getattr(plant, name)) for name in MATRIX_NAMES)
    on_x, on_w = abs(K) @ Cy, abs(K) @ Dyw
    return Loop(A + B @ on_x, Bw + B @ on_w, Cz + Dzu @ on_x, Dzw + Dzu @ on_w, plant.discrete)
