"""When a dual point proves that strict inequalities have no solution.

``F0 + sum y_i F_i > 0`` has no solution exactly when some Z >= 0, not zero, has ``<Z, F_i> = 0``
for every i and ``<Z, F0> <= 0``. In floating point these hold to a tolerance, which shows that no
solution has a margin above about that tolerance, relative to its size.
"""

import numpy as np

from sparsyn.sdp.unknown import CONSTANT, FIRST_FREE, SHIFT, Array

# A solver aims for SHARP, and settles for LOOSEST if it can get no further.
SHARP = 1e-12
LOOSEST = 1e-9


def refutation_error(products: Array, lengths: Array) -> float:
    """How far Z is from a proof, given each ``<Z, F_i>`` and the Frobenius norm of each F_i."""
    if not products[SHIFT] > 0:
        return np.inf
    relative = products / np.where(lengths > 0, lengths, 1.0) / products[SHIFT]
    return float(np.max(np.abs(relative[FIRST_FREE:]), initial=relative[CONSTANT]))
