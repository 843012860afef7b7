"""What a method is given and what it hands back."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar

from sparsyn.check.certificate import Certificate
from sparsyn.check.infeasible import Infeasible
from sparsyn.engine.crew import Crew, on_own_clock, on_shared_clock
from sparsyn.model.cases import Tuning
from sparsyn.model.errors import UnsuitableMethodError
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.problem import Problem

# A tenfold larger gain, or tenfold slower pole, must buy at least this share of the norm.
WORTHWHILE = 1e-3
STILL_GAINING = "The norm was still falling when the search's budget ended; try a larger effort."


@dataclass(frozen=True)
class Run:
    """How to work on a problem. `deadline` is on the clock of `time.monotonic`.

    `effort` multiplies a search's budget. A `local` descent tries no start but the problem's own.
    A `crew` of workers takes what can be done side by side.
    """

    deadline: float = math.inf
    seed: int = 0
    solver: str = "auto"
    progress: Callable[[str], object] | None = None
    effort: float = 1.0
    local: bool = False
    crew: Crew | None = None

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def part(self, share: float) -> "Run":
        """The same run, allowed only a share of the time that remains."""
        return replace(self, deadline=time.monotonic() + share * self.remaining)

    def report(self, message: str) -> None:
        if self.progress is not None:
            self.progress(message)

    def __reduce__(self) -> tuple[Callable[..., "Run"], tuple[object, ...]]:
        """A worker has no crew and reports no progress."""
        ends = on_shared_clock(self.deadline)
        return _arrived, (ends, self.seed, self.solver, self.effort, self.local)


def _arrived(ends: float, seed: int, solver: str, effort: float, local: bool) -> Run:
    return Run(on_own_clock(ends), seed, solver, None, effort, local)


@dataclass(frozen=True, eq=False)
class Candidate:
    """An unchecked gain. `note` is a sentence for the design's reason, should this one pass.

    A certificate with no P offers the bound alone, and the check's side finds a P for it. For a
    form with parameters, their `values` say which controller it is.
    """

    K: Matrix
    certificate: Certificate | None = None
    note: str = ""
    values: Array | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """Candidates, best first; the first that passes the check is taken.

    `failure` is a sentence for when none does. `infeasible` counts only if it holds the check's
    verdict that the method's LMI has no solution: a bare True proves nothing.
    """

    candidates: Iterable[Candidate] = ()
    failure: str = ""
    infeasible: Infeasible | bool = False
    local: bool = False
    """Whether the search was a local one, so that an easier problem or another seed may succeed."""
    doubtful: bool = False
    """Whether the search itself met gains that doubles favour and the check turns down."""

    @property
    def proved_infeasible(self) -> bool:
        return isinstance(self.infeasible, Infeasible)

    @staticmethod
    def first_of(
        quick: Iterator[Candidate], whole: Callable[[], "Proposal"], failure: str
    ) -> "Proposal":
        """Any `quick` candidates come first, and the `whole` work waits until they fail."""
        if (first := next(quick, None)) is None:
            return whole()
        later = chain.from_iterable(each().candidates for each in [whole])
        return Proposal(chain([first], quick, later), failure)


class Method(ABC):
    """A way to propose gains. Its fields are its options."""

    name: ClassVar[str]
    in_any_coordinates: ClassVar[bool] = False
    """Whether its result means the same after a dense change of the plant's states."""
    takes_any_specification: ClassVar[bool] = False
    """Otherwise it designs a static gain for one case."""

    @abstractmethod
    def propose(self, problem: Problem, run: Run) -> Proposal:
        """`problem` is scaled, and dense unless it is `large`."""

    def propose_for(self, tuning: Tuning, run: Run) -> Proposal:
        """A method that `takes_any_specification` overrides this. The others see one case."""
        return self.propose(tuning.first, run)


def refuse_large(problem: Problem, method: str) -> None:
    if problem.large:
        raise UnsuitableMethodError(
            f"method '{method}' needs dense matrices, and the plant has "
            f"{problem.first.n_states} states; use 'clique' or 'auto', which keep them sparse."
        )
