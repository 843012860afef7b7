"""The zero-order hold."""

import math
from fractions import Fraction

import numpy as np
from scipy import linalg, sparse

from sparsyn.model.enclosure import EPSILON, SUMS, Enclosure, size_of
from sparsyn.model.errors import InputError, TooLargeError
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.memory import require_memory

# A sparse plant past this size is surely meant for the methods that keep it sparse.
_MOST_SPARSE_STATES = 2000
# The series is summed over a step in which A moves by at most this, up to a term this small.
_SERIES_NORM, _LAST_TERM = 0.25, 1e-22


def require_room_to_sample(A: Matrix) -> None:
    n = A.shape[0]
    advice = "For a short period, Euler's I + dt A, dt B and dt Bw stay sparse."
    if sparse.issparse(A) and n > _MOST_SPARSE_STATES:
        raise TooLargeError(
            f"Sampling makes a sparse plant dense, and this one has {n:,} states; "
            f"the limit is {_MOST_SPARSE_STATES:,}. {advice}"
        )
    require_memory(320.0 * n * n, f"Sampling {n:,} states", advice)


def zero_order_hold(A: Matrix, inputs: list[Matrix], dt: float) -> list[Array]:
    """``exp(A dt)``, then the integral of ``exp(A t) B`` over a period for each B. All dense."""
    require_room_to_sample(A)
    n = A.shape[0]
    A = dense(A)
    with np.errstate(all="ignore"):
        balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
        # With I in the place of B, the inputs' units cannot spoil the exponential.
        top = linalg.expm(np.block([[dt * balanced, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n]
        keep = _reaches(A) * (units[:, None] / units)
        held = [keep * top[:, :n], *(dt * (keep * top[:, n:]) @ dense(B) for B in inputs)]
    _require_finite(held, dt)
    return held


def enclosed_hold(A: Enclosure, inputs: list[Enclosure], time: Fraction) -> list[Enclosure]:
    """`zero_order_hold`, with its distance from a series whose every error is bounded."""
    held = zero_order_hold(A.value, [B.value for B in inputs], float(time))
    A, eye = A.densified(), Enclosure.exact(np.eye(A.shape[0]))
    period = Enclosure.of_fractions(np.array([[time]])).rearranged(lambda t: t * eye.value)
    with np.errstate(all="ignore"):
        units = linalg.matrix_balance(A.value, permute=False, separate=True)[1][0]
        series = _series(A.rescaled(1 / units, units) @ period)
        step, mean = (each.rescaled(units, 1 / units) for each in series)
        proved = [eye.plus(step), *(mean @ period @ B.densified() for B in inputs)]
        gaps = zip(held, proved, strict=True)
        errors = [(abs(value - other.value) + other.error) * SUMS for value, other in gaps]
    # An integrator's own entry is exactly one, and so a fixed mode at rest can still be proved.
    moves = dense(A.pattern)
    at_rest = np.flatnonzero(~(moves & _reaches(moves).T).any(axis=1))
    held[0][at_rest, at_rest], errors[0][at_rest, at_rest] = 1.0, 0.0
    _require_finite(errors, float(time))
    return list(map(Enclosure, held, errors))


def _series(X: Enclosure) -> tuple[Enclosure, Enclosure]:
    """``exp(X) - I``, and the mean of ``exp(X t)`` over t from 0 to 1, by scaling and squaring."""
    norm = SUMS * float((abs(X.value) + X.error).sum(axis=1).max())
    doublings = max(0, math.frexp(norm / _SERIES_NORM)[1])
    X, norm = X.rescaled(2.0**-doublings, 1), norm * 2.0**-doublings
    mean = eye = Enclosure.exact(np.eye(X.shape[0]))
    last = next(k for k in range(2, 99) if norm**k / math.factorial(k + 2) <= _LAST_TERM)
    for k in range(last + 1, 1, -1):
        term = (1 / k) * (X @ mean)
        mean = eye.plus(Enclosure(term.value, term.error + EPSILON * size_of(term.value)))
    tail = 2 * max(norm ** (last + 1), 1e-100) / math.factorial(last + 2)
    mean = Enclosure(mean.value, mean.error + tail * _reaches(dense(X.pattern)))
    step = X @ mean
    for _ in range(doublings):
        whole = eye.plus(step)
        mean = 0.5 * (mean @ (eye + whole))
        # The old error is magnified by exp(X) alone, so in a fast stable mode it dies out.
        near, error = Enclosure.exact(step.value), size_of(step.error)
        doubled, gain = 2 * near + near @ near, size_of(abs(whole.value) + whole.error)
        step = Enclosure(doubled.value, (doubled.error + gain @ error + error @ gain) * SUMS)
    return step, mean


def _require_finite(matrices: list[Array], dt: float) -> None:
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise InputError(
            f"dt is {dt:g}, over which exp(A dt) overflows; expected a shorter period, "
            "in the unit of time that A has."
        )


def _reaches(A: Array) -> Array:
    """Where ``exp(A t)`` can be nonzero. Elsewhere, rounding would couple what is apart."""
    reached = (A != 0) | np.eye(len(A), dtype=bool)
    while True:
        paths = reached.astype(np.float32)
        if np.array_equal(further := paths @ paths > 0, reached):
            return reached
        reached = further
