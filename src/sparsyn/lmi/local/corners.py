"""Of a polytope's many corners, few bind. A Newton step that sees only those is far cheaper."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from sparsyn.lmi.local.barriers import Dissipation, H2Cost
from sparsyn.lmi.local.unknowns import Values
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.equations import MATRIX_NAMES
from sparsyn.model.plant import Plant

Barriers: TypeAlias = Callable[[Sequence[Plant]], list[Dissipation | H2Cost]]
"""Those of some inequalities, at the corners that it is given."""


class BindingCorners:
    """A corner that is taken in stays, for every later search on the same problem."""

    def __init__(self, corners: Sequence[Plant]) -> None:
        few = len(corners) <= SETTINGS.few_corners
        self._all, self._held = corners, list(range(len(corners))) if few else far_apart(corners)

    @property
    def held(self) -> list[Plant]:
        return [self._all[k] for k in self._held]

    def took_in_more(self, barriers: Barriers, at: Values) -> bool:
        """Whether some other corner's inequality fails here. The worst are then held too."""
        if len(self._held) == len(self._all):
            return False
        at_all = barriers(self._all)
        if all(each.value(at) < math.inf for each in at_all):
            return False
        room = np.min([each.room(at) for each in at_all], axis=0)
        others = [k for k in np.argsort(room).tolist() if k not in self._held]
        self._held += others[: max(SETTINGS.some_corners, len(self._held) // 2)]
        return True


def far_apart(plants: Sequence[Plant]) -> list[int]:
    """The places of a few plants that lie far from each other."""
    points = np.array(
        [np.concatenate([getattr(x, name).ravel() for name in MATRIX_NAMES]) for x in plants]
    )
    distances, chosen = np.linalg.norm(points - points.mean(axis=0), axis=1), set[int]()
    for _ in range(SETTINGS.some_corners):
        from_last = np.linalg.norm(points - points[farthest := int(distances.argmax())], axis=1)
        distances = np.minimum(distances, from_last) if chosen else from_last
        chosen.add(farthest)
    return sorted(chosen)
