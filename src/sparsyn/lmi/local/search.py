"""The best gain with one Lyapunov matrix of a given pattern, by local search from many starts."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import merge

import numpy as np

from sparsyn.check.certificate import Certificate
from sparsyn.descent.space import gain_space
from sparsyn.engine.backoff import backed_off, bound_of
from sparsyn.engine.proposal import STILL_GAINING, WORTHWHILE, Candidate, Run
from sparsyn.engine.runaway import UNBOUNDED_GAIN
from sparsyn.lmi.analysis import Analysis
from sparsyn.lmi.local.path import Centre, Paths, gain_size
from sparsyn.lmi.local.unknowns import Values
from sparsyn.lmi.settings import SETTINGS
from sparsyn.model.cases import Tuning
from sparsyn.model.matrices import Matrix, largest_entry
from sparsyn.model.problem import Problem


def stabilizing(problem: Problem, pattern: Matrix, K: Matrix, run: Run) -> Iterator[Candidate]:
    """This gain if it has a Lyapunov matrix of the pattern, and then one sought from it."""
    if problem.allows(K):
        analysis = Analysis(problem.stabilization(), pattern, K)
        yield from analysis.candidates(analysis.solve(run).points)
    if (space := gain_space(Tuning.of(problem))) is not None:
        with np.errstate(all="ignore"):
            found = Paths(problem, pattern, space, run).feasible(K, held=not space.dimension)
        if found is not None:
            yield Candidate(found.K, Certificate(found.P))


def optimised(
    problem: Problem, pattern: Matrix, starts: Iterable[Matrix], run: Run
) -> Iterator[Candidate]:
    """Try each start briefly, then go on from the best. Stop as soon as gamma is met."""
    if (space := gain_space(Tuning.of(problem))) is None:
        return iter(())
    search = _JointSearch(Paths(problem, pattern, space, run), run)
    with np.errstate(all="ignore"):
        search.try_each(starts)
        finished, note = search.finished() if search.trials else ([], "")

    def ascending(centres: list[Centre]) -> Iterator[Candidate]:
        return backed_off(problem, iter(sorted(map(search.paths.candidate, centres), key=bound_of)))

    best = (replace(each, note=each.note or note) for each in ascending(finished))
    return merge(best, *map(ascending, search.trials), key=bound_of)


class _JointSearch:
    def __init__(self, paths: Paths, run: Run) -> None:
        self.paths, self._run = paths, run
        self.trials: list[list[Centre]] = []
        self._repeats, self._cut_short = SETTINGS.most_repeats, False

    @property
    def _best(self) -> Centre:
        return min((trial[-1] for trial in self.trials), key=lambda centre: centre.bound)

    @property
    def _done(self) -> bool:
        return self._run.expired or (bool(self.trials) and self.paths.suffices(self._best.values.t))

    def try_each(self, starts: Iterable[Matrix]) -> None:
        paths, uncertified = self.paths, []
        for K in starts:
            if not (paths.problem.allows(K) and self._tried(paths.feasible(K, held=True))):
                uncertified.append(K)
            if self._done:
                break
        # A gain past its limits is often the best start there is, once it is pulled back.
        for K in uncertified:
            if not self._done and not (len(self.trials) > 2 and paths.problem.allows(K)):
                self._tried(paths.feasible(K, held=False))

    def _tried(self, stable: Values | None) -> bool:
        """A modest gain starts far behind a high one, but is soon ahead. So its pace counts too."""
        if stable is None or (first := self.paths.first_centre(stable)) is None:
            return False
        newton = self.paths.newton_from(first, SETTINGS.trial_gain * gain_size(stable.K))
        to_beat, centres = self._best.bound if self.trials else math.inf, [first]
        for _ in range(SETTINGS.trial_stages):
            centres.append(last := self.paths.centre(newton, first.gap))
            hoped = last.bound * (last.bound / centres[-2].bound) ** SETTINGS.patience
            if last.settled or not hoped < to_beat < last.bound:
                break
        self.trials.append(centres)
        return True

    def finished(self) -> tuple[list[Centre], str]:
        """Converge under a limit on the gain, and raise that tenfold while it is worthwhile."""
        largest, note = SETTINGS.final_gain * gain_size(self._best.values.K), ""
        best = self._followed(self._best, largest, SETTINGS.deciding_gap)
        for _ in range(SETTINGS.most_raises):
            if largest_entry(best[-1].values.K) < SETTINGS.binding * largest:
                break
            wide = [each for each in best if each.gap > SETTINGS.narrow_gap] or best
            raised = self._followed(wide[-1], 10 * largest, SETTINGS.deciding_gap)
            gained = 1 - raised[-1].bound / best[-1].bound
            grew = largest_entry(raised[-1].values.K) > 3 * largest
            if gained < WORTHWHILE * grew and not self.paths.suffices(raised[-1].values.t):
                note = UNBOUNDED_GAIN * (gained > WORTHWHILE / 100)
                break
            best, largest = raised, 10 * largest
        best += self._followed(best[-1], largest, self.paths.last_gap)[1:]
        return best, STILL_GAINING if self._cut_short else note

    def _followed(self, start: Centre, largest: float, last_gap: float) -> list[Centre]:
        """The start, and centres for ever smaller gaps. A gap is repeated while it gains fast."""
        paths, centres, gap = self.paths, [start], start.gap
        newton = paths.newton_from(start, largest)
        while gap > last_gap and not (self._run.expired or paths.suffices(newton.level)):
            centres.append(centre := paths.centre(newton, gap))
            gained = 1 - centre.bound / centres[-2].bound
            if gap < min(start.gap, SETTINGS.deciding_gap) and gained < paths.least_gain:
                break
            fast = gained > max(SETTINGS.fast * gap, SETTINGS.least_repeated * paths.least_gain)
            if fast and not centre.settled and self._repeats:
                self._repeats -= 1
                continue
            if not centre.settled and gap < SETTINGS.narrow_gap:
                self._cut_short |= gained > max(WORTHWHILE, gap / 2)
            gap *= SETTINGS.gap_cut
        return centres
