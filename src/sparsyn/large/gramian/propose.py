"""The order in which the two searches are tried, and the certificates that they give."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sparsyn.analysis.gramians.bounds import h2_bound, is_stiff, nodes_of
from sparsyn.analysis.gramians.decaying import Reach, bracket
from sparsyn.analysis.loop import close_loop
from sparsyn.check.certificate import Certificate
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.large.gramian import stiff, truncated
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem

# Shares of the squared norm: what a certificate's margin should take, and what is good enough not
# to try the other search.
_WIDTH, _NARROW = 4e-3, 0.15
_SLOW_FALL = (
    "The loop's Gramians fall off slowly along the graph, so no sparse Lyapunov matrix is close to "
    "them, and the bound may lie well above the true norm. More inputs or damping would help."
)

_Way = TypeVar("_Way")


@dataclass(eq=False)
class GramianSearch:
    """`problem` is scaled, and shifted by its decay. `unit` is the user's norm over its own."""

    problem: Problem
    run: Run
    unit: float = 1.0
    settled: bool = False
    """Whether the last candidate is known to leave little for another search to gain."""
    cut_short: bool = False

    def __post_init__(self) -> None:
        self._nodes = nodes_of(self.problem)

    def candidates(self, K: Matrix | None) -> Iterator[Candidate]:
        """As they are found, so a later one is usually better. K, if given, stabilizes."""
        for search in self._in_order(self._truncated, self._stiff):
            K = yield from search(K)
            if self.settled or self.run.expired:
                return

    def on_the_graph(self) -> Candidate | None:
        """The best whose Lyapunov matrix has no entry beyond the links and the couplings."""
        with np.errstate(all="ignore"):
            return next(iter(deque(self._stiff(None), maxlen=1)), None)

    def certificates(self, K: Matrix) -> Iterator[Candidate]:
        """For a gain that is given."""
        for find in self._in_order(self._bracketed, self._spanned):
            yield from find(K)
            if self.settled:
                return

    def _in_order(self, *pair: _Way) -> tuple[_Way, ...]:
        if self.problem.objective == "hinf":
            return pair[1:]
        return pair[::-1] if is_stiff(self.problem) else pair

    def _truncated(self, K: Matrix | None) -> Generator[Candidate, None, Matrix | None]:
        # Under a time limit, the rest is kept for the certificate.
        problem, run = self.problem, self.run.part(0.6)
        reach, regulator = Reach(self._nodes, lambda: run.expired), truncated.regulator(problem)
        if K is None and (K := truncated.stabilized(regulator, reach, run)) is None:
            return None
        if problem.objective == "h2":
            for iterate in truncated.descended(problem, K, reach, run):
                K = iterate.K
                run.report(f"the H2 norm is about {self.unit * math.sqrt(iterate.cost):.5g}")
        self.cut_short = run.expired
        self.run.report("seeking a Lyapunov matrix")
        yield from self._bracketed(K, reach)
        return K

    def _bracketed(self, K: Matrix, reach: Reach | None = None) -> Generator[Candidate, None, None]:
        reach = reach or Reach(self._nodes, lambda: False)
        reach.stop, normed = lambda: self.run.expired, self.problem.objective == "h2"
        loop = close_loop((self.problem if normed else truncated.regulator(self.problem)).first, K)
        found = bracket(reach, loop, _WIDTH if normed else math.inf)
        if found is not None:
            P, self.settled = found.gramian + found.margin, not normed or found.width < _NARROW
            certificate = Certificate(P, h2_bound(loop, P) if normed else None)
            yield Candidate(K, certificate, "" if self.settled else _SLOW_FALL)

    def _stiff(self, K: Matrix | None) -> Generator[Candidate, None, Matrix | None]:
        search = stiff.StiffSearch(self.problem, self._nodes, self.run)
        if (now := (None if K is None else search.certified(K)) or search.stabilized()) is None:
            return K
        steps = () if self.problem.objective == "stabilize" else search.descended(now)
        for now in steps:
            yield self._candidate(now)
        yield self._candidate(now, final=True)
        return now.K

    def _spanned(self, K: Matrix) -> Generator[Candidate, None, None]:
        search = stiff.StiffSearch(self.problem, self._nodes, self.run)
        if (found := search.certified(K)) is not None:
            yield self._candidate(found, final=True)

    def _candidate(self, found: stiff.Certified, final: bool = False) -> Candidate:
        if self.problem.objective == "stabilize":
            self.settled = True
            return Candidate(found.K, Certificate(found.P))
        if final := final and not self.run.expired:
            self.settled = stiff.floor(self.problem, found) ** 2 > (1 - _NARROW) * found.bound**2
        note = _SLOW_FALL if final and not self.settled else ""
        return Candidate(found.K, Certificate(found.P, found.bound), note)
