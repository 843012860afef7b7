"""The memory that Clarabel will need, estimated in stages so that a hopeless case costs little."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sparsyn.check.definiteness import symmetric_factors
from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import pattern_of
from sparsyn.sdp.conic.form import triangle_size
from sparsyn.sdp.conic.split import Split, split_of
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Program

# Rough counts of bytes, from the copies that each stage keeps.
_FOR_A_COEFFICIENT = 300.0
_FOR_A_PAIR_OF_ENTRIES = 56.0
_FOR_A_ROW = 1000.0


def cone_memory(sizes: Array | int) -> float:
    """Clarabel keeps several dense matrices with a row for each entry of a cone's triangle."""
    entries = triangle_size(np.asarray(sizes, dtype=float))
    return float(np.sum(_FOR_A_PAIR_OF_ENTRIES * entries**2 + _FOR_A_ROW * entries))


def estimates(program: Program) -> Iterator[float]:
    """Ever better estimates, each dearer to make than the one before."""
    data = _FOR_A_COEFFICIENT * sum(map(_coefficient_count, program.inequalities))
    yield data
    # A graph holds a subgraph in which no degree is below half of its mean.
    degrees = (pattern_of(each).nnz // each.shape[0] for each in program.inequalities)
    yield data + cone_memory(max(degrees, default=0) // 2)
    splits = list(map(split_of, program.inequalities))
    yield (cones := data + sum(cone_memory(split.sizes) for split in splits))
    yield cones + sum(_fill(split) for split in splits if not split.exact)


def _coefficient_count(inequality: Expression) -> float:
    count = 0.0
    for _, left, X, right, _, _ in inequality.terms:
        heights, widths = ((factor != 0).sum(axis=0).astype(float) for factor in (left, right))
        count += heights[X.rows] @ widths[X.columns]
    return count


def _fill(split: Split) -> float:
    """Patches fill in Clarabel's factor as the pattern does its own, with a block for an entry."""
    pattern = split.pattern.astype(float)
    factor = symmetric_factors(pattern + sparse.diags_array(pattern.sum(axis=1))).L
    unknowns_of_a_row = triangle_size(split.sizes).sum() / (2 * pattern.shape[0])
    return float(16 * factor.nnz * unknowns_of_a_row**2)
