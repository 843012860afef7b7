"""The zero-order hold."""

import numpy as np
from scipy import linalg, sparse

from sparsyn.model.errors import InputError, TooLargeError
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.memory import require_memory

# A sparse plant past this size is surely meant for the methods that keep it sparse.
_MOST_SPARSE_STATES = 2000


def zero_order_hold(A: Matrix, inputs: list[Matrix], dt: float) -> list[Array]:
    """``exp(A dt)``, then the integral of ``exp(A t) B`` over a period for each B. All dense."""
    n = A.shape[0]
    advice = "For a short period, Euler's I + dt A, dt B and dt Bw stay sparse."
    if sparse.issparse(A) and n > _MOST_SPARSE_STATES:
        raise TooLargeError(
            f"Sampling makes a sparse plant dense, and this one has {n:,} states; "
            f"the limit is {_MOST_SPARSE_STATES:,}. {advice}"
        )
    require_memory(320.0 * n * n, f"Sampling {n:,} states", advice)
    A = dense(A)
    with np.errstate(all="ignore"):
        balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
        # With I in the place of B, the inputs' units cannot spoil the exponential.
        top = linalg.expm(np.block([[dt * balanced, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n]
        keep = _reaches(A) * (units[:, None] / units)
        held = [keep * top[:, :n], *(dt * (keep * top[:, n:]) @ dense(B) for B in inputs)]
    if not all(np.isfinite(matrix).all() for matrix in held):
        raise InputError(
            f"dt is {dt:g}, over which exp(A dt) overflows; expected a shorter period, "
            "in the unit of time that A has."
        )
    return held


def _reaches(A: Array) -> Array:
    """Where ``exp(A t)`` can be nonzero. Elsewhere, rounding would couple what is apart."""
    reached = (A != 0) | np.eye(len(A), dtype=bool)
    while True:
        paths = reached.astype(np.float32)
        if np.array_equal(further := paths @ paths > 0, reached):
            return reached
        reached = further
