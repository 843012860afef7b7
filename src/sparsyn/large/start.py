"""A first P and K, from the convex relaxation in ``X = P^-1``.

The relaxation's X is sparse, so its inverse is not. On a tree, the sparse P whose inverse agrees
with X on every node and link is

    P = sum over links of (X_link)^-1  -  sum over nodes of (degree - 1) (X_node)^-1

Each node's own block of ``He(A X)`` is then what the relaxation made it. On other graphs the same
sum is close, and where it is not positive definite the paper's ``E' Q^-1 E`` serves.
"""

from scipy import sparse

from sparsyn.engine.proposal import Run
from sparsyn.large.repair import is_definite
from sparsyn.large.settings import SETTINGS
from sparsyn.large.step import LyapunovPair, limited
from sparsyn.lmi.parametrisation import solve_program
from sparsyn.lmi.relaxed import Relaxed
from sparsyn.model.cliques import NodeCliques
from sparsyn.model.cover import clique_cover, cover_of, incidence
from sparsyn.model.matrices import Matrix, as_pattern, rescaled
from sparsyn.model.network import membership
from sparsyn.model.sensing import Layout
from sparsyn.sdp.program import Stopping


def relaxed_start(layout: Layout, cliques: NodeCliques, run: Run) -> LyapunovPair | None:
    """Near the relaxation's optimum, or well inside its feasible set if there is no norm."""
    run.report(f"solving the relaxation on {len(cliques)} cliques")
    relaxed = Relaxed(layout, clique_cover(layout, cliques))
    relaxed.formulate()
    points = solve_program(relaxed.program, Stopping(SETTINGS.rough_gap), run).points
    if not points:
        return None
    point = points[-1]
    X = relaxed.average @ relaxed.Q.at(point) @ relaxed.average.T
    P = _completion_inverse(layout, X)
    if not is_definite(P):
        P = relaxed.E.T @ relaxed.inverse(point) @ relaxed.E
    K = relaxed.summed_Y.at(point) @ P @ layout.from_measurements
    return limited(layout.problem, LyapunovPair(layout.unrotated(P), K))


def _completion_inverse(layout: Layout, X: Matrix) -> Matrix:
    network = layout.network
    nodes = membership(network.state_nodes, network.size)
    linked = sparse.triu(as_pattern(nodes.T @ abs(X) @ nodes), k=1)
    links = incidence(tuple(zip(*linked.nonzero(), strict=True)), network.size)
    P = _summed_inverses(layout, X, sparse.eye_array(network.size, format="csr"))
    if links.nnz:
        P = _summed_inverses(layout, X, links) - rescaled(P, nodes @ links.sum(axis=0) - 1.0, 1.0)
    return (P + P.T) / 2


def _summed_inverses(layout: Layout, X: Matrix, members: sparse.csr_array) -> Matrix:
    cover = cover_of(layout, members, sparse.csr_array((1, members.shape[0]), dtype=bool))
    E = membership(cover.states, X.shape[0])
    blocks = sparse.csr_array(cover.block_pattern, dtype=float)
    blocks.data = X[tuple(cover.states[axis] for axis in blocks.nonzero())]
    return E.T @ cover.blockwise(blocks, -1) @ E
