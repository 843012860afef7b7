"""Whether a certificate's inequalities hold for the user's own plant and gain.

They are written here afresh, and share nothing with the LMIs that the methods solve.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sparsyn.analysis.certificate import Certificate
from sparsyn.analysis.definiteness import is_positive_definite
from sparsyn.analysis.enclosure import EPSILON, Enclosure, from_blocks
from sparsyn.model.matrices import Matrix, identity, is_zero, stored, stored_as, zeros
from sparsyn.model.plant import MATRIX_NAMES, Plant
from sparsyn.model.problem import Problem

FEEDTHROUGH = (
    "the closed loop's feedthrough Dzw + Dzu K Dyw is not zero, so white noise passes straight "
    "to z and the continuous-time H2 norm is infinite"
)


class _EnclosedLoop:
    """One corner's closed loop, with the rounding of A + B K Cy accounted for."""

    def __init__(self, plant: Plant, K: Matrix) -> None:
        A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (Enclosure.exact(getattr(plant, n)) for n in MATRIX_NAMES)
        gain = Enclosure.exact(stored_as(K, plant.sparse))
        from_state, from_noise = gain @ Cy, gain @ Dyw
        self.A, self.B = A + B @ from_state, Bw + B @ from_noise
        self.C, self.D = Cz + Dzu @ from_state, Dzw + Dzu @ from_noise
        self.discrete, self.sparse = plant.discrete, plant.sparse

    def eye(self, size: int) -> Enclosure:
        return Enclosure.exact(identity(size, self.sparse))

    def zero(self, rows: int, columns: int) -> Enclosure:
        return Enclosure.exact(zeros((rows, columns), self.sparse))


def has_feedthrough(plant: Plant, K: Matrix) -> bool:
    """Whether ``Dzw + Dzu K Dyw`` differs from zero by more than its rounding."""
    D = _EnclosedLoop(plant, K).D
    return bool((abs(D.value) - 16 * D.error).max() > 0)


def flaw(problem: Problem, K: Matrix, certificate: Certificate) -> str | None:
    """What is wrong with the certificate, or None if it proves all that it claims."""
    with np.errstate(all="ignore"):
        return next(_flaws(problem, K, certificate), None)


def _flaws(problem: Problem, K: Matrix, certificate: Certificate) -> Iterator[str]:
    if malformed := _malformation(problem, certificate):
        yield malformed
    as_sparse, count = problem.first.sparse, len(problem.corners)

    def positive(name: str, matrix: Matrix) -> Iterator[str]:
        if not is_zero(matrix - matrix.T):
            yield f"{name} is not symmetric"
        if not is_positive_definite(Enclosure.exact(matrix)):
            yield f"{name} is not positive definite"

    def enclosed(matrix: Matrix) -> Enclosure:
        return Enclosure.exact(stored_as(matrix, as_sparse))

    shared = certificate.slack is None
    lyapunovs = [certificate.P] if shared else list(certificate.P)
    slack = None if shared else enclosed(certificate.slack)
    for P in lyapunovs:
        yield from positive("P", P)
    if certificate.P_decay is not None:
        yield from positive("P_decay", certificate.P_decay)
    bound = certificate.bound or 0.0
    for index, plant in enumerate(problem.corners):
        where = f" at corner {index}" if count > 1 else ""
        loop, P = _EnclosedLoop(plant, K), enclosed(lyapunovs[0 if shared else index])
        if problem.objective != "stabilize":
            if not is_positive_definite(-_dissipation(problem, loop, P, slack, bound)):
                yield f"P does not satisfy its inequality at the bound {bound:.9g}{where}"
        if problem.objective == "h2":
            if not loop.discrete and has_feedthrough(plant, K):
                yield FEEDTHROUGH
            # With P varying too, the cost is not convex along the polytope: try every pair.
            for each in lyapunovs:
                if not _h2_cost(loop, enclosed(each)) <= bound**2 * (1 - 4 * EPSILON):
                    yield f"tr(B'P B) exceeds the square of the bound {bound:.9g}{where}"
        if problem.objective == "stabilize" or problem.decay:
            if certificate.P_decay is None:
                change = _change(loop, P, slack, problem.stability_limit)
            else:
                change = _change(loop, enclosed(certificate.P_decay), None, problem.stability_limit)
            if not is_positive_definite(-change):
                rate = f" at the decay rate {problem.decay:g}" if problem.decay else ""
                yield f"P does not satisfy the Lyapunov inequality{rate}{where}"


def _malformation(problem: Problem, certificate: Certificate) -> str | None:
    n, bound = problem.first.n_states, certificate.bound
    stacked = () if certificate.slack is None else (len(problem.corners),)
    for name, matrix, shape in (
        ("P", certificate.P, (*stacked, n, n)),
        ("P_decay", certificate.P_decay, (n, n)),
        ("slack", certificate.slack, (2 * n, n)),
    ):
        if matrix is None and name != "P":
            continue
        if matrix is None or matrix.shape != shape or matrix.dtype != float:
            return f"{name} is not a real array of shape {shape}"
        if not np.isfinite(stored(matrix)).all():
            return f"{name} has an entry that is not finite"
    if problem.objective == "stabilize":
        if certificate.P_decay is not None or bound is not None:
            return "a certificate of stability has P alone, with no bound"
    elif bound is None or not (math.isfinite(bound) and 0 <= bound < 1e150):
        return f"the bound is {bound}"
    return None


def _change(loop: _EnclosedLoop, P: Enclosure, slack: Enclosure | None, limit: float) -> Enclosure:
    """The quadratic form of the change in x'Px, less the change that `limit` allows.

    It acts on x, or with a slack on (x, x+), where the slack's term vanishes along trajectories.
    """
    # In discrete time the limit comes from exp, so allow for its rounding.
    allowed = (limit**2 * (1 - 4 * EPSILON) if loop.discrete else 2 * limit) * P
    if slack is None:
        return (loop.A.T @ (P @ loop.A) if loop.discrete else (P @ loop.A).he()) - allowed
    n = P.value.shape[0]
    zero = loop.zero(n, n)
    form = [[-allowed, zero], [zero, P]] if loop.discrete else [[-allowed, P], [P, zero]]
    return from_blocks(form) + (slack @ from_blocks([[loop.A, -loop.eye(n)]])).he()


def _dissipation(
    problem: Problem, loop: _EnclosedLoop, P: Enclosure, slack: Enclosure | None, bound: float
) -> Enclosure:
    """The matrix that must be negative definite for the H2 or H-infinity bound."""
    change = _change(loop, P, slack, 1.0 if loop.discrete else 0.0)
    (nz, n), nw = loop.C.value.shape, loop.B.value.shape[1]
    C = loop.C if slack is None else from_blocks([[loop.C, loop.zero(nz, n)]])
    if problem.objective == "h2":
        if loop.sparse:  # C'C would be dense for an output that sums over the network.
            return from_blocks([[change, C.T], [C, -loop.eye(nz)]])
        return change + C.T @ C
    on_w = -bound * loop.eye(nw)
    if slack is not None:
        cross = slack @ loop.B
    elif loop.discrete:
        cross, on_w = loop.A.T @ (P @ loop.B), on_w + loop.B.T @ (P @ loop.B)
    else:
        cross = P @ loop.B
    return from_blocks(
        [[change, cross, C.T], [cross.T, on_w, loop.D.T], [C, loop.D, -bound * loop.eye(nz)]]
    )


def _h2_cost(loop: _EnclosedLoop, P: Enclosure) -> float:
    """An upper bound on ``tr(B'P B)``, plus ``tr(D'D)`` in discrete time."""
    total = 0.0
    for left, right in [(loop.B, P @ loop.B)] + ([(loop.D, loop.D)] if loop.discrete else []):
        products = stored(sparse.csr_array(left.value * right.value))
        error = left.error * (abs(right.value) + right.error) + abs(left.value) * right.error
        total += math.fsum(products) + EPSILON * np.abs(products).sum() + 2 * error.sum()
    return float(total) if math.isfinite(total) else math.inf
