"""Where to draw a graph's nodes. Linked nodes lie about one unit apart."""

import math

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sparsyn.model.matrices import Array
from sparsyn.model.network import membership, rows_of

_MOST_SPRUNG_NODES = 100
_PIVOTS = 40


def positions(links: sparse.csr_array) -> Array:
    """Each connected part is laid out alone, and the parts are put in rows."""
    count, labels = csgraph.connected_components(links, directed=False)
    parts = rows_of(membership(labels, count).T.tocsr())
    shapes = [_connected(links[p][:, p]) if p.size > 1 else np.zeros((1, 2)) for p in parts]
    sizes = [np.ptp(shape, axis=0) + 1 for shape in shapes]
    width = 1.2 * math.sqrt(sum(size.prod() for size in sizes))
    points, left, top, height = np.zeros((len(labels), 2)), 0.0, 0.0, 0.0
    for part, shape, size in zip(parts, shapes, sizes, strict=True):
        if left >= width:
            left, top, height = 0.0, top + height, 0.0
        points[part] = shape - shape.min(axis=0) + (left, top)
        left, height = left + size[0], max(height, size[1])
    return points * (1, -1)


def _connected(links: sparse.csr_array) -> Array:
    count, edges = links.shape[0], sparse.triu(links, 1)
    degrees = np.bincount(np.concatenate(edges.coords))
    if edges.nnz == count - 1 and degrees.max() <= 2:
        return _serpentine(csgraph.shortest_path(links, unweighted=True, indices=degrees.argmin()))
    if count > 4 and degrees.max() == count - 1 and np.sum(degrees == 3) == count - 1:
        # In a wheel all nodes are two steps apart at most, so the rim is laid out alone.
        rim = np.flatnonzero(degrees == 3)
        points = positions(links[rim][:, rim])
        return np.insert(points, degrees.argmax(), points.mean(axis=0), axis=0)
    points = _by_distances(links)
    if count <= _MOST_SPRUNG_NODES:
        # The jitter parts nodes that are equally far from all the others.
        start = points / np.abs(points).max() + np.random.default_rng(0).normal(0, 0.02, (count, 2))
        graph = nx.from_scipy_sparse_array(edges)
        sprung = nx.kamada_kawai_layout(graph, pos=dict(enumerate(start)), weight=None)
        points = np.array([sprung[node] for node in range(count)])
    return points / (np.linalg.norm(points[edges.row] - points[edges.col], axis=1).mean() or 1.0)


def _serpentine(places: Array) -> Array:
    """A chain, folded into rows so that a long one still shows its nodes."""
    width = max(4, math.ceil(1.2 * math.sqrt(len(places))))
    row, column = np.divmod(places, width)
    return np.column_stack([np.where(row % 2, width - 1 - column, column), row])


def _by_distances(links: sparse.csr_array) -> Array:
    """Classical scaling from the distances to a few far-apart nodes, in linear time."""
    distances: list[Array] = []
    for _ in range(min(_PIVOTS, links.shape[0])):
        pivot = np.min(distances, axis=0).argmax() if distances else 0
        distances.append(csgraph.shortest_path(links, "D", unweighted=True, indices=pivot))
    squares = np.square(distances).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return directions[:, :2] * np.sqrt(sizes[:2])
