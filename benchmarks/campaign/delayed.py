"""A loop with dead time in continuous time, by a sweep of ``exp(-s delay)`` itself, in doubles."""

from functools import cached_property

import numpy as np

from sparsyn.goals import Effort, Sensitivity


def _response(system, s):
    A, B, C, D = (each.astype(float) for each in system)
    return C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D


class DelayedLoop:
    """The plant G is stable and strictly proper, and `delays` has an entry for each of its own."""

    def __init__(self, G, delays, controller, goal=None, weight=None):
        even = np.arange(1, 6000) * 0.02 / delays.max()
        self._s = s = 1j * np.sort(np.append(np.logspace(-12, 12, 6000), even))
        self._poles, self._K = (
            np.linalg.eigvals(controller[0].astype(float)),
            _response(controller, s),
        )
        L = (_response(G, s) * np.exp(-s[:, None, None] * delays)) @ self._K
        self._difference, self._goal, self._weight = np.eye(len(delays)) - L, goal, weight

    @cached_property
    def stable(self):
        """By the argument principle. The controller's own poles are moved to -1 for it."""
        factor = np.prod((self._s[:, None] - self._poles) / (self._s[:, None] + 1), axis=1)
        angles = np.unwrap(np.angle(np.linalg.det(self._difference) * factor))
        return abs(angles[-1] - angles[0]) < 1

    def norm(self, objective):
        assert objective == "hinf"
        G = np.linalg.inv(self._difference)
        if isinstance(self._goal, Effort):
            G = self._K @ G
        elif not isinstance(self._goal, Sensitivity):
            G = G - np.eye(G.shape[1])
        G = G if self._weight is None else G * _response(self._weight, self._s)
        return np.linalg.norm(G, 2, axis=(1, 2)).max() if self.stable else np.inf
