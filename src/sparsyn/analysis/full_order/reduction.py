"""Balancing and reduction of a controller, weighted by the loop that it closes.

The controller's blocks of the closed loop's Gramians say how much each of its states is excited and
how much it matters, even if the controller itself is unstable (Ceton, Wortelboer and Bosgra,
"Frequency weighted closed-loop balanced reduction", 1993). No reduction is sure to stabilize.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from sparsyn.analysis.balancing import in_units, loop_units
from sparsyn.analysis.full_order.central import regularised
from sparsyn.analysis.full_order.feedback import closed_loop, closed_norm, keeping_feedthrough
from sparsyn.analysis.loop import Loop
from sparsyn.analysis.schur import Schur, outermost, stability_measure
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant

# Weight of noise and cost on every signal. A little keeps the states that only stabilize; more
# puts the loop's stability before its norm.
_LIGHT_WEIGHT = 1e-4
_WEIGHTS = (_LIGHT_WEIGHT, 1e-2, 1.0)
# A Gramian's eigenvalues below this share of the largest are rounding errors.
_RANK = 1e-14
# Poles this many times apart are on different time scales.
_POLE_GAP = 2.0


def balanced_controller(
    plant: Plant, controller: Loop, groups: Sequence[Sequence[int]] | None = None
) -> Loop:
    """The same controller in well-scaled coordinates. It need not stabilize.

    `groups` lists disjoint sets of states. Each is mixed only within itself, so a block that is
    zero stays exactly zero, and comes out with its most important state first.
    """
    return _balanced(regularised(plant, _LIGHT_WEIGHT), controller, groups)


def reduced_controllers(
    plant: Plant, controller: Loop, order: int, objective: str = "hinf"
) -> list[Loop]:
    """Reductions to `order` states, by rising norm, and then the least unstable first.

    A controller with no more states than that is only balanced. One near the H-infinity optimum
    has no margin to lose, so for a low order reduce a gentler one as well.
    """
    if order >= len(controller.A):
        return [balanced_controller(plant, controller)]

    def rank(reduced: Loop) -> tuple[float, float]:
        norm = closed_norm(plant, reduced, objective)
        return norm, stability_measure(closed_loop(plant, reduced))

    found = [
        balanced_controller(plant, keeping_feedthrough(plant, reduced, controller, objective))
        for weight in _WEIGHTS
        for reduced in leading_states(_balanced(regularised(plant, weight), controller), order)
    ]
    return sorted(found, key=rank)


def leading_states(controller: Loop, order: int) -> Iterator[Loop]:
    """The other states truncated, and then residualised, unless they hold an integrator."""
    A, B, C, k = controller.A, controller.B, controller.C, order
    yield replace(controller, A=A[:k, :k], B=B[:k], C=C[:, :k])
    with suppress(np.linalg.LinAlgError):
        yield _residualised(controller, order)


def without_fast_poles(controller: Loop) -> Iterator[Loop]:
    """The controller with its fastest time scale residualised, then the next one too, and so on."""
    if controller.discrete:
        return
    speeds = np.sort(np.abs(np.append(np.linalg.eigvals(controller.A), 0.0)))
    for speed in speeds[1:][speeds[1:] > _POLE_GAP * speeds[:-1]][::-1]:
        cut = speed / _POLE_GAP**0.5
        with suppress(np.linalg.LinAlgError):
            T, U, slow = linalg.schur(controller.A, sort=lambda x, y, r=cut: np.hypot(x, y) < r)
            ordered = replace(controller, A=T, B=U.T @ controller.B, C=controller.C @ U)
            yield _residualised(ordered, slow)


def _residualised(controller: Loop, k: int) -> Loop:
    """The states from k on are held at their steady values."""
    A, B, C, D = controller.matrices
    motion = A[k:, k:] - controller.discrete * np.eye(len(A) - k)
    on_x, on_y = -np.linalg.solve(motion, A[k:, :k]), -np.linalg.solve(motion, B[k:])
    return Loop(
        A[:k, :k] + A[:k, k:] @ on_x,
        B[:k] + A[:k, k:] @ on_y,
        C[:, :k] + C[:, k:] @ on_x,
        D + C[:, k:] @ on_y,
        controller.discrete,
    )


def _balanced(
    plant: Plant, controller: Loop, groups: Sequence[Sequence[int]] | None = None
) -> Loop:
    k = len(controller.A)
    if not k:
        return controller
    P, Q = _gramians(plant, controller)
    T, inverse = np.eye(k), np.eye(k)
    for group in [range(k)] if groups is None else groups:
        states = np.asarray(group, dtype=int)
        block = np.ix_(states, states)
        if not all(np.isfinite(M[block]).all() and M[block].trace() > 0 for M in (P, Q)):
            continue
        reach, sight = _factor(P[block]), _factor(Q[block])
        _, values, right = np.linalg.svd(sight.T @ reach)
        basis = reach @ right.T / np.sqrt(np.maximum(values, _RANK * values[0]))
        dual = np.linalg.inv(basis)
        # The sizes of w and z mean nothing, so B and C are given the same size.
        entering = np.linalg.norm(dual @ controller.B[states])
        leaving = np.linalg.norm(controller.C[:, states] @ basis)
        unit = np.sqrt(entering / leaving) if entering and leaving else 1.0
        T[block], inverse[block] = basis * unit, dual / unit
    A, B, C = inverse @ controller.A @ T, inverse @ controller.B, controller.C @ T
    return replace(controller, A=A, B=B, C=C)


def _gramians(plant: Plant, controller: Loop) -> tuple[Array, Array]:
    """The controller's blocks. An unstable loop is discounted until it has Gramians."""
    loop, n = closed_loop(plant, controller), plant.n_states
    loop = in_units(loop, units := loop_units(loop))
    schur = Schur(loop.A, loop.discrete)
    if not schur.stable:
        edge = outermost(schur.poles, loop.discrete)
        schur = schur.relative_to(edge + 0.1 * (np.abs(schur.poles).max() or 1.0))
    P, Q = schur.controllability(loop.B @ loop.B.T), schur.observability(loop.C.T @ loop.C)
    scale = np.outer(units[n:], units[n:])
    return P[n:, n:] * scale, Q[n:, n:] / scale


def _factor(gramian: Array) -> Array:
    """An invertible L with ``L L'`` close to the Gramian, whatever the units of its states."""
    diagonal = gramian.diagonal()
    units = np.sqrt(np.where(diagonal > _RANK**2 * diagonal.max(), diagonal, diagonal.max()))
    values, vectors = np.linalg.eigh(gramian / np.outer(units, units))
    return units[:, None] * vectors * np.sqrt(np.maximum(values, _RANK * values[-1]))
