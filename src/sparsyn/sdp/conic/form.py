"""A program as Clarabel takes it: a sparse map from a point to many small cones.

A semidefinite cone lists its upper triangle by columns, with off-diagonal entries times sqrt 2.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import along_diagonal, equality_matrix, laid_out
from sparsyn.sdp.conic.split import split_of
from sparsyn.sdp.infeasibility.dual_system import Blocks
from sparsyn.sdp.program import Program
from sparsyn.sdp.unknown import SHIFT


@dataclass(frozen=True, eq=False)
class ConicForm:
    """``stacked @ point`` lists the cones' triangles in the order of `sizes`, which ascends.

    A point is the program's, followed by scalars that move a part of an entry between two cones.
    If the form is `necessary`, the program has no solution unless the form has one. `blocks` are
    the cones' rows of the inequalities.
    """

    stacked: sparse.csr_array
    sizes: Array
    equalities: sparse.csr_array
    necessary: bool
    blocks: Blocks

    @property
    def point_size(self) -> int:
        return self.stacked.shape[1]

    def stacks(self, triangles: Array) -> Iterator[Array]:
        """The cones' matrices, size by size."""
        start = 0
        for size, count in zip(*np.unique(self.sizes, return_counts=True), strict=True):
            rows, columns = np.tril_indices(size)
            listed = triangles[start : start + count * rows.size].reshape(count, -1)
            stack = np.zeros((count, size, size))
            entries = listed * np.where(rows == columns, 1, np.sqrt(0.5))
            stack[:, rows, columns] = stack[:, columns, rows] = entries
            yield stack
            start += listed.size

    def is_interior(self, point: Array) -> bool:
        values = self.stacked @ point
        least = (np.linalg.eigvalsh(stack)[:, 0].min() for stack in self.stacks(values))
        return bool(np.isfinite(values).all()) and all(each > 0 for each in least)


def triangle_size(size: Array) -> Array:
    return size * (size + 1) // 2


def conic_form(program: Program) -> ConicForm:
    """Each inequality as a sum of its cones. Every solution of this form solves the program."""
    places = _Places(program)
    # An entry's data go to the first cone that holds it, and the others draw their parts from it.
    passing = np.flatnonzero(places.entries[1:] == places.entries[:-1]) + 1
    rows = np.concatenate([places.suppliers(passing), passing])
    signs, columns = np.repeat([-1.0, 1.0], passing.size), np.tile(np.arange(passing.size), 2)
    transfers = sparse.csr_array((signs, (rows, columns)), (places.entries.size, passing.size))
    exact = all(split_of(each).exact for each in program.inequalities)
    return places.form(sparse.hstack([places.data, transfers], format="csr"), exact, chordal=exact)


def principal_form(program: Program) -> ConicForm:
    """Each cone as a principal submatrix of its inequality. The program's solutions solve this."""
    places = _Places(program)
    return places.form(places.data[np.searchsorted(places.entries, places.entries)], True, False)


class _Places:
    """Every place in every cone's triangle, sorted by the entry of the inequalities that it holds.

    `data` has each entry's coefficients in the row of its first place.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        none = np.zeros(0, dtype=np.int64)
        members, sizes, rises, order = [none], [none], [none], 0
        for inequality in program.inequalities:
            members.append(split_of(inequality).rows + order)
            sizes.append(split_of(inequality).sizes)
            rises.append(split_of(inequality).rises)
            order += inequality.shape[0]
        self.sizes, held = np.concatenate(sizes), np.concatenate(members)
        self.members = held[np.argsort(np.repeat(self.sizes, self.sizes), kind="stable")]

        cones, within = laid_out(triangle_size(self.sizes))
        first = (np.cumsum(self.sizes) - self.sizes)[cones]
        i, j = (held[first + axis[within]] for axis in np.tril_indices(self.sizes.max(initial=0)))
        by_entry = np.argsort(i * order + j, kind="stable")
        self.entries, self.diagonal = (i * order + j)[by_entry], (i == j)[by_entry]
        self.cones, self.rises = cones[by_entry], np.concatenate(rises)
        self.by_size = np.lexsort((by_entry, self.sizes[self.cones]))

        listed = along_diagonal(program.inequalities)
        i, j, scalars, values = listed.where(listed.rows >= listed.columns)
        values = values * np.where(i == j, 1, np.sqrt(2))
        places = np.searchsorted(self.entries, i * order + j)
        self.data = sparse.csr_array((values, (places, scalars)), (cones.size, program.size))

    def suppliers(self, places: Array) -> Array:
        """The same entry's place in the parent cone, which adds no fill; in a patch, the last."""
        keys = np.searchsorted(self.entries, self.entries) * self.sizes.size + self.cones
        rises = self.rises[self.cones[places]]
        return np.where(rises > 0, np.searchsorted(keys, keys[places] - rises), places - 1)

    def form(self, matrix: sparse.csr_array, necessary: bool, chordal: bool) -> ConicForm:
        rows = np.flatnonzero(self.diagonal)
        shift = sparse.csr_array(
            (np.ones(rows.size), (rows, np.full(rows.size, SHIFT))), matrix.shape
        )
        equalities = sparse.csr_array(equality_matrix(self.program))
        equalities.resize(equalities.shape[0], matrix.shape[1])
        blocks = Blocks(self.members, np.sort(self.sizes), chordal)
        stacked = (matrix + shift)[self.by_size]
        return ConicForm(stacked, blocks.sizes, equalities, necessary, blocks)
