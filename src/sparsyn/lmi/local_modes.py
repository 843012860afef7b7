"""An unstable mode that rules out a block-diagonal Lyapunov matrix, or slack, outright.

If Q or G has a diagonal block of its own for some states, the LMI's principal submatrix on them is
the same LMI for their own block of A and rows of B. That has no solution if the block has an
unstable mode that no input reaches. The dual point then lies exactly on the mode's eigenvector,
which doubles cannot hold, so the solvers cannot prove this case.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sparsyn.check.definiteness import is_positive_definite
from sparsyn.check.enclosure import Enclosure
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.coefficients import diagonal_blocks, ranks_within


def has_unstable_local_mode(problem: Problem, coupled: Matrix, rounding: float) -> bool:
    """`coupled` is the pattern of Q or G. The answer holds for relative errors up to `rounding`."""
    if not rounding < 1e-3:
        return False
    groups = diagonal_blocks(coupled)
    for plant in map(problem.shifted, problem.corners):
        for _, blocks in stacked_blocks(plant.A, *_unreached(plant, groups)):
            poles = np.linalg.eigvals(blocks)
            excess = (np.abs(poles) - 1 if plant.discrete else poles.real).max(axis=1)
            for k in np.argsort(-excess)[: SETTINGS.most_local_modes]:
                if excess[k] > 0 and _is_unstable(blocks[k], excess[k], plant.discrete, rounding):
                    return True
    return False


def stacked_blocks(A: Matrix, labels: Array, wanted: Array) -> Iterator[tuple[Array, Array]]:
    """Size by size: which of the `wanted` labels have it, and their diagonal blocks of A."""
    sizes, place = np.bincount(labels, minlength=wanted.size), ranks_within(labels)
    A = sparse.coo_array(A)
    for size in np.unique(sizes[wanted & (sizes > 0)]):
        chosen = wanted & (sizes == size)
        own = chosen[labels[A.row]] & (labels[A.row] == labels[A.col])
        rows, columns = A.row[own], A.col[own]
        blocks = np.zeros((chosen.sum(), size, size))
        blocks[(np.cumsum(chosen) - 1)[labels[rows]], place[rows], place[columns]] = A.data[own]
        yield chosen, blocks


def _unreached(plant: Plant, groups: Array) -> tuple[Array, Array]:
    """Each state's irreducible block within its group, and which blocks no input reaches."""
    n, (rows, columns) = plant.n_states, plant.A.nonzero()
    driven = np.flatnonzero(abs(plant.B).sum(axis=1))
    own = groups[rows] == groups[columns]
    # Vertex n stands for the inputs.
    edges = (np.append(columns[own], np.full(driven.size, n)), np.append(rows[own], driven))
    flow = sparse.csr_array((np.ones(edges[0].size), edges), (n + 1, n + 1))
    count, labels = connected_components(flow, connection="strong")
    reached = labels[breadth_first_order(flow, n, return_predecessors=False)]
    return labels[:n], np.bincount(reached, minlength=count) == 0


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
