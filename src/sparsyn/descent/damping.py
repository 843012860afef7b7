"""The damping ratios of one closed loop's poles, with their derivatives in the gain."""

import numpy as np
from scipy import linalg

from sparsyn.analysis.loop import Loop
from sparsyn.analysis.response import damping_ratios
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


class Ringing:
    """`norm` is the inverse of a stable loop's least damping ratio, so less is better here too."""

    def __init__(self, plant: Plant, loop: Loop) -> None:
        poles, left, right = linalg.eig(loop.A, left=True, check_finite=False)
        upper = poles.imag >= 0
        self._plant, self._poles = plant, poles[upper]
        self._left, self._right = left[:, upper].conj(), right[:, upper]
        self._inverses = 1 / np.maximum(damping_ratios(self._poles, loop.discrete), 1e-300)
        self.norm = float(self._inverses.max())

    def pieces(self, space: GainSpace, least: float) -> tuple[Array, Array]:
        """The inverse ratios above `least`, and the gradients of their logarithms."""
        plant, kept = self._plant, self._inverses >= min(least, self.norm)
        poles, left, right = self._poles[kept], self._left[:, kept], self._right[:, kept]
        s = np.log(poles + 0j) if plant.discrete else poles
        # A pole moves by y'B dK Cy x / y'x, and the logarithm by Re(`weights` times that).
        weights = (
            (1 / s - 1 / s.real) / (poles if plant.discrete else 1) / (left * right).sum(axis=0)
        )
        weights[self._inverses[kept] < 1 + 1e-3] = 0  # Real poles, whose vectors may be dependent.
        effects = (left.T @ plant.B)[:, space.rows] * (plant.Cy @ right).T[:, space.columns]
        return self._inverses[kept], (weights[:, None] * effects).real
