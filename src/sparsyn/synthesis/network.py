"""Large sparse networks: run the search by Gramians, and check each candidate as it comes."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsyn.analysis.gramians.bounds import is_stiff, suits
from sparsyn.check.verdict import Passed, check
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.large.gramian.propose import GramianSearch
from sparsyn.large.gramian.truncated import regulator
from sparsyn.model.matrices import Matrix, rescaled
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import Scaling, balance


class NetworkSearch:
    """`best` has passed the check at its own bound, whether or not that meets gamma.

    It is `settled` if little is left for another search to gain. `note` is for its reason.
    """

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._gamma, self._run = replace(problem, gamma=None), problem.gamma, run
        self.suited = problem.structure.basis is None and suits(problem)
        self.best: Passed | None = None
        self.note, self.settled, self.cut_short = "", False, False

    @property
    def level(self) -> float | None:
        return None if self.best is None else self.best.certificate.bound

    @property
    def stiff(self) -> bool:
        return is_stiff(self._search.problem)

    def design(self, start: Matrix | None = None) -> None:
        """`start` is a stabilizing gain, if one is known."""
        if self.suited and not self._run.expired:
            self._check(self._search.candidates(None if start is None else self._scaled(start)))

    def certify(self, K: Matrix) -> None:
        if self.suited:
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

    @np.errstate(all="ignore")
    def _check(self, candidates: Iterable[Candidate], given: Matrix | None = None) -> None:
        search, scaling = self._search, self._scaling
        for candidate in candidates:
            certificate, level = candidate.certificate, self.level
            assert certificate is not None
            bound = None if certificate.bound is None else certificate.bound * search.unit
            if level is not None and bound is not None and bound >= level:
                self.note = "" if search.settled else candidate.note or self.note
                continue
            K = scaling.restore_gain(candidate.K) if given is None else given
            P = scaling.restore_lyapunov(certificate.P, self._problem)
            verdict = check(self._problem, K, replace(certificate, P=(P + P.T) / 2, bound=bound))
            if not isinstance(verdict, Passed):
                search.settled = False
                continue
            self.best, self.note = verdict, candidate.note
            self._run.report(
                "stability is proved" if bound is None else f"the bound is {bound:.6g}"
            )
            if bound is None or bound <= (self._gamma or 0.0):
                break
        self.settled, self.cut_short = search.settled, search.cut_short
