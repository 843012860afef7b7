"""Which of a PI's integrators the plant can hold.

At rest, each integrator's input must be zero. If the inputs do not act independently on what is
integrated, as with two thrusters on one mass, the spare integrators are modes that nothing moves.
"""

from contextlib import suppress

import numpy as np

from sparsyn.model.matrices import Array, dense
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.model.structure import Structure

# A gain at rest that is this small beside the terms that add up to it is taken for zero.
_CANCELLED = 1e-11
STUCK_AT_REST = "No gains move them all off rest. Tie fewer entries, or use a static gain."


def holdable(
    problem: Problem, B: Array, C: Array, free_B: Array, free_C: Array
) -> tuple[Array, str]:
    """A mask of the integrators to keep, and a sentence for the reason if some are left out.

    Their loop at rest is ``B G C``, with typical gains in the free entries.
    """
    count, random = len(B), np.random.default_rng(0)
    kept = np.zeros(count, bool)
    B, C = (
        fixed + free * random.uniform(1, 2, free.shape)
        for fixed, free in [(B, free_B), (C, free_C)]
    )
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        gain, size = _at_rest(problem.first, problem.structure.mask, random)
        # In units in which each signal's largest term is one, so that none hides another.
        on_y = 1 / np.maximum(size.max(axis=1, keepdims=True), 1e-300)
        on_u = 1 / np.maximum((on_y * size).max(axis=0), 1e-300)
        loop, size = (B @ (on_y * each * on_u) @ C for each in (gain, size))
        kept = _independent(loop, size)
    if kept.all() or not kept.any() or problem.structure.basis is not None:
        return np.ones(count, bool), ""
    return kept, (
        f"It has only {kept.sum()} of the {count} possible integrators, since at rest the inputs "
        "do not act independently on what is measured."
    )


def spare_under_ties(structure: Structure, integral: Array, count: int) -> str:
    """A sentence for the reason, if no tied Ki has the rank to move all `count` integrators."""
    if structure.basis is None:
        return ""
    weights = np.random.default_rng(0).uniform(1, 2, structure.basis.shape[1])
    rank = np.linalg.matrix_rank(dense(structure.gain(structure.basis @ weights)) * integral)
    if rank >= count:
        return ""
    return f" The ties give Ki a rank of at most {rank} for {count} integrators. {STUCK_AT_REST}"


def _at_rest(plant: Plant, mask: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """The gain from u to y, and the size of its terms. A typical feedback moves poles off rest."""
    A, B, Cy = map(dense, (plant.A, plant.B, plant.Cy))
    A = A - plant.discrete * np.eye(plant.n_states)
    if np.linalg.matrix_rank(A) < len(A):
        reach = np.outer(np.abs(B).max(axis=0), np.abs(Cy).max(axis=1)) + 1e-300
        K = mask * random.uniform(1, 2, mask.shape) * (np.abs(A).max() or 1.0) / reach
        A = A + B @ K @ Cy
    inverse = np.linalg.inv(A)
    moved = inverse @ B
    direct = dense(plant.Dyu)
    return Cy @ moved - direct, abs(direct) + abs(Cy @ inverse) @ abs(A) @ abs(moved)


def _independent(loop: Array, size: Array) -> Array:
    """All, if the loop is regular. Otherwise each that adds to the rank of those before it."""

    def is_regular(kept: Array) -> bool:
        own = np.ix_(kept, kept)
        rows = size[own].max(axis=1, keepdims=True)
        return rows.all() and np.linalg.svd(loop[own] / rows, compute_uv=False)[-1] > _CANCELLED

    if not len(loop) or is_regular(kept := np.ones(len(loop), bool)):
        return np.ones(len(loop), bool)
    kept[:] = False
    for index in range(len(loop)):
        kept[index] = True
        kept[index] = is_regular(kept)
    return kept
