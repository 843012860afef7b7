"""The entries on which a Gramian is kept, and the Lyapunov operator between them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sparsyn.model.matrices import Array, Matrix, as_pattern
from sparsyn.model.network import membership

_ROOT_TWO = np.sqrt(2.0)


class Support:
    """Symmetric matrices on a pattern, as vectors with the same inner product."""

    def __init__(self, pattern: Matrix) -> None:
        self.pattern = as_pattern(pattern)
        self.rows, self.columns = sparse.triu(self.pattern, format="csr").nonzero()
        self.size = self.rows.size
        self.weights = np.where(self.rows == self.columns, 1.0, _ROOT_TWO)

    @cached_property
    def _places(self) -> sparse.csr_array:
        """Each entry's place in the vector, counted from one."""
        counts = np.arange(1, self.size + 1, dtype=np.int32)
        upper = sparse.csr_array((counts, (self.rows, self.columns)), shape=self.pattern.shape)
        return upper.maximum(upper.T)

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
        A, eye = sparse.csr_array(A), sparse.eye_array(A.shape[0], format="csr")
        terms = [(A, A), (eye, -eye)] if discrete else [(A, eye), (eye, A)]
        first, second = (self._congruence(*term, image or self) for term in terms)
        return first + second

    def _congruence(self, F: Matrix, G: Matrix, image: "Support") -> sparse.csc_array:
        """The symmetric part of ``F' E G``, for each E with one entry in the upper triangle."""
        unknown, left = _spread(F, self.rows)
        pair, right = _spread(G, self.columns[unknown])
        unknown, left = unknown[pair], left[pair]
        places = entries_of(image._places, F.indices[left], G.indices[right])
        kept = np.flatnonzero(places)
        unknown, places = unknown[kept], places[kept] - 1
        values = F.data[left[kept]] * G.data[right[kept]]
        values *= self.weights[unknown] / image.weights[places]
        ends = np.searchsorted(unknown, np.arange(self.size + 1)).astype(np.int32)
        return sparse.csc_array((values, places, ends), shape=(image.size, self.size))


class Nodes:
    """Supports made of whole blocks, one for each pair of nodes in a graph."""

    def __init__(self, labels: Array, links: Matrix, A: Matrix) -> None:
        self._members = membership(labels, links.shape[0]).astype(float)
        coupled = self._sizes(A) + links + sparse.eye_array(links.shape[0])
        self.graph = as_pattern(coupled + coupled.T)
        """The nodes that are linked or coupled."""

    def support(self, graph: Matrix) -> Support:
        return Support(self._members @ graph @ self._members.T)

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
    product = P @ A
    return sparse.csr_array(A.T @ product - P if discrete else product + product.T)


def entries_of(matrix: Matrix, rows: Array, columns: Array) -> Array:
    matrix = sparse.csr_array(matrix)
    if not rows.size:
        return np.zeros(0, matrix.dtype)
    matrix.sum_duplicates()  # Sorted rows are searched by bisection.
    return matrix[rows, columns]


def _spread(matrix: sparse.csr_array, rows: Array) -> tuple[Array, Array]:
    """For every entry of each listed row, that row's place in the list and the entry's own."""
    counts = np.diff(matrix.indptr)[rows]
    owners = np.repeat(np.arange(rows.size, dtype=np.int32), counts)
    offsets = (matrix.indptr[rows] - np.cumsum(counts) + counts).astype(np.int32)
    return owners, offsets[owners] + np.arange(owners.size, dtype=np.int32)


def state_cost(B: Matrix, P: Matrix) -> float:
    """``tr(B'P B)``."""
    return float((B * (P @ B)).sum())
