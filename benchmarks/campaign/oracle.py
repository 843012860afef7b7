"""Judge a design from its numbers alone. Nothing here comes from the package.

Certificates are checked exactly, and poles and norms come from the exact transfer function.
A fault is a pair: its kind, and what was seen.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from benchmarks.campaign.digits import dense, exact, exactly, eye, is_positive, times
from benchmarks.campaign.measures import PEAK_ACCURACY, Loop
from benchmarks.campaign.regulator import is_regular, least_h2

_AGREEMENT = 1e-4
_TIGHTNESS = 1.01


@dataclass(frozen=True)
class Claims:
    """What a design says. `K` is its gain, or the one that was analysed, or None."""

    status: str
    K: Any = None
    achieved: float | None = None
    certificate: Any = None
    lower_bound: float | None = None
    mode: complex | None = None
    design: Any = None
    """The whole of one that is more than a gain."""


def faults(case, claims):
    """Every way in which the claims are wrong."""
    loops = [] if claims.K is None else case.loops(claims.K)
    if claims.status == "solved":
        yield from _of_gain(case, dense(claims.K))
        yield from _of_certificate(case, loops, claims.certificate)
        yield from _of_bound(case, loops, claims.certificate)
    elif claims.status == "impossible":
        if case.planted or (claims.mode is not None and case.stabilizable):
            yield "impossible", "with a planted solution"
    elif claims.status == "infeasible" and case.must_be_feasible:
        yield "infeasible", "with a planted solution"
    if claims.achieved is not None and loops:
        yield from _of_achieved(case.options["objective"], loops, claims.achieved)
    if claims.lower_bound is not None:
        yield from _of_lower_bound(case, loops, claims)


def _worst(loops, objective):
    return max(loop.norm(objective) for loop in loops)


def _of_gain(case, K):
    if K[~case.mask].any():
        yield "gain", "an entry outside the structure"
    if case.basis is not None:
        ratios = [K[S != 0] / S[S != 0] for S in case.basis]
        if any(np.ptp(each) > 1e-12 * np.abs(each).max() for each in ratios):
            yield "gain", "a broken tie"
    if np.abs(K).max() > case.options.get("max_gain", np.inf):
        yield "gain", "an entry above max_gain"


def _of_certificate(case, loops, certificate):
    limit = case.pole_limit
    if not all(loop.within(limit) for loop in loops):
        yield "unstable", "solved, with a pole past its limit"
    if certificate is None:
        yield "no certificate", "solved without one"
        return
    # A plant inside the polytope must meet the claims too.
    mixes = list(np.eye(len(loops)))
    if len(loops) > 1:
        mixes.append(np.random.default_rng(case.seed).multinomial(64, np.mean(mixes, 0)) / 64)
    with exactly():
        for mix in map(exact, mixes):
            parts = zip(*(loop.parts for loop in loops), strict=True)
            loop = Loop([_mixed(mix, each) for each in parts], bool(case.dt))
            if not proves(loop, certificate, mix, case.options["objective"], limit):
                break
        else:
            return
    yield "certificate", "its inequalities do not hold"


def _mixed(weights, matrices):
    return sum(matrix * weight for weight, matrix in zip(weights, matrices, strict=True))


def _lyapunov(certificate, name, mix):
    P, rest = exact(getattr(certificate, name)), getattr(certificate, f"{name}_rest", None)
    if rest is not None:
        P = P + sum(map(exact, rest))
    return P if P.ndim == 2 else _mixed(mix, P)


def proves(loop, certificate, mix, objective, limit):
    A, B, C, D = loop.parts

    def change(P, limit):
        left = times(A.T, P)
        return times(A.T, left.T) - P * limit**2 if loop.discrete else left + left.T - P * 2 * limit

    def is_lyapunov(P, limit):
        return (P == P.T).all() and is_positive(P) and is_positive(-change(P, limit))

    P, neutral = _lyapunov(certificate, "P", mix), int(loop.discrete)
    if certificate.P_decay is None:
        stable = is_lyapunov(P, limit)
    else:
        stable = is_lyapunov(P, neutral) and is_lyapunov(
            _lyapunov(certificate, "P_decay", mix), limit
        )
    if not stable or objective == "stabilize":
        return stable
    if certificate.bound is None or not 0 <= certificate.bound < np.inf:
        return False
    bound, BP = Decimal(certificate.bound), times(B.T, P)
    if objective == "h2":
        return (
            (loop.discrete or not D.any())
            and np.sum(BP * B.T) + np.sum(D * D) <= bound * bound
            and is_positive(-change(P, neutral) - times(C.T, C))
        )
    # The Schur complement of the last block, times the bound.
    cross = (BP @ A if loop.discrete else BP) * bound + times(D.T, C)
    corner = BP @ B * (bound * neutral) + times(D.T, D) - eye(len(BP)) * bound * bound
    first = change(P, neutral) * bound + times(C.T, C)
    return is_positive(-np.block([[first, cross.T], [cross, corner]]))


def _of_bound(case, loops, certificate):
    objective, gamma = case.options["objective"], case.options.get("gamma", np.inf)
    if objective == "stabilize":
        return
    norm, bound = _worst(loops, objective), getattr(certificate, "bound", None)
    ceiling = gamma if bound is None else min(bound, gamma)
    if norm > ceiling * (1 + 1e-14):
        yield "bound", f"{ceiling:.9g} is below the true norm {norm:.9g}"
    if bound is None:
        return
    if bound > gamma:
        yield "bound", f"the certificate proves {bound:.9g}, above gamma = {gamma:.9g}"
    method = case.options["method"]
    sought_sparse = method == "analyze" and case.structure is not None and certificate.sparse
    if method in ("auto", "analyze") and len(loops) == 1 and not case.labels["sparse"]:
        if gamma == np.inf and not sought_sparse and 0 < norm * _TIGHTNESS < bound:
            yield "loose", f"a bound {bound / norm:.4g} times the true norm {norm:.6g}"


def _of_achieved(objective, loops, achieved):
    if objective == "stabilize":
        if np.isfinite(achieved):  # Two tests of stability are quicker than finding the pole.
            room = abs(achieved) * _AGREEMENT * (1 - _AGREEMENT)
            if all(loop.within(achieved + room) for loop in loops):
                if not all(loop.within(achieved - room) for loop in loops):
                    return
        true = max(loop.slowest for loop in loops)
    else:
        true = _worst(loops, objective)
    if achieved != true and not abs(achieved - true) <= _AGREEMENT * abs(true) < np.inf:
        yield "achieved", f"{achieved:.9g} for a true {true:.9g}"


def _of_lower_bound(case, loops, claims):
    objective, lower = case.options["objective"], claims.lower_bound
    if not lower > 0:
        yield "zero lower bound", f"it is {lower:g}"
        return
    for name, norm in _attained(case, objective, loops, claims.K):
        if lower > norm * (1 + (PEAK_ACCURACY if objective == "hinf" else 1e-14)):
            yield "lower bound", f"{lower:.15g} is above {name} {norm:.15g}"
            return


def _attained(case, objective, loops, K):
    if loops:
        yield "the design's norm", _worst(loops, objective)
    if case.gain is not None:
        yield "the planted norm", _worst(case.loops(case.gain), objective)
    if objective == "h2" and len(case.vertices) == 1 and is_regular(case.vertices[0]):
        gains = [gain for gain in (K, case.gain) if gain is not None]
        yield "the Riccati optimum", least_h2(case.vertices[0], bool(case.dt), gains)
