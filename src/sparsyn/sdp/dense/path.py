"""Follow the central path of ``minimise c'y subject to S(y) > 0`` from a strictly feasible y.

Every iterate stays strictly feasible, so a run that stalls or is stopped still has points to
offer. Only the dual equation ``adjoint(Z) = c`` may start violated. The steps are Mehrotra's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparsyn.model.matrices import Array
from sparsyn.sdp.dense.cones import Cone
from sparsyn.sdp.dense.newton import NewtonSystem, Pair, Subspace, diagonals, step_to_boundary
from sparsyn.sdp.settings import DENSE


@dataclass(frozen=True, eq=False)
class PrimalDual:
    """`gap` is ``tr(S Z)``. `infeasibility` is the share left of the first dual residual."""

    point: Array
    pairs: list[Pair]
    gap: float
    infeasibility: float


def adjoint_of(cones: Sequence[Cone], stacks: Sequence[Array]) -> Array:
    """The adjoint of all the cones together."""
    return np.sum([cone.adjoint(stack) for cone, stack in zip(cones, stacks, strict=True)], axis=0)


def follow_path(
    cones: Sequence[Cone], cost: Array, subspace: Subspace, point: Array, pairs: list[Pair]
) -> Iterator[PrimalDual]:
    """Yield each iterate. The sequence ends when no more progress can be made."""
    iterate, short_steps = PrimalDual(point, pairs, _gap(pairs), 1.0), 0
    system = NewtonSystem(subspace, cost.size)
    for _ in range(DENSE.most_iterations):
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                following = _step(cones, cost, system, iterate)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        stuck = following.gap > DENSE.short_step * iterate.gap and (
            following.infeasibility >= DENSE.short_step * iterate.infeasibility
        )
        short_steps = short_steps + 1 if stuck else 0
        if short_steps == DENSE.most_short_steps:
            return
        yield (iterate := following)


def _gap(pairs: Sequence[Pair]) -> float:
    return float(sum(np.vdot(pair.roots, pair.roots) for pair in pairs))


def _step(
    cones: Sequence[Cone], cost: Array, system: NewtonSystem, iterate: PrimalDual
) -> PrimalDual:
    pairs = iterate.pairs
    scaled = [cone.scaled(pair.R) for cone, pair in zip(cones, pairs, strict=True)]
    system.factorise(scaled)

    predictor = system.solve(-cost)
    predicted = [cone.value(predictor) for cone in scaled]
    centring, reach = _centring(pairs, predicted, iterate.gap)
    product = centring * iterate.gap / sum(pair.roots.size for pair in pairs)
    aims = [_aim(pair, change, product) for pair, change in zip(pairs, predicted, strict=True)]

    direction = system.solve(adjoint_of(scaled, aims) - cost)
    slack_changes = [cone.value(direction) for cone in scaled]
    dual_changes = [
        pair.plus_roots(aim - change, -1.0)
        for pair, aim, change in zip(pairs, aims, slack_changes, strict=True)
    ]
    fraction = DENSE.to_boundary + 0.09 * reach
    primal = min(1.0, fraction * longest_step(pairs, slack_changes))
    dual = min(1.0, fraction * longest_step(pairs, dual_changes))
    moved = [
        pair.moved(pair.plus_roots(primal * dS), pair.plus_roots(dual * dZ))
        for pair, dS, dZ in zip(pairs, slack_changes, dual_changes, strict=True)
    ]
    point = iterate.point + primal * direction
    return PrimalDual(point, moved, _gap(moved), iterate.infeasibility * (1 - dual))


def longest_step(pairs: Sequence[Pair], changes: Sequence[Array]) -> float:
    spectra = (
        pair.relative_eigenvalues(change) for pair, change in zip(pairs, changes, strict=True)
    )
    return step_to_boundary(min(spectrum.min() for spectrum in spectra))


def _centring(pairs: Sequence[Pair], predicted: Sequence[Array], gap: float) -> tuple[float, float]:
    """The share of the gap to aim for, and how far the predictor can go.

    The predictor's dual change is ``-diag(roots) - dS``, so one spectrum gives both step lengths.
    """
    spectrum = np.concatenate(
        [pair.relative_eigenvalues(dS).ravel() for pair, dS in zip(pairs, predicted, strict=True)]
    )
    primal = min(1.0, step_to_boundary(spectrum.min()))
    dual = min(1.0, step_to_boundary(-1 - spectrum.max()))
    along = sum(np.vdot(p.roots, diagonals(dS)) for p, dS in zip(pairs, predicted, strict=True))
    squares = sum(np.vdot(dS, dS) for dS in predicted)
    after = (1 - dual) * (gap + primal * along) - dual * (along + primal * squares)
    reach = min(primal, dual)
    return min(1.0, max(after / gap, 0.0)) ** max(1.0, 3 * reach**2), reach


def _aim(pair: Pair, predicted: Array, product: float) -> Array:
    """The new dual plus the slack's change, for ``S Z = product * I`` to second order."""
    roots = pair.roots
    aim = predicted + 2 * (predicted @ predicted) / (roots[:, :, None] + roots[:, None, :])
    diagonals(aim)[:] += product / roots
    return aim
