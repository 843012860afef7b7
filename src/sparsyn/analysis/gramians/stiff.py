"""Lyapunov matrices of the graph's sparsity, for a loop whose Gramians do not fall off.

No truncated Gramian comes near its equation then, but a sparse P can miss it on the safe side. A
few least-squares solves span such matrices: the first is like an energy, and the next, whose weight
is the first, makes that energy fall. `combination.cheapest` finds how much to take of each.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from sparsyn.analysis.gramians.combination import cheapest, definite_factors
from sparsyn.analysis.gramians.decaying import units_of
from sparsyn.analysis.gramians.equations import LeastSquares
from sparsyn.analysis.gramians.support import Nodes, change, state_cost
from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array, Matrix, rescaled
from sparsyn.model.plant import Plant

# Small, yet its square is far above rounding.
_FREE_DIAGONAL = 1e-4


class Span:
    """The combinations of a few rough solutions of one loop's Lyapunov equation."""

    def __init__(self, nodes: Nodes, loop: Loop, stop: Callable[[], bool]) -> None:
        self._loop, self._stop = loop, stop
        self._G = G = loop.C.T @ loop.C
        self._units = units_of(G)
        self._equation = LeastSquares(nodes.support(nodes.graph), loop.A, loop.discrete, self._units)
        self._matrices: list[Matrix] = []
        for diagonal_weight, weight in ((_FREE_DIAGONAL, self._diagonal), (1.0, G)):
            with suppress(RuntimeError):
                if not stop():
                    solve = self._equation.solver(diagonal_weight)
                    self._matrices += [first := solve(weight), solve(first)]

    @property
    def _diagonal(self) -> Matrix:
        return sparse.diags_array(self._units**-2.0)

    def above(self, slack: float) -> Matrix | None:
        """A certificate for the H2 norm, within about `slack` of the span's best."""
        loop = self._loop
        falls = [-change(loop.A, P, loop.discrete) for P in self._matrices]
        costs = np.array([state_cost(loop.B, P) for P in self._matrices])
        P = self._best(-self._G, falls, costs, slack * self._diagonal, self._units)
        return P if P is not None and definite_factors(P) is not None else None

    def below(self, plant: Plant, slack: float) -> Matrix | None:
        """A P for which z'z plus the change in x'Px is positive, whatever u is."""
        n, m = plant.B.shape
        output, motion = sparse.hstack([plant.Cz, plant.Dzu]), sparse.hstack([plant.A, plant.B])
        state, weight = sparse.eye_array(n, n + m), output.T @ output
        terms = []
        for P in self._matrices:
            if plant.discrete:
                terms.append(motion.T @ P @ motion - state.T @ P @ state)
            else:
                terms.append((half := state.T @ P @ motion) + half.T)
        costs, units = -np.array([state_cost(plant.Bw, P) for P in self._matrices]), units_of(weight)
        return self._best(weight, terms, costs, sparse.diags_array(slack / units**2), units)

    def _best(
        self, constant: Matrix, terms: list[Matrix], costs: Array, room: Matrix, units: Array
    ) -> Matrix | None:
        # What passes has a hundredth of the room to spare, which the check needs.
        constant, room, *terms = (
            rescaled(M, units, units) for M in (constant - room / 100, room, *terms)
        )
        if (x := cheapest(constant, terms, costs, room, self._stop)) is None:
            return None
        return sum(weight * P for weight, P in zip(x, self._matrices, strict=False))
