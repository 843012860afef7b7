"""How much a file may hold. Each limit is tested before memory is taken for it."""

import math
from collections.abc import Sequence

from sparsyn.model.errors import InputError

MOST_BYTES = 2**30
MOST_TEXT_BYTES = 2**28
MOST_ENTRIES = 10**8
MOST_CELLS = 10**7
MOST_ROWS = 10**6
MOST_DENSE_SIDE = 10**4
MOST_ITEMS = 10**5
MOST_DEPTH = 32


def require_at_most(count: int, limit: int, what: str, advice: str = "") -> None:
    if count > limit:
        raise InputError(f"it has {count:,} {what}; the limit is {limit:,}. {advice}".strip())


def require_dense_size(shape: Sequence[int]) -> None:
    require_sides(shape)
    require_at_most(math.prod(shape), MOST_ENTRIES, "entries", "Store it as a sparse matrix.")


def require_sides(shape: Sequence[int]) -> None:
    if min(shape, default=0) < 0:
        raise InputError(f"its size is given as {tuple(shape)}; expected no negative size.")
    # z = [x; u] has more rows than a plant has states.
    require_at_most(max(shape, default=0), 10 * MOST_ROWS, "rows or columns")


def require_shallow(depth: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(f"it is nested more than {MOST_DEPTH} deep, which is the limit.")
