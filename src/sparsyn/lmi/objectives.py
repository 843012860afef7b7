"""Each objective's inequality, written once for every method.

A method supplies a `ParametrisedLoop`. Its Lyapunov part is a matrix Phi, with a matrix J through
which the disturbance enters:

    continuous             Phi = He(F) - T                                   J = I
    discrete               Phi = [-Q - T, F'; F, -Q]                         J = [0; I]
    continuous, extended   Phi = [He(F), *; Q + alpha F - G', -alpha He(G)]  J = [I; alpha I]
    discrete, extended     Phi = [Q - He(G), F'; F, -Q]                      J = [0; I]

H acts on Phi's first block of columns. The continuous extended form has a dual, with its corner's
F and G transposed, ``J = [I; 0]`` and ``[H, alpha H]`` for H. The objectives are

    stabilize              Phi < 0
    H-infinity < g         [Phi, *, *; (J W)', -g I, *; H, D, -g I] < 0
    H2, observability      Phi + H'H < 0,          H2^2 < tr(W' Q^-1 W) + tr(D'D)
    H2, controllability    Phi + J W W' J' < 0,    H2^2 < tr(H Q^-1 H') + tr(D'D)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sparsyn.lmi.h2_cost import trace_bound
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, is_zero, stored
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.expression import Expression, as_expression, from_blocks, symmetric_blocks
from sparsyn.sdp.program import Program


@dataclass(frozen=True, eq=False)
class ParametrisedLoop:
    """A closed loop (A, B, C, D) as a method parametrises it.

    In synthesis ``F = A Q``, ``W = B`` and ``H = C Q``, with the slack G in place of Q in F and H
    if there is one. In analysis Q is the Lyapunov matrix, ``F = Q A``, ``W = Q B`` and ``H = C``.
    `h2_cost` gives the H2 cost where a method has a better way to write it than from Q and W.
    `phi` replaces Phi, with W for ``J W``.
    """

    Q: Expression
    F: Expression
    W: Expression
    H: Expression
    D: Expression
    T: Expression | None = None
    G: Expression | None = None
    alpha: float = 1.0
    dual: bool = False
    phi: Expression | None = None
    controllability: bool = False
    h2_cost: Callable[[], Expression] | None = None


@dataclass(frozen=True, eq=False)
class Level:
    """`cost` is the bound on the norm, or its square.

    The Lyapunov matrix of the paper's inequality is the program's times ``bound**power``.
    """

    cost: Expression
    squared: bool
    power: int = 0

    def bound(self, point: Array) -> float:
        value = max(float(self.cost.at(point)[0, 0]), 0.0)
        return value**0.5 if self.squared else value

    def cost_of(self, bound: float) -> float:
        return bound**2 if self.squared else bound


def impose(
    program: Program, problem: Problem, form: Callable[[Plant], ParametrisedLoop]
) -> Level | None:
    """Require the problem's objective and decay at every corner. Return what to minimise."""
    discrete = problem.first.discrete
    if problem.objective == "stabilize" or problem.decay:
        for plant in problem.corners:
            program.require_positive(-_core(form(problem.shifted(plant)), discrete)[0])
    if problem.objective == "stabilize":
        return None
    forms = [form(plant) for plant in problem.corners]
    return (_impose_h2 if problem.objective == "h2" else _impose_hinf)(program, forms, discrete)


def _core(form: ParametrisedLoop, discrete: bool) -> tuple[Expression, Expression, Expression]:
    """Phi, ``J W``, and H padded to Phi's width."""
    Q, F, W, H, G, alpha = form.Q, form.F, form.W, form.H, form.G, form.alpha
    first = (-Q if G is None else Q - G.he()) if discrete else F.he()
    first = first if form.T is None else first - form.T
    if form.phi is not None:
        phi, entering = form.phi, W
    elif discrete:
        phi = symmetric_blocks([[first], [F, -Q]])
        entering = W.placed((phi.shape[0], W.shape[1]), first.shape[0], 0)
    elif G is None:
        return first, W, H
    elif form.dual:
        phi = symmetric_blocks([[first], [Q + alpha * F.T - G, -alpha * G.he()]])
        return phi, W.placed((phi.shape[0], W.shape[1]), 0, 0), from_blocks([[H, alpha * H]])
    else:
        phi = symmetric_blocks([[first], [Q + alpha * F - G.T, -alpha * G.he()]])
        entering = from_blocks([[W], [alpha * W]])
    return phi, entering, H.placed((H.shape[0], phi.shape[0]), 0, 0)


def _foldable(program: Program, factor: Expression) -> bool:
    """Whether ``factor factor'`` is a constant, and as sparse as the program needs."""
    if not factor.is_constant:
        return False
    return not program.is_sparse or (factor.constant != 0).sum(0).max() <= SETTINGS.most_folded


def _with_square(program: Program, matrix: Expression, factor: Expression) -> Expression:
    """A matrix that is negative definite when ``matrix + factor factor'`` is."""
    if _foldable(program, factor):
        outer = factor.constant @ factor.constant.T
        return matrix + as_expression(outer).placed(matrix.shape, 0, 0)
    padded = factor.placed((matrix.shape[0], factor.shape[1]), 0, 0)
    return symmetric_blocks([[matrix], [padded.T, -program.eye(factor.shape[1])]])


def _impose_hinf(program: Program, forms: Sequence[ParametrisedLoop], discrete: bool) -> Level:
    """With D = 0, the weights (g, g) on w and z can be traded for (1, g^2) by scaling Q.

    The block that gets the weight 1 then folds into Phi if it is constant, which shrinks the cone.
    """
    g = program.scalar()
    power = 0
    if all(form.D.is_constant and is_zero(form.D.constant) for form in forms):
        if all(_foldable(program, form.W) for form in forms):
            power = 1
        elif all(_foldable(program, form.H.T) for form in forms):
            power = -1
    for form in forms:
        phi, W, H = _core(form, discrete)
        on_w, on_z = (-g.times(program.eye(size)) for size in (W.shape[1], H.shape[0]))
        if power == 0:
            matrix = symmetric_blocks([[phi], [W.T, on_w], [H, form.D, on_z]])
        elif power == 1:
            matrix = symmetric_blocks([[_with_square(program, phi, W)], [H, on_z]])
        else:
            matrix = symmetric_blocks([[_with_square(program, phi, H.T)], [W.T, on_w]])
        program.require_positive(-matrix)
    return Level(g, squared=power != 0, power=power)


def _impose_h2(program: Program, forms: Sequence[ParametrisedLoop], discrete: bool) -> Level:
    costs: list[Expression] = []
    for index, form in enumerate(forms):
        phi, W, H = _core(form, discrete)
        program.require_positive(-_with_square(program, phi, W if form.controllability else H.T))
        if any(_same_cost(form, earlier) for earlier in forms[:index]):
            continue
        if form.h2_cost is not None:
            cost = form.h2_cost()
        else:
            cost = trace_bound(program, form.H.T if form.controllability else form.W, form.Q)
        if discrete and form.D.is_constant:
            cost = cost + program.constant([[np.sum(stored(form.D.constant) ** 2)]])
        elif discrete:
            cost = cost + trace_bound(program, form.D, as_expression(program.eye(H.shape[0])))
        costs.append(cost)
    if len(costs) == 1:
        return Level(costs[0], squared=True)
    worst = program.scalar()
    for cost in costs:
        program.require_positive(worst - cost)
    return Level(worst, squared=True)


def _same_cost(form: ParametrisedLoop, other: ParametrisedLoop) -> bool:
    return (
        form.Q is other.Q
        and not form.controllability
        and all(
            a.is_constant and b.is_constant and is_zero(a.constant - b.constant)
            for a, b in ((form.W, other.W), (form.D, other.D))
        )
    )
