"""Norms that no stabilizing linear controller can beat, with or without states of its own.

Each function takes the user's plant and a witness, and returns what the witness proves, or None.
Every matrix is formed exactly, and the errors of the plant's conversions count against the bound.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from sparsyn.check.definiteness import is_congruent_to_positive
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.plant import Plant

# Any weight is valid on a signal that is known to be zero, and a larger one is sharper.
_PENALTY = 2.0**200
_ROOT_ERROR = 1 + Fraction(1, 2**64)


@dataclass(frozen=True, eq=False)
class ExactPlant:
    """A plant that is derived from the user's without rounding."""

    A: Dyadic
    B: Dyadic
    Bw: Dyadic
    Cz: Dyadic
    Dzu: Dyadic
    Dzw: Dyadic
    Cy: Dyadic
    Dyw: Dyadic
    discrete: bool


AnyPlant: TypeAlias = Plant | ExactPlant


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


@dataclass(frozen=True, eq=False)
class Side:
    """The arguments of `hinf_floor`, for the plant or for its transpose."""

    relaxation: Relaxation
    P: Any
    price: float
    adjoint: Adjoint


@dataclass(frozen=True, eq=False)
class Separation:
    """The squared H2 norm is at least `control` plus that of some stable loop of `estimation`."""

    control: Fraction
    estimation: ExactPlant

    def floor(self, estimation_floor: float) -> float | None:
        return _double(_root(self.control + Fraction(estimation_floor) ** 2))


def exactly(plant: AnyPlant) -> ExactPlant:
    """Dyu is left out: a controller that subtracts it makes the same loops as one without it."""
    if isinstance(plant, ExactPlant):
        return plant
    matrices = {name: Dyadic.exact(plant._argument(name)) for name in MATRIX_NAMES if name != "Dyu"}
    return ExactPlant(**matrices, discrete=plant.discrete)


def transposed(plant: AnyPlant) -> ExactPlant:
    """Under the transposed controller it has the transposed loop, and so the same norms."""
    plant = exactly(plant)
    matrices = plant.A, plant.Cy, plant.Cz, plant.Bw, plant.Dyw, plant.Dzw, plant.B, plant.Dzu
    A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw = (each.T for each in matrices)
    return ExactPlant(A, B, Bw, Cz, Dzu, Dzw, Cy, Dyw, plant.discrete)


def h2_floor(
    plant: AnyPlant, relaxation: Relaxation, P: Any, first_step: Any = None
) -> float | None:
    """If x'Px never falls faster than z'z, the energy left after an impulse is at least x'Px.

    Noisy measurements let u answer the impulse itself. Whatever it does, the cost must then
    exceed ``w' first_step w``.
    """
    nothing = np.zeros((0, len(relaxation.rows) + plant.Cz.shape[0]))
    separation = h2_separation(plant, relaxation, P, first_step, nothing)
    return separation.floor(0.0) if separation else None


def h2_separation(
    plant: AnyPlant, relaxation: Relaxation, P: Any, first_step: Any, spare: Any
) -> Separation | None:
    """The inequalities of `h2_floor` with e'e to spare, so that the energy of e adds to the cost.

    Here ``e = spare @ (x, z)``, with the next x in discrete time. So e holds no impulse if z holds
    none.
    """
    if (equations := _equations(plant, relaxation)) is None:
        return None
    (E, F, H), P, nt = equations, _symmetric(P), relaxation.basis.shape[1]
    L = spare @ Dyadic.from_blocks([[F if plant.discrete else E], [H]])
    spared = L.T @ L
    if not _is_positive(_dissipation(plant, P, E[:, :nt], F[:, :nt], H[:, :nt]) - spared[:nt, :nt]):
        return None
    if _noisy(plant):
        # The state is still zero, and in continuous time z must hold no impulse.
        now = H.T @ H - spared if plant.discrete else _PENALTY * (H.T @ H)
        Y, w = _symmetric(first_step), np.eye(E.shape[1])[nt:]
        if not _is_positive(F.T @ P @ F + _PENALTY * (E.T @ E) + now - w.T @ Y @ w):
            return None
        cost = (Y * w[:, nt:]).sum()
    else:
        F, H, L = F[:, nt:], H[:, nt:], L[:, nt:]
        cost = (F * (P @ F)).sum(-1) + plant.discrete * ((H * H).sum(-1) - (L * L).sum(1))
    return Separation(cost, estimation_plant(plant, relaxation, spare))


def estimation_plant(plant: AnyPlant, relaxation: Relaxation, spare: Any) -> ExactPlant:
    """The transpose of the damped plant whose output is the e of `h2_separation`."""
    plant, (n, m) = exactly(plant), plant.B.shape
    state = np.eye(n, n + m + plant.Bw.shape[1])
    F = Dyadic.from_blocks([[plant.A, plant.B, plant.Bw]])
    F = F - relaxation.damping * (F if plant.discrete else Dyadic.exact(state))
    H = Dyadic.from_blocks([[plant.Cz, plant.Dzu, plant.Dzw]])
    L = spare @ Dyadic.from_blocks([[relaxation.rows @ (F if plant.discrete else state)], [H]])
    x, u, w = np.s_[:, :n], np.s_[:, n : n + m], np.s_[:, n + m :]
    return transposed(replace(plant, A=F[x], B=F[u], Bw=F[w], Cz=L[x], Dzu=L[u], Dzw=L[w]))


def hinf_floor(
    plant: AnyPlant, relaxation: Relaxation, P: Any, price: float, adjoint: Adjoint
) -> float | None:
    """A disturbance q that no causal input can answer.

    For decaying signals p and v, let ``(r, q) = F'p + E' dp/dt + H'v``, in discrete time
    ``F'p+ - E'p + H'v``. From rest, summing by parts gives ``<v, z> = <r, t> + <q, w>``. P shows
    that ``|t| <= |z| + price |w|``. So with w = q, ``|z| (|v| + |r|) >= |w| (|q| - price |r|)``.
    """
    # With no noise in the measurements, the first sample of u is zero too.
    late = plant.discrete and not _noisy(plant)
    if (energies := _energies(plant, Side(relaxation, P, price, adjoint), late)) is None:
        return None
    r, q, _, v = energies
    r, v = _root_above(r), _root_above(v)
    return _double((_root(q) - Fraction(price) * r) / (v + r)) if v else None


def hinf_coupled_floor(plant: AnyPlant, future: Side, past: Side, starts: Any) -> float | None:
    """A disturbance that hides from the measurements until time zero, and then goes on as above.

    Backwards in time, the signals p2, v2 and q2 of `past`, which belongs to the transpose, are a
    state, a w and a z of the plant with u = y = 0. They miss its equations by r2, whose effect on z
    is at most ``(norm + price2) |r2|``, by the transpose of the inequality for t. They end at a
    state x, from which ``<v, z> = <r, t> + <q, w> + p'x`` and ``|t|^2 <= |z|^2 + price^2 |w|^2 -
    x'Px``. With w = q this bounds the z that is still to come, and

        |(q2, z)| <= norm |(v2, q)| + (norm + price2) |r2|.

    `starts` is the sum, over the pairs of initial values, of the future's times the past's.
    """
    ahead, behind = _energies(plant, future), _energies(transposed(plant), past)
    damping, starts = future.relaxation.damping, Dyadic.exact(starts)
    if ahead is None or behind is None or past.relaxation.damping != damping:
        return None
    first, last = _starts(plant, future.adjoint), _starts(plant, past.adjoint)
    if not _is_positive(Dyadic.from_blocks([[first, starts], [starts.T, last]])):
        return None
    x = future.relaxation.rows @ past.relaxation.rows.T @ past.adjoint.costate
    if plant.discrete:  # Damping the transpose scales z where damping the plant scales w.
        x = x - damping * x
    (r, q, most_q, v), (r2, q2, _, v2) = ahead, behind
    stored = (x * (_symmetric(future.P) @ x @ last)).sum()
    doubt = _root_above(r) * (Fraction(future.price) * _root_above(most_q) + _root_above(-stored))
    product = q + (x * (future.adjoint.costate @ starts)).sum() - doubt
    if product <= 0 or not v or not v2:
        return None
    z, r2 = product / (_root_above(v) + _root_above(r)), _root_above(r2)
    return _double((_root(q2 + z**2) - Fraction(past.price) * r2) / (_root_above(v2 + most_q) + r2))


def feedthrough_floor(plant: AnyPlant, direction: Any) -> float | None:
    """Without noise in the measurements, Dzw is the closed loop's own feedthrough."""
    w = Dyadic.exact(direction)
    z = exactly(plant).Dzw @ w
    return (
        _double(_root((z * z).sum(-1) / (w * w).sum())) if w.any() and not _noisy(plant) else None
    )


def steady_floor(plant: AnyPlant, alternating: bool, signals: Any) -> float | None:
    """A steady disturbance q that no input can answer, if the plant has a zero at its frequency.

    Steady signals are constant or, in discrete time, `alternating`. A stable loop settles to such
    a response. If ``signals = (p, v)`` cancel x and u in its equations, ``v'z = q'w`` is left.
    """
    (n, m), signals = plant.B.shape, Dyadic.exact(signals)
    both, v = steady_equations(plant, alternating).T @ signals, signals[n:]
    if both[: n + m].any() or not v.any():
        return None
    return _double(_root((both * both).sum(-1) / (v * v).sum()))


def steady_equations(plant: AnyPlant, alternating: bool) -> Dyadic:
    """The map from a steady (x, u, w) to (0, z)."""
    step = plant.discrete * (-1.0 if alternating else 1.0) * np.eye(plant.A.shape[0])
    plant = exactly(plant)
    A = plant.A - step
    return Dyadic.from_blocks([[A, plant.B, plant.Bw], [plant.Cz, plant.Dzu, plant.Dzw]])


def _energies(plant: AnyPlant, side: Side, late: bool = False) -> list[Fraction] | None:
    """Those of r, of q from below and above, and of v, if they decay and the price is proved.

    `late` skips the first r.
    """
    relaxation, price, adjoint = side.relaxation, side.price, side.adjoint
    if (equations := _equations(plant, relaxation)) is None or not 0 <= price < math.inf:
        return None
    (E, F, H), nt = equations, relaxation.basis.shape[1]
    S, p, v = (Dyadic.exact(M).midpoint for M in (adjoint.motion, adjoint.costate, adjoint.output))
    G, on_w = _symmetric(adjoint.gramian), np.diag(np.arange(E.shape[1]) >= nt) * price
    on_t = np.diag(np.arange(E.shape[1]) < nt) * 1.0
    if not (
        _is_positive(G)
        and _is_positive(_starts(plant, adjoint))
        and _is_positive(
            _dissipation(plant, _symmetric(side.P), E, F, H) + Dyadic.exact(on_w) * on_w - on_t
        )
    ):
        return None
    both = H.T @ v + (F.T @ (p @ S) - E.T @ p if plant.discrete else F.T @ p + E.T @ (p @ S))
    residual = both[:nt] @ S if late else both[:nt]
    r, q, v = (signal * (signal @ G) for signal in (residual, both[nt:], v))
    return [r.sum(1), q.sum(-1), q.sum(1), v.sum()]


def _starts(plant: AnyPlant, adjoint: Adjoint) -> Dyadic:
    """The sum of y y' over the initial values."""
    S, G = Dyadic.exact(adjoint.motion), _symmetric(adjoint.gramian)
    return G - S @ G @ S.T if plant.discrete else -(S @ G).he()


def _noisy(plant: AnyPlant) -> bool:
    return plant.Dyw.any() if isinstance(plant, ExactPlant) else not plant._enclosed("Dyw").is_zero


def _equations(plant: AnyPlant, relaxation: Relaxation) -> tuple[Dyadic, Dyadic, Dyadic] | None:
    """E, F and H, or None if the relaxation is not one.

    That `basis` and `kernel` span everything follows from their sizes once a form in E, F and H
    is positive definite.
    """
    plant, rows, basis, kernel = (
        exactly(plant),
        relaxation.rows,
        relaxation.basis,
        relaxation.kernel,
    )
    (n, m), damping = plant.B.shape, relaxation.damping
    E = Dyadic.from_blocks([[rows, np.zeros((len(rows), m))]])
    F = rows @ Dyadic.from_blocks([[plant.A, plant.B]])
    H = Dyadic.from_blocks([[plant.Cz, plant.Dzu]])
    if not (
        0 <= damping < (1 if plant.discrete else math.inf)
        and all(each.error is None for each in (rows, basis, kernel))
        and basis.shape[1] + kernel.shape[1] == n + m
        and _is_positive(kernel.T @ kernel)
        and not any((each @ kernel).any() for each in (E, F, H))
    ):
        return None
    on_w = np.zeros((len(rows), plant.Bw.shape[1])), rows @ plant.Bw, plant.Dzw
    E, F, H = (Dyadic.from_blocks([[a @ basis, b]]) for a, b in zip((E, F, H), on_w, strict=True))
    return E, F - damping * (F if plant.discrete else E), H


def _dissipation(plant: AnyPlant, P: Dyadic, E: Dyadic, F: Dyadic, H: Dyadic) -> Dyadic:
    """The quadratic form of z'z plus the change in x'Px."""
    return H.T @ H + (F.T @ (P @ F) - E.T @ (P @ E) if plant.discrete else (E.T @ (P @ F)).he())


def _symmetric(matrix: Any) -> Dyadic:
    return 0.5 * Dyadic.exact(matrix).midpoint.he()


def _is_positive(matrix: Dyadic) -> bool:
    return not len(matrix) or is_congruent_to_positive(matrix)


def _root(square: Fraction) -> Fraction:
    """At most the square root, and within a factor `_ROOT_ERROR` of it. Zero if there is none."""
    above, below = max(square.numerator, 0), square.denominator
    return Fraction(math.isqrt(above * below << 128), below << 64)


def _root_above(square: Fraction) -> Fraction:
    return _root(square) * _ROOT_ERROR


def _double(bound: Fraction) -> float | None:
    return math.nextafter(float(bound), 0) if 1e-300 < bound < 1e300 else None
