"""Estimates of the inverse Hessian, improved by BFGS updates. `apply` multiplies rows by one."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from sparsyn.descent.cost import Cost, Point
from sparsyn.descent.settings import SETTINGS
from sparsyn.descent.space import ChartSpace, GainSpace
from sparsyn.model.matrices import Array


class Bfgs:
    """Keeps all that it learns, as it must to follow the kinks of an H-infinity norm."""

    def __init__(self, space: GainSpace, point: Point) -> None:
        self._inverse = np.asfortranarray(_gramian_metric(space, point)(np.eye(space.dimension)))

    def apply(self, gradients: Array) -> Array:
        return gradients @ self._inverse

    def learn(self, step: Array, change: Array, point: Point) -> None:
        """Take in that `step` led to `point` and changed the gradient by `change`."""
        mapped, curvature = self._inverse @ change, step @ change
        if curvature > 0:
            other = ((1 + change @ mapped / curvature) / 2 * step - mapped) / curvature
            for left, right in ((step, other), (other, step)):
                self._inverse = blas.dger(1.0, left, right, a=self._inverse, overwrite_a=True)


class LimitedMemoryBfgs:
    """Recent steps, on top of the curvature that the Gramians give at the latest point."""

    def __init__(self, space: GainSpace, point: Point) -> None:
        self._space = space
        self._base, self._scale = _gramian_metric(space, point), 1.0
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=SETTINGS.memory)

    def apply(self, gradients: Array) -> Array:
        shares = []
        for step, change in reversed(self._pairs):
            shares.append((gradients @ step)[:, None])
            gradients = gradients - shares[-1] * change
        result = self._scale * self._base(gradients)
        for (step, change), share in zip(self._pairs, reversed(shares), strict=True):
            result += (share - (result @ change)[:, None]) * step
        return result

    def learn(self, step: Array, change: Array, point: Point) -> None:
        self._base = _gramian_metric(self._space, point)
        if (curvature := step @ change) > 0:
            self._pairs.append((step / np.sqrt(curvature), change / np.sqrt(curvature)))
            self._scale = curvature / (self._base(change[None])[0] @ change)


Metric = Bfgs | LimitedMemoryBfgs


def metric_at(cost: Cost, point: Point) -> Metric:
    full = not cost.smooth and cost.space.dimension <= SETTINGS.most_dense_entries
    return (Bfgs if full else LimitedMemoryBfgs)(cost.space, point)


def _gramian_metric(space: GainSpace, point: Point) -> Callable[[Array], Array]:
    """The inverse of `H2Norm.curvature` among the allowed gains. It does not depend on units."""
    if point.worst is None or not 0 < (worst := point.worst()).norm < np.inf:
        return np.copy
    R, Y = worst.curvature()
    Y = Y / worst.norm**2
    rows, columns, basis = space.rows, space.columns, space.tangent(point.x)
    diagonal = np.abs(R.diagonal()[rows] * Y.diagonal()[columns])
    diagonal = diagonal if basis is None else diagonal @ basis**2
    # An entry with no effect on the norm has no curvature either.
    floor = (1e-2 if isinstance(space, ChartSpace) else 1e-6) / space.size(
        point.x
    ) ** 2 + 1e-9 * diagonal
    if len(rows) <= SETTINGS.most_dense_entries:
        hessian = R[:, rows].take(rows, axis=0)
        hessian *= Y[:, columns].take(columns, axis=0)
        hessian = hessian if basis is None else basis.T @ hessian @ basis
        hessian.flat[:: len(hessian) + 1] += floor
        factor, failed = lapack.dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return lambda gradients: lapack.dpotrs(factor, gradients.T, lower=True)[0].T
    return lambda gradients: gradients / (diagonal + floor)
