"""The least H2 norm under state feedback, by Newton's method on the Riccati equation."""

import warnings
from contextlib import suppress
from decimal import Decimal

import numpy as np
from scipy import linalg

from benchmarks.campaign.digits import dense, digits, exact, eye, is_positive, solve
from benchmarks.campaign.measures import close

_DIGITS = 76


def is_regular(vertex):
    Dzu = exact(vertex["Dzu"])
    with digits(2000):
        weighted = is_positive(Dzu.T @ Dzu)
    return (
        weighted
        and np.array_equal(vertex["Cy"], np.eye(len(vertex["A"])))
        and not vertex["Dyw"].any()
    )


def least_h2(vertex, discrete, gains):
    """The true norm of the last iterate, so never below the optimum. Infinite with no start."""
    starts = [*_rough_gain(vertex, discrete), *map(dense, gains)]
    K = next((K for K in starts if close(vertex, K, discrete).stable), None)
    if K is None:
        return np.inf
    A, B, Cz, Dzu = (exact(vertex[name]) for name in ("A", "B", "Cz", "Dzu"))
    K, last = exact(K), None
    with digits(_DIGITS):
        for _ in range(60):
            P = _gramian(A + B @ K, Cz + Dzu @ K, discrete)
            if P is None:
                break
            weight, cross = Dzu.T @ Dzu + discrete * B.T @ P @ B, B.T @ P
            step = solve(weight, (cross @ A if discrete else cross) + Dzu.T @ Cz)[1]
            if step is None:
                break
            K = -step
            if last is not None and (last - P.diagonal() <= last / 10**7).all():
                break
            last = P.diagonal()
    return close(vertex, K, discrete).norm("h2")


def _rough_gain(vertex, discrete):
    A, B, Cz, Dzu = (vertex[name] for name in ("A", "B", "Cz", "Dzu"))
    R, S = Dzu.T @ Dzu, Cz.T @ Dzu
    riccati = linalg.solve_discrete_are if discrete else linalg.solve_continuous_are
    with suppress(ValueError, linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        P = riccati(A, B, Cz.T @ Cz, R, s=S)
        K = -linalg.solve(R + discrete * B.T @ P @ B, B.T @ (P @ A if discrete else P) + S.T)
        return [K] if np.isfinite(K).all() else []
    return []


def _gramian(A, C, discrete):
    """The observability Gramian by doubling, or None if that does not converge."""
    n = len(A)
    if not discrete:
        shift = abs(solve(A, A[:, :0])[0]) ** (Decimal(1) / n)
        inverse = solve(eye(n) * shift - A, eye(n))[1]
        if inverse is None:
            return None
        A, C = inverse * (2 * shift) - eye(n), C @ inverse * (2 * shift).sqrt()
    P = C.T @ C
    for _ in range(120):
        if (size := np.abs(A).max()) < 1e-20:
            return P
        if size > 1e60:
            break
        P, A = P + A.T @ P @ A, A @ A
    return None
