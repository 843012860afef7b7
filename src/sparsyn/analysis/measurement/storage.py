"""A closed loop's Lyapunov and bounded real equations, at three levels of accuracy and cost.

Each solution is a storage function x'Px in the loop's balanced units. A margin ``x'Wx``, with W
diagonal, is added to the cost, so that the inequality holds by W.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from sparsyn.analysis.balancing import in_units, loop_units
from sparsyn.analysis.loop import Loop, close_loop
from sparsyn.analysis.norms import observability_gramian
from sparsyn.analysis.precision import doubling
from sparsyn.analysis.precision.algebra import (
    MOST_STATES,
    PRECISIONS,
    cholesky,
    out_of_time,
    rounded,
    rounded_loop,
    solved,
)
from sparsyn.analysis.precision.arithmetic import DOUBLES, Doubles, ExtendedPrecision
from sparsyn.analysis.riccati import Riccati
from sparsyn.analysis.schur import Schur
from sparsyn.check.dyadic import Dyadic
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES


class LoopEquations:
    """LinAlgError if the loop seems unstable.

    A loop in doubles is solved by Schur forms and Newton's method. For an exact one the residuals
    are exact too. In extended precision it is solved by doubling, which no conditioning defeats.
    """

    def __init__(self, loop: Loop, units: Array, arithmetic: Doubles = DOUBLES) -> None:
        self.loop, self.units, self.doubles = loop, units, rounded_loop(loop)
        self.exact, self._arithmetic = isinstance(loop.A, Dyadic), arithmetic
        self._extended = isinstance(arithmetic, ExtendedPrecision)
        if self._extended:
            self._solve = arithmetic.lyapunov(loop.A, loop.discrete)
            return
        self.schur = Schur(self.doubles.A, loop.discrete)
        self._solve = partial(observability_gramian, self.schur, loop.A)
        if not self.schur.stable:
            raise np.linalg.LinAlgError("The loop is not stable.")

    def lyapunov(self, Q: Any) -> Any:
        """On a loop so large that each solve takes seconds, none is begun after the time limit."""
        if len(self.units) > MOST_DENSE_STATES and out_of_time():
            raise np.linalg.LinAlgError("The time limit ran out.")
        return self._solve(Q)

    @cached_property
    def margins(self) -> list[Array]:
        """Diagonals for W. A state that w hardly moves can be given a wide margin at no cost."""
        even, B = np.ones(len(self.units)), self.doubles.B
        variances = (
            even * 0 if self._extended else abs(np.diag(self.schur.controllability(B @ B.T)))
        )
        if not 0 < variances.max() < math.inf:
            return [even]
        shares = variances / variances.max()
        return [1 / (shares + 1e-6), even, 1 / (shares + 1e-14)][: 1 if self.exact else None]

    @cached_property
    def well_conditioned(self) -> Loop:
        """A loop in doubles with the same frequency response.

        From extended precision, it has states of unit observability Gramian, and continuous time.
        """
        if not self._extended:
            return self.doubles
        (A, B, C, D), eye, bits = self.loop.matrices, np.eye(len(self.units)), self._arithmetic.bits
        P, extra = self.lyapunov(C.T @ C), self.lyapunov(eye)
        cost, price = (float((B * (each @ B)).sum()) for each in (P, extra))
        R = cholesky(P + (1e-6 * cost / price if cost > 0 else 1.0) * extra, bits)
        if self.loop.discrete:
            inverse = solved(A + eye, eye, bits)
            A, B, C, D = (A - eye) @ inverse, 2 * inverse @ B, C @ inverse, D - C @ inverse @ B
        T = solved(R, eye, 2 * bits)
        return rounded_loop(Loop(R @ A @ T, R @ B, C @ T, D, False))

    def bounded_real(self, margin: Array, level: float) -> Any:
        """Newton's method rises to the solution from zero."""
        if self._extended:
            bits, nw = self._arithmetic.bits, self.loop.B.shape[1]
            return doubling.riccati(self.loop, bits, np.diag(margin), nw, level)
        P = _least_residual(self.doubles, margin, level, np.zeros((len(margin),) * 2))
        return _least_residual(self.loop, margin, level, Dyadic.exact(P)) if self.exact else P


def solvers(plant: Plant, K: Array) -> Iterator[LoopEquations]:
    """Those that find the loop stable and can be afforded, the cheapest first."""
    units = loop_units(loop := close_loop(plant, K))
    with suppress(np.linalg.LinAlgError):
        yield LoopEquations(in_units(loop, units), units)
    if plant.n_states <= MOST_DENSE_STATES:
        yield from precise_solvers(close_loop(plant, K, Dyadic.exact), units)


def precise_solvers(exact: Loop, units: Array) -> Iterator[LoopEquations]:
    exact, precisions = in_units(exact, units), PRECISIONS if len(units) <= MOST_STATES else ()
    for arithmetic in (DOUBLES, *map(ExtendedPrecision, precisions)):
        if out_of_time():
            return
        with suppress(np.linalg.LinAlgError):
            yield LoopEquations(exact, units, arithmetic)


def _least_residual(loop: Loop, margin: Array, level: float, P: Any) -> Any:
    """Of Newton's iterates from P, the one whose residual is least beside the margin."""
    sizes, least, last, idle = np.sqrt(np.outer(margin, margin)), math.inf, math.inf, 0
    for now in islice(Riccati(loop, loop.B.shape[1], level).newton(P, np.diag(margin)), 50):
        error = float(np.linalg.norm(rounded(now.residual) / sizes))
        # The first step can raise the residual so far that many are needed to undo that.
        idle, last = 0 if error < least else idle + (error > last / 2), error
        P, least = (now.P, error) if error < least else (P, least)
        if error < 0.1 or idle > 3:
            break
    return P
