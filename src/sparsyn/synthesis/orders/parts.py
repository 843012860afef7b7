"""A controller whose states belong to agents."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array


@dataclass(frozen=True, eq=False)
class Controller:
    """`gain` is ``[D C; B A]``. Its states come agent by agent, as many as `orders` says."""

    gain: Array
    orders: Array
    discrete: bool

    @classmethod
    def of(cls, loop: Loop, orders: Array) -> "Controller":
        return cls(np.block([[loop.D, loop.C], [loop.B, loop.A]]), orders, loop.discrete)

    @classmethod
    def joined(cls, D: Array, parts: list[Loop]) -> "Controller":
        """D and one part for each agent, side by side."""
        whole = Loop(
            linalg.block_diag(*(part.A for part in parts)),
            np.vstack([part.B for part in parts]),
            np.hstack([part.C for part in parts]),
            D + sum(part.D for part in parts),
            parts[0].discrete,
        )
        return cls.of(whole, np.array([len(part.A) for part in parts]))

    @property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.orders)), self.orders)

    @property
    def groups(self) -> list[list[int]]:
        """Each agent's states."""
        owners = self.owners
        return [np.flatnonzero(owners == agent).tolist() for agent in range(len(self.orders))]

    @property
    def loop(self) -> Loop:
        """From y to u."""
        K, (m, p) = self.gain, np.subtract(self.gain.shape, self.orders.sum())
        return Loop(K[m:, p:], K[m:, :p], K[:m, p:], K[:m, :p], self.discrete)

    @property
    def parts(self) -> list[Loop]:
        """What each agent's states add to D."""
        K, zero = self.loop, np.zeros_like(self.loop.D)
        return [
            Loop(K.A[own][:, own], K.B[own], K.C[:, own], zero, K.discrete) for own in self.groups
        ]
