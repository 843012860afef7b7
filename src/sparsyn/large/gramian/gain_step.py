"""Anderson and Moore's step: the best gain in the structure, with both Gramians held fixed."""

import numpy as np

from sparsyn.analysis.gramians.bounds import input_cost
from sparsyn.analysis.gramians.support import entries_of
from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Matrix, compact
from sparsyn.model.problem import Problem

# The share of max_gain that is used, so that a change of units cannot round past it.
_WITHIN_LIMITS = 1 - 1e-9


def gain_step(problem: Problem, loop: Loop, P: Matrix, X: Matrix) -> Matrix:
    """The change in K. Each input is taken alone, so each row is one small linear system."""
    plant, pattern = problem.first, problem.structure.pattern
    slope, curvature = input_cost(plant, loop, P)
    sensors = compact(plant.Cy)
    seen = sensors @ X
    covariance = seen @ compact(sensors.T)
    weights = curvature.diagonal()
    weights = np.maximum(weights, 1e-8 * weights.max() or 1.0)
    step, counts = np.zeros(pattern.nnz), np.diff(pattern.indptr)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        places = pattern.indptr[rows, None] + np.arange(count)
        read = pattern.indices[places]
        first, second = np.repeat(read, count, axis=1).ravel(), np.tile(read, count).ravel()
        blocks = entries_of(covariance, first, second).reshape(-1, count, count)
        # Only the structure's own entries of ``slope X Cy'`` are formed.
        own = slope[rows]
        gradient = np.column_stack([(own * seen[column]).sum(axis=1) for column in read.T])
        # Truncation can leave a block indefinite, and repeated sensors leave it singular.
        units = (abs(np.diagonal(blocks, axis1=1, axis2=2)) + 1e-100) ** -0.5
        values, vectors = np.linalg.eigh(blocks * units[:, :, None] * units[:, None, :])
        along = np.einsum("rij,ri->rj", vectors, units * gradient)
        along /= np.maximum(abs(values), 1e-3) * weights[rows, None]
        step[places] = -units * np.einsum("rij,rj->ri", vectors, along)
    return problem.structure.gain(step, as_sparse=True)


def limited(problem: Problem, K: Matrix) -> Matrix:
    if (limits := problem.gain_limits) is None:
        return K
    values = problem.structure.values(K)
    return problem.structure.gain(
        np.clip(values, -_WITHIN_LIMITS * limits, _WITHIN_LIMITS * limits), as_sparse=True
    )
