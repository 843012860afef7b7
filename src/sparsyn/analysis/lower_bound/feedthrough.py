"""The bases and directions that `check.feedthrough` turns into lower bounds."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, aslinearoperator, svds

from sparsyn.analysis.lower_bound.reduction import null_space
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.feedthrough import frobenius_floor, parrott_floor, range_basis
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Array, Matrix, as_pattern, dense, is_zero, stored_as
from sparsyn.model.plant import Plant

# A block with more entries than this is not made dense.
_MOST_ENTRIES = 1e6


def feedthrough_bound(plant: Plant, measure: str) -> float:
    """A checked bound on the "h2" or "hinf" norm under any controller, or 0."""
    if is_zero(plant.Dzw) or (measure == "h2" and not plant.discrete):
        return 0.0
    Dzw, Dzu, Dyw = map(plant._enclosed, ("Dzw", "Dzu", "Dyw"))
    with np.errstate(all="ignore"):
        U, Y = _basis(Dzu), _basis(Dyw.T)
        if measure == "h2":
            return frobenius_floor(Dzw, U, Y)
        sides = (Dzw, U), (Dzw.T, Y)
        return max(parrott_floor(D, V, _worst_direction(D.value, V.value)) for D, V in sides)


def _basis(M: Enclosure) -> Enclosure:
    """Nearly orthonormal columns that span M's range. Each uncoupled block is taken alone."""
    pattern = as_pattern(M.value)
    columns_and_rows = sparse.block_array([[None, pattern.T], [pattern, None]])
    labels = connected_components(columns_and_rows)[1][: M.shape[1]]
    order = np.argsort(labels, kind="stable")
    columns = sparse.csc_array(M.value[:, order])
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1)).tolist()
    blocks = sparse.block_diag([_orthonormalising(columns, *each) for each in pairwise(starts)])
    mixing = stored_as(blocks.tocsr()[np.argsort(order)], sparse.issparse(M.value))
    kernel = None
    if mixing.shape[1] < M.shape[1] and max(M.shape) * M.shape[1] <= _MOST_ENTRIES:
        with suppress(TooLargeError):
            found = null_space(Dyadic.exact(M.value))[1]
            kernel = found if found.shape[1] else None
    return range_basis(M, mixing, kernel)


def _orthonormalising(M: sparse.csc_array, start: int, end: int) -> Array:
    """The T for which ``M[:, start:end] @ T`` is an orthonormal basis of that block's range."""
    entries, width = slice(M.indptr[start], M.indptr[end]), end - start
    used, rows = np.unique(M.indices[entries], return_inverse=True)
    if not 0 < used.size * width <= _MOST_ENTRIES:
        return np.zeros((width, 0))
    block = np.zeros((used.size, width))
    block[rows, np.repeat(np.arange(width), np.diff(M.indptr[start : end + 1]))] = M.data[entries]
    sizes = np.abs(block).max(axis=0)
    _, values, right = np.linalg.svd(block / sizes, full_matrices=False)
    kept = values > 1e-13 * values[0]
    return right[kept].T / values[kept] / sizes[:, None]


def _worst_direction(D: Matrix, U: Matrix) -> Matrix:
    """The unit input whose response lies furthest from the range of U."""
    w = np.ones(D.shape[1])
    with suppress(ArpackError, np.linalg.LinAlgError):
        if min(D.shape) == 1 or D.shape[0] * D.shape[1] <= _MOST_ENTRIES:
            w = np.linalg.svd(dense(D - U @ (U.T @ D)), full_matrices=False)[2][0]
        else:
            full, basis = aslinearoperator(D), aslinearoperator(U)
            start = np.random.default_rng(0).standard_normal(min(D.shape))
            w = svds(full - basis @ basis.T @ full, 1, tol=1e-2, v0=start)[2][0]
    return stored_as(w[:, None], sparse.issparse(D))
