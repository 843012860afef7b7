"""A first point whose margin is too small to search for, built from two known directions."""

from bisect import bisect_left

import numpy as np

from sparsyn.model.matrices import Array
from sparsyn.sdp.coefficients import slopes_of
from sparsyn.sdp.program import Program
from sparsyn.sdp.unknown import FIRST_FREE

_MULTIPLES = 4.0 ** np.arange(-40, 41)
_COSTS = 4.0 ** np.arange(-40, 130)


def start_along(program: Program, direction: Array) -> Array | None:
    """The cheapest strictly feasible sum of multiples of `direction` and of the cost's gradient.

    `direction` solves the inequalities without their constants. The program is dense.
    """
    assert program.cost is not None
    rays = np.array([program.origin(), direction, slopes_of(program.cost, program.size)])
    rays[1:, :FIRST_FREE] = 0.0
    stacks = [
        np.array([each.constant, *((each - each.constant).at(ray) for ray in rays[1:])])
        for each in program.inequalities
    ]

    def holds(multiple: float, cost: float) -> bool:
        try:
            for constant, along, rising in stacks:
                np.linalg.cholesky(constant + multiple * along + cost * rising)
        except np.linalg.LinAlgError:
            return False
        return True

    def least_cost(multiple: float) -> int:
        return bisect_left(_COSTS, True, key=lambda cost: holds(multiple, cost))

    # With room on both sides, so that the point is not on the boundary.
    roomy = [each for each in _MULTIPLES if all(holds(k * each, _COSTS[-1]) for k in (0.5, 2))]
    if not roomy:
        return None
    multiple = min(roomy, key=least_cost)
    return np.array([1.0, multiple, 4 * _COSTS[least_cost(multiple)]]) @ rays
