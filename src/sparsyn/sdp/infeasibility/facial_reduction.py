"""From a solver's rough dual point to one that the check can accept.

The negligible rows are dropped, and what is left is projected onto its equations. A wrong guess
here can only lose a proof.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from sparsyn.check.definiteness import symmetric_factors
from sparsyn.check.infeasible import Infeasible, check_dual_point
from sparsyn.check.refutation import DualSystem, is_better_dense, row_products
from sparsyn.model.matrices import Array, Matrix
from sparsyn.sdp.infeasibility.dual_system import Blocks, dual_system
from sparsyn.sdp.program import Program
from sparsyn.sdp.settings import PROOF


class Refuter:
    """Tries dual points of one program."""

    def __init__(self, program: Program, blocks: Blocks) -> None:
        self._program, self._blocks = program, blocks

    @cached_property
    def _system(self) -> DualSystem | None:
        return dual_system(self._program, self._blocks)

    def proof(self, entries: Array) -> Infeasible | None:
        """`entries` lists each block of the dual point, row by row."""
        system = self._system
        if system is None or not np.isfinite(np.concatenate([entries, system.error.data])).all():
            return None
        x = np.zeros(system.J.shape[1])
        x[system.variables] = entries
        diagonal = system.diagonal(x)
        if not (largest := diagonal.max()) > 0:
            return None
        x, diagonal, tried = x / largest, diagonal / largest, set()
        for share in PROOF.negligible:
            free = _face(system, diagonal > share)
            if free[system.variables].any() and free.tobytes() not in tried:
                tried.add(free.tobytes())
                try:
                    if proof := check_dual_point(system, *_projected(system, x, free)):
                        return proof
                except (np.linalg.LinAlgError, RuntimeError):
                    continue
        return None


def _face(system: DualSystem, kept: Array) -> Array:
    """The variables on the kept rows, less each that is the only term of some equation."""
    present = sparse.csr_array(system.error[1:] != 0, dtype=float)
    free = np.ones(present.shape[1], dtype=bool)
    for _ in range(PROOF.most_rounds):
        kept = kept & (system.diagonal(free) > 0)
        free[system.variables[~(kept[system.rows] & kept[system.columns])]] = False
        forced = free & ((present @ free == 1) @ present > 0)
        if not forced.any():
            break
        free &= ~forced
    return free


def _projected(system: DualSystem, x: Array, free: Array) -> tuple[Array, Array]:
    """The nearest point that meets the equations, and the units in which it is nearest."""
    roots = np.sqrt(np.abs(system.diagonal(x)))
    units = np.ones(x.size)
    units[system.variables] = roots[system.rows] * roots[system.columns]
    x, units = x * free, units * free
    if (multipliers := np.arange(x.size) > system.variables.max()).any():
        units[multipliers & _in_dependent_equations(system.J[1:], units)] = 0.0
        x = _corrected(system.J[1:], x, np.where(multipliers, units, 1e-3 * units))
    if system.J.shape[0] > 2 * PROOF.most_equations:
        units[np.bincount(system.J.indices, minlength=x.size) > PROOF.most_equations] = 0.0
    return _corrected(system.J[1:], x, units), units


def _in_dependent_equations(J: Matrix, units: Array) -> Array:
    """Such equations can be proved only if none of their terms is left."""
    slopes = _normalised(J, units)[1]
    if not slopes.shape[0] or not is_better_dense(gram := row_products(slopes)):
        return np.zeros(units.size, dtype=bool)
    sizes, vectors = np.linalg.eigh(gram.toarray())
    dependent = np.linalg.norm(vectors[:, sizes < 1e-12], axis=1) > 1e-4
    return dependent @ abs(slopes) > 0


def _normalised(J: Matrix, units: Array) -> tuple[Matrix, Matrix]:
    """The map that picks the equations with a term left and gives them length one; its result."""
    slopes = J @ sparse.diags_array(units)
    lengths = np.sqrt((slopes * slopes).sum(axis=1))
    live = np.flatnonzero(lengths)
    shape = (live.size, lengths.size)
    picking = sparse.csr_array((1 / lengths[live], (np.arange(live.size), live)), shape)
    return picking, picking @ slopes


def _corrected(J: Matrix, x: Array, units: Array) -> Array:
    picking, slopes = _normalised(J, units)
    if not slopes.shape[0]:
        return x
    solve = _solver(row_products(slopes) + 1e-13 * sparse.eye_array(slopes.shape[0]))
    for _ in range(3):
        x = x - units * (solve(picking @ (J @ x)) @ slopes)
    return x


def _solver(gram: Matrix) -> Callable[[Array], Array]:
    if is_better_dense(gram):
        return partial(linalg.cho_solve, linalg.cho_factor(gram.toarray()))
    return symmetric_factors(gram).solve
