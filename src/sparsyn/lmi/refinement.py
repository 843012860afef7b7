"""The best gain with one Lyapunov matrix of a given pattern, by local search from many starts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import merge

from sparsyn.engine.backoff import bound_of
from sparsyn.engine.proposal import WORTHWHILE, Candidate, Run
from sparsyn.engine.runaway import UNBOUNDED_GAIN
from sparsyn.lmi.joint import Analysis, feasible_pair, gain_size, refined
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.matrices import Matrix, largest_entry
from sparsyn.model.problem import Problem


def stabilizing(problem: Problem, pattern: Matrix, K: Matrix, run: Run) -> Iterator[Candidate]:
    """This gain if it has a Lyapunov matrix of the pattern, and then one sought from it."""
    if problem.allows(K):
        analysis = Analysis(problem.stabilization(), pattern, K)
        yield from analysis.candidates(analysis.solve(run).points)
    if (found := feasible_pair(problem, pattern, K, run)) is not None:
        yield found


def optimised(
    problem: Problem, pattern: Matrix, starts: Iterable[Matrix], run: Run
) -> Iterator[Candidate]:
    """Try each start briefly, then go on from the best. Stop as soon as gamma is met."""
    trials: list[list[Candidate]] = []
    uncertified = []

    def tried(K: Matrix) -> bool:
        trial = refined(
            problem, pattern, K, SETTINGS.trial_gain * gain_size(K), SETTINGS.trial, run
        )
        trials.extend([trial] if trial else [])
        return bool(trial)

    def done() -> bool:
        return run.expired or any(_meets_gamma(problem, trial) for trial in trials)

    for K in starts:
        if not (problem.allows(K) and tried(K)):
            uncertified.append(K)
        if done():
            break
    # A gain past its limits is often the best start there is, once it is pulled back.
    for K in uncertified:
        if not done() and not (trials and problem.allows(K)):
            if (found := feasible_pair(problem, pattern, K, run)) is not None:
                tried(found.K)
    trials.sort(key=lambda trial: bound_of(trial[0]))
    if trials:
        trials.append(_finished(problem, pattern, trials[0], run))
    return merge(*reversed(trials), key=bound_of)


def _finished(
    problem: Problem, pattern: Matrix, best: list[Candidate], run: Run
) -> list[Candidate]:
    """Converge under a limit on the gain, and raise that tenfold only while it is worthwhile."""
    largest, raised, stage = SETTINGS.final_gain * gain_size(best[0].K), False, SETTINGS.long_step
    rounds = SETTINGS.most_rounds // (1 if len(problem.corners) <= SETTINGS.few_corners else 2)
    for rounds_left in reversed(range(rounds)):
        if run.expired or _meets_gamma(problem, best):
            break
        trial = refined(problem, pattern, best[0].K, largest, stage, run)
        gained = 1 - bound_of(trial[0]) / bound_of(best[0]) if trial else 0.0
        if raised and gained < WORTHWHILE:
            grew = trial and largest_entry(trial[0].K) > 0.3 * largest
            return [replace(each, note=UNBOUNDED_GAIN) for each in best] if grew else best
        if gained > 0:
            best = trial
        slow = gained < 20 * WORTHWHILE
        if stage is SETTINGS.long_step:
            stage = SETTINGS.short_step if slow or rounds_left <= 2 else SETTINGS.long_step
        elif raised := slow and largest_entry(best[0].K) > 0.7 * largest:
            largest *= 10
        elif gained < WORTHWHILE:
            break
    return best


def _meets_gamma(problem: Problem, trial: list[Candidate]) -> bool:
    return problem.gamma is not None and bound_of(trial[0]) <= problem.gamma
