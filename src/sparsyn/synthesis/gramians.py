"""Large sparse networks: run the search by Gramians, and check each candidate as it comes."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsyn.analysis.gramians.bounds import is_stiff, suits
from sparsyn.check.certificate import Certificate
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.large.gramian.propose import GramianSearch
from sparsyn.large.gramian.truncated import regulator
from sparsyn.model.errors import TooLargeError
from sparsyn.model.matrices import Matrix, rescaled
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance

OUT_OF_MEMORY = "The search ended for want of memory, so a better design may exist."


class NetworkSearch:
    """`proves` hands a gain and its certificate to the check, and says whether they hold.

    `level` is the lowest bound that has held, whether or not it meets gamma. The search is
    `settled` if little is left for another to gain. `note` is for the design's reason.
    """

    def __init__(
        self, problem: Problem, run: Run, proves: Callable[[Matrix, Certificate], bool]
    ) -> None:
        self._problem, self._gamma, self._run = replace(problem, gamma=None), problem.gamma, run
        self._proves = proves
        self.level: float | None = None
        self.note, self.settled, self.cut_short, self.out_of_memory = "", False, False, False

    @staticmethod
    def suits(problem: Problem) -> bool:
        return problem.structure.basis is None and suits(problem)

    @property
    def stiff(self) -> bool:
        return is_stiff(self._search.problem)

    def design(self, start: Matrix | None = None) -> None:
        """`start` is a stabilizing gain, if one is known."""
        if not self._run.expired:
            self._check(self._search.candidates(None if start is None else self._scaled(start)))

    def certify(self, K: Matrix) -> None:
        self._check(self._search.certificates(self._scaled(K)), K)

    @cached_property
    def _shifted(self) -> Problem:
        problem = self._problem
        shifted = replace(problem, plant=problem.shifted(problem.first), decay=0.0)
        return regulator(shifted) if problem.objective == "stabilize" else shifted

    @cached_property
    def _scaling(self) -> Scaling:
        return balance(self._shifted, self._run.part(0.3).deadline)

    @cached_property
    def _search(self) -> GramianSearch:
        unit = self._scaling.norm_unit(self._problem)
        return GramianSearch(self._scaling.problem(self._shifted), self._run, unit)

    def _scaled(self, K: Matrix) -> Matrix:
        return rescaled(K, 1 / self._scaling.inputs, self._scaling.measurements)

    def _check(self, candidates: Iterable[Candidate], given: Matrix | None = None) -> None:
        try:
            self._keep_best(candidates, given)
        except (MemoryError, TooLargeError):
            if self.level is None:
                raise
            self.out_of_memory, self.note = True, f"{self.note} {OUT_OF_MEMORY}".strip()

    @np.errstate(all="ignore")
    def _keep_best(self, candidates: Iterable[Candidate], given: Matrix | None) -> None:
        search, scaling = self._search, self._scaling
        for candidate in candidates:
            certificate, level = candidate.certificate, self.level
            assert certificate is not None
            bound = None if certificate.bound is None else certificate.bound * search.unit
            if level is not None and bound is not None and bound >= level:
                self.note = "" if search.settled else candidate.note or self.note
                continue
            self._run.report("checking a certificate")
            K = scaling.restore_gain(candidate.K) if given is None else given
            P = scaling.restore_lyapunov(certificate.P, self._problem)
            if not self._proves(K, replace(certificate, P=(P + P.T) / 2, bound=bound)):
                search.settled = False
                continue
            self.level, self.note = bound, candidate.note
            self._run.report(
                "stability is proved" if bound is None else f"the bound is {bound:.6g}"
            )
            if bound is None or bound <= (self._gamma or 0.0):
                break
        self.settled, self.cut_short = search.settled, search.cut_short
