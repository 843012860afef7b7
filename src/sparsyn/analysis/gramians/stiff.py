"""Lyapunov matrices of the graph's sparsity, for a loop whose Gramians do not fall off.

No truncated Gramian comes near its equation then, but a sparse P can miss it on the safe side. A
few least-squares solves span such matrices: the first is like an energy, and the next, whose weight
is the first, makes that energy fall. Cutting planes find how much to take of each.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from sparsyn.analysis.gramians.combination import CuttingPlanes, definite_factors
from sparsyn.analysis.gramians.decaying import units_of
from sparsyn.analysis.gramians.equations import LeastSquares
from sparsyn.analysis.gramians.support import Nodes, change, state_cost
from sparsyn.analysis.loop import Loop
from sparsyn.model.matrices import Array, Matrix, rescaled
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant

# The weight that leaves the residual's diagonal nearly free. Its square is far above rounding.
_FREE_DIAGONAL = 1e-4
# On lattices and real grids the least-squares factors have half the entries that the nodes' fill
# predicts, and two pairs of them are held at once.
_BYTES_FOR_FILL = 12


class Span:
    """The combinations of a few rough solutions of one loop's Lyapunov equation."""

    def __init__(self, nodes: Nodes, loop: Loop, planes: CuttingPlanes) -> None:
        self._loop, self._planes = loop, planes
        self._G = G = loop.C.T @ loop.C
        self._units = units_of(G)
        self._diagonal = sparse.diags_array(self._units**-2.0)
        support = nodes.support(nodes.graph)
        require_memory(
            _BYTES_FOR_FILL * nodes.fill * (support.size / nodes.graph.shape[0]) ** 2,
            "The search for a Lyapunov matrix of a stiff network",
            "Use a smaller plant, or a graph with fewer loops.",
        )
        equation = LeastSquares(support, loop.A, loop.discrete, self._units)
        self._matrices: list[Matrix] = []
        for diagonal_weight, weight in ((_FREE_DIAGONAL, self._diagonal), (1.0, G)):
            with suppress(RuntimeError):
                if not planes.stop():
                    solve = equation.solver(diagonal_weight)
                    self._matrices += [first := solve(weight), solve(first)]

    @property
    def rough_cost(self) -> float:
        """About the squared H2 norm: the last matrix but one is nearest to the Gramian."""
        return sum(state_cost(self._loop.B, P) for P in self._matrices[-2:-1])

    def above(self, slack: float) -> Matrix | None:
        """A certificate for the H2 norm, within about `slack` of the span's best."""
        loop = self._loop
        falls = [-change(loop.A, P, loop.discrete) for P in self._matrices]
        costs = np.array([state_cost(loop.B, P) for P in self._matrices])
        x = _weights(self._planes, -self._G, falls, costs, slack * self._diagonal, self._units)
        return None if x is None or definite_factors(P := _sum(x, self._matrices)) is None else P

    def peak(self, slack: float) -> tuple[Matrix, float] | None:
        """A certificate for the H-infinity norm, and its bound."""
        if not self._matrices:
            return None
        A, B, C, D = (loop := self._loop).matrices
        n, nw = B.shape
        output, motion = sparse.hstack([C, D]), sparse.hstack([A, B])
        on_w = sparse.diags_array(np.repeat([0.0, 1.0], [n, nw]))
        terms = [-_change(motion, P, loop.discrete) for P in self._matrices] + [on_w]
        # A guess at the norm, to scale w: the level at which |B'P x| / level equals |z|.
        pull = rescaled(B.T @ self._matrices[-2], 1.0, self._units).power(2).sum(axis=1).max()
        guess = np.sqrt(pull + D.power(2).sum(axis=0).max()) or 1.0
        units = np.append(self._units, np.full(nw, 1 / guess))
        room = sparse.block_diag([slack * self._diagonal, sparse.csr_array((nw, nw))])
        costs = np.eye(len(terms))[-1]
        x = _weights(self._planes, -output.T @ output, terms, costs, room, units)
        if x is None or x[-1] <= 0 or definite_factors(P := _sum(x, self._matrices)) is None:
            return None
        bound = float(np.sqrt(x[-1]))
        return P / bound, bound * (1 + slack / 100)

    def below(self, plant: Plant, slack: float) -> Matrix | None:
        return below_riccati(plant, self._matrices, self._planes, slack)


def below_riccati(
    plant: Plant, matrices: list[Matrix], planes: CuttingPlanes, slack: float
) -> Matrix | None:
    """The largest combination P for which z'z plus the change in x'Px is positive, for any u."""
    output, motion = sparse.hstack([plant.Cz, plant.Dzu]), sparse.hstack([plant.A, plant.B])
    terms = [_change(motion, P, plant.discrete) for P in matrices]
    costs = -np.array([state_cost(plant.Bw, P) for P in matrices])
    units = units_of(weight := output.T @ output)
    x = _weights(planes, weight, terms, costs, sparse.diags_array(slack / units**2), units)
    return None if x is None else _sum(x, matrices)


def _weights(
    planes: CuttingPlanes,
    constant: Matrix,
    terms: list[Matrix],
    costs: Array,
    room: Matrix,
    units: Array,
) -> Array | None:
    # A hundredth of the room is set aside, so that the check has a margin for its rounding.
    constant, room, *terms = (
        rescaled(M, units, units) for M in (constant - room / 100, room, *terms)
    )
    return planes.cheapest(constant, terms, costs, room)


def _sum(weights: Array, matrices: list[Matrix]) -> Matrix:
    return sum(weight * P for weight, P in zip(weights, matrices, strict=False))


def _change(motion: Matrix, P: Matrix, discrete: bool) -> Matrix:
    """The change in x'Px as a form in x and an input, where `motion` is ``[A, B]``."""
    state = sparse.eye_array(*motion.shape)
    if discrete:
        return motion.T @ P @ motion - state.T @ P @ state
    return (half := state.T @ P @ motion) + half.T
