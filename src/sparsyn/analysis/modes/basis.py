"""A basis in which a matrix is diagonal, but for small entries between close poles."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from sparsyn.analysis.balancing import balancing_units
from sparsyn.model.matrices import Array

# Poles that are nearer than this share of their room stay coupled. The second is for long chains.
_NEAR = (1e-3, 0.1)


def diagonalising(A: Array, room: Callable[[Array], Array]) -> Iterator[tuple[Array, Array]]:
    """Bases to try, each with its poles. `room` says how large a disc each pole can afford."""
    units = balancing_units(A)
    S, U = linalg.rsf2csf(*linalg.schur(A * (units / units[:, None])))
    poles = S.diagonal().copy()
    allowed = np.maximum(room(poles), 1e-300)
    for share in _NEAR:
        near = abs(poles[:, None] - poles) < share * np.minimum.outer(allowed, allowed)
        X, coupling = _decoupled(S, connected_components(near, directed=False)[1])
        # Shrinking a vector shrinks what it adds to the others' discs.
        sizes = 1 / np.linalg.norm(X, axis=0)
        for k in np.flatnonzero(coupling.any(axis=0)):
            rows = np.flatnonzero(coupling[:, k])
            counts = np.count_nonzero(coupling[rows], axis=1)
            sizes[k] = min(
                sizes[k], *(0.4 * allowed[rows] / counts * sizes[rows] / coupling[rows, k])
            )
        if np.isfinite(basis := units[:, None] * (U @ (X * sizes))).all():
            yield basis, poles


def _decoupled(S: Array, clusters: Array) -> tuple[Array, Array]:
    """A unit triangular X with ``S X = X N``, and the sizes of N above its diagonal.

    N couples only the poles of one cluster. Column by column, that is one triangular system.
    """
    n, poles = len(S), S.diagonal().copy()
    X, coupling, pencil = np.eye(n, dtype=complex), np.zeros((n, n)), np.asfortranarray(S).copy("F")
    for k in range(1, n):
        own = np.flatnonzero(clusters[:k] == clusters[k])
        pencil[np.diag_indices(n)] = np.where(np.arange(n) < k, poles - poles[k], 1.0)
        pencil[:, own] = X[:, own]
        solved = lapack.ztrtrs(pencil[:, :k], -S[:k, k], lda=n)[0]
        pencil[:, own], coupling[own, k], solved[own] = S[:, own], abs(solved[own]), 0
        X[:k, k] = solved
    return X, coupling
