"""The step that minimises a model of the cost: the largest linearised piece plus a quadratic."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from sparsyn.descent.bfgs import Metric
from sparsyn.descent.cost import Point
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array

# Steps aim this far inside the limits, so that the model's own rounding does not cross them.
_INSIDE = 1 - 1e-7


@dataclass(frozen=True, eq=False)
class Direction:
    """`multipliers` are those of the pieces, and `slope` the change that their model predicts."""

    step: Array
    multipliers: Array
    slope: float


def direction(point: Point, metric: Metric, space: GainSpace) -> Direction | None:
    """None if rounding has spoilt the metric. Limits enter the model once a step crosses them."""
    count, rows, gaps = len(point.gaps), point.gradients, point.gaps
    entries, active = space.entries(point.x), np.zeros((2, len(space.offset)), dtype=bool)
    while True:
        mapped = metric.apply(rows)
        if (multipliers := _multipliers(mapped @ rows.T, gaps, point.groups)) is None:
            return None
        step = -multipliers @ mapped
        if space.limits is None:
            break
        reached = entries + space.change(step)
        crossed = (np.array([reached, -reached]) > space.limits) & ~active
        if not crossed.any():
            break
        active |= crossed
        side, entry = np.nonzero(crossed)
        normals = np.zeros((len(entry), len(entries)))
        normals[np.arange(len(entry)), entry] = 1 - 2 * side
        rows = np.vstack([rows, normals if space.basis is None else normals @ space.basis])
        gaps = np.append(gaps, _INSIDE * space.limits[entry] - normals @ entries)
    shares = multipliers[:count] / multipliers[:count][point.groups == 0].sum()
    return Direction(step, shares, point.slope(step, modelled=True))


def _multipliers(gram: Array, gaps: Array, groups: Array) -> Array | None:
    """Minimise ``m' gram m / 2 + gaps' m`` over m >= 0 whose entries in each group sum to one.

    Each sum is imposed by a penalty. Missing it a little only rescales the metric.
    """
    if len(gaps) == 1:
        return np.ones(1) if gram[0, 0] > 0 else None
    hessian, price, count = (gram + gram.T) / 2, np.zeros(len(gaps)), np.count_nonzero(groups == 0)
    top = gaps[:count].argmin()
    for group in range(groups[-1] + 1):
        own = slice(count, len(groups)) if group else slice(count)
        size = 10 * (
            gram.diagonal()[: len(groups)].max() if group else gram[top, top] or gram.max()
        )
        price[own] = size
        hessian[own, own] += size
    # Nearby frequencies have nearly dependent gradients, so rounding can make this indefinite.
    for ridge in (1e-13, 1e-11, 1e-9, 1e-7, 1e-5):
        factor, failed = lapack.dpotrf(hessian + np.diag(ridge * hessian.diagonal()))
        if not failed:
            break
    if failed or not np.isfinite(factor).all():
        return None
    try:
        multipliers = nnls(factor, lapack.dtrtrs(factor, price - gaps, trans=1)[0])[0]
    except (RuntimeError, ValueError):
        return None
    return multipliers if multipliers[:count].any() else None
