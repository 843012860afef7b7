"""Norms that no stabilizing linear controller can beat, with or without states of its own.

Each function takes the user's plant and a witness, and returns what the witness proves, or None.
Every matrix is formed exactly.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sparsyn.check.definiteness import is_congruent_to_positive
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import is_zero
from sparsyn.model.plant import Plant

# Any weight is valid on a signal that is known to be zero, and a larger one is sharper.
_PENALTY = 2.0**200
_ROOT_ERROR = 1 + Fraction(1, 2**64)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Equations ``E s+ = F s``, ``z = H s`` that every trajectory of the plant satisfies.

    Only the combinations `rows` of the state equations are kept. Then s = (t, w), where
    ``(x, u) = basis t + kernel k`` and k has no effect. `damping` weights every signal by a
    falling exponential, which lowers the norms of every stable loop.
    """

    rows: Dyadic
    basis: Dyadic
    kernel: Dyadic
    damping: float = 0.0


@dataclass(frozen=True, eq=False)
class Adjoint:
    """Signals ``costate @ y`` and ``output @ y``, where ``y+ = motion @ y``.

    They start from several initial values, over which the integral of y y' is `gramian`.
    """

    motion: Any
    gramian: Any
    costate: Any
    output: Any


def h2_floor(plant: Plant, relaxation: Relaxation, P: Any, first_step: Any = None) -> float | None:
    """If x'Px never falls faster than z'z, the energy left after an impulse is at least x'Px.

    Noisy measurements let u answer the impulse itself. Whatever it does, the cost must then
    exceed ``w' first_step w``.
    """
    if (equations := _equations(plant, relaxation)) is None:
        return None
    (E, F, H), P, nt = equations, _symmetric(P), relaxation.basis.shape[1]
    if not _is_positive(_dissipation(plant, P, E[:, :nt], F[:, :nt], H[:, :nt])):
        return None
    if is_zero(plant.Dyw):
        F, H = F[:, nt:], H[:, nt:]
        return _double(_root((F * (P @ F)).sum() + plant.discrete * (H * H).sum()))
    # The state is still zero, and in continuous time z must hold no impulse.
    cost = F.T @ P @ F + _PENALTY * (E.T @ E) + (1.0 if plant.discrete else _PENALTY) * (H.T @ H)
    Y, w = _symmetric(first_step), np.eye(E.shape[1])[nt:]
    return _double(_root((Y * w[:, nt:]).sum())) if _is_positive(cost - w.T @ Y @ w) else None


def hinf_floor(
    plant: Plant, relaxation: Relaxation, P: Any, price: float, adjoint: Adjoint
) -> float | None:
    """A disturbance q that no causal input can answer.

    For decaying signals p and v, let ``(r, q) = F'p + E' dp/dt + H'v``, in discrete time
    ``F'p+ - E'p + H'v``. From rest, summing by parts gives ``<v, z> = <r, t> + <q, w>``. P shows
    that ``|t| <= |z| + price |w|``. So with w = q, ``|z| (|v| + |r|) >= |w| (|q| - price |r|)``.
    """
    if (equations := _equations(plant, relaxation)) is None or not 0 <= price < math.inf:
        return None
    (E, F, H), nt = equations, relaxation.basis.shape[1]
    S, p, v = map(Dyadic.exact, (adjoint.motion, adjoint.costate, adjoint.output))
    G, on_w = _symmetric(adjoint.gramian), np.diag(np.arange(E.shape[1]) >= nt) * price
    on_t = np.diag(np.arange(E.shape[1]) < nt) * 1.0
    if not (
        _is_positive(G)
        and _is_positive(G - S @ G @ S.T if plant.discrete else -(S @ G).he())
        and _is_positive(
            _dissipation(plant, _symmetric(P), E, F, H) + Dyadic.exact(on_w) * on_w - on_t
        )
    ):
        return None
    both = H.T @ v + (F.T @ (p @ S) - E.T @ p if plant.discrete else F.T @ p + E.T @ (p @ S))
    # With no noise in the measurements, the first sample of u is zero too.
    residual = both[:nt] @ S if plant.discrete and is_zero(plant.Dyw) else both[:nt]
    r, q, size = (_root((signal * (signal @ G)).sum()) for signal in (residual, both[nt:], v))
    r, size = r * _ROOT_ERROR, size * _ROOT_ERROR
    return _double((q - Fraction(price) * r) / (size + r)) if size else None


def feedthrough_floor(plant: Plant, direction: Any) -> float | None:
    """Without noise in the measurements, Dzw is the closed loop's own feedthrough."""
    w = Dyadic.exact(direction)
    z = Dyadic.exact(plant.Dzw) @ w
    return _double(_root((z * z).sum() / (w * w).sum())) if is_zero(plant.Dyw) and w.any() else None


def _equations(plant: Plant, relaxation: Relaxation) -> tuple[Dyadic, Dyadic, Dyadic] | None:
    """E, F and H, or None if the relaxation is not one.

    That `basis` and `kernel` span everything follows from their sizes once a form in E, F and H
    is positive definite.
    """
    rows, basis, kernel = relaxation.rows, relaxation.basis, relaxation.kernel
    (n, m), damping = plant.B.shape, relaxation.damping
    E = Dyadic.from_blocks([[rows, np.zeros((len(rows), m))]])
    F = rows @ Dyadic.from_blocks([[plant.A, plant.B]])
    H = Dyadic.from_blocks([[plant.Cz, plant.Dzu]])
    if not (
        0 <= damping < (1 if plant.discrete else math.inf)
        and basis.shape[1] + kernel.shape[1] == n + m
        and _is_positive(kernel.T @ kernel)
        and not any((each @ kernel).any() for each in (E, F, H))
    ):
        return None
    on_w = np.zeros((len(rows), plant.Bw.shape[1])), rows @ plant.Bw, plant.Dzw
    E, F, H = (Dyadic.from_blocks([[a @ basis, b]]) for a, b in zip((E, F, H), on_w, strict=True))
    return E, F - damping * (F if plant.discrete else E), H


def _dissipation(plant: Plant, P: Dyadic, E: Dyadic, F: Dyadic, H: Dyadic) -> Dyadic:
    """The quadratic form of z'z plus the change in x'Px."""
    return H.T @ H + (F.T @ (P @ F) - E.T @ (P @ E) if plant.discrete else (E.T @ (P @ F)).he())


def _symmetric(matrix: Any) -> Dyadic:
    return 0.5 * Dyadic.exact(matrix).he()


def _is_positive(matrix: Dyadic) -> bool:
    return not len(matrix) or is_congruent_to_positive(matrix)


def _root(square: Fraction) -> Fraction:
    """At most the square root, and within a factor `_ROOT_ERROR` of it. Zero if there is none."""
    above, below = max(square.numerator, 0), square.denominator
    return Fraction(math.isqrt(above * below << 128), below << 64)


def _double(bound: Fraction) -> float | None:
    return math.nextafter(float(bound), 0) if 1e-300 < bound < 1e300 else None
