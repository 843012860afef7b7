"""An unstable mode that rules out a block-diagonal Lyapunov matrix, or slack, outright.

If Q or G has a diagonal block of its own for some states, the LMI's principal submatrix on them is
the same LMI for their own block of A and rows of B. That has no solution if the block has an
unstable mode that no input reaches. The dual point then lies exactly on the mode's eigenvector,
which doubles cannot hold, so the solvers cannot prove this case.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sparsyn.check.definiteness import is_positive_definite
from sparsyn.check.enclosure import Enclosure
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.coefficients import ranks_within

_MOST_TRIES = 5


def has_unstable_local_mode(problem: Problem, coupled: Matrix, rounding: float) -> bool:
    """`coupled` is the pattern of Q or G. The answer holds for relative errors up to `rounding`."""
    if not rounding < 1e-3:
        return False
    groups = connected_components(sparse.csr_array(coupled), directed=False)[1]
    for plant in problem.corners:
        for blocks in _unreached_blocks(problem.shifted(plant), groups):
            poles = np.linalg.eigvals(blocks)
            excess = (np.abs(poles) - 1 if plant.discrete else poles.real).max(axis=1)
            for k in np.argsort(-excess)[:_MOST_TRIES]:
                if excess[k] > 0 and _is_unstable(blocks[k], excess[k], plant.discrete, rounding):
                    return True
    return False


def _unreached_blocks(plant: Plant, groups: Array) -> list[Array]:
    """Irreducible blocks of A that no input reaches from within their group, stacked by size."""
    n, A = plant.n_states, sparse.coo_array(plant.A)
    driven = np.flatnonzero(abs(plant.B).sum(axis=1))
    if driven.size == n:
        return []
    own = (groups[A.row] == groups[A.col]) & (A.data != 0)
    rows, columns, values = A.row[own], A.col[own], A.data[own]
    # Vertex n stands for the inputs.
    edges = (np.append(columns, np.full(driven.size, n)), np.append(rows, driven))
    flow = sparse.csr_array((np.ones(edges[0].size), edges), (n + 1, n + 1))
    labels = connected_components(flow, connection="strong")[1]
    sizes, place = np.bincount(labels), ranks_within(labels)
    sizes[labels[breadth_first_order(flow, n, return_predecessors=False)]] = 0
    stacks = []
    for size in np.unique(sizes[sizes > 0]):
        chosen = sizes == size
        inside = chosen[labels[rows]] & (labels[rows] == labels[columns])
        i, j = rows[inside], columns[inside]
        stacks.append(np.zeros((chosen.sum(), size, size)))
        stacks[-1][(np.cumsum(chosen) - 1)[labels[i]], place[i], place[j]] = values[inside]
    return stacks


def _is_unstable(A: Array, excess: float, discrete: bool, rounding: float) -> bool:
    """By Lyapunov's theorem: ``x'P x`` falls along every motion, and is negative somewhere."""
    # A shift toward stability, by an odd share, keeps pairs of poles from mirroring each other.
    shift, eye = 0.382 * excess, np.eye(len(A))
    enclosed = Enclosure(A, rounding * np.abs(A))
    moved = A / (1 + shift) if discrete else A - shift * eye
    try:
        poles, vectors = linalg.eig(moved)
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return False
    growth = np.abs(poles) - 1 if discrete else poles.real
    P = (inverse.conj().T * -np.sign(growth) @ inverse).real
    if not np.isfinite(P).all():
        return False
    P = (P + P.T) / 2
    exact, lowest = Enclosure.exact(P), Enclosure.exact(np.linalg.eigh(P)[1][:, :1])
    if discrete:
        fall = Enclosure.exact((1 + shift) ** 2 * eye) @ exact - enclosed.T @ exact @ enclosed
    else:
        half = exact @ (Enclosure.exact(shift * eye) - enclosed)
        fall = half + half.T
    somewhere = lowest.T @ Enclosure.exact(-P) @ lowest
    return is_positive_definite(fall) and is_positive_definite(somewhere)
