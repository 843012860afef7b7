"""A matrix of unknowns with a pattern."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array, Matrix

# Every point starts with two reserved scalars, so that one compiled form serves both the program
# and its homogeneous margin problem: the weight of the constant terms, and a multiple of I.
CONSTANT, SHIFT, FIRST_FREE = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Unknown:
    """Entry (rows[k], columns[k]) is the sum of ``weights[k] * point[scalars[k]]``.

    An entry is listed more than once where the matrix lies in a general subspace.
    """

    shape: tuple[int, int]
    rows: Array
    columns: Array
    scalars: Array
    weights: Array
    symmetric: bool = False
    transpose_of: "Unknown | None" = field(default=None, repr=False)

    @cached_property
    def T(self) -> "Unknown":
        if self.symmetric:
            return self
        shape = (self.shape[1], self.shape[0])
        return self.transpose_of or Unknown(
            shape, self.columns, self.rows, self.scalars, self.weights, transpose_of=self
        )

    @cached_property
    def entries(self) -> tuple[Array, Array, Array]:
        """The rows and columns of the distinct entries, and which of them each listing is."""
        flat, which = np.unique(self.rows * self.shape[1] + self.columns, return_inverse=True)
        return flat // self.shape[1], flat % self.shape[1], which

    def at(self, point: Array, as_sparse: bool = False) -> Matrix:
        values = self.weights * point[self.scalars]
        if as_sparse:
            return sparse.csr_array((values, (self.rows, self.columns)), shape=self.shape)
        flat = self.rows * self.shape[1] + self.columns
        sums = np.bincount(flat, values, self.shape[0] * self.shape[1])
        return sums.astype(float, copy=False).reshape(self.shape)

    def assign(self, point: Array, value: Matrix) -> None:
        """Set the scalars in `point` so that this matrix is as near as it can be to `value`."""
        rows, columns, which = self.entries
        if not rows.size:
            return
        wanted = np.asarray(value[rows, columns]).ravel()
        if rows.size == self.rows.size:
            sums = np.bincount(self.scalars, self.weights * wanted[which])
            squares = np.bincount(self.scalars, self.weights**2)
            point[self.scalars] = sums[self.scalars] / squares[self.scalars]
            return
        scalars, local = np.unique(self.scalars, return_inverse=True)
        basis = sparse.coo_array((self.weights, (which, local))).toarray()
        point[scalars] = np.linalg.lstsq(basis, wanted)[0]
