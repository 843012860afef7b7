"""Two ways to solve ``change(A, P) + G = 0`` roughly, for a P on a support."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sparsyn.analysis.gramians.support import Support, change
from sparsyn.check.definiteness import symmetric_factors
from sparsyn.model.matrices import Array, Matrix

_RESTART, _FEW_RESTARTS, _MOST_RESTARTS = 30, 4, 15
_MOST_TO_FACTORISE = 15_000


class Truncated:
    """The equation holds on the support, and what falls outside it is ignored.

    That suits a loop whose Gramians fall off with distance.
    """

    def __init__(
        self, support: Support, A: Matrix, discrete: bool, stop: Callable[[], bool]
    ) -> None:
        self.support, self._stop = support, stop
        self._operator = support.lyapunov(A, discrete)
        self._factors: SuperLU | None = None
        self.slow = False
        """Whether some solve took many iterations, as it does on a loop with slow modes."""

    def solve(
        self, G: Matrix, tolerance: float, start: Matrix | None = None, dual: bool = False
    ) -> Matrix | None:
        """With `dual`, A' stands for A. None if GMRES stalls on a system too large to factorise."""
        support = self.support
        guess = np.zeros(support.size) if start is None else support.vector(start)
        operator, target = self._operator.T if dual else self._operator, -support.vector(G)
        if self._factors is None:
            found, restarts = _gmres(operator, target, guess, tolerance, self._stop)
            self.slow |= restarts > _FEW_RESTARTS
            if found is not None:
                return support.matrix(found)
            if support.size > _MOST_TO_FACTORISE or self._stop():
                return None
            try:
                self._factors = splu(self._operator)
            except RuntimeError:
                return None
        found = self._factors.solve(target, "T" if dual else "N")
        return support.matrix(found) if np.isfinite(found).all() else None


class LeastSquares:
    """The whole residual is made small, by one sparse factorisation.

    Stiff couplings then force P to be a quantity that they conserve, such as an energy. A low
    `diagonal_weight` leaves the rate at which each state loses that quantity free.
    """

    def __init__(self, support: Support, A: Matrix, discrete: bool, units: Array) -> None:
        self.support = support
        reach = abs(A) + sparse.eye_array(A.shape[0])
        self._image = image = Support(
            abs(change(reach, support.pattern, discrete)) + support.pattern
        )
        self._operator = support.lyapunov(A, discrete, image)
        self._weights = units[image.rows] * units[image.columns]

    def solver(self, diagonal_weight: float) -> Callable[[Matrix], Matrix]:
        """RuntimeError if the equation is singular."""
        image = self._image
        weights = self._weights * np.where(image.rows == image.columns, diagonal_weight, 1.0)
        operator = sparse.diags_array(weights) @ self._operator
        scales = 1 / (np.sqrt(operator.power(2).sum(axis=0)) + 1e-150)
        operator = operator @ sparse.diags_array(scales)
        factors = symmetric_factors(operator.T @ operator + 1e-15 * sparse.eye_array(scales.size))

        def solve(G: Matrix) -> Matrix:
            target, x = -weights * image.vector(G), np.zeros(scales.size)
            for _ in range(3):  # Refinement wins back the digits that the normal equations lose.
                x += factors.solve(operator.T @ (target - operator @ x))
            return self.support.matrix(scales * x)

        return solve


def _gmres(
    operator: Matrix, target: Array, x: Array, tolerance: float, stop: Callable[[], bool]
) -> tuple[Array | None, int]:
    """Restarted GMRES. Unlike SciPy's it orthogonalises in blocks, and gives up when it stalls."""
    enough, before = tolerance * np.linalg.norm(target), np.inf
    basis = np.empty((_RESTART + 1, x.size), np.float32)
    # Single precision halves the memory traffic, and each restart corrects for it.
    rough = type(operator)(
        (operator.data.astype(np.float32), operator.indices, operator.indptr), operator.shape
    )
    for restarts in range(_MOST_RESTARTS):
        residual = target - operator @ x
        if (length := float(np.linalg.norm(residual))) <= enough:
            return x, restarts
        if not length < 0.8 * before:
            return None, restarts
        basis[0], before = residual / length, length
        hessenberg, first = np.zeros((_RESTART + 1, _RESTART)), np.eye(_RESTART + 1)[0]
        for k in range(1, _RESTART + 1):
            if stop():
                return None, restarts
            image = rough @ basis[k - 1]
            hessenberg[:k, k - 1] = overlaps = basis[:k] @ image
            image -= overlaps @ basis[:k]
            hessenberg[k, k - 1] = rest = np.linalg.norm(image)
            if not np.isfinite(rest):
                return None, restarts
            weights = np.linalg.lstsq(hessenberg[:, :k], first)[0]
            left = np.linalg.norm(hessenberg[:, :k] @ weights - first)
            if not rest or left <= max(0.9 * enough / length, 1e-5):
                break
            basis[k] = image / rest
        x = x + length * (weights.astype(np.float32) @ basis[: weights.size])
    return None, restarts
