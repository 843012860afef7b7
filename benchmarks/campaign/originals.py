"""What a user's own numbers stand for, as matrices in 100 digits. Nothing comes from the package.

A system is a tuple (A, B, C, D) of `Decimal` arrays, and a plant is a dict of them by name.
"""

from decimal import Decimal
from functools import reduce

import numpy as np

from benchmarks.campaign.digits import dense, digits, exact, eye, solve
from benchmarks.campaign.measures import Loop
from sparsyn.goals import Complementary, Effort, Sensitivity

DIGITS = 100
# A pole this near the boundary is on it, and only these digits have moved it.
BOUNDARY = Decimal("1e-60")


def zeros(rows, columns):
    return exact(np.zeros((rows, columns)))


def _rounded(matrix):
    """A zero's exponent grows in every product, and would pad each exact sum with digits."""
    return np.frompyfunc(Decimal.normalize, 1, 1)(exact(matrix))


def diagonal(blocks):
    return np.block(
        [
            [a if i == j else zeros(len(a), b.shape[1]) for j, b in enumerate(blocks)]
            for i, a in enumerate(blocks)
        ]
    )


def multiplied_out(roots):
    """A complex root must come with its conjugate."""
    factors = [exact([1])]
    for root in (complex(each) for each in roots if each.imag >= 0):
        a, b = Decimal(root.real), Decimal(root.imag)
        factors.append(exact([1, -2 * a, a * a + b * b] if b else [1, -a]))
    return reduce(np.convolve, factors)


def ratio(top, bottom):
    top, bottom = exact(top), exact(bottom)
    n = len(bottom) - 1
    top, bottom = np.append(zeros(1, n + 1 - len(top)), top) / bottom[0], bottom / bottom[0]
    A = exact(np.eye(n, k=-1))
    A[:1] = -bottom[1:]
    return A, exact(np.eye(n, 1)), (top - top[0] * bottom)[None, 1:], top[None, :1]


def tustin(top, bottom, dt):
    """The two polynomials in z, for ``s = (2 / dt) (z - 1) / (z + 1)``."""
    n, rate = len(bottom) - 1, 2 / Decimal(dt)
    powers = [multiplied_out([1.0] * k + [-1.0] * (n - k)) * rate**k for k in range(n + 1)]
    return [sum(map(np.multiply, powers, exact(each)[::-1])) for each in (top, bottom)]


def entrywise(entries):
    """One system from a matrix of scalar ones, each with states of its own."""
    p, m = len(entries), len(entries[0])
    A, B, C, D = (diagonal([each[k] for row in entries for each in row]) for k in range(4))
    spread, gather = exact(np.tile(np.eye(m), (p, 1))), exact(np.kron(np.eye(p), np.ones(m)))
    return A, B @ spread, gather @ C, gather @ D @ spread


def explicit(E, A, B, C, D, algebraic=0):
    """The last `algebraic` rows and columns of E are zero."""
    n = len(A) - algebraic
    whole = np.block([[exact(A), exact(B)], [exact(C), exact(D)]])
    gone = np.arange(n, len(A))
    rows, columns = (np.setdiff1d(np.arange(size), gone) for size in whole.shape)
    rest = whole[np.ix_(rows, columns)]
    if algebraic:
        solved = solve(whole[np.ix_(gone, gone)], whole[np.ix_(gone, columns)])[1]
        rest = rest - whole[np.ix_(rows, gone)] @ solved
    rest[:n] = solve(exact(E)[:n, :n], rest[:n])[1]
    return rest[:n, :n], rest[:n, n:], rest[n:, :n], rest[n:, n:]


def _hold(A, B, time):
    n, m = B.shape
    X = np.block([[A, B], [zeros(m, n + m)]]) * time
    doublings = 8 + max(0, 4 * (np.abs(X).sum() + 1).adjusted() + 4)
    with digits(DIGITS + doublings):
        X, total = X / 2**doublings, eye(n + m)
        for k in range(34, 0, -1):
            total = eye(n + m) + X @ total / k
        for _ in range(doublings):
            total = _rounded(total @ total)
    return +total[:n, :n], +total[:n, n:]


def sampled(system, dt, delay=0.0):
    """With every input held, and late by `delay`. Past inputs are states, the newest first."""
    (A, B, C, D), dt = system, Decimal(dt)
    (n, m), (F, G) = B.shape, _hold(A, B, dt)
    if not delay:
        return F, G, C, D
    whole, part = divmod(Decimal(delay), dt)
    late, count = _hold(A, B, dt - part)[1], (int(whole) + 1) * m
    # Each matrix acts on x, then the input of now, then the past ones.
    on_inputs = np.hstack([zeros(n, count - m), late, G - late])
    flow = np.block([[F, on_inputs], [zeros(count, n), exact(np.eye(count, count + m))]])
    seen = np.hstack([C, zeros(len(C), count), D])
    now = np.arange(n, n + m)
    return np.delete(flow, now, 1), flow[:, now], np.delete(seen, now, 1), seen[:, now]


def around(system):
    """``y = G (u + d) + n`` and ``z = [G (u + d); u]``."""
    A, B, C, D = system
    (n, m), p = B.shape, len(C)
    return {
        "A": A,
        "B": B,
        "Bw": np.hstack([B, zeros(n, p)]),
        "Cz": np.vstack([C, zeros(m, n)]),
        "Dzu": np.vstack([D, eye(m)]),
        "Dzw": np.block([[D, zeros(p, p)], [zeros(m, m + p)]]),
        "Cy": C,
        "Dyw": np.hstack([D, eye(p)]),
        "Dyu": D,
    }


def partitioned(system, nz, nw):
    A, B, C, D = system
    matrices = {"A": A, "Bw": B[:, :nw], "B": B[:, nw:], "Cz": C[:nz], "Cy": C[nz:]}
    return matrices | {
        "Dzw": D[:nz, :nw],
        "Dzu": D[:nz, nw:],
        "Dyw": D[nz:, :nw],
        "Dyu": D[nz:, nw:],
    }


def of_realization(controller):
    return tuple(exact(dense(getattr(controller, name))) for name in "ABCD")


def without_input(controller, lost):
    """The controller less its row `lost`, and less the states that no other row needs."""
    A, B, C, D = (each.copy() for each in controller)
    C[lost], D[lost] = Decimal(0), Decimal(0)
    joined = np.linalg.matrix_power(np.eye(len(A)) + (A != 0) + (A != 0).T, len(A))
    kept = ((C != 0) @ joined).any(axis=0)
    return A[kept][:, kept], B[kept], C[:, kept], D


def closed(plant, controller, discrete, goal=None, weight=None):
    """The loop of a goal, whose scalar `weight` is a system. None if it is not well posed."""
    A, B, Cy, Dyu = (plant[name] for name in ("A", "B", "Cy", "Dyu"))
    (Ak, Bk, Ck, Dk), (n, m), p = controller, B.shape, len(Cy)
    k, broken = len(Ak), isinstance(goal, Sensitivity | Complementary | Effort)
    Bw, Dyw = (zeros(n, p), eye(p)) if broken else (plant["Bw"], plant["Dyw"])
    nw = Bw.shape[1]
    # Each matrix acts on [x; c; w].
    y, w = np.hstack([Cy, zeros(p, k), Dyw]), np.hstack([zeros(nw, n + k), eye(nw)])
    u = solve(eye(m) - Dk @ Dyu, Dk @ y + np.hstack([zeros(m, n), Ck, zeros(m, nw)]))[1]
    if u is None:
        return None
    y = y + Dyu @ u
    flow = np.vstack(
        [
            np.hstack([A, zeros(n, k), Bw]) + B @ u,
            np.hstack([zeros(k, n), Ak, zeros(k, nw)]) + Bk @ y,
        ]
    )
    if broken:
        z = u if isinstance(goal, Effort) else y if isinstance(goal, Sensitivity) else y - w
    else:
        z = np.hstack([plant["Cz"], zeros(len(plant["Cz"]), k), plant["Dzw"]]) + plant["Dzu"] @ u
    A, B, C, D = flow[:, : n + k], flow[:, n + k :], z[:, : n + k], z[:, n + k :]
    if weight is not None:
        F, G, H, J = (diagonal([each] * len(C)) for each in weight)
        A = np.block([[A, zeros(len(A), len(F))], [G @ C, F]])
        B, C, D = np.vstack([B, G @ D]), np.hstack([J @ C, H]), J @ D
    return Loop([_rounded(each) for each in (A, B, C, D)], discrete)
