"""The entries on which a Gramian is kept, and the Lyapunov operator between them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sparsyn.check.definiteness import symmetric_factors
from sparsyn.model.matrices import Array, Matrix, as_pattern, compact
from sparsyn.model.network import membership

_ROOT_TWO = np.sqrt(2.0)
# A block of rows is worked on at once. Its table, and its entries, are then few enough for a cache.
_CELLS_IN_A_TABLE, _ENTRIES_IN_A_BLOCK = 2**24, 2**16


class Support:
    """Symmetric matrices on a pattern, as vectors with the same inner product."""

    def __init__(self, pattern: Matrix) -> None:
        self.pattern = pattern = compact(as_pattern(pattern))
        rows = np.repeat(np.arange(pattern.shape[0], dtype=np.int32), np.diff(pattern.indptr))
        self._upper = rows <= pattern.indices
        self.rows, self.columns = rows[self._upper], pattern.indices[self._upper]
        self.size = self.rows.size
        self.weights = np.where(self.rows == self.columns, 1.0, _ROOT_TWO)

    @cached_property
    def _places(self) -> sparse.csr_array:
        """Each entry's place in the vector, counted from one."""
        upper = _holding(self.pattern, np.cumsum(self._upper, dtype=np.int32) * self._upper)
        return _holding(self.pattern, np.maximum(upper.data, upper.T.tocsr().data))

    @cached_property
    def _entries(self) -> sparse.csr_array:
        """A row for each place, holding what it gives to each of the pattern's entries."""
        places = self._places.data - 1
        parts = 1 / self.weights[places], places, np.arange(places.size + 1, dtype=np.int32)
        return sparse.csc_array(parts, (self.size, places.size)).tocsr()

    def vector(self, matrix: Matrix) -> Array:
        """Entries off the pattern are dropped."""
        return entries_of(matrix, self.rows, self.columns) * self.weights

    def matrix(self, vector: Array) -> sparse.csr_array:
        places = self._places
        values = (vector / self.weights)[places.data - 1]
        return sparse.csr_array((values, places.indices, places.indptr), places.shape, copy=True)

    def work(self, A: Matrix, discrete: bool) -> float:
        """About the number of entries in `lyapunov`'s matrix."""
        counts = np.diff(sparse.csr_array(A).indptr).astype(float)
        return float((counts if discrete else np.ones(counts.size)) @ (self.pattern @ counts))

    def lyapunov(self, A: Matrix, discrete: bool, image: "Support | None" = None) -> Matrix:
        """The matrix of ``P -> change(A, P)``, of which only the entries in `image` are kept."""
        A, image = compact(A), image or self

        def times(M: Matrix, places: Matrix) -> Matrix:
            return self._entries @ _right_product(self.pattern, M, places)

        if discrete:  # A'P A is the transpose of P A, times A.
            turned = compact(as_pattern(as_pattern(A).T @ self.pattern))
            turned = _holding(turned, np.arange(1, turned.nnz + 1, dtype=np.int32))
            operator = times(A, turned.T.tocsr()) @ _right_product(turned, A, image._places)
            operator -= times(sparse.eye_array(A.shape[0], format="csr"), image._places)
        else:
            operator = times(2 * A, image._places)
        operator.data /= image.weights[operator.indices]
        return operator.T


class Nodes:
    """Supports made of whole blocks, one for each pair of nodes in a graph."""

    def __init__(self, labels: Array, links: Matrix, A: Matrix) -> None:
        self._members = compact(membership(labels, links.shape[0]).astype(float))
        coupled = self._sizes(A) + links + sparse.eye_array(links.shape[0])
        self.graph = compact(as_pattern(coupled + coupled.T))
        """The nodes that are linked or coupled."""

    def support(self, graph: Matrix) -> Support:
        return Support(self._members @ graph @ self._members.T)

    @cached_property
    def fill(self) -> int:
        """The entries in the Cholesky factor of a matrix that couples nodes two links apart."""
        near = as_pattern(self.graph @ self.graph).astype(float)
        return int(symmetric_factors(near + sparse.diags_array(near.sum(axis=1))).L.nnz)

    def significant(self, matrix: Matrix, threshold: float) -> sparse.csr_array:
        """The graph, and the pairs whose block is larger than the threshold."""
        large = as_pattern(self._sizes(matrix) > threshold)
        return large + large.T + self.graph

    def widened(self, graph: Matrix, hops: int, most_entries: float) -> sparse.csr_array:
        """`graph` with as many more hops as keep its support within `most_entries`."""
        sizes = self._members.sum(axis=0)
        for _ in range(hops):
            # A hub would make the product itself too large to form.
            if graph.sum(axis=0) @ self.graph.sum(axis=1).astype(float) > 10 * most_entries:
                break
            wider = graph @ self.graph
            if sizes @ ((wider := wider + wider.T) @ sizes) > most_entries:
                break
            graph = wider
        return graph

    def _sizes(self, matrix: Matrix) -> Matrix:
        return self._members.T @ abs(matrix) @ self._members


def change(A: Matrix, P: Matrix, discrete: bool) -> Matrix:
    """``He(P A)``, or in discrete time ``A'P A - P``."""
    product = P @ compact(A)
    return sparse.csr_array(A.T @ product - P if discrete else product + product.T)


def entries_of(matrix: Matrix, rows: Array, columns: Array) -> Array:
    matrix = sparse.csr_array(matrix)
    if not rows.size:
        return np.zeros(0, matrix.dtype)
    matrix.sum_duplicates()  # Sorted rows are searched by bisection.
    return matrix[rows, columns]


def _holding(pattern: sparse.csr_array, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def _right_product(pattern: Matrix, A: Matrix, places: Matrix) -> sparse.csr_array:
    """The map ``X -> X A``, with a row for each entry of `pattern` and a column for each place.

    `places` numbers, from one, the entries of the product that are kept. A row of X gives only to
    the same row of the product, so the places of a few rows at a time go into a dense table.
    """
    n, terms = A.shape[0], A[pattern.indices]
    step = max(min(_CELLS_IN_A_TABLE // n, _ENTRIES_IN_A_BLOCK * n // (terms.nnz + 1), n), 1)
    table, ends = np.zeros(step * n, np.int32), terms.indptr[pattern.indptr]

    def cells(indices: Array, ends: Array) -> Array:
        return np.repeat(n * np.arange(ends.size - 1), np.diff(ends)) + indices[ends[0] : ends[-1]]

    for first in range(0, n, step):
        own, given = (each[first : first + step + 1] for each in (places.indptr, ends))
        table[filled := cells(places.indices, own)] = places.data[own[0] : own[-1]]
        found, block = table[cells(terms.indices, given)], slice(given[0], given[-1])
        terms.data[block] *= found > 0
        terms.indices[block], table[filled] = np.maximum(found - 1, 0), 0
    terms = sparse.csr_array(
        (terms.data, terms.indices, terms.indptr), (pattern.nnz, places.data.max())
    )
    terms.eliminate_zeros()
    return terms


def state_cost(B: Matrix, P: Matrix) -> float:
    """``tr(B'P B)``."""
    return float((compact(B.T) * (compact(B.T) @ P)).sum())
