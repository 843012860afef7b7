"""Large sparse networks: run the search by Gramians, and check each candidate as it comes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsyn.analysis.gramians.bounds import suits
from sparsyn.check.verdict import Passed, check
from sparsyn.engine.proposal import Candidate, Run
from sparsyn.large.gramian.propose import Search
from sparsyn.large.gramian.truncated import regulator
from sparsyn.model.matrices import Matrix
from sparsyn.model.problem import Problem
from sparsyn.model.scaling import balance


class NetworkSearch:
    """`best` has passed the check at its own bound, whether or not that meets gamma."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run = replace(problem, gamma=None), run
        self.best: Passed | None = None
        self.note, self.settled, self.cut_short = "", False, False
        self._gamma = problem.gamma

    def design(self) -> "NetworkSearch":
        return self._search(None)

    def certify(self, K: Matrix) -> "NetworkSearch":
        return self._search(K)

    def _search(self, given: Matrix | None) -> "NetworkSearch":
        problem, run = self._problem, self._run
        if problem.structure.basis is not None or not suits(problem):
            return self
        searched = replace(problem, plant=problem.shifted(problem.first), decay=0.0)
        searched = regulator(searched) if problem.objective == "stabilize" else searched
        scaling = balance(searched, run.part(0.3).deadline)
        scaled = scaling.problem(replace(searched, starts=() if given is None else (given,)))
        search = Search(scaled, run, scaling.norm_unit(problem))
        found: Iterator[Candidate]
        found = search.candidates() if given is None else search.certificates(scaled.starts[0])
        with np.errstate(all="ignore"):
            for candidate in found:
                certificate = candidate.certificate
                assert certificate is not None
                P = scaling.restore_lyapunov(certificate.P, problem)
                bound = certificate.bound and certificate.bound * search.unit
                K = scaling.restore_gain(candidate.K) if given is None else given
                if (level := self.level) is not None and bound is not None and bound >= level:
                    self.note = candidate.note if bound == level else self.note
                    continue
                verdict = check(problem, K, replace(certificate, P=(P + P.T) / 2, bound=bound))
                if not isinstance(verdict, Passed):
                    search.settled = False
                    continue
                self.best, self.note = verdict, candidate.note
                run.report("stability is proved" if bound is None else f"the bound is {bound:.6g}")
                if (bound or 0.0) <= (self._gamma or 0.0):
                    break
        self.settled, self.cut_short = search.settled, search.cut_short
        return self

    @property
    def level(self) -> float | None:
        return self.best and self.best.certificate.bound
