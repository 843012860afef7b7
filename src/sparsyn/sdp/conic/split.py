"""Choose the small cones that stand in for one sparse inequality.

A matrix with a chordal pattern is positive definite exactly when it is a sum of positive definite
matrices, one on each clique (Agler, Helton, McCullough and Rodman, 1988). On other patches such a
sum is sufficient only.
"""

from dataclasses import dataclass
from itertools import chain, pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import diagonal_blocks, pattern_of, ranks_within
from sparsyn.sdp.conic.chordal import CliqueTree, Graph, chordal_cliques, patches, total_work
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.settings import CONIC


@dataclass(frozen=True, eq=False)
class Split:
    """Cone k has `sizes[k]` rows of the matrix, and `rows` lists them cone by cone, ascending.

    `rises` are those of a `CliqueTree`. Each patch is a root.
    """

    pattern: sparse.csr_array
    rows: Array
    sizes: Array
    rises: Array
    exact: bool


# The estimate of memory and the solve that follows it need the same splits.
_known: WeakKeyDictionary[Expression, Split] = WeakKeyDictionary()


def split_of(inequality: Expression) -> Split:
    """A dense inequality is always split exactly."""
    if inequality not in _known:
        pattern = pattern_of(inequality) + sparse.eye_array(inequality.shape[0], dtype=bool)
        _known[inequality] = _split(sparse.csr_array(pattern + pattern.T), inequality.is_sparse)
    return _known[inequality]


def _split(pattern: sparse.csr_array, may_patch: bool) -> Split:
    blocks = diagonal_blocks(pattern)
    sizes = np.bincount(blocks)
    full = np.bincount(blocks, np.diff(pattern.indptr)) == sizes**2
    by_block = np.argsort(blocks, kind="stable")
    whole, rest = by_block[full[blocks[by_block]]], by_block[~full[blocks[by_block]]]
    part = pattern[rest][:, rest]
    near, ends = ranks_within(blocks)[rest][part.indices].tolist(), part.indptr.tolist()
    members, lengths, exact = [whole], [sizes[full]], True
    rises = [0] * int(full.sum())
    for first, last in pairwise([0, *np.cumsum(sizes[~full]).tolist()]):
        graph = [set(near[start:end]) for start, end in pairwise(ends[first : last + 1])]
        (cliques, own_rises), chordal = _cliques(graph, may_patch)
        members.append(rest[first + np.fromiter(chain.from_iterable(cliques), np.int64)])
        lengths.append(np.fromiter(map(len, cliques), np.int64))
        rises += own_rises
        exact &= chordal
    return Split(pattern, np.concatenate(members), np.concatenate(lengths), np.array(rises), exact)


def _cliques(graph: Graph, may_patch: bool) -> tuple[CliqueTree, bool]:
    allowed = CONIC.work_always_allowed + CONIC.work_for_each_row * len(graph)
    if (tree := chordal_cliques(graph, allowed if may_patch else np.inf)) is not None:
        return tree, True
    local = patches(graph)
    if (price := CONIC.price_of_exactness * total_work(local)) > allowed:
        if (tree := chordal_cliques(graph, price)) is not None:
            return tree, True
    return CliqueTree(local, [0] * len(local)), False
