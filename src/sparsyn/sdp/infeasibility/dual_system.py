"""The equations of a program's dual, with a bound on the rounding in each coefficient."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sparsyn.check.infeasible import MOST_ROUNDING
from sparsyn.check.refutation import DualSystem
from sparsyn.model.enclosure import EPSILON
from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import (
    Coefficients,
    along_diagonal,
    coefficients_of,
    entry_slopes,
    laid_out,
)
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Program, pair_numbers


class Blocks(NamedTuple):
    """Principal submatrices of the dual matrix Z, which has the rows of all the inequalities.

    Block k has `sizes[k]` rows, and `members` lists them block by block. Z is the sum of the
    blocks. If `chordal`, they are instead the cliques of a chordal pattern and agree where they
    overlap, and Z is a semidefinite completion (Grone, Johnson, Sa and Wolkowicz, 1984).
    """

    members: Array
    sizes: Array
    chordal: bool = False


def magnitudes(program: Program) -> list[Expression]:
    """The inequalities with no cancellation: `program.rounding` times these bounds their error."""
    if program.magnitudes is not None:
        return program.magnitudes
    # A constant may hold a product W W', whose cancellations its diagonal covers.
    return [
        abs(each)
        + program.constant(sparse.diags_array(each.shape[0] * np.abs(each.constant.diagonal())))
        for each in program.inequalities
    ]


def dual_system(program: Program, blocks: Blocks) -> DualSystem | None:
    """Its variables are the blocks' entries, then the multipliers. None with no error bound."""
    if not program.rounding < MOST_ROUNDING:
        return None
    members, sizes, chordal = blocks
    block, within = laid_out(sizes**2)
    rows, columns = np.divmod(within, sizes[block]) + (np.cumsum(sizes) - sizes)[block]
    order = sum(each.shape[0] for each in program.inequalities)
    entries = pair_numbers(members[rows], members[columns], order)
    _, first, variables = np.unique(
        entries if chordal else pair_numbers(rows, columns, members.size),
        return_index=True,
        return_inverse=True,
    )
    held, which = np.unique(entries[first], return_inverse=True)

    def by_variable(listed: Coefficients) -> sparse.csr_array:
        wanted = pair_numbers(listed.rows, listed.columns, order)
        at = np.minimum(np.searchsorted(held, wanted), held.size - 1)
        found = held[at] == wanted
        # Outside the blocks a sum is zero, but a completion is not known.
        values = np.where(found, listed.values, np.nan if chordal else 0.0)
        return sparse.csr_array((values, (listed.scalars, at)), (program.size, held.size))[:, which]

    sized = along_diagonal(magnitudes(program))
    J, size = [by_variable(along_diagonal(program.inequalities))], [by_variable(sized)]
    for equality in program.equalities:
        J.append(entry_slopes(equality, program.size).T.tocsr())
        size.append(entry_slopes(abs(equality), program.size).T.tocsr())
    # No sum has more terms than its scalar has listings.
    listings = [sized, *map(coefficients_of, program.equalities)]
    counts = sum(np.bincount(each.scalars, minlength=program.size) for each in listings)
    error = sparse.diags_array(program.rounding + EPSILON * counts) @ sparse.hstack(size, "csr")
    return DualSystem(sparse.hstack(J, "csr"), error, rows, columns, variables)
