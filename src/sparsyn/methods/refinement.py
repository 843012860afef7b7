"""The best gain with one Lyapunov matrix of a given pattern, by local search from many starts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import merge

from sparsyn.methods.backoff import UNBOUNDED, bound_of
from sparsyn.methods.base import WORTHWHILE, Candidate, Run
from sparsyn.methods.joint import Analysis, refined, sought
from sparsyn.model.matrices import Matrix, largest_entry
from sparsyn.model.problem import Problem

_TRIAL_STEPS, _ROUND_STEPS, _MOST_ROUNDS = 80, 160, 6


def stabilizing(problem: Problem, pattern: Matrix, K: Matrix, run: Run) -> Iterator[Candidate]:
    """This gain if it has a Lyapunov matrix of the pattern, and then one sought from it."""
    if problem.allows(K):
        analysis = Analysis(problem.stabilization(), pattern, K)
        yield from analysis.candidates(analysis.solve(run).points)
    if (found := sought(problem, pattern, K, run)) is not None:
        yield found


def optimised(
    problem: Problem, pattern: Matrix, starts: Iterable[Matrix], run: Run
) -> Iterator[Candidate]:
    """Try each start briefly, then go on from the best. Stop as soon as gamma is met.

    Each round allows a tenfold larger gain, and is kept only if it buys enough.
    """
    trials: list[list[Candidate]] = []
    uncertified = []

    def met() -> bool:
        best = min((bound_of(trial[0]) for trial in trials), default=float("inf"))
        return problem.gamma is not None and best <= problem.gamma

    for K in starts:
        if problem.allows(K) and (trial := refined(problem, pattern, K, run, _TRIAL_STEPS)):
            trials.append(trial)
        else:
            uncertified.append(K)
        if met() or run.expired:
            break
    # A gain past its limits is often the best start there is, once it is pulled back.
    for K in uncertified:
        if met() or run.expired or (trials and problem.allows(K)):
            continue
        if (found := sought(problem, pattern, K, run)) is not None:
            trials.extend(filter(None, [refined(problem, pattern, found.K, run, _TRIAL_STEPS)]))

    trials.sort(key=lambda trial: bound_of(trial[0]))
    for _ in range(_MOST_ROUNDS):
        if not trials or met() or run.expired:
            break
        best = trials[0][0]
        trial = refined(problem, pattern, best.K, run, _ROUND_STEPS)
        gained = 1 - bound_of(trial[0]) / bound_of(best) if trial else 0.0
        if gained < WORTHWHILE and trial and largest_entry(trial[0].K) > 3 * largest_entry(best.K):
            trials[0] = [replace(each, note=UNBOUNDED) for each in trials[0]]
        elif gained > 0:
            trials.insert(0, trial)
        if gained < WORTHWHILE:
            break
    return merge(*trials, key=bound_of)
