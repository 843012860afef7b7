"""Lower bounds from the part of the feedthrough that no controller can cancel.

A controller whose own feedthrough is X gives the closed loop the feedthrough ``Dzw + Dzu X Dyw``.
Its largest singular value is at most the H-infinity norm, and in discrete time its Frobenius norm
is at most the H2 norm. Each bound here holds for every X and all matrices within the enclosures.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

from sparsyn.check.definiteness import is_congruent_to_positive, is_positive_definite
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.matrices import Matrix, as_pattern, identity, stored, stored_as


def range_basis(M: Enclosure, mixing: Matrix, kernel: Dyadic | None = None) -> Enclosure:
    """A matrix U with ``U'U > I / 2`` whose range contains that of M.

    ``M @ mixing`` is one if it has as many independent columns as M can have. M's zero entries
    limit that number, and so do the vectors in `kernel` if M maps them exactly to zero. Otherwise
    U has a unit vector for each row of M that is not zero.
    """
    pattern, is_sparse = as_pattern(M.value) + as_pattern(M.error), sparse.issparse(M.value)
    most = structural_rank(pattern)
    if kernel is not None and _is_kernel(M, kernel):
        most = min(most, M.shape[1] - kernel.shape[1])
    if mixing.shape[1] == most > 0:
        U = M @ Enclosure.exact(mixing)
        if is_positive_definite(U.T @ U - Enclosure.exact(identity(most, is_sparse) / 2)):
            return U
    rows = np.flatnonzero(pattern.sum(axis=1))
    return Enclosure.exact(stored_as(identity(M.shape[0], True)[:, rows], is_sparse))


def frobenius_floor(D: Enclosure, U: Enclosure, Y: Enclosure) -> float:
    """At most the Frobenius norm of ``D + U X Y'`` for any X. U and Y come from `range_basis`.

    Subtracting from D one matrix of the form ``U X Y'`` changes nothing. Of the remainder R, the
    others can cancel only the projection onto that form, whose norm is at most ``2 |U'R Y|``.
    """
    R = D - U @ Enclosure.exact(U.value.T @ D.value @ Y.value) @ Y.T
    square = _squared_norm(R)[0] - 4 * _squared_norm(U.T @ R @ Y)[1]
    return math.sqrt(square) * (1 - 2 * EPSILON) if 1e-280 < square < math.inf else 0.0


def parrott_floor(D: Enclosure, U: Enclosure, w: Matrix) -> float:
    """At most the largest singular value of ``D + U X`` for any X, by its gain along the column w.

    At the best w, the larger of this for the plant and for its transpose is attained by some X
    (Parrott's theorem).
    """
    direction, one = Enclosure.exact(w), Enclosure.exact(identity(1, sparse.issparse(w)))
    if not 1e-280 < (square := _squared_norm(direction)[1]) < math.inf:
        return 0.0
    return frobenius_floor(D @ direction, U, one) / math.sqrt(square) * (1 - 2 * EPSILON)


def _is_kernel(M: Enclosure, kernel: Dyadic) -> bool:
    """Whether its columns are independent, and every matrix in M maps them to zero."""
    image = Dyadic.exact(M.value) @ kernel
    doubt = Dyadic.exact(M.error) @ Dyadic(abs(kernel.integers))
    return not image.any() and not doubt.any() and is_congruent_to_positive(kernel.T @ kernel)


def _squared_norm(M: Enclosure) -> tuple[float, float]:
    """The square of the Frobenius norm, from below and from above, but for underflow."""
    least, most = stored(abs(M.value) - M.error), stored(abs(M.value) + M.error)
    rounding = (most.size + 4) * EPSILON
    low, high = np.square(np.maximum(least, 0.0)).sum(), np.square(most).sum()
    return float(low * (1 - rounding)), float(high * (1 + rounding))
