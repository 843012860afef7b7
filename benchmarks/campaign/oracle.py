"""Judge a design from its numbers alone. Nothing here comes from the package.

Stability and certificates are settled in 60-digit arithmetic. A norm is first bounded in double
precision, and recomputed in 60 digits where that disagrees with the design.
"""

from functools import partial

import mpmath
import numpy as np
from scipy import linalg, optimize

mpmath.mp.dps = 60
_NORM_AGREEMENT = 1e-5


def _array(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def _exact(matrix):
    return np.vectorize(mpmath.mpf, otypes=[object])(_array(matrix))


def _closed(vertex, K):
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (
        _exact(vertex[name]) for name in ("A", "B", "Bw", "Cz", "Dzu", "Dzw", "Cy", "Dyw")
    )
    K = _exact(K)
    return A + B @ K @ Cy, Bw + B @ K @ Dyw, Cz + Dzu @ K @ Cy, Dzw + Dzu @ K @ Dyw


def _is_positive(matrix):
    """Gaussian elimination meets only positive pivots."""
    while matrix.size:
        if not matrix[0, 0] > 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return True


def _slowest(A, discrete):
    poles = mpmath.eig(mpmath.matrix(A.tolist()), left=False, right=False) if len(A) > 1 else A[0]
    return max(abs(pole) if discrete else mpmath.re(pole) for pole in poles)


def _balanced(loop):
    A, B, C, D = (part.astype(float) for part in loop)
    A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    return A, B / scale[:, None], C * scale, D


def _h2(loop, discrete):
    A, B, C, D = _balanced(loop)
    if discrete:
        X = linalg.solve_discrete_lyapunov(A, B @ B.T, method="bilinear")
    else:
        X = linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return np.sqrt(abs(np.trace(C @ X @ C.T)) + np.sum(D**2))


def _exact_h2(loop, discrete):
    A, B, C, D = loop
    eye = _exact(np.eye(len(A)))
    operator = np.kron(A, A) - np.kron(eye, eye) if discrete else np.kron(A, eye) + np.kron(eye, A)
    X = mpmath.lu_solve(mpmath.matrix(operator.tolist()), (-B @ B.T).ravel().tolist())
    X = np.array(list(X), dtype=object).reshape(A.shape)
    return float(mpmath.sqrt(abs(np.trace(C @ X @ C.T)) + np.sum(D**2)))


def _peak(loop, discrete, points=800):
    """The largest gain seen on a sweep, recomputed in 60 digits: a true lower bound."""
    A, B, C, D = _balanced(loop)
    poles = np.linalg.eigvals(A)

    def point(frequency):
        return np.exp(1j * frequency) if discrete else 1j * frequency

    def gains(frequencies):
        shifted = point(np.atleast_1d(frequencies))[:, None, None] * np.eye(len(A)) - A
        return np.linalg.norm(C @ np.linalg.solve(shifted, B[None]) + D, 2, axis=(1, 2))

    if discrete:
        grid = [
            *np.linspace(0, np.pi, points),
            *np.geomspace(1e-7, 1, points // 8),
            *abs(np.angle(poles)),
        ]
    else:
        sizes = np.abs(poles)
        grid = [0, *np.geomspace(sizes.min() / 100, sizes.max() * 1e4, points), *abs(poles.imag)]
    grid = np.unique(grid)
    values = gains(grid)
    found = [grid[values.argmax()]]
    summits = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:])) + 1
    for index in summits[np.argsort(-values[summits])][:6]:
        low, high = grid[index - 1], grid[index + 1]
        share = optimize.minimize_scalar(
            lambda share, low=low, high=high: -gains(low + share * (high - low))[0], bounds=(0, 1)
        ).x
        found.append(low + share * (high - low))
    frequency = mpmath.mpf(found[gains(np.array(found)).argmax()])
    s = mpmath.expj(frequency) if discrete else 1j * frequency
    A, B, C, D = (mpmath.matrix(part.tolist()) for part in loop)
    response = C * mpmath.inverse(s * mpmath.eye(A.rows) - A) * B + D
    peak = np.linalg.norm(np.array(response.tolist(), dtype=complex), 2)
    return peak if discrete else max(peak, np.linalg.norm(loop[3].astype(float), 2))


def _certificate_holds(loop, P, bound, objective, discrete):
    A, B, C, D = loop
    change = A.T @ P @ A - P if discrete else A.T @ P + P @ A
    if objective == "stabilize":
        return _is_positive(-change)
    if objective == "h2":
        cost = np.trace(B.T @ P @ B) + np.sum(D**2)
        return _is_positive(-change - C.T @ C) and cost <= bound**2
    cross = (A.T @ P @ B if discrete else P @ B) + C.T @ D / bound
    corner = discrete * B.T @ P @ B + D.T @ D / bound - np.eye(B.shape[1]) * bound
    return _is_positive(-np.block([[change + C.T @ C / bound, cross], [cross.T, corner]]))


def faults_of_solved(case, K, achieved, certificate):
    """Every way in which a design that is marked solved is wrong."""
    K, options = _array(K), case.options
    if K[~case.mask].any():
        yield "an entry outside the structure"
    if case.basis is not None:
        ratios = [K[S != 0] / S[S != 0] for S in case.basis]
        if any(np.ptp(each) > 1e-12 * np.abs(each).max() for each in ratios):
            yield "a broken tie"
    if np.abs(K).max() > options.get("max_gain", np.inf):
        yield "a gain above max_gain"
    if certificate is None and len(case.vertices) > 1:
        yield "a polytope with no certificate"

    # A plant inside the polytope must meet the claims too.
    count, discrete, objective = len(case.vertices), bool(case.dt), options["objective"]
    corners = [_closed(vertex, K) for vertex in case.vertices]
    mixes = _exact(np.random.default_rng(case.seed).random((int(count > 1), count)))
    weights = [*_exact(np.eye(count)), *(mix / mix.sum() for mix in mixes)]
    decay = mpmath.mpf(options.get("decay", 0.0))
    limit = mpmath.exp(-decay * case.dt) if discrete else -decay
    loops = [[_mixed(weight, parts) for parts in zip(*corners, strict=True)] for weight in weights]
    for weight, loop in zip(weights, loops, strict=True):
        if certificate is None:
            if not _slowest(loop[0], discrete) < limit:
                yield "a pole past its limit"
                return
        elif not _proves(loop, certificate, weight, objective, discrete, limit):
            yield "a false certificate"
            return
    if objective == "stabilize":
        return
    ceiling = min(
        np.inf if certificate is None else certificate.bound, options.get("gamma", np.inf)
    )
    norms = [(_peak if objective == "hinf" else _h2)(loop, discrete) for loop in loops]
    if any(_faults_of_norms(case, norms, ceiling, achieved)):
        settle = _exact_h2 if objective == "h2" else partial(_peak, points=100_000)
        norms = [settle(loop, discrete) for loop in loops]
    yield from _faults_of_norms(case, norms, ceiling, achieved)


def _mixed(weights, matrices):
    return sum(matrix * weight for weight, matrix in zip(weights, matrices, strict=True))


def _proves(loop, certificate, weight, objective, discrete, limit):
    P = _exact(certificate.P)
    P = P if P.ndim == 2 else _mixed(weight, P)
    decaying = P if certificate.P_decay is None else _exact(certificate.P_decay)
    A = loop[0] / limit if discrete else loop[0] - np.eye(len(P)) * limit
    return (
        _is_positive(P)
        and _is_positive(decaying)
        and _certificate_holds((A, *loop[1:]), decaying, None, "stabilize", discrete)
        and _certificate_holds(loop, P, mpmath.mpf(certificate.bound or 0), objective, discrete)
    )


def _faults_of_norms(case, norms, ceiling, achieved):
    if max(norms) > ceiling * (1 + 1e-9):
        yield f"a bound {ceiling:.9g} below the true norm {max(norms):.9g}"
    worst = max(norms[: len(case.vertices)])
    if abs(worst - achieved) > _NORM_AGREEMENT * worst + 1e-8 * case.scale:
        yield f"achieved {achieved:.9g} for a true norm of {worst:.9g}"
