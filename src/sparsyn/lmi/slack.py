"""The extended LMI, in which a slack G carries the structure and the Lyapunov matrix is dense."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from heapq import merge
from itertools import chain
from typing import NamedTuple

import numpy as np

from sparsyn.check.infeasible import Infeasible
from sparsyn.engine.backoff import bound_of
from sparsyn.engine.proposal import Candidate, Proposal, Run, refuse_large
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.method import LmiMethod
from sparsyn.lmi.objectives import ParametrisedLoop
from sparsyn.lmi.parametrisation import LOCAL_MODE, Parametrisation, solve_program
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.cover import node_cover
from sparsyn.model.matrices import Array, as_number
from sparsyn.model.plant import Plant
from sparsyn.model.sensing import Layout
from sparsyn.sdp.expression import Expression
from sparsyn.sdp.program import Stopping

_ADVICE = "Try method 'clique' or 'auto'."
# The subspaces of a structure with tied entries are found to this tolerance.
_BASIS_ERROR = 1e-10


class Spaces(NamedTuple):
    """Where Z and G lie: a pattern, and a basis for its entries if they are tied."""

    Z: Array
    G: Array
    Z_basis: Array | None = None
    G_basis: Array | None = None


class Slack(Parametrisation):
    """``F = A G + B Z``, ``H = Cz G + Dzu Z`` and ``K = Z G^-1``, with a Q for each inequality."""

    def __init__(self, layout: Layout, spaces: Spaces, alpha: float) -> None:
        super().__init__(layout.problem, layout.cancellation)
        self.layout, self.spaces, self.alpha = layout, spaces, alpha
        if spaces.G_basis is not None:
            self.program.rounding += _BASIS_ERROR
        self.G = self.program.matrix(spaces.G, spaces.G_basis)
        self.Z = self.program.matrix(spaces.Z, spaces.Z_basis)
        self.Qs: list[Expression] = []
        # The printed form has P = G^-T Q G^-1, in which the H2 cost is not convex.
        self.dual = self.problem.first.discrete or self.problem.objective == "h2"

    def coupled_states(self) -> Array:
        return self.spaces.G

    def moved(self, plant: Plant) -> Expression:
        return plant.A @ self.G + plant.B @ self.Z

    def form(self, plant: Plant) -> ParametrisedLoop:
        self.Qs.append(Q := self.program.symmetric(np.ones(self.G.shape)))
        if not plant.discrete:
            self.program.require_positive(Q)
        return ParametrisedLoop(
            Q=Q,
            F=self.moved(plant),
            W=Expression(plant.Bw),
            H=plant.Cz @ self.G + plant.Dzu @ self.Z,
            D=Expression(plant.Dzw),
            G=self.G,
            alpha=self.alpha,
            dual=self.dual,
        )

    def gain(self, point: Array) -> Array:
        K = np.linalg.solve(self.G.at(point).T, self.Z.at(point).T).T
        return self.problem.structure.nearest(K @ self.layout.from_measurements)

    def lyapunov(self, point: Array) -> Array | None:
        if len(self.Qs) > 1:
            return None
        Q, inverse = self.Qs[0].at(point), np.linalg.inv(self.G.at(point))
        return self.layout.unrotated(np.linalg.inv(Q) if self.dual else inverse.T @ Q @ inverse)

    def failure_for_every_alpha(self, run: Run) -> Infeasible | None:
        """Proof that the diagonal blocks, ``He(F) < 0`` and ``He(G) > 0``, have no solution."""
        self.program.require_positive(self.G.he())
        for plant in self.problem.corners:
            self.program.require_positive(-self.moved(self.problem.shifted(plant)).he())
        return solve_program(self.program, Stopping(), run).proof


@dataclass(frozen=True, kw_only=True, eq=False)
class SlackMethod(LmiMethod):
    """`alpha` is searched over unless it is given. Discrete time has none."""

    alpha: float | None = None
    has_sparse_form = False

    def __post_init__(self) -> None:
        if self.alpha is not None:
            as_number("alpha", self.alpha)

    @abstractmethod
    def spaces(self, layout: Layout) -> Spaces: ...

    def solve(self, layout: Layout, run: Run) -> Proposal:
        problem, lmi = layout.problem, f"The LMI of method '{self.name}'"
        refuse_large(problem, self.name)
        spaces = self.spaces(layout)

        def at(alpha: float) -> Proposal:
            run.report(f"alpha = {alpha / problem.clock:.3g}")
            return Slack(layout, spaces, alpha).proposal(run, lmi, _ADVICE)

        slack = Slack(layout, spaces, 1.0)
        if problem.first.discrete:
            return slack.proposal(run, lmi, _ADVICE)
        if proof := slack.local_failure():
            failure = f"{lmi} has no solution for any alpha: {LOCAL_MODE}"
            return Proposal((), f"{failure} {_ADVICE}", proof)
        if proof := slack.failure_for_every_alpha(run):
            failure = f"{lmi} has no solution for any alpha, as a dual certificate shows."
            return Proposal((), f"{failure} {_ADVICE}", proof)
        if self.alpha is not None:
            return at(self.alpha * problem.clock)
        failure = f"{lmi} gave no gain for any alpha that was tried. {_ADVICE}"
        met_by_any = problem.objective == "stabilize" or problem.gamma is not None

        def gains(alpha: float) -> Iterable[Candidate]:
            if alpha > 0:
                return at(alpha).candidates
            # The limit, which no solver reaches: G = Q, and the inequality is the plain one.
            tied = problem.structure.basis is not None
            plain = Lifted(layout, node_cover(layout))
            return () if tied else plain.proposal(run, lmi, _ADVICE).candidates

        if met_by_any:
            return Proposal(chain.from_iterable(map(gains, SETTINGS.alphas)), failure)
        return Proposal(_best_first(gains, problem.clock), failure)


def _best_first(gains: Callable[[float], Iterable[Candidate]], clock: float) -> list[Candidate]:
    """Try a coarse grid of alpha, then closer values around the best."""
    found: dict[float, list[Candidate]] = {}

    def sample(*alphas: float) -> None:
        for alpha in alphas:
            said = f"The best alpha tried was {alpha / clock:.3g}."
            found[alpha] = [replace(c, note=f"{said} {c.note}".strip()) for c in gains(alpha)]

    sample(*SETTINGS.alphas)
    for factor in SETTINGS.alpha_factors if any(found.values()) else ():
        best = min(found, key=lambda alpha: bound_of(found[alpha][0]) if found[alpha] else np.inf)
        sample(*({best * factor, best / factor} - set(found)))
    return list(merge(*found.values(), key=bound_of))


def node_spaces(layout: Layout, coupled: Array) -> Spaces:
    """Z in the structure, and block (i, j) of G free where ``coupled[i, j]``.

    No measured state's row of G has an entry at an unmeasured one: that is ``V C = C G``.
    """
    nodes, measured = layout.network.state_nodes, layout.measured
    Z = layout.network.reads.toarray()[:, nodes] & measured
    return Spaces(Z, coupled[np.ix_(nodes, nodes)] & ~np.outer(measured, ~measured))
