"""The search for an unstable mode that rules out a block-diagonal Lyapunov matrix, or slack.

The dual point then lies exactly on the mode's eigenvector, which doubles cannot hold, so the
solvers cannot prove this case. `check.infeasible` decides it from an indefinite Lyapunov matrix.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from sparsyn.check.infeasible import Infeasible, LocalMode, check_local_mode, unreached_blocks
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.problem import Problem
from sparsyn.sdp.coefficients import ranks_within


def unstable_local_mode(problem: Problem, coupled: Matrix, rounding: float) -> Infeasible | None:
    """`coupled` is the pattern of Q or G. The proof holds for relative errors up to `rounding`."""
    for plant in map(problem.shifted, problem.corners):
        for chosen, blocks in stacked_blocks(plant.A, *unreached_blocks(plant, coupled)):
            poles = np.linalg.eigvals(blocks)
            excess = (np.abs(poles) - 1 if plant.discrete else poles.real).max(axis=1)
            for k in np.argsort(-excess)[: min(SETTINGS.most_local_modes, (excess > 0).sum())]:
                mode = _mode(int(np.flatnonzero(chosen)[k]), blocks[k], excess[k], plant.discrete)
                if mode and (proof := check_local_mode(plant, coupled, rounding, mode)):
                    return proof
    return None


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


def _mode(block: int, A: Array, excess: float, discrete: bool) -> LocalMode | None:
    """P weighs each stable mode by 1, and each unstable one by -1."""
    # A shift toward stability, by an odd share, keeps pairs of poles from mirroring each other.
    shift = 0.382 * excess
    moved = A / (1 + shift) if discrete else A - shift * np.eye(len(A))
    try:
        poles, vectors = linalg.eig(moved)
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    growth = np.abs(poles) - 1 if discrete else poles.real
    P = (inverse.conj().T * -np.sign(growth) @ inverse).real
    if not np.isfinite(P).all():
        return None
    P = (P + P.T) / 2
    return LocalMode(block, shift, P, np.linalg.eigh(P)[1][:, :1])
