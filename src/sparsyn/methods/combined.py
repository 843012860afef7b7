"""The paper's combinations of its method 1 with the extended LMI.

Their constraint ``G'M + M G >= eta M`` is zero on Im E, so it forces ``M G E = 0``. Each is then
the extended LMI with G in a larger set, one that is closed under inversion and that keeps
``Z G^-1`` in the structure. What ``eta > 0`` asks beyond that is not needed for soundness, and is
left out. They guarantee their bounds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from sparsyn.lmi.options import (
    UserCliques,
    implications,
    node_cliques,
    pattern_network,
    readers,
)
from sparsyn.lmi.slack import SlackMethod, Spaces, node_spaces
from sparsyn.model.cover import with_readers
from sparsyn.model.matrices import Array
from sparsyn.model.memory import require_memory
from sparsyn.model.network import Network
from sparsyn.model.problem import Problem
from sparsyn.model.sensing import Layout


@dataclass(frozen=True, kw_only=True)
class Combined(SlackMethod):
    """Block (i, j) of G is free when every clique that holds i holds j (Theorem 6)."""

    name = "combined"
    cliques: UserCliques = None

    def spaces(self, layout: Layout) -> Spaces:
        members, _ = with_readers(layout.network, node_cliques(layout, self.cliques))
        return node_spaces(layout, implications(members))


@dataclass(frozen=True, kw_only=True, eq=False)
class CombinedFzpk(SlackMethod):
    """Z in a pattern `T`, by default the structure, and G in ``R = (T'(1 - T) == 0)``."""

    name = "combined-fzpk"
    T: Any = None

    def network(self, problem: Problem) -> Network:
        return pattern_network(problem, self.T)

    def spaces(self, layout: Layout) -> Spaces:
        return node_spaces(layout, implications(readers(layout, self.T)))


@dataclass(frozen=True, kw_only=True)
class CombinedFdr(SlackMethod):
    """Z in the span of the structure's S_j, and G in ``{X: every S_j X lies in that span}``."""

    name = "combined-fdr"
    honours_basis = True

    def spaces(self, layout: Layout) -> Spaces:
        structure = layout.problem.structure
        if structure.basis is None:
            return node_spaces(layout, implications(layout.network.reads))
        Cy = layout.problem.first.Cy
        return _invariant_spaces(np.array([structure.gain(S) @ Cy for S in structure.basis.T]))


def _invariant_spaces(gains: Array) -> Spaces:
    count, m, n = gains.shape
    require_memory(
        8.0 * (3 * n**4 + 3 * m * n**3), "The subspace of G", "Use method 'descent' or 'auto'."
    )
    span = linalg.orth(gains.reshape(count, -1).T)
    # Row by row, S X is (S kron I) X. Keep only a triangular factor of what leaves the span.
    leaving = np.zeros((0, n * n))
    for S in span.T.reshape(-1, m, n):
        product = np.kron(S, np.eye(n))
        stacked = np.vstack([leaving, product - span @ (span.T @ product)])
        leaving = linalg.qr(stacked, mode="r")[0][: n * n]
    _, sizes, directions = np.linalg.svd(leaving)
    G = _sparse_basis(directions[np.count_nonzero(sizes > 1e-10) :].T)
    Z = _sparse_basis(span)
    in_Z, in_G = Z.any(axis=1), G.any(axis=1)
    return Spaces(in_Z.reshape(m, n), in_G.reshape(n, n), Z[in_Z], G[in_G])


def _sparse_basis(basis: Array) -> Array:
    """The echelon form of an orthonormal basis, whose zeros show the subspace's pattern."""
    pivots = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    echelon = np.linalg.solve(basis[pivots].T, basis.T).T
    return np.where(np.abs(echelon) > 1e-12, echelon, 0.0)
