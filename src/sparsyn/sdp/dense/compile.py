"""From a program's inequalities to cones: small diagonal blocks batched, large ones low-rank."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.sdp.coefficients import (
    Coefficients,
    coefficients_of,
    diagonal_blocks,
    joined,
    pattern_of,
    ranks_within,
)
from sparsyn.sdp.dense.cones import Atoms, Batch, Cone, LowRank, Scalars
from sparsyn.sdp.expression import Expression, LowRankTerm
from sparsyn.sdp.settings import DENSE
from sparsyn.sdp.unknown import CONSTANT, SHIFT


def compile_cones(
    inequalities: Sequence[Expression], point_size: int
) -> tuple[list[Cone], list[Array]]:
    """With each cone, the rows that each of its matrices holds, counted over all inequalities."""
    cones: list[Cone] = []
    rows_held: list[Array] = []
    small, small_blocks, small_rows, offset, start = [], [], [], 0, 0
    for inequality in inequalities:
        inequality = merged(inequality)
        blocks = diagonal_blocks(pattern_of(inequality))
        sizes = np.bincount(blocks)
        for block in np.flatnonzero(sizes > DENSE.largest_batched):
            cones.append(low_rank(_restricted(inequality, blocks == block), point_size))
            rows_held.append(start + np.flatnonzero(blocks == block)[None])
        if (is_small := sizes[blocks] <= DENSE.largest_batched).any():
            rows, columns, *rest = coefficients_of(_restricted(inequality, is_small))
            small.append(Coefficients(rows + offset, columns + offset, *rest))
            small_blocks.append(np.unique(blocks[is_small], return_inverse=True)[1] + offset)
            small_rows.append(start + np.flatnonzero(is_small))
            offset += is_small.sum()
        start += blocks.size
    if small:
        blocks = np.concatenate(small_blocks)
        cones.extend(_batches(joined(small), blocks, point_size))
        order = np.argsort(blocks, kind="stable")
        held, sizes = np.concatenate(small_rows)[order], np.bincount(blocks)[blocks[order]]
        rows_held += [held[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
    return cones, rows_held


def merged(matrix: Expression) -> Expression:
    """A dense expression with the same symmetric part and as few terms as can be found.

    The Schur complement costs the square of the number of entries over all terms.
    """
    terms: list[LowRankTerm] = []
    for term in matrix.terms:
        term = term._replace(left=dense(term.left), right=dense(term.right))
        term = term.T if term.unknown.transpose_of else term
        for index, other in enumerate(terms):
            if other.unknown is term.unknown:
                if (both := _sum_of(other, term)) is not None:
                    terms[index] = both
                    break
        else:
            terms.append(term)
    multiples: dict[int, Array] = {}
    for scalar, each in matrix.multiples:
        multiples[scalar] = multiples.get(scalar, 0.0) + dense(each)
    return Expression(dense(matrix.constant), tuple(terms), tuple(multiples.items()))


def _sum_of(first: LowRankTerm, second: LowRankTerm) -> LowRankTerm | None:
    """One term for two in the same unknown, if they share a factor."""
    pairs = [(a, b) for a in _orientations(first) for b in _orientations(second)]
    for a, b in pairs:
        if np.array_equal(a.left, b.left) and np.array_equal(a.right, b.right):
            return a._replace(weight=a.weight + b.weight)
    for a, b in pairs:
        if np.array_equal(a.right, b.right):
            return LowRankTerm(1.0, a.weight * a.left + b.weight * b.left, a.unknown, a.right)
        if np.array_equal(a.left, b.left):
            return LowRankTerm(1.0, a.left, a.unknown, a.weight * a.right + b.weight * b.right)
    return None


def _orientations(term: LowRankTerm) -> tuple[LowRankTerm, ...]:
    return (term, term.T) if term.unknown.symmetric else (term,)


def _restricted(matrix: Expression, kept: Array) -> Expression:
    if kept.all():
        return matrix

    def block(whole: Matrix) -> Array:
        return whole[np.ix_(kept, kept)]

    return Expression(
        block(matrix.constant),
        tuple(term._replace(left=term.left[kept], right=term.right[kept]) for term in matrix.terms),
        tuple((scalar, block(each)) for scalar, each in matrix.multiples),
    )


def low_rank(matrix: Expression, point_size: int) -> LowRank:
    """The symmetric part of a merged, affine expression as one cone."""
    size = matrix.shape[0]
    lefts, rights = [np.zeros((size, 0))], [np.zeros((size, 0))]
    listings, left_count, right_count = [], 0, 0
    for weight, left, X, right, _, _ in matrix.terms:
        (left, a), (right, b) = _distinct(left, X.rows), _distinct(right, X.columns)
        listed = Coefficients(a + left_count, b + right_count, X.scalars, X.weights)
        listings.append(listed.where(np.abs(left).sum(0)[a] * np.abs(right).sum(0)[b] > 0))
        lefts.append(left * (weight / 2))
        rights.append(right)
        left_count, right_count = left_count + left.shape[1], right_count + right.shape[1]
    atoms = atoms_of(joined(listings), point_size)
    full = {CONSTANT: matrix.constant, SHIFT: np.eye(size), **dict(matrix.multiples)}
    matrices = np.array([(each + each.T) / 2 for each in full.values()])
    return LowRank(np.hstack(lefts), np.hstack(rights), atoms, matrices, np.array(list(full)))


def _distinct(factor: Array, used: Array) -> tuple[Array, Array]:
    """The distinct columns among those used, and which each use is. Copies then share an atom."""
    columns, use = np.unique(used, return_inverse=True)
    seen: dict[bytes, int] = {}
    labels = [seen.setdefault(column.tobytes(), len(seen)) for column in factor.T[columns]]
    return factor[:, columns[np.unique(labels, return_index=True)[1]]], np.array(labels, int)[use]


def atoms_of(listed: Coefficients, point_size: int) -> Atoms:
    """The atoms whose columns of the left and right factors are `listed.rows` and `.columns`."""
    width = listed.columns.max(initial=0) + 1
    flat, atom = np.unique(listed.rows * width + listed.columns, return_inverse=True)
    used, local = np.unique(listed.scalars, return_inverse=True)
    # Scattering into part of the Gram matrix is slow, and pays only for a small part.
    whole = 3 * used.size > point_size
    spread = sparse.csr_array(
        (listed.values, (atom, listed.scalars if whole else local)),
        shape=(flat.size, point_size if whole else used.size),
    )
    gather = spread.T.tocsr()
    return Atoms(
        flat // width, flat % width, spread, gather, slice(None) if whole else used, point_size
    )


def _batches(listed: Coefficients, blocks: Array, point_size: int) -> Iterator[Cone]:
    every = np.arange(blocks.size)
    shift = Coefficients(every, every, np.full(every.size, SHIFT), np.ones(every.size))
    listed = joined([listed, shift])
    sizes, place = np.bincount(blocks)[blocks], ranks_within(blocks)
    for size in np.unique(sizes):
        rows, columns, scalars, values = listed.where(sizes[listed.rows] == size)
        members, cone = np.unique(blocks[rows], return_inverse=True)
        if size == 1:
            slopes = np.bincount(cone * point_size + scalars, values, members.size * point_size)
            yield Scalars(slopes.reshape(-1, point_size))
            continue
        pairs, pair = np.unique(cone * point_size + scalars, return_inverse=True)
        slot = ranks_within(pairs // point_size)
        slots = np.zeros((members.size, slot.max() + 1), dtype=np.int64)
        slots[pairs // point_size, slot] = pairs % point_size
        half = np.zeros((*slots.shape, size, size))
        np.add.at(half, (cone, slot[pair], place[rows], place[columns]), values / 2)
        places = (slots[:, :, None] * point_size + slots[:, None, :]).ravel()
        yield Batch(half + half.swapaxes(2, 3), slots, places, point_size)
