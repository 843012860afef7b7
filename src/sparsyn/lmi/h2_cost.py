"""The convex cost ``tr(W' Q^-1 W)``, as one small inequality for each diagonal block of Q."""

import numpy as np
from scipy import sparse

from sparsyn.model.cover import same_label
from sparsyn.model.matrices import Array, dense
from sparsyn.model.network import membership, rows_of
from sparsyn.sdp.coefficients import diagonal_blocks, pattern_of
from sparsyn.sdp.expression import Expression, symmetric_blocks
from sparsyn.sdp.program import ROUNDING, Program


def trace_bound(program: Program, W: Expression, Q: Expression) -> Expression:
    """``tr(X)`` for a new unknown X above ``W' Q^-1 W``."""
    labels = diagonal_blocks(pattern_of(Q))
    blocks = rows_of(membership(labels, labels.max() + 1).T.tocsr())
    if W.is_constant:
        return _of_constant(program, sparse.csr_array(W.constant), Q, blocks)
    total = Expression(program.zeros(1, 1))
    touched = pattern_of(W)
    for rows in blocks:
        columns = np.flatnonzero(touched[rows].sum(axis=0))
        if columns.size:
            pick_rows = program.constant(membership(rows, W.shape[0]))
            pick_columns = program.constant(membership(columns, W.shape[1]))
            X = program.symmetric(np.ones((columns.size, columns.size)))
            part, weight = pick_rows @ W @ pick_columns.T, pick_rows @ Q @ pick_rows.T
            program.require_positive(symmetric_blocks([[X], [part, weight]]))
            total = total + X.trace()
    return total


def _of_constant(
    program: Program, W: sparse.csr_array, Q: Expression, blocks: list[Array]
) -> Expression:
    """Only each block's own ``W W'`` matters, so a thin factor of that stands in for W."""
    factors = []
    for rows in blocks:
        part = W[rows]
        sizes, vectors = np.linalg.eigh(dense(part @ part.T))
        kept = sizes > 1e-15 * sizes[-1]
        rank, used = int(kept.sum()), np.unique(part.indices)
        if used.size <= rank:
            factors.append(part[:, used].toarray())
            continue
        factors.append(vectors[:, kept] * np.sqrt(sizes[kept]))
        if rank:  # Only a factor of full rank is right in every direction, to a relative error.
            full = rank == np.count_nonzero(np.diff(part.indptr))
            error = ROUNDING * sizes[-1] / sizes[kept][0] if full else np.inf
            program.rounding = max(program.rounding, error)
    widths = [factor.shape[1] for factor in factors]
    if not sum(widths):
        return Expression(program.zeros(1, 1))
    thin = sparse.block_diag(factors, format="csr")[np.argsort(np.concatenate(blocks))]
    X = program.symmetric(same_label(np.repeat(np.arange(len(widths)), widths)))
    program.require_positive(symmetric_blocks([[X], [program.constant(thin), Q]]))
    return X.trace()
