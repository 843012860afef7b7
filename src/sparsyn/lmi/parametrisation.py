"""What the LMI methods share: from a parametrisation to candidates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import chain

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.check.infeasible import Infeasible
from sparsyn.engine.backoff import backed_off
from sparsyn.engine.proposal import Candidate, Proposal, Run
from sparsyn.lmi.local_modes import unstable_local_mode
from sparsyn.lmi.objectives import Level, ParametrisedLoop, impose
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Array, Matrix
from sparsyn.model.memory import memory_limit, require_memory
from sparsyn.model.plant import Plant
from sparsyn.model.problem import Problem
from sparsyn.sdp.program import Program, Solution, SolverOutcome, Stopping
from sparsyn.sdp.ray import start_along
from sparsyn.sdp.solve import memory_needed, solve

# The share of gamma that is kept clear, so that undoing the scaling cannot round past it.
CLEARANCE = 1e-9
LOCAL_MODE = "one block of states, taken alone, has an unstable mode that no input reaches."


class Parametrisation(ABC):
    """A method's unknowns: how they make up a closed loop, and how K and P come back."""

    centred = True

    def __init__(self, problem: Problem, cancellation: float = 1.0) -> None:
        """`cancellation` is how much a change of states has magnified the data's rounding."""
        self.problem = problem
        self.program = Program(problem.first.sparse)
        self.program.rounding *= problem.doubt * cancellation * _cancellation_by_decay(problem)
        self.level: Level | None = None
        self.tolerance = SETTINGS.h2_tolerance if problem.objective == "h2" else SETTINGS.tolerance

    @abstractmethod
    def form(self, plant: Plant) -> ParametrisedLoop: ...

    @abstractmethod
    def gain(self, point: Array) -> Matrix: ...

    @abstractmethod
    def lyapunov(self, point: Array) -> Matrix | None:
        """None where the unknowns give no P of the certificate's form."""

    def coupled_states(self) -> Matrix | None:
        """The pattern of the matrix that multiplies A, in a method that can prove failure."""
        return None

    def local_failure(self) -> Infeasible | None:
        coupled, rounding = self.coupled_states(), self.program.rounding
        return None if coupled is None else unstable_local_mode(self.problem, coupled, rounding)

    def known_optimum(self, run: Run) -> list[Candidate]:
        """The LMI's optimum, where it can be had without a solver."""
        return []

    def impose_objective(self) -> None:
        self.level = impose(self.program, self.problem, self.form)

    def target(self) -> float:
        """The cost below which gamma is met."""
        if self.level is None or self.problem.gamma is None:
            return -np.inf
        return self.level.cost_of(self.problem.gamma * (1 - CLEARANCE))

    def formulate(self) -> None:
        """Ask for the least bound, or with gamma for a central point below it."""
        self.impose_objective()
        program = self.program
        if self.level is not None and self.problem.gamma is None:
            program.cost = self.level.cost
        elif self.level is not None:
            program.require_positive(program.eye(1) - (1 / self.target()) * self.level.cost)
            # A proof of failure must reach past the clearance, to gamma itself.
            program.rounding += 3 * CLEARANCE

    def solve(self, run: Run) -> Solution:
        self.formulate()
        return solve_program(self.program, Stopping(self.tolerance, centred=self.centred), run)

    def bound_and_scale(self, point: Array) -> tuple[float | None, float]:
        """The bound, and the factor that turns the program's P into the certificate's."""
        if self.level is None:
            return None, 1.0
        # A cost that is a plain trace has no slack of its own to absorb rounding.
        bound = self.level.bound(point) * (1 + CLEARANCE / 10) or 1e-12
        return bound, bound**self.level.power

    def candidate(self, point: Array) -> Candidate:
        P, (bound, scale) = self.lyapunov(point), self.bound_and_scale(point)
        return Candidate(self.gain(point), Certificate(None if P is None else scale * P, bound))

    def candidates(self, points: Sequence[Array]) -> Iterator[Candidate]:
        ascending = points[::-1] if self.level is None else sorted(points, key=self.level.bound)
        return backed_off(self.problem, self._recovered(ascending))

    def _recovered(self, points: Sequence[Array]) -> Iterator[Candidate]:
        for point in points:
            with suppress(np.linalg.LinAlgError):
                yield self.candidate(point)

    def _in_two_phases(self, level: Level, bare: Program, run: Run) -> Solution:
        """A norm's constant blocks can hide a small margin, or the proof that there is none.

        Any stabilizing point scales to some bound. So either the `bare` program fails with
        stabilization alone, or the bound can be minimised and compared with gamma.
        """
        norm, target = self.program, self.target()
        if self.problem.gamma is not None:
            norm.inequalities.pop()
        self.program, bare.size = bare, norm.size
        impose(self.program, self.problem.stabilization(), self.form)
        stable, self.program = solve_program(self.program, Stopping(), run), norm
        if not stable.points:
            return stable
        norm.cost = level.cost
        start = None if norm.is_sparse else start_along(norm, stable.points[-1][: norm.size])
        stop = Stopping(self.tolerance, target, start=start, rescalings=SETTINGS.rescalings)
        least = solve_program(norm, stop, run)
        if least.points and (
            self.problem.gamma is None or level.cost.at(least.points[-1])[0, 0] < target
        ):
            return least
        return Solution(SolverOutcome.OUT_OF_TIME if run.expired else SolverOutcome.STALLED)

    def proposal(self, run: Run, lmi: str, advice: str) -> Proposal:
        if proof := self.local_failure():
            return Proposal((), f"{lmi} has no solution: {LOCAL_MODE} {advice}", proof)
        bare = copy(self.program)
        bare.inequalities, bare.equalities = list(bare.inequalities), list(bare.equalities)
        solution = self.solve(run)
        if (
            solution.outcome is SolverOutcome.STALLED
            and not solution.points
            and self.level is not None
        ):
            solution = self._in_two_phases(self.level, bare, run)
        candidates = self.candidates(solution.points)
        if solution.outcome is SolverOutcome.STALLED:
            candidates = chain(self.known_optimum(run), candidates)
        return Proposal(candidates, failure_of(solution, lmi, advice), solution.proof or False)


def _cancellation_by_decay(problem: Problem) -> float:
    """How much adding the decay to A's diagonal magnifies its relative error."""
    if not problem.decay or problem.first.discrete:
        return 1.0
    diagonal = np.concatenate([plant.A.diagonal() for plant in problem.corners])
    with np.errstate(divide="ignore"):
        return float(np.max((np.abs(diagonal) + problem.decay) / np.abs(diagonal + problem.decay)))


def takes_sparse_path(problem: Problem, run: Run) -> bool:
    return problem.large or (problem.sparse_lmi and run.solver != "interior-point")


def solve_program(program: Program, stop: Stopping, run: Run) -> Solution:
    require_memory(
        memory_needed(program, run.solver, memory_limit()),
        f"An LMI in {program.size} unknowns",
        "Pass sparse matrices and a sparser graph with solver='auto', or use method 'descent'.",
    )
    if run.expired:
        return Solution(SolverOutcome.OUT_OF_TIME)
    return solve(program, replace(stop, deadline=run.deadline), run.solver)


def failure_of(solution: Solution, lmi: str, advice: str) -> str:
    if solution.proof:
        return f"{lmi} has no solution, as a dual certificate shows. {advice}"
    if solution.outcome is SolverOutcome.OUT_OF_TIME:
        return "The time limit ran out. Allow more time."
    if not solution.points:
        return (
            f"The solver found no solution of {lmi[0].lower()}{lmi[1:]}, and no proof that there "
            f"is none. {advice}"
        )
    return advice
