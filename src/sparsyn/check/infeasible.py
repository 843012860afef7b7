"""The only way in which a method's LMI becomes infeasible: by a dual point, or by a local mode.

If the Lyapunov matrix Q, or the slack G, has a diagonal block of its own for some states, the LMI's
principal submatrix on them is the same LMI for their own block of A and rows of B. That has no
solution if the block has an unstable mode that no input reaches: a local mode.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sparsyn.check.definiteness import is_positive_definite
from sparsyn.check.refutation import DualSystem, is_refutation
from sparsyn.model.enclosure import Enclosure
from sparsyn.model.matrices import Array, Matrix, dense
from sparsyn.model.plant import Plant

# Errors are bounded to first order in the data's rounding, which needs it to be small.
MOST_ROUNDING = 1e-3


@dataclass(frozen=True)
class Infeasible:
    """An LMI has no solution, and nor has any that differs from it by rounding."""


class LocalMode(NamedTuple):
    """Evidence that one of the `unreached_blocks` has a pole more than `shift` past the limit.

    By Lyapunov's theorem it has, if ``x'P x`` falls along every motion, less that growth, and is
    negative at the column `negative`.
    """

    block: int
    shift: float
    P: Array
    negative: Array


def check_dual_point(system: DualSystem, x: Array, units: Array) -> Infeasible | None:
    return Infeasible() if is_refutation(system, x, units) else None


def check_local_mode(
    plant: Plant, coupled: Matrix, rounding: float, mode: LocalMode
) -> Infeasible | None:
    """`coupled` is the pattern of Q or G. The proof holds for relative errors up to `rounding`."""
    labels, unreached = unreached_blocks(plant, coupled)
    symmetric = (mode.P == mode.P.T).all()
    if not (rounding < MOST_ROUNDING and unreached[mode.block] and mode.shift >= 0 and symmetric):
        return None
    states = np.flatnonzero(labels == mode.block)
    value, eye = dense(plant.A[states][:, states]), np.eye(len(states))
    A, P = Enclosure(value, rounding * np.abs(value)), Enclosure.exact(mode.P)
    if plant.discrete:
        fall = Enclosure.exact((1 + mode.shift) ** 2 * eye) @ P - A.T @ P @ A
    else:
        fall = (P @ (Enclosure.exact(mode.shift * eye) - A)).he()
    x = Enclosure.exact(mode.negative)
    if is_positive_definite(fall) and is_positive_definite(-(x.T @ P @ x)):
        return Infeasible()
    return None


def unreached_blocks(plant: Plant, coupled: Matrix) -> tuple[Array, Array]:
    """Each state's irreducible block of A, within its block of Q; and which no input reaches."""
    groups = connected_components(sparse.csr_array(coupled), directed=False)[1]
    n, (rows, columns) = plant.n_states, plant.A.nonzero()
    driven = np.flatnonzero(abs(plant.B).sum(axis=1))
    own = groups[rows] == groups[columns]
    # Vertex n stands for the inputs.
    edges = (np.append(columns[own], np.full(driven.size, n)), np.append(rows[own], driven))
    flow = sparse.csr_array((np.ones(edges[0].size), edges), (n + 1, n + 1))
    count, labels = connected_components(flow, connection="strong")
    reached = labels[breadth_first_order(flow, n, return_predecessors=False)]
    return labels[:n], np.bincount(reached, minlength=count) == 0
